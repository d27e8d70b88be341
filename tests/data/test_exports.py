"""What other programs export, and good files that the guards must leave alone."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from support import SIR, death, series

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.filtering.impossible import first_impossible


@pytest.fixture
def read(tmp_path):
    def read(table, **data):
        if isinstance(table, str):
            (tmp_path / "d.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "d.csv"
        return read_observations(death(data=data), table)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "# time,y\ntime,y\n1,187\n2,248",
        "# y, time\ntime,y\n1,187\n2,248",
        "# columns, time, y\ntime,y\n1,187\n2,248",
        "# time y\n1 187\n# 3 labs closed\n2 248",
        "# time y\n7 1 187\n8 2 248",
        'time,y\n1,187\n# closed, "flood" they said\n2,248',
        'time,y\n# said, "closed\n1,187\n# until now"\n2,248',
        'time,y,note\n1,187,"a\n# b"\n2,248,',
        "time,y,note\n1,187\n2,248,late",
        "time,y,rain\n1,187\n2,248,20",
        "time,y,note\n1,187,\n2,248,,",
        "id,time,y,note\n5,1,187\n5,2,248,late",
        "time,y,cases_last_year\n1,187,5\n2,248,4",
        "place,time,y\nNorth,1,187\nNorth,2e+00,2.48e+02",
    ],
)
def test_good_files_are_read_whole_and_in_silence(read, text):
    observations = read(text)
    assert observations.times.tolist() == [1, 2]
    assert observations.values[:, 0].tolist() == [187, 248]


def test_a_spare_comma_and_the_point_of_sas(read):
    np.testing.assert_equal(read("time,y\n1,6,\n2,.\n3,5").values[:, 0], [6, np.nan, 5])


def test_a_lone_hash_in_a_column_of_flags_drops_no_row(read):
    with pytest.warns(ff.FrankenfilterWarning, match="read as data"):
        assert len(read("flag,time,y\n,1,9\n#,2,8")) == 2


def test_the_foot_of_a_cdc_wonder_export(read):
    text = '"Notes"\t"time"\t"y"\n\t"1"\t14\n\t"2"\t13\n"Total"\t\t27\n"---"\n"Dataset: Deaths, 1999-2020"\n"---"'
    with pytest.warns(ff.FrankenfilterWarning, match="as were 3 more"):
        assert read(text).values[:, 0].tolist() == [14, 13]


@pytest.mark.parametrize(
    ("times", "start", "message"),
    [
        (["20/01/21", "21/01/21", "22/01/21"], "2019-12-01", "could come first"),
        (["21/03/20", "21/03/21"], "2020-01-01", "could come first"),
        (["21-Mar-20", "22-Mar-20"], "2021-01-01", "before the start"),
        ([datetime(2021, 11, 3), datetime(2021, 12, 3), "13/03/2021"], "2021-03-10", "may be 11 March 2021"),
        (["2020w52", "2021w1"], "2020-12-01", "Stata's weeks"),
        (["Mar-21"], "2021-01-01", "four digits"),
        ([44282], "2021-01-01", "count of days"),
        (["29/02/00"], "1900-01-01", "not a date"),
        (["0001-01-01T00:00+10:00"], "2021-01-01T00:00Z", "before the start"),
        ([201852, 201900, 201901], 201851, "week or month codes"),
        (pd.Series([np.timedelta64(1, "W")], dtype=object), 0, "length of time"),
        (pd.Series([10**400], dtype=object), 0, "not a finite number"),
    ],
)
def test_times_that_would_be_misread_are_refused(read, times, start, message):
    with pytest.raises(ff.InputError, match=message):
        read(pd.DataFrame({"time": times, "y": 9}), start=start)


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("year_week,y\n2021-01,9\n2021-02,8", {"time": "year_week", "start": "2021-01-03"}, "may be weeks"),
        ("week,y\n2018.52,9\n2019.01,8", {"time": "week", "start": 2018.51}, "week or month codes"),
        ("year,time,y\n2018,51,9\n,52,9\n2019,1,9", {}, "wraps"),
        ("year,time,y\n2019,1,9\n2018,52,9", {}, "wraps"),
        ("time,y\n1,9\n########,8\n3,7", {}, "line 3"),
        ("g,time,y\nSt. Louis,1,9\nSt Louis,2,8", {"group": "g"}, "looks like"),
        ("g,time,y\nCote d'Ivoire,1,9\nCôte d’Ivoire,2,8", {"group": "g"}, "looks like"),
        ("time,y,g,note\n1,987,A,\n2,1,248,A,", {"group": "g"}, "1,248 could be one number"),
        ("g,time,y\nSpain,1,9\nSpain*,2,8", {"group": "g"}, "looks like"),
    ],
)
def test_files_that_would_be_misread_are_refused(read, text, data, message):
    with pytest.raises(ff.InputError, match=message):
        read(text, **data)


@pytest.mark.parametrize(
    ("times", "start", "durations"),
    [
        ([201801, 201802], 201800, [1, 1]),
        (["2021m1", "2021m2"], "2020-12-31", [31, 28]),
        ([datetime(2021, 3, 11), datetime(2021, 3, 12), "13/03/2021"], "2021-03-10", [1, 1, 1]),
        (["15/01/21", "15/02/21", "15/01/22"], "2021-01-14", [1, 31, 334]),
    ],
)
def test_times_that_only_resemble_those_are_read(read, times, start, durations):
    assert read(pd.DataFrame({"time": times, "y": 9}), start=start).durations.tolist() == durations


def test_week_codes_are_plain_if_each_series_stays_in_its_year(read):
    observations = read("g,time,y\na,201802,9\nb,201902,8", group="g", start={"a": 201801, "b": 201901})
    assert observations.durations.tolist() == [1, 1]


def test_other_columns_of_years_do_not_make_rising_times_wrap(read):
    assert len(read(series(9, 8, 7, 6, birth_year=[1990, 1991] * 2, herd=[2000, 2000, 1999, 1999]))) == 4


@pytest.mark.parametrize("weeks", [[*range(40, 53), *range(1, 40)], [2, 1, 52, 51]])
def test_a_season_that_wraps_is_refused_in_any_group(read, weeks):
    with pytest.raises(ff.InputError, match="falls from 52 to 1"):
        read(pd.DataFrame({"g": np.repeat(["a", "b"], len(weeks)), "time": weeks * 2, "y": 9}), group="g")


def test_what_the_model_simulates_is_never_called_impossible():
    reactions = ["a: S + I -> E + I @ 0.3 * S * I", "E -> I @ E", "I -> R @ I", "R -> S @ 0.3 * R"]
    seirs = reactions, {"S": 4, "E": 0, "I": 1, "R": 0}, {}
    rng = np.random.default_rng(1)
    for parts, observe in [(seirs, {"I": "I", "EI": "E + I", "S": "S", "y": "count(a)"}), (SIR, {"S": "S", "I": "I"})]:
        model = ff.Model(*parts, observe, data={"group": "g"})
        design = pd.DataFrame({"g": np.repeat(range(100), 6), "time": np.tile(range(1, 7), 100)})
        data = ff.simulate(model, like=design, seed=1)
        data[list(observe)] = data[list(observe)].mask(rng.random((len(data), len(observe))) < 0.3)
        assert first_impossible(model, read_observations(model, data)) is None
