"""Fits on which a plain random walk says "converged" and is wrong, or never ends. The data in `cases` are simulated."""

from pathlib import Path

import numpy as np
import pytest
from support import Z, death, series

import frankenfilter as ff
from frankenfilter.fitting.diagnostics import summarise

CASES = Path(__file__).with_name("cases")


def fitted(name, **settings):
    return ff.fit(
        ff.load_model(CASES / name / "model.toml"), CASES / name / "data.csv", **{"seed": 1, "workers": 1} | settings
    )


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_a_narrow_mode_is_found_beside_a_vast_plateau(seed):
    fit = fitted("plateau", seed=seed)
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
def test_a_count_that_would_be_fractional_is_refused_before_warm_up(name, monkeypatch):
    monkeypatch.setattr("frankenfilter.api.fit.WarmUp", None)
    with pytest.raises(ff.InputError, match=r"needs a whole number.*round\(\.\.\.\)"):
        fitted(name)


def test_a_prior_that_makes_a_hazard_negative_is_warned_of_but_still_fitted():
    with pytest.warns(ff.FrankenfilterWarning, match=r"cannot be simulated at \d+% of the prior's draws.*`min`"):
        fit = ff.fit(death(0.1, 2000, prior="normal(0.1, 0.2)"), series(1810, 1630), seed=1, workers=1)
    assert fit.run["outcome"].startswith("converged")


def test_a_pilot_that_dies_gives_way_to_another_proposal_and_a_zero_names_it():
    model, data = death(0.01, 100, prior="lognormal(-4.6, 0.01)"), series(99, 80)
    assert "--proposal landing" in ff.estimate_likelihood(model, data, ff.Frankenfilter(9, 0, 99)).explanation
    fit = ff.fit(model, data, seed=1, workers=1)
    assert fit.filter.proposal == "landing"
    assert "the pilot died with the forward proposal" in fit.run["tuning"][1]


def test_a_posterior_that_only_echoes_its_prior_is_named():
    with pytest.warns(ff.FrankenfilterWarning, match="posterior of k only echoes its prior"):
        ff.fit(death(0.1, prior="lognormal(-2.3, 0.01)"), series(9), seed=1, workers=1)


def test_a_period_is_found_among_its_aliases_and_so_is_its_evidence():
    fit = fitted("period")
    assert fit.run["outcome"].startswith("converged")
    np.testing.assert_allclose(fit.draws["P"].quantile([0.025, 0.975]), [6.964, 7.012], atol=0.005)
    evidence = fit.evidence(seed=1, workers=1)
    assert abs(evidence.log_evidence + 515.78) < 0.005 + Z * evidence.standard_error < 0.2


@pytest.mark.parametrize("seed", [4, 20])
def test_explosive_proposals_do_not_end_a_fit(seed):
    fit = fitted("explosive-proposal", seed=seed)
    assert fit.run["outcome"].startswith("converged")
    assert (abs(fit.summary()["mean"] - [0.082, 0.048]) < 0.0005 + Z * fit.summary()["mcse"]).all()


def test_nor_does_a_posterior_that_reaches_explosive_rates():
    """The likelihood is the chance that a birth-death process has died out in a week, which has a closed form."""
    model = ff.load_model(CASES / "explosive-proposal" / "model.toml")
    model = ff.Model(**model.to_dict() | {"observe": {"y": "X"}})
    fit = ff.fit(model, series(0, 0, times=[7, 14]), seed=1, workers=1)
    b, d = np.exp(np.random.default_rng(1).normal(-2, 1.5, (2, 10**6)))
    growth = np.exp(np.minimum(7 * (b - d), 100))
    weights = (d * (growth - 1) / (b * growth - d)) ** 5
    explosive = fit.draws.assign(fast=1.0 * (fit.draws["b"] > 0.5), log_d=np.log(fit.draws["d"]))
    summary = summarise(explosive, ["fast", "log_d"])
    exact = [np.average(quantity, weights=weights) for quantity in (b > 0.5, np.log(d))]
    assert fit.run["outcome"].startswith("converged")
    assert (abs(summary["mean"] - exact) < Z * summary["mcse"]).all()


def test_a_row_that_no_filter_can_follow_gets_the_blame_and_no_standard_error(monkeypatch):
    monkeypatch.setattr("frankenfilter.api.likelihood.BUDGET", 2e8)
    model, data = ff.load_model(CASES / "level-shift" / "model.toml"), CASES / "level-shift" / "data.csv"
    for filter in (None, ff.Bootstrap(1000)):
        result = ff.replicate_likelihood(model, data, filter, seed=1)
        assert result.standard_error == np.inf
        assert "too low. Most of the noise begins at time 26." in result.doubt
    source = model.to_dict()
    source["parameters"]["q"] = 0.1
    with pytest.raises(ff.SimulationError, match=r"cannot be made quiet enough.*time 26"):
        ff.fit(ff.Model(**source), data, seed=1, workers=1)


@pytest.mark.parametrize("removed", [(6, 0, 1, 0, 0, 0), (0, 3, 0, 0, 0, 0)])
@pytest.mark.filterwarnings("ignore:the chains mixed poorly")
def test_a_filter_that_is_noisy_only_far_out_in_a_tail_is_no_reason_to_stop(removed):
    priors = {"beta": {"prior": "lognormal(-3, 2.5)"}, "gamma": {"prior": "lognormal(-1, 2.5)"}}
    reactions = ["S + I -> 2 I @ beta * S * I", "removal: I -> 0 @ gamma * I"]
    model = ff.Model(reactions, {"S": 15, "I": "discrete_uniform(1, 3)"}, priors, {"y": "count(removal)"})
    for seed in range(4):
        assert ff.fit(model, series(*removed), iterations=300, seed=seed, workers=1).run["acceptance_rate"] > 0.1
