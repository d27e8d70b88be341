import contextlib
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import death, series, shared

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.support.files import to_csv

MODEL = death(start=2000)


@pytest.fixture
def read(tmp_path):
    def read(text, model=MODEL, encoding="utf-8"):
        (tmp_path / "d.csv").write_bytes(text.encode(encoding))
        return read_observations(model, tmp_path / "d.csv")

    return read


def test_thirty_lines_of_title_may_stand_above_the_header(read):
    assert read("A title\n" * 30 + "time,y\n1,1900\n").values.tolist() == [[1900]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,y\n0.5,1234\n1,NA\n2,7\n",
        "time;y\r\n0,5;1.234\r\n1;\r\n2;7\r\n",
        "time\ty\r0.5\t1,234\r1\tN/A\r2\t7.0",
        "Décès, by time\n\n Time , Y ,notes\n2,7,late\n,,\n0.5,1234,\n1,,\n\n",
        '"","time","y"\n"1",0.5,1234\n"2",1,NA\n"3",2,7\n',
        '"time" "y"\n"1" 0.5 1234\n"2" 1 NA\n"3" 2 7\n',
        "sep=;\ntime;y;\n0.5;1 234;\n# a note\n1;;\n2;7;\n",
    ],
)
def test_files_as_people_save_them(read, text, encoding):
    assert (
        read(text, encoding=encoding).digest()
        == read_observations(MODEL, series(1234, np.nan, 7, times=[0.5, 1, 2])).digest()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,y\n", "no rows"),
        ("time,yy\n1,2", "no column 'y'. Did you mean 'yy'"),
        ("time,y,y\n1,2,3", "2 columns are headed 'y'"),
        ("time,y\n1,9\n2,few", "line 3, column 'y': 'few' is not a finite number"),
        ("time,y\n1,9\n2,8.5", "line 3, column 'y': 8.5 should be a count"),
        ("time,y\n1,-9", "line 2.*should be a count"),
        ("time,y\n1,9\n1,8", "line 2 and line 3 both have time 1"),
        ("time,y\n,9", "line 2: 'time' is missing"),
        ("time,y\n-1,9", r"before the start.*\[data\] start"),
        ("time,y\n0,9", "line 2: 'y' is 9 at the start, where the model fixes it at 2000"),
        ('time,y\n1,"1,234"', "could be 1234 or 1.234"),
        ("time;y\n1;1.000", "could be 1000 or 1.000"),
        ("time,y\n0,5,9\n1,5,8", "one cell more than the header"),
        ("time,y\n1,9\n2", "line 3 has 1 cells"),
        ('time,y,note\n1,9,"oops\n2,8,a\n', "after line 1 is not CSV.*unclosed quote"),
        ('time,y\n1.234,9\n"3,5",8', "could be 1234 or 1.234"),
        ("time y z\n1 9 5\n2   4", "line 3 has 2 cells"),
        ("PK\0\0", "not a text file"),
    ],
)
def test_a_bad_file_names_its_line(read, text, message):
    with pytest.raises(ff.InputError, match=f"d.csv: .*{message}"):
        read(text)


@pytest.mark.filterwarnings("ignore::frankenfilter.FrankenfilterWarning")
@given(st.lists(st.sampled_from([*'0129,;.\n\n"- e#<', "NA", "time", "y"])).map("".join))
def test_any_junk_gives_ordered_observations_or_an_input_error(read, text):
    with contextlib.suppress(ff.InputError):
        assert (np.diff(read("time,y\n" + text).times) > 0).all()


def test_a_frame_may_have_its_times_as_the_index_and_nullable_counts():
    frame = series(9, np.nan).astype({"y": "Int64"}).set_index("time")
    assert read_observations(MODEL, frame).digest() == read_observations(MODEL, series(9, np.nan)).digest()


def test_an_accent_is_one_letter_however_it_was_typed(read):
    assert read("g,time,y\nLie\u0300ge,1,9\nLi\xe8ge,2,8", death(data={"group": "g"})).groups == ("Liège",) * 2


def test_a_species_is_not_taken_for_the_time(read):
    assert read("time,T,y\n1,54,9", death(data={"time": "t"})).times.tolist() == [1]


@pytest.mark.parametrize("use", [{"observe": "poisson(c * X)"}, {"start": "poisson(c)"}])
def test_a_missing_covariate_is_an_error_where_it_is_used(use):
    with pytest.raises(ff.InputError, match="row 0: 'c' is missing"):
        read_observations(death(data={"covariates": ["c"]}, **use), series(9, 8, c=[np.nan, 1]))


@given(st.integers(0, 10**7), st.integers(1, 50), st.sampled_from([10, 100, 3, 7]))
def test_no_step_is_lost_or_gained_by_rounding(begin, steps, per_unit):
    model = death(simulator={"method": "tau-leap", "step": 1 / per_unit}, data={"start": begin / per_unit})
    times = [(begin + steps) / per_unit, (begin + steps + 1.5) / per_unit]
    assert read_observations(model, series(9, 9, times=times)).steps.tolist() == [steps, 2]


def test_a_tenth_goes_three_times_into_a_tenth_to_four_tenths():
    model = death(simulator={"method": "tau-leap", "step": 0.1})
    assert read_observations(model, series(9, 9, 9, times=[0.1, 0.4, 0.7])).steps.tolist() == [1, 3, 3]


def test_labels_stay_text_in_a_spreadsheet_and_come_back_whole(read):
    labels = ["'=quoted", "-1", "=1+1", "@home", "NA"]
    text = to_csv(pd.DataFrame({"g": labels, "time": 1, "y": 9}))
    assert not any(line[0] in "=+-@" for line in text.splitlines())
    assert list(read(text, death(data={"group": "g"})).groups) == labels


def test_the_examples_agree_with_others_copies():
    eyam, flu, smallpox = (ff.examples.load(name)[1] for name in ("eyam", "flu", "abakaliki"))
    pd.testing.assert_frame_equal(eyam, pd.read_csv(shared("data/eyam_1666.csv"))[list(eyam)])
    pd.testing.assert_frame_equal(flu, pd.read_csv(shared("data/boarding_school_flu_1978.csv"))[list(flu)])
    removals = smallpox.query("removals > 0")[["day", "removals"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(removals, pd.read_csv(shared("data/abakaliki_1967.csv")))


DATED = death(data={"start": date(2024, 2, 1)})


@pytest.mark.parametrize(
    "times",
    [
        ("2024-02-03", "2024-02-13"),
        ("2024-02-03T00:00:00Z", "2024-02-13 01:00+01:00"),
        ("03/02/2024", "13/02/2024"),
        ("2/3/2024 0:00", "2/13/2024 0:00"),
        ("3.2.2024", "13.2.2024"),
        ("3 Feb 2024", "13 Feb 2024"),
        ('"February 3, 2024"', '"February 13, 2024"'),
    ],
)
def test_dates_are_days_from_the_start(read, times):
    observations = read("time,y\n{},9\n{},7".format(*times), DATED)
    assert observations.durations.tolist() == [2, 10]
    assert observations.label(1) == "2024-02-13"


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        ("03/02/2024,9\n04/02/2024,7", DATED, "line 2: in '03/02/2024', the day or the month"),
        ("13/02/2024,9\n02/14/2024,7", DATED, "line 3.*not in the form of those above"),
        ("03/04/24,9", DATED, "line 2.*YYYY-MM-DD"),
        ("2024-02-30,9", DATED, "line 2.*not a date"),
        ("1,9", DATED, "start is a date"),
        ("2024-01-03,9", DATED, "2024-01-03 is before the start, 2024-02-01"),
        ("2024-02-03,9", MODEL, r"Set \[data\] start = YYYY-MM-DD"),
    ],
)
def test_doubtful_dates_are_refused(read, text, model, message):
    with pytest.raises(ff.InputError, match=message):
        read("time,y\n" + text, model)


def test_dates_come_back_as_dates():
    paths = ff.simulate(ff.Model(**DATED.to_dict()), ["2024-02-03", date(2024, 2, 5)], seed=1)
    assert paths["time"].tolist() == [pd.Timestamp(2024, 2, 3), pd.Timestamp(2024, 2, 5)]
    assert ff.estimate_likelihood(DATED, paths, seed=1).intervals["time"].tolist() == paths["time"].tolist()


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "d.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("counts")
    for row in (["A title"], [], ["Time", "Y"], [datetime(2024, 2, 3), 9], [date(2024, 2, 4)], ["2024-02-05", "7"]):
        sheet.append(row)
    book.save(path)
    clean = series(9, np.nan, 7, times=pd.date_range("2024-02-03", periods=3))
    assert read_observations(DATED, path).digest() == read_observations(DATED, clean).digest()
    sheet["B5"] = "=B4-1"
    book.save(path)
    with pytest.raises(ff.InputError, match=r"sheet 'counts', row 5.*formula with no saved value"):
        read_observations(DATED, path)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ff.InputError, match="both have the model's columns"):
        read_observations(DATED, path)
    path.write_text("time,y")
    with pytest.raises(ff.InputError, match="cannot be read as a workbook"):
        read_observations(DATED, path)


def test_too_many_rows_are_refused(read):
    with pytest.raises(ff.InputError, match="200,000 rows"):
        read("time,y\n" + "1,1\n" * 200_001)
