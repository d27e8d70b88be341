"""Tables whose plain reading is not what was meant. Each is refused, and its advice gives the right result."""

from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import arrivals, assert_unbiased, death, series

import frankenfilter as ff
from frankenfilter.data import read_observations, what_was_read

SEASON = [*range(40, 53), *range(1, 13)]


def durations(times, model=death, values=None, **data):
    return read_observations(model(data=data), series(*values or [3] * len(times), times=times)).durations.tolist()


@pytest.mark.parametrize(
    ("times", "data", "message"),
    [
        (SEASON, {}, "wraps: it falls from 52 to 1"),
        (SEASON[::-1], {}, "wraps"),
        (sorted(SEASON), {}, "regular, but for a jump from 12 to 40"),
        ([11, 12, 1, 2], {}, "wraps"),
        ([351, 358, 365, 7, 14], {"start": 344}, "wraps"),
        ([1, 2, 3, 4, 5000], {}, "jump from 4 to 5000"),
        ([2019.10, 2019.11, 2019.12, 2020.01], {"start": 2019.09}, "month codes"),
        ([2018.40, 2018.45, 2019.03], {"start": 2018.39}, "month codes"),
        ([2019.3, 2019.4, 2020.1], {"start": 2019.2}, "codes"),
        ([1951, 1952, 2001, 2002], {"start": 1950}, "codes"),
        ([2019364, 2019365, 2020001], {"start": 2019363}, "codes"),
        ([20210228, 20210331], {"start": 20210131}, "dates"),
        ([1959, 1960, 1961], {}, r"Set \[data\] start .* such as 1958"),
        ([1900, 1910, 1920], {}, "such as 1890"),
    ],
)
def test_times_whose_differences_are_not_the_time_that_passed(times, data, message):
    with pytest.raises(ff.InputError, match=message):
        durations(times, **data)


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ([1, 2, 5, 10, 100], 0),
        ([1, 2, 3, 4, 5, 6, 7, 28], 0),
        ([1, 2, 3, 29, 30], 0),
        ([7, 8, 9, 1, 2, 3], 0),
        ([2019.25, 2019.5, 2020.25], 2019),
        ([2019.5, 2020, 2020.5], 2019),
        ([1940, 1941, 1942, 2005, 2006], 1939),
        ([44281, 44282, 44283, 44301], 44280),
        ([1959, 1960, 1961], 0),
        ([1, 2, 3], -1000),
    ],
)
def test_times_that_are_only_uneven(times, start):
    assert durations(times, start=start) == pytest.approx(np.diff([start, *sorted(times)]))


@given(st.integers(-500, 300_000), st.sampled_from([0.01, 0.25, 1, 7, 30]), st.integers(2, 30))
def test_any_regular_series_is_read(start, step, rows):
    assert durations(start + step * np.arange(1, rows), start=start) == pytest.approx([step] * (rows - 1))


@given(st.lists(st.integers(0, 3), min_size=3, max_size=12), st.sampled_from([1, 7]), st.booleans())
def test_a_column_of_counts_never_makes_the_times_wrap(counts, step, backwards):
    data = series(*[3] * len(counts), times=step * np.arange(1, len(counts) + 1), ill=counts)
    assert len(read_observations(death(), data[::-1] if backwards else data)) == len(counts)


def test_a_gap_that_is_meant_is_ended_by_a_row_of_na():
    assert durations([1, 2, 3, 4, 4999, 5000], values=[3, 3, 3, 3, np.nan, 3]) == [1, 1, 1, 1, 4995, 1]


def test_counts_of_events_need_a_start_if_their_first_window_is_unlike_the_rest():
    with pytest.raises(ff.InputError, match="such as 39"):
        durations([40, 41, 42], arrivals)
    assert durations([40, 41, 42], arrivals, start=39) == [1, 1, 1]


@pytest.mark.parametrize(
    ("times", "start", "message", "mended", "days"),
    [
        (["2021-01", "2021-02"], "2021-01-03", "may be weeks", ["2021-W01", "2021-W02"], [7, 7]),
        (["01/2021", "02/2021"], "2021-01-03", "may be weeks", ["Jan 2021", "Feb 2021"], [28, 28]),
        (["2005/06", "2006/07"], "2005-06-30", "may be seasons", ["2006-06-30", "2007-06-30"], [365, 365]),
        (["2011-12", "2012-13"], "2011-06-30", "may be seasons", ["2012-06-30"], [366]),
        (["2015-W01", "2015-W02"], "2015-01-03", "may be MMWR weeks", ["2015-01-10", "2015-01-17"], [7, 7]),
        (["2023W01", "2023W02"], "2022-12-31", "may be MMWR weeks", ["2023-W01-7", "2023-W02-7"], [8, 7]),
    ],
)
def test_a_label_with_two_readings(times, start, message, mended, days):
    with pytest.raises(ff.InputError, match=message):
        durations(times, start=start)
    assert durations(mended, start=start) == days


def test_counts_that_are_dated_by_their_first_day():
    with pytest.raises(ff.InputError, match="dated by its last day"):
        durations(firsts := ["2023-01-01", "2023-02-01", "2023-03-01"], arrivals, start="2022-12-01")
    assert durations(["2023-01-31", "2023-02-28", "2023-03-31"], arrivals, start="2022-12-31") == [31, 28, 31]
    assert durations(firsts, start="2022-12-01") == [31, 31, 28]  # a census may be on any day
    model, mondays = arrivals(data={"start": "2022-12-26"}), pd.date_range("2023-01-02", periods=3, freq="7D")
    with pytest.raises(ff.InputError, match="dated by its last day"):
        read_observations(model, series(3, 3, 3, times=mondays, until=mondays + pd.Timedelta(days=6)))
    monthly = arrivals(data={"start": "2022-12-01"})
    assert len(read_observations(monthly, ff.simulate(monthly, firsts, seed=1))) == 3


def test_a_workbooks_month_stands_for_its_last_day(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "y"], [datetime(2021, 1, 1), 9], [datetime(2021, 2, 1), 8], [datetime(2021, 3, 1), 7]):
        book.active.append(row)
    for place, form in (("A2", "mmm-yy"), ("A3", r"[$-409]mmmm\ yyyy;@"), ("A4", "d-mmm-yy")):
        book.active[place].number_format = form
    book.save(tmp_path / "d.xlsx")
    model = death(data={"start": date(2020, 12, 31)})
    assert read_observations(model, tmp_path / "d.xlsx").durations.tolist() == [31, 28, 1]


def test_an_unused_column_of_dates_may_have_gaps():
    days = pd.date_range("2021-01-10", periods=3, freq="7D")
    frame = pd.DataFrame({"time": days, "y": [1, 2, 3], "reported": [days[0], pd.NaT, days[2]]})
    assert read_observations(arrivals(data={"start": "2021-01-03"}), frame).durations.tolist() == [7, 7, 7]


def test_a_slip_in_a_year_is_refused_unless_a_missing_row_ends_the_gap():
    model = death(data={"start": "2021-12-27"})
    days = ["2021-12-29", "2021-12-30", "2021-12-31", "2022-01-01", "2023-01-02"]
    with pytest.raises(ff.InputError, match="a jump from 2022-01-01 to 2023-01-02"):
        read_observations(model, series(9, 8, 7, 6, 5, times=days))
    assert len(read_observations(model, series(9, 8, 7, 6, np.nan, 5, times=[*days, "2023-01-03"]))) == 6


def test_weekly_dates_that_a_workbook_shows_as_months_keep_their_days(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "y"], [date(2021, 1, 25), 9], [date(2021, 2, 1), 8], [date(2021, 2, 8), 7]):
        book.active.append(row)
    for place in ("A2", "A3", "A4"):
        book.active[place].number_format = "mmm-yy"
    book.save(tmp_path / "d.xlsx")
    model = death(data={"start": date(2021, 1, 18)})
    assert read_observations(model, tmp_path / "d.xlsx").durations.tolist() == [7, 7, 7]


def test_a_code_for_missing_beside_a_constant_covariate():
    model = death(data={"covariates": ["w"]})
    with pytest.raises(ff.InputError, match="may mean that it is missing"):
        read_observations(model, series(9, 8, 7, w=[0, 999.9, 0]))
    assert read_observations(model, series(9, 8, 7, w=[0, 99, 0])).covariates.max() == 99


def towns(**counts):
    rows = [(town, time, y) for town, own in counts.items() for time, y in enumerate(own, 1)]
    return read_observations(arrivals(data={"group": "town"}), pd.DataFrame(rows, columns=["town", "time", "y"]))


def test_a_group_that_is_the_sum_of_the_others_is_told_by_its_numbers():
    with pytest.raises(ff.InputError, match="'b' is the sum of the others"):
        towns(a=[16, 15], b=[40, 41], c=[13, 12], d=[11, 14])
    with pytest.raises(ff.InputError, match="'b' or 'c' is the sum of the others"):
        towns(a=[0, 0], b=[40, 30], c=[40, 30])
    with pytest.raises(ff.InputError, match="'all' is the sum of the others"):
        towns(a=[16, 15, 30, 22], b=["<5"] * 4, c=[13, 12, 9, 40], all=[31, 28, 43, 65])
    assert len(towns(a=[16, 15, 30, 22], b=["<5"] * 4, c=[13, 12, 9, 40], all=[31, 28, 44, 65])) == 16
    assert len(towns(a=[16, 15], total=[40, 40], c=[13, 12], d=[11, 14])) == 8
    assert len(towns(a=[1, 0, 0, 1] * 5, b=[0, 1, 0, 1] * 5, c=[1, 1, 0, 2] * 5)) == 60


@pytest.mark.parametrize(("code", "refused"), [(999.99, True), (-99, True), (-9999, True), (500, False), (9.9, False)])
def test_a_covariate_that_stands_for_missing(exact, code, refused):
    model, text = death(data={"covariates": ["sst"]}), f"time,sst,y\n1,9.5,9\n2,{code},9\n3,11.2,9"
    if refused:
        with pytest.raises(ff.InputError, match=f"line 3, column 'sst': {code} .* may mean that it is missing"):
            exact(model, text)
    else:
        assert exact(model, text) == exact(death(), series(9, 9, 9))


def test_revised_rows_are_told_to_keep_the_latest(exact):
    with pytest.raises(ff.InputError, match="Keep only the latest") as caught:
        exact(arrivals(), "as_of,time,y\n2024-01-06,1,11\n2024-01-13,1,13\n2024-01-13,2,15")
    assert "group" not in str(caught.value)


def test_replicates_are_told_to_have_a_column_each(exact):
    with pytest.raises(ff.InputError, match="give each replicate a column"):
        exact(death(observe="poisson(X)"), "time,plate,y\n1,a,7\n1,b,9")
    model = ff.Model(**death().to_dict() | {"observe": {"a": "poisson(X)", "b": "poisson(X)"}})
    x = np.arange(11)
    truth = stats.binom.pmf(x, 10, np.exp(-0.1)) @ (stats.poisson.pmf(7, x) * stats.poisson.pmf(9, x))
    assert exact(model, "time,a,b\n1,7,9") == pytest.approx(np.log(truth))


def test_a_group_may_be_several_columns(exact):
    text = "site,bed,time,y\na/b,c,1,6\na,b/c,1,9\na,c,1,5\na,c,2,8"
    with pytest.raises(ff.InputError, match=r"group = \['site', 'bed'\]"):
        exact(arrivals(7, data={"group": "site"}), text)
    model = arrivals(7, data={"group": ["site", "bed"]})
    assert exact(model, text) == pytest.approx(stats.poisson.logpmf([6, 9, 5, 8], 7).sum())
    paths = ff.simulate(model, like=pd.DataFrame({"site": ["a/b", "a"], "bed": ["c", 'b/"c'], "time": 1}), seed=1)
    assert sorted(paths[["site", "bed"]].to_numpy().tolist()) == [["a", 'b/"c'], ["a/b", "c"]]
    assert np.isfinite([exact(model, paths), exact(model, ff.simulate(model, [1, 2], seed=1))]).all()


@pytest.mark.parametrize(
    ("text", "advice"), [("time,c,y\n0:30:00,1,9", "all in one unit"), ("time,c,y\n1,yes,9", "1 for yes and 0 for no")]
)
def test_a_time_or_a_covariate_is_never_told_to_be_na(exact, text, advice):
    with pytest.raises(ff.InputError, match=advice) as caught:
        exact(death(data={"covariates": ["c"]}), text)
    assert "NA" not in str(caught.value)


@pytest.mark.parametrize("filter", [ff.Exact(), ff.Bootstrap(1000)])
def test_a_division_by_zero_is_named_and_its_cure_works(filter):
    def estimate(divisor):
        reactions = [f"0 -> F @ max(0, 0.5 * F * M / {divisor})", "F -> 0 @ 0.4 * F", "M -> 0 @ 0.4 * M"]
        model = ff.Model(reactions, {"F": 2, "M": 2}, observe={"y": "poisson(F + 1)"})
        return ff.estimate_likelihood(model, series(2, 1, times=[1, 3]), filter, seed=1).log_likelihood

    with pytest.raises(ff.SimulationError, match=r"division by 0.*max\(F \+ M, 1e-9\)"):
        estimate("(F + M)")
    assert np.isfinite(estimate("max(F + M, 1e-9)"))


@pytest.mark.parametrize(("counted", "supply"), [("catch", 8), ("end", 9)])
def test_more_events_than_there_are_individuals_for(counted, supply):
    reactions = ["catch: U + V -> 2 V @ 0.3 * U * V", "end: V -> 0 @ V"]
    model = ff.Model(reactions, {"U": 8, "V": 1}, observe={"y": f"count({counted})"})
    assert ff.estimate_likelihood(model, series(3, 4, supply - 7), ff.Exact()).explanation is None
    explanation = ff.estimate_likelihood(model, series(3, 4, supply - 6), seed=1).explanation
    assert f"impossible at time 3: y adds up to {supply + 1}" in explanation
    assert "max_sims" not in explanation


def test_a_dotted_column_needs_no_quotes(exact, tmp_path):
    (tmp_path / "m.toml").write_text('reactions = ["X -> 0 @ 0.2 * X"]\ninitial.X = 40\n[observe]\npond.adult = "X"')
    assert exact(ff.load_model(tmp_path / "m.toml"), "time,pond.adult\n1,33\n2,27") == pytest.approx(-3.5423, abs=1e-4)


def test_a_known_value_for_each_group_is_told_to_be_a_covariate():
    with pytest.raises(ff.InputError, match="is a covariate"):
        death({"A": 0.1, "B": 0.2}, data={"group": "farm"})


def test_unusual_frames(exact):
    twice = pd.DataFrame([[1, 9, "a", "b"]], columns=["time", "y", "note", "note"])
    assert exact(death(), twice) == exact(death(), series(9))
    months = [pd.Period(year=1666, month=month, freq="M") for month in (6, 7)]
    assert durations(months, start="1666-05-31") == [30, 31]


def test_pyarrows_frames(exact):
    arrow = pytest.importorskip("pyarrow")
    columns = [arrow.array(cells) for cells in ([1, 2], [9, None], ["a", "b"], ["c", "d"])]
    for kind in (arrow.RecordBatch, arrow.Table):
        assert exact(death(), kind.from_arrays(columns, ["time", "y", "note", "note"])) == exact(death(), series(9))


def test_a_count_that_is_too_many_to_count(exact):
    model = death(0.2, 40, "poisson(10 * X)")
    with pytest.raises(ff.InputError, match=">300"):
        exact(model, "time,y\n1,TNTC\n2,270")
    data = pd.DataFrame({"time": [1, 2], "y": [">300", 270]})
    assert exact(model, data) == pytest.approx(-4.6055, abs=1e-4)
    assert_unbiased(exact(model, data), model, data)


def test_what_was_read_is_said_before_any_work(monkeypatch, capsys):
    model = death(prior="gamma(2, 10)", data={"group": "g", "covariates": ["c"], "start": "2024-01-01"})
    data = series(9, 8, 9, times=["2024-01-02", "2024-01-09", "2024-01-04"], g=["a", "a", "b"], c=[0.5, 2, 1])
    lines = what_was_read(model, read_observations(model, data))
    assert lines == [
        "read 3 rows: 'time' runs from 2024-01-02 to 2024-01-09, with gaps of 7 days; "
        "the first window, from the start, is 1 to 3 days",
        "groups (2): 'a', 'b'",
        "covariates: c 0.5 to 2",
    ]
    monkeypatch.setattr(ff.Estimator, "__init__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ff.fit(model, data, workers=1)
    assert capsys.readouterr().err.splitlines()[:3] == lines
