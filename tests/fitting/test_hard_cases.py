"""Fits on which a plain random walk says "converged" and is wrong, or never ends. The data in `cases` are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import Z, death, series

import frankenfilter as ff
from frankenfilter.fitting.diagnostics import summarise

CASES = Path(__file__).with_name("cases")


def fitted(name, **settings):
    return ff.fit(ff.load_model(CASES / name / "model.toml"), CASES / name / "data.csv", seed=1, workers=1, **settings)


def test_a_narrow_mode_is_found_beside_a_vast_plateau():
    fit = fitted("plateau")
    assert fit.run["outcome"].startswith("converged")
    np.testing.assert_allclose(fit.summary()["mean"], [0.75, 0.23, 2.5], rtol=0.08)
    assert fit.evidence(samples=1000, seed=1, workers=1).log_evidence == pytest.approx(-80.3, abs=0.3)


def test_mirror_image_modes_each_get_half_the_draws():
    fit = fitted("two-modes")
    row = summarise(fit.draws.assign(first=1.0 * (fit.draws["k1"] > fit.draws["k2"])), ["first"]).iloc[0]
    assert abs(row["mean"] - 0.5) < Z * row["mcse"] < 0.15
    assert "2 regions" in fit.run["tuning"][-1]


@pytest.mark.filterwarnings("ignore::frankenfilter.FrankenfilterWarning")
@pytest.mark.parametrize("name", ["vague-halt", "vague-prior"])
def test_a_tail_that_only_the_prior_bounds_is_not_called_converged(name):
    with pytest.warns(ff.FrankenfilterWarning, match="the prior's tail sets the answer"):
        assert fitted(name).run["outcome"].startswith("stopped")


def test_a_posterior_that_is_improper_at_no_noise_is_explained():
    with (
        pytest.warns(ff.FrankenfilterWarning, match="no proper posterior"),
        pytest.raises(ff.SimulationError) as caught,
    ):
        fitted("sd-collapse")
    caught.match("s has fallen to .*rounded_normal")


@pytest.mark.parametrize("name", ["fitted-n", "fitted-initial-fraction"])
def test_a_count_that_would_be_fractional_is_refused_before_any_search(name, monkeypatch):
    monkeypatch.setattr("frankenfilter.tuning.search", None)
    with pytest.raises(ff.InputError, match=r"needs a whole number.*round\(\.\.\.\)"):
        fitted(name)


def test_a_prior_that_makes_a_hazard_negative_is_warned_of_but_still_fitted():
    with pytest.warns(ff.FrankenfilterWarning, match=r"cannot be simulated at \d+% of the prior's draws.*`min`"):
        fit = ff.fit(death(0.1, 2000, prior="normal(0.1, 0.2)"), series(1810, 1630), seed=1, workers=1)
    assert fit.run["outcome"].startswith("converged")


def test_a_pilot_that_dies_gives_way_to_another_proposal_and_a_zero_names_it():
    model, data = death(0.01, 100, prior="lognormal(-4.6, 0.01)"), series(99, 80)
    assert "--proposal landing" in ff.estimate_likelihood(model, data, ff.Frankenfilter(max_sims=99)).explanation
    with pytest.warns(ff.FrankenfilterWarning, match="only echoes its prior"):
        fit = ff.fit(model, data, seed=1, workers=1)
    assert fit.filter.proposal == "landing"
    assert "the pilot died with the forward proposal" in fit.run["tuning"][1]


def test_many_small_households_are_told_of_the_exact_filter(monkeypatch, capsys):
    monkeypatch.setattr("frankenfilter.fitting.doubts._seconds", lambda run, _: 0.1 + (run.filter.name != "exact"))
    model = death(start=3, prior="gamma(2, 10)", data={"group": "house"})
    data = pd.DataFrame({"house": range(40), "time": 1, "y": [3, 3, 2, 3] * 10})
    ff.fit(model, data, iterations=300, seed=1, workers=1)
    assert "--filter exact" in capsys.readouterr().err
