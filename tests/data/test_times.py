"""Times as surveillance files give them."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import arrivals, death, series

import frankenfilter as ff
from frankenfilter.data import read_observations

TWO_DAYS = stats.poisson.logpmf([6, 9], 7).sum()
FOUR = stats.poisson.logpmf([6, 9, 5, 8], 7).sum()


def durations(times, start, **columns):
    model = death(data={"start": start} | ({"group": "town"} if columns else {}))
    return read_observations(model, series(*[9] * len(times), times=times, **columns)).durations


def test_the_right_values_are_the_published_ones():
    assert (round(TWO_DAYS, 4), round(FOUR, 4)) == (-4.1924, -8.2877)


@pytest.mark.parametrize(
    "form",
    [
        "03/{}/2021 12:00:00 AM",
        "202103{}",
        "2021/03/{} 00:00:00+00",
        "{}Mar2021",
        "{}MAR2021:00:00:00",
        "03/{}/21",
        "{}/03/21",
        "21/03/{}",
        "{}-Mar-21",
        "March {}th 2021",
        "2021年3月{}日",
        "2021-03-{} 00:00:00 UTC",
        "2021-03-{}T00:00:00.000+10:00",
    ],
)
def test_common_forms_of_a_date(exact, form):
    text = f"time,y\n{form.format(27)},6\n{form.format(28)},9\n"
    assert exact(arrivals(7, data={"start": "2021-03-26"}), text) == pytest.approx(TWO_DAYS)


@given(
    st.dates(date(1700, 1, 1), date(2090, 1, 1)),
    st.sampled_from(["%Y%m%d", "%d%b%Y", "%a, %d %B %Y", "%m/%d/%Y %I:%M %p", "%d/%m/%Y", "%d.%m.%y", "%m/%d/%y"]),
)
def test_a_month_of_days_in_any_form_is_read_rightly_or_refused(start, form):
    times = [(start + timedelta(days)).strftime(form) for days in range(1, 35)]
    assert (durations(times, start) == 1).all()


def test_a_two_digit_year_is_in_the_century_of_the_start():
    assert durations(["30/04/67"], "1967-04-05") == [25]


def test_a_week_or_a_month_stands_for_its_last_day(exact):
    text = "week\ty\n2020-W52\t6\n2020-W53\t9\n2021-W01\t5\n2021W02\t8\n"
    for start in ("2020-12-20", "2020-W51"):
        assert exact(arrivals(1, data={"time": "week", "start": start}), text) == pytest.approx(FOUR)
    for months in (
        ["2024-01", "2024-02"],
        ["Jan 2024", "February 2024"],
        ["01/2024", "02/2024"],
        ["2024M01", "2024M02"],
    ):
        assert durations(months, "2023-12-31").tolist() == [31, 29]


@pytest.mark.parametrize("time", ["2020-52", "202052", "2021-W53"])
def test_a_week_that_is_not_plainly_an_iso_week_is_refused(time):
    with pytest.raises(ff.InputError, match="not a date"):
        durations([time], "2020-01-01")


@pytest.mark.parametrize(
    ("start", "times"),
    [
        ("2022-05-01", ["2022-05-02T00:00:00+10:00", "2022-05-03T00:00:00+10:00"]),
        ("2022-05-01", pd.date_range("2022-05-02", periods=2, tz="Australia/Sydney")),
        ("2022-05-01T00:00:00+10:00", ["2022-05-02", "2022-05-03"]),
        ("2022-05-01T00:00:00+10:00", ["2022-05-01T14:00:00Z", "2022-05-03T00:00:00+10:00"]),
    ],
)
def test_times_and_the_start_are_on_one_clock_and_come_back_as_they_were_given(exact, start, times):
    model, data = death(0.3, 17, data={"start": start}), series(12, 9, times=times)
    assert exact(model, data) == pytest.approx(-2.9778, abs=1e-4)
    assert ff.simulate(model, like=data, seed=1)["time"].tolist() == [datetime(2022, 5, 2), datetime(2022, 5, 3)]


def test_over_a_change_to_summer_time_days_stay_whole_and_hours_stay_true():
    days = pd.date_range("2022-10-01", periods=3, tz="Australia/Sydney")
    assert (durations(days, "2022-09-30") == 1).all()
    hours = pd.date_range("2022-10-30 01:00", periods=4, freq="h", tz="Europe/Paris")
    np.testing.assert_allclose(24 * durations(hours, "2022-10-30"), 1)


def test_each_group_keeps_its_own_clock():
    times = ["2022-05-02T00:00+10:00", "2022-05-02T12:00+10:00", "2022-05-02T00:00-05:00"]
    assert durations(times, "2022-05-01", town=list("aab")).tolist() == [1, 0.5, 1]


@pytest.mark.parametrize(
    ("start", "times"),
    [
        (201850, [201902, 201901, 201852, 201851]),
        (20210130, [20210131, 20210201]),
        (201852, [201901]),
    ],
)
def test_packed_times_are_not_taken_for_numbers(start, times):
    with pytest.raises(ff.InputError, match=r"look like (week or month codes|dates)"):
        durations(times, start)


def test_nor_are_those_that_lie_far_from_a_start_of_0():
    with pytest.raises(ff.InputError, match="holds at time 0"):
        durations([201801, 201802], 0)


def test_packed_times_within_one_year_and_other_large_numbers_are_plain():
    assert durations([201851, 201852], 201850).tolist() == [1, 1]
    assert durations([201851, 201960], 201850).tolist() == [1, 109]


@pytest.mark.parametrize(
    "rows",
    [
        "YEAR,WEEK\n2018,51\n2018,52\n2019,1\n2019,2",
        "Jahr,WEEK\n2019,1\n2018,1\n2018,2\n2019,2",
        "month,WEEK\n1,31\n2,1",
    ],
)
def test_a_week_that_wraps_as_another_column_rises_is_refused(exact, rows):
    text = "\n".join(f"{line},{'y' if i == 0 else 5}" for i, line in enumerate(rows.split("\n")))
    with pytest.raises(ff.InputError, match=r"'WEEK' wraps: it falls from \d+ to 1 as '\w+' rises"):
        exact(arrivals(data={"time": "WEEK"}), text)


def test_a_year_beside_a_time_that_keeps_rising_is_no_wrap():
    data = series(9, 8, 7, 6, times=[51, 52, 53, 54], year=[2018, 2018, 2019, 2019], herd=[2003, 2002, 2001, 2000])
    assert len(read_observations(death(), data)) == 4


WEEKS, COUNTS = pd.date_range("2021-01-10", periods=4, freq="W"), [6, 9, 5, 8]


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame({"time": [*WEEKS.date, date(2021, 2, 7)], "y": [*COUNTS, None]}),
        pl.LazyFrame({"time": WEEKS.to_numpy(), "y": COUNTS}),
        pd.DataFrame({"time": WEEKS, "y": list(map(Decimal, COUNTS))}),
        pd.DataFrame({"time": WEEKS.to_period("W"), "y": COUNTS}),
        pd.DataFrame({"y": COUNTS}, WEEKS),
        pd.DataFrame({"y": COUNTS}, WEEKS.to_period("D")),
        pd.DataFrame({"time": WEEKS.strftime("%Y%m%d").astype(float), "y": COUNTS}),
    ],
)
def test_other_frames_give_the_plain_frames_result(exact, frame):
    assert exact(arrivals(1, data={"start": "2021-01-03"}), frame) == pytest.approx(FOUR)


def test_the_models_own_time_column_wins_and_a_misspelt_one_is_an_error():
    table = pd.DataFrame({"time": [9, 17], "Day": [1, 2], "y": [9, 8]})
    assert read_observations(death(data={"time": "day"}), table).times.tolist() == [1, 2]
    with pytest.raises(ff.InputError, match="no column 'dya'"):
        read_observations(death(data={"time": "dya"}), table)


def test_simulated_data_are_read_whatever_the_model_calls_its_time():
    model = death(data={"time": "day"})
    assert read_observations(model, ff.simulate(model, [1, 2], seed=1)).times.tolist() == [1, 2]
