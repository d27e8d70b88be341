"""A newcomer's likely mistakes, each of which must be told its own cure."""

import sys

import pandas as pd
import pytest
from support import arrivals, death, series

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.fitting import refusals
from frankenfilter.fitting.state import Request

RATE = {"k": {"value": 1, "prior": "gamma(2, 2)"}}


@pytest.mark.parametrize("function", [ff.fit, ff.simulate, ff.estimate_likelihood, ff.replicate_likelihood])
def test_a_path_in_place_of_a_model_is_explained(function):
    with pytest.raises(ff.InputError, match=r"not a str.*load_model"):
        function("model.toml", series(9))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ff.load_model("data.csv"), "looks like data"),
        (lambda: ff.Model("model.toml"), "use ff.load_model"),
        (lambda: death(rate="1/4"), "not the expression '1/4'. Work it out"),
        (lambda: death(rate="X + 1"), "not the expression"),
        (lambda: death(observe="poisson(pi * X)"), "Add pi = "),
        (
            lambda: ff.Model(
                ["S + I -> 0 @ S * I"], {"S": 9, "I": 1}, simulator={"method": "binomial-leap", "step": 1}
            ),
            "on both sides",
        ),
        (lambda: death(observe="death"), r"write count\(death\)"),
        (lambda: death(observe="poisson(R0)", derived={"R0": "k"}), "only reported"),
        (lambda: death(observe="nbinom(X, 2)"), "Choose from.*negative_binomial"),
    ],
)
def test_a_mistake_in_the_model_is_explained(mistake, message):
    with pytest.raises(ff.InputError, match=message):
        mistake()


@pytest.mark.parametrize("observe", ["binomial(count(arrival), 0.5)", "poisson(k * count(arrival))"])
def test_events_counted_before_any_time_has_passed_are_refused(observe):
    model = ff.Model(["arrival: 0 -> X @ k"], {"X": 0}, RATE, {"y": observe})
    with pytest.raises(ff.InputError, match=r"count\(\) is still 0"):
        ff.estimate_likelihood(model, series(5, 1, times=[0, 1]))
    background = arrivals(observe="poisson(count(arrival) + k)")
    assert ff.estimate_likelihood(background, series(5, 1, times=[0, 1]), seed=1).explanation is None


def test_printed_targets_can_be_given_back():
    filter = ff.Frankenfilter([120, 150, 200])
    assert ff.Frankenfilter(filter.flags().split()[3]) == filter


def test_a_reporting_rate_with_no_noise_is_explained_before_warm_up():
    with pytest.warns(ff.FrankenfilterWarning, match="'y' has no noise.*depends on k.*binomial"):
        model = death(observe="k * count(death)", prior="beta(2, 2)")
        refusals.check(Request(model, read_observations(model, series(1, 2)), ff.Bootstrap(10), 1, 4))
    with pytest.raises(ff.FrankenfilterWarning, match="has no noise"):
        ff.fit(model, series(1, 2), workers=1)


@pytest.mark.parametrize("observe", ["round(k * X)", "X * (k < 0.5)", "poisson(k * X)", "0.5 * X", "count(death)"])
def test_a_column_that_a_path_can_match_brings_no_warning(observe):
    model = death(observe=observe, prior="beta(2, 2)")
    refusals.check(Request(model, read_observations(model, series(1, 2)), ff.Bootstrap(10), 1, 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('reactions = [\n"X -> 0 @ X"\n"0 -> X @ 1"\n]', "line 3.*comma after each"),
        ("k = 1\nk = 2\n", "already given"),
        ("[initial]\n[initial]\n", "already given"),
        ("k ~ gamma(2, 2)\n", "name = value"),
        pytest.param(
            'k = { value = 1,\nprior = "gamma(2, 2)" }',
            "on one line",
            marks=pytest.mark.skipif(sys.version_info >= (3, 15), reason="TOML 1.1 allows it"),
        ),
        ("k = .25\n", "0 before the decimal point"),
        ("k = { prior = gamma(2, 2) }  # { k = .5\n", "straight"),
        ('k = "gamma', "straight"),
        ("[observations]", "Did you mean 'observe'"),
    ],
)
def test_a_slip_in_the_toml_is_told_its_own_cure(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ff.InputError, match=message):
        ff.load_model(tmp_path / "m.toml")


def test_a_number_as_text_is_no_expression():
    assert [death(rate=text).values["k"] for text in ("1e+2", "+2", " +2")] == [100, 2, 2]


def test_data_with_no_headings_are_told_to_add_them(tmp_path):
    (tmp_path / "data.csv").write_text("1,9\n2,8\n")
    with pytest.raises(ff.InputError, match="add a first line"):
        ff.estimate_likelihood(death(), tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("start", "times", "message"),
    [
        (0, pd.DataFrame([1, 2, 3]), "give it as `like`"),  # its one heading, 0, would pass for a time
        (0, [1, 2, 2], "2.0 is asked for twice"),
        (0, [2, -1], "the times asked for: row 2: time -1 is before the start"),
        ("2024-01-01", ["7", "14"], "as YYYY-MM-DD, not as 7"),
    ],
)
def test_a_mistake_in_the_times_is_not_blamed_on_the_data(start, times, message):
    with pytest.raises(ff.InputError, match=message):
        ff.simulate(death(data={"start": start}), times)


def test_a_time_asked_of_several_groups_is_named_by_its_place_in_the_list():
    with pytest.raises(ff.InputError, match="the times asked for: row 2: time 1 "):
        ff.simulate(death(data={"group": "site", "start": {"a": 0, "b": 2}}), [3, 1])


def test_swapped_arguments_are_suggested_when_a_law_is_undefined():
    with pytest.raises(ff.SimulationError, match=r"Check that the order is binomial\(n, p\)"):
        ff.simulate(death(observe="binomial(k, X)"), [1], seed=1)
