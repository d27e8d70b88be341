"""Tables as they are published: remarks, slipped cells, misspelt groups, and what the messages say of them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from scipy import stats
from support import SIR, arrivals, assert_unbiased, death, series

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.filtering.impossible import first_impossible

FOUR = pytest.approx(stats.poisson.logpmf([6, 9, 5, 8], 7).sum())
WARDS = arrivals(7, data={"group": "ward"})


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (WARDS, "ward,time,y\nA,1,6\nA,2,9\n#A,3,40\nB,1,5\nB,2,8"),
        (WARDS, "ward,time,y\nA,1,6\nA,2,9\n# C,1,40\nB,1,5\nB,2,8"),
        (WARDS, "ward,time,y\n#1,1,6\n#1,2,9\n# closed, for a day\n#2,1,5\n#2,2,8"),
        (arrivals(7), "time,y\n1,6\n2,9\n# lab closed, samples sent on\n#2.5,40\n3,5\n4,8"),
        (arrivals(7), "place,time,y\nA,1,6\nA,2,9\nA,3,5\nA,4,8\n#A,5,40"),
        (arrivals(7), "# time,y\n1,6,\n2,9\n3,5,,\n4,8"),
    ],
)
def test_comments_are_left_out_and_labels_with_a_hash_are_not(exact, model, text):
    assert exact(model, text) == FOUR


def test_a_hash_that_could_be_either_brings_a_warning(exact):
    with pytest.warns(ff.FrankenfilterWarning, match="line 4 begins with '#B', and was read as data"):
        assert exact(WARDS, "ward,time,y\nA,1,6\nA,2,9\n#B,1,5\n#B,2,8") == FOUR


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (arrivals(7), "time,y\n1,6\n2,9\n3,5\n4,8\nTotal,28"),
        (arrivals(7), "time,y\n1,6\n2,9\n3,5\n4,8\n\nSource: the ministry (2021)\n* provisional, may change"),
        (WARDS, "ward,time,y\nA,1,6\nA,2,9\nA,Subtotal,15\nB,1,5\nB,2,8\nGrand total,,28"),
    ],
)
def test_totals_and_notes_are_left_out_with_a_warning(exact, model, text):
    with pytest.warns(ff.FrankenfilterWarning, match="left out as a total or a note"):
        assert exact(model, text) == FOUR


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        (arrivals(), "time,y,note\n1,987,\n2,1,048,\n3,1,023,", "line 3 has 4 cells.*1,048 could be one number or two"),
        (arrivals(), "time,y,note\n1,987,\n2,1,248,", "line 3 has 4 cells"),
        (arrivals(), "time,y,note\n1,1,248,\n2,1,048,", "line 2 has 4 cells"),
        (arrivals(), "time,y,note\n1,1,248,\n2,1,348,", "1,248 could be one number or two"),
        (arrivals(), "time,y,note\n1,987\n2,1,248", "line 3 has 3 cells"),
        (arrivals(), "time,y,note\n1,9,\n2,1,5,", "1,5 could be one"),
        (arrivals(), "time,y\n1,6\nweek 2,9", "line 3, column 'time'.*If the row is a note, delete it"),
        (
            WARDS,
            "ward,time,y\nNorth,1,6\nNorth,2,9\nNORTH,3,5",
            "line 4: the group 'NORTH' looks like 'North' of line 2",
        ),
        (WARDS, "ward,time,y\nLiège Est,1,6\nliege_est,2,9", "looks like"),
        (WARDS, "ward,time,y\n07,1,6\n7,2,9", "looks like"),
        (WARDS, "time,ward,age,y\n1,A,0-14,2\n1,A,15+,4\n2,A,0-14,3", "in the group 'A'. The column 'age' tells them"),
        (arrivals(), "time,id,town,y\n1,1,A,2\n1,2,B,4\n2,3,A,3", r"set \[data\] group = 'town'"),
        (WARDS, "Counts\nward,1/22/20,1/23/20,1/24/20\nA,1,2,3", "the headings look like dates"),
    ],
)
def test_a_table_that_means_something_else_is_refused_with_its_cure(exact, model, text, message):
    with pytest.raises(ff.InputError, match=message):
        exact(model, text)


def test_labels_that_differ_only_in_case_are_two_series_if_they_share_a_time(exact):
    assert exact(WARDS, "ward,time,y\nA,1,6\nA,2,9\na,1,5\na,2,8") == FOUR


def test_two_encodings_of_an_accent_are_one_group_in_a_workbook_and_a_frame(exact, tmp_path):
    data = series(6, 9, 5, 8, ward=["Li\xe8ge", "Li\xe8ge", "Lie\u0300ge", "Li\xe8ge"])
    data.to_excel(tmp_path / "d.xlsx", index=False)
    assert exact(WARDS, data) == exact(WARDS, tmp_path / "d.xlsx") == FOUR


def test_a_formula_that_was_never_computed_is_refused_and_a_plain_zero_is_not(exact, tmp_path):
    def workbook(last, **saved):
        with xlsxwriter.Workbook(path := tmp_path / "d.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_column(0, 0, ["time", 1, 2])
            sheet.write_column(0, 1, ["y", 0])
            sheet.write_formula(2, 1, last, **saved)
        return path

    with pytest.raises(ff.InputError, match=r"row 3, column 'y'.*no saved value.*recalculate"):
        exact(arrivals(7), workbook("=4+5"))
    assert exact(arrivals(7), workbook("=4+5", value=9)) == pytest.approx(stats.poisson.logpmf([0, 9], 7).sum())
    assert openpyxl.load_workbook(tmp_path / "d.xlsx").calculation.fullCalcOnLoad


def test_a_covariate_may_be_missing_where_it_serves_only_a_missing_observation(exact):
    observe = {"pos": "binomial(n=tested, p=V / 17)"}
    model = ff.Model(["U -> V @ 0.3 * U"], {"U": 17, "V": 0}, {}, observe, data={"covariates": ["tested"]})
    data = pd.DataFrame({"time": [1, 2], "tested": [np.nan, 30], "pos": [np.nan, 11]})
    assert exact(model, data) == pytest.approx(-2.5765, abs=1e-4)
    assert_unbiased(exact(model, data), model, data)
    assert ff.simulate(model, like=data, seed=1)["pos"].isna().tolist() == [True, False]


@pytest.mark.parametrize("proposal", ["bridge", "landing"])
def test_a_missing_covariate_does_not_spoil_the_steering(exact, proposal):
    model = death(0.2, observe="c * X", data={"covariates": ["c"]})
    data = series(np.nan, 14, c=[np.nan, 2])
    assert_unbiased(exact(model, data), model, data, ff.Frankenfilter(20, 0, 500, proposal))


@pytest.mark.parametrize("arrow", ["-->", "→", "⟶", "=>"])
def test_other_arrows(exact, arrow):
    model = ff.Model([f"U {arrow} 0 @ 0.5 * U"], {"U": 9}, observe={"y": "U"})
    assert exact(model, series(5)) == pytest.approx(-1.3947, abs=1e-4)


@pytest.mark.parametrize("arrow", ["<->", "<=>", "⇌", "<-->"])
def test_a_two_way_arrow_is_told_to_be_two_reactions(arrow):
    with pytest.raises(ff.InputError, match="Write two"):
        ff.Model([f"A {arrow} B @ 1"], {"A": 1, "B": 1})


def test_a_hazard_that_ignores_its_reactant_is_noted_and_fitted_as_it_stands(exact):
    def model(hazard):
        return ff.Model([f"U -> 0 @ {hazard}"], {"U": 30}, {"k": 0.2}, {"y": "U"})

    with pytest.warns(ff.FrankenfilterWarning, match="ignores its reactant U"):
        assert exact(model("k"), series(25)) == exact(model("k * min(U, 1)"), series(25))
    with pytest.warns(ff.FrankenfilterWarning, match="ignores its reactant U"):
        ff.simulate(model("k"), [1], seed=1)


def test_data_are_impossible_once_nothing_can_fire():
    model = ff.Model(*SIR, {"S": "S", "I": "I"})
    data = pd.DataFrame({"time": [1, 2, 3, 4], "S": [8, 8, np.nan, 6], "I": [1, 0, np.nan, np.nan]})
    explanation = ff.estimate_likelihood(model, data, seed=1).explanation
    assert "impossible at time 4: with I at 0, nothing that changes S can fire" in explanation
    assert "max_sims" not in explanation


@pytest.mark.parametrize(
    "reactions",
    [["S -> I @ S * (I + 0.1)"], ["S + I -> 2 I @ S * I", "0 -> I @ 1", "I -> 0 @ I"], ["S -> I @ S * exp(I)"]],
)
def test_data_are_possible_while_something_can_revive_the_species(reactions):
    model = ff.Model(reactions, {"S": 9, "I": 0}, observe={"y": "S", "I": "I"})
    assert first_impossible(model, read_observations(model, series(9, 7, I=[0, 2]))) is None


def test_windows_are_not_called_uneven_if_the_odd_one_is_missing_or_they_are_calendar_months():
    read_observations(arrivals(data={"start": -9}), series(np.nan, 1, 0, 1, times=[0, 1, 2, 3]))
    read_observations(arrivals(data={"start": "2022-12"}), series(1, 0, 1, times=["2023-01", "2023-02", "2023-03"]))
    with pytest.warns(ff.FrankenfilterWarning, match="uneven"):
        read_observations(arrivals(data={"start": "2022-12"}), series(1, 0, times=["2023-01", "2023-03"]))
