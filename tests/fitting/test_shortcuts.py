"""Targets by row, early rejection and correlated chains: each saves work, and none may change the answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import Z, assert_posterior, assert_unbiased, death, series

import frankenfilter as ff
from frankenfilter import pmmh
from frankenfilter.data import read_observations
from frankenfilter.filtering.estimator import Estimator

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
PRIOR, DATA = "gamma(2, 10)", series(9, 7)


def estimator(model, data, filter):
    return Estimator(model, read_observations(model, data), filter)


def test_each_row_stops_at_its_own_target_and_the_estimate_is_unbiased():
    data, filter = series(9, 7, 7), ff.Frankenfilter([2, 9, 4], 0, 30)
    assert_unbiased(stats.binom.logpmf([9, 7, 7], [10, 9, 7], np.exp(-0.1)).sum(), death(), data, filter, 20_000)
    assert ff.estimate_likelihood(death(), data, ff.Alive("2, 9,4"), seed=1).intervals["success"].tolist() == [2, 9, 4]


@pytest.mark.parametrize(
    ("success", "message"),
    [
        ([3, 3, 3], "3 targets, but the data have 2 rows"),
        ([3, 0], "row 2 must be above 0"),
        ([], "finite number"),
        ("1,500", "one number or a list"),
        ("3,...,3", "run.json"),
    ],
)
def test_bad_targets_are_named(success, message):
    with pytest.raises(ff.InputError, match=message):
        ff.estimate_likelihood(death(), DATA, ff.Frankenfilter(success))


@given(
    st.sampled_from(["X", "poisson(X)", "binomial(X + 2, 0.8)", "negative_binomial(X, 9)", "normal(X, 0.01)"]),
    st.sampled_from([ff.Frankenfilter(s, floor, 200, "forward") for s in (0.5, 2.5, (9, 2, 5)) for floor in (0, 40)])
    | st.sampled_from([ff.Alive(4), ff.AliveThreshold(4, 50), ff.Bootstrap(30, "forward")]),
    st.integers(0, 999),
    st.sampled_from([1e-6, 0.1, 2, 1000]),
)
def test_an_early_stop_never_loses_an_estimate_that_was_enough(observe, filter, key, gap):
    run = estimator(death(observe=observe), series(9, 7, 7), filter)
    full = run([], key)
    assert run([], key, full - gap) == full
    assert run([], key, full + gap) in (full, -np.inf)


@pytest.mark.parametrize(("name", "refresh"), [("d50mod", 1), ("d50mod", 8), ("abakaliki", 1)])
def test_early_rejection_gives_the_same_chain_for_less_work(name, refresh):
    model, data = ff.examples.load(name)
    run, work = estimator(model, data, ff.Frankenfilter(40, 100, 50_000, "forward")), {2: 0, 3: 0}

    def counted(*arguments):
        estimate = run(*arguments)
        work[len(arguments)] += run.simulations()
        return estimate

    target = pmmh.Target(counted, list(model.priors.values()))
    state, _ = pmmh.start(target, [model.values[name] for name in model.priors], 1, 0, refresh=refresh)
    covariance = 0.06 * np.eye(len(model.priors))
    plain, early = (pmmh.advance(replace(target, early=x), state, covariance, 200)[1] for x in (False, True))
    assert all(map(np.array_equal, plain, early))
    assert plain.accepted.any()
    assert work[3] < 0.95 * work[2]


def test_a_key_decides_only_its_own_rows():
    run = estimator(death(0.01, 100), series(99, 98, 97, 96), ff.Frankenfilter(50, 0, 999, "forward"))
    one, other = (run.estimate([], key).intervals["simulations"] for key in ((1, 2), (1, 3)))
    assert (one == other).tolist() == [True, True, False, False]


@pytest.mark.filterwarnings("ignore:a chain rejected")
def test_a_correlated_chain_has_the_exact_posterior_even_with_a_very_noisy_filter():
    fit = ff.fit(death(prior=PRIOR), DATA, ff.Frankenfilter(2, 0, 4), refresh=2, iterations=20_000, workers=1, seed=1)
    assert_posterior(fit, "k", 0.182180, 0.081554)


def test_a_correlated_fit_resumes_and_smooths(tmp_path):
    model, data = death(prior=PRIOR), series(9, np.nan, 6)
    settings = {"refresh": 3, "warmup": 200, "workers": 1, "seed": 1}
    ff.fit(model, data, iterations=100, out=tmp_path, **settings)
    resumed = ff.fit(model, data, iterations=3000, out=tmp_path, resume=True, workers=1)
    pd.testing.assert_frame_equal(resumed.draws, ff.fit(model, data, iterations=3000, **settings).draws)
    assert resumed.run["settings"]["refresh"] == 3
    with pytest.raises(ff.InputError, match="has refresh 3, not 2"):
        ff.fit(model, data, out=tmp_path, resume=True, refresh=2)
    middle = ff.load_fit(tmp_path).predict(samples=600).query("time == 2")["X"]
    exact = (
        9 - 3 / (1 + np.exp(-resumed.draws["k"]))
    ).mean()  # each of the three deaths falls in the first half or not
    assert abs(middle.mean() - exact) < Z * middle.sem()


def test_a_landing_is_neither_chosen_nor_allowed_with_a_cap_that_memory_cannot_hold():
    model, settings = death(prior=PRIOR, simulator={"method": "tau-leap", "step": 0.5}), {"workers": 1, "seed": 1}
    assert ff.fit(model, DATA, ff.Frankenfilter(max_sims=1e8), iterations=50, **settings).filter.proposal == "forward"
    with pytest.raises(ff.InputError, match="fit in memory"):
        ff.fit(model, DATA, ff.Frankenfilter(max_sims=1e8, proposal="landing"), **settings)


def test_a_zero_from_dropping_the_only_match_is_explained():
    assert "Raise success" in ff.replicate_likelihood(death(), DATA, ff.Frankenfilter(1), seed=1).explanation


def test_more_keys_than_rows_are_refused():
    with pytest.raises(ff.InputError, match="only 2 rows"):
        ff.fit(death(prior=PRIOR), DATA, refresh=3)


def test_a_fit_of_a_leaping_model_lands_and_correlates_unasked(monkeypatch):
    monkeypatch.setattr("frankenfilter.tuning.correlated.LEAST_WORK", 0)
    model = death(0.1, 60, prior=PRIOR, simulator={"method": "tau-leap", "step": 0.5})
    data, rates = series(55, 47, 44, 40, 33, 31, 27, 26), np.linspace(0.03, 0.25, 45)
    logs = [ff.estimate_likelihood(model.with_values(k=k), data, ff.Exact()).log_likelihood for k in rates]
    weights = np.exp(logs) * stats.gamma.pdf(rates, 2, scale=0.1)
    mean = np.average(rates, weights=weights)
    fit = ff.fit(model, data, iterations=4000, workers=1, seed=1)
    assert (fit.filter.proposal, fit.run["settings"]["refresh"]) == ("landing", 8)
    assert_posterior(fit, "k", mean, np.average((rates - mean) ** 2, weights=weights) ** 0.5)
    evidence = fit.evidence(seed=1, workers=1)
    assert abs(evidence.log_evidence - np.log(np.trapezoid(weights, rates))) < Z * evidence.standard_error
    assert evidence.ess > evidence.samples / 3
    assert fit.predict(samples=3)["X"].tolist() == 3 * data["y"].tolist()
