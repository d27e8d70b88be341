import numpy as np
import pytest
from support import Z, death, series

import frankenfilter as ff
from frankenfilter import theory
from frankenfilter.data import read_observations
from frankenfilter.engine.aids import NO_AIDS
from frankenfilter.support.jobs import Workers
from frankenfilter.tuning.correlated import correlated
from frankenfilter.tuning.noise import batches_of, noise_in_batches, noise_of
from frankenfilter.tuning.tuner import Tuner


def tuner(model, data):
    point = [model.values[name] for name in model.priors]
    return Tuner(model, read_observations(model, data), NO_AIDS, [point], np.random.default_rng(1), Workers(1, 1))


def tuned(model, data, filter):
    return tuner(model, data).tune(filter)


def test_the_noise_of_a_lognormal_estimate_is_its_log_variance():
    noises = [noise_of(logs) for logs in np.random.default_rng(1).normal(size=(40, 2000))]
    assert abs(np.mean(noises) - 1) < Z * np.std(noises) / 40**0.5


def test_the_noises_of_groups_add_up_and_are_measured_more_closely_in_batches():
    batches = batches_of(np.arange(300) % 3 == 0)
    assert set(batches % 3) == {0}
    trials = np.random.default_rng(1).normal(scale=(0.5 / 300) ** 0.5, size=(30, 400, 300))
    apart, whole = ([noise_in_batches(runs, starts) for runs in trials] for starts in (batches, batches[:1]))
    assert 0.5 < np.mean(apart) < 0.53  # each batch takes the larger of two measures, so the sum is a little high
    assert np.std(apart) < np.std(whole) / 2


def test_a_run_that_died_counts_against_its_own_batch_and_no_later_one():
    runs = np.array([[0, -np.inf, np.nan, np.nan], [0, 0, 0, 0], [0, 0, 0, 0]])
    assert noise_in_batches(runs, np.array([0, 2])) == pytest.approx(noise_of(np.array([-np.inf, 0, 0])), abs=1e-5)


def test_easy_rows_get_a_floor_when_the_target_is_given():
    model, data = ff.examples.load("abakaliki")
    floored = tuned(model, data, ff.Frankenfilter(success=100)).filter
    assert floored.min_sims > 100
    variances = [
        ff.replicate_likelihood(model, data, f, replicates=1000, seed=1).relative_variance
        for f in (tuned(model, data, ff.Frankenfilter()).filter, floored, ff.Frankenfilter(100, 0, floored.max_sims))
    ]
    assert 0.3 < variances[0] < 2
    assert variances[1] < variances[2] / 1.5


def test_outliers_get_the_papers_optimal_targets():
    model, data = ff.examples.load("d50mod")
    ps = np.exp(ff.estimate_likelihood(model, data, ff.Exact()).intervals["log_likelihood"]).clip(upper=1).to_numpy()
    targets = np.array(tuned(model, data, ff.Frankenfilter(proposal="forward")).filter.success)
    np.testing.assert_allclose(targets, theory.optimal_targets(ps), rtol=Z / 2 / 75**0.5, atol=1)
    assert (targets / ps).sum() < (75 / ps).sum() / 5


@pytest.mark.parametrize(("columns", "sd", "outlier"), [(40, 30, 0), (1, 3, 25)])
def test_a_target_out_of_reach_does_not_run_to_a_huge_cap(columns, sd, outlier):
    model = ff.Model(["X -> 0 @ 0.1 * X"], {"X": 100}, observe={f"y{i}": f"normal(X, {sd})" for i in range(columns)})
    data = ff.simulate(model, [1, 2], seed=1)
    data["y0"] += [0, outlier]
    filter = tuned(model, data, ff.Frankenfilter()).filter
    assert filter.max_sims < 100_000
    assert ff.replicate_likelihood(model, data, filter, replicates=300, seed=1).relative_variance < 3


def test_a_filter_that_stays_noisy_has_the_row_to_blame():
    model = death(0.01, 100, "normal(X, 0.3)", "gamma(2, 200)")
    result = tuned(model, series(99, 98, 80, 79), ff.Frankenfilter(max_sims=500))
    assert result.noise > 4
    assert result.noisiest_row == 2


def test_the_proposal_is_chosen_by_its_work_and_only_with_the_target():
    leaps = {"method": "tau-leap", "step": 0.5}
    busy, quiet = (death(0.1, 1000, simulator=leaps), series(900)), (death(0.001, simulator=leaps), series(10))
    assert tuned(*busy, ff.Frankenfilter()).filter.proposal == "landing"
    assert tuned(*quiet, ff.Frankenfilter()).filter.proposal == "forward"
    assert tuned(*busy, ff.Frankenfilter(success=9)).filter.proposal == "forward"


@pytest.mark.parametrize(
    "given",
    [
        ff.Frankenfilter(success=7),
        ff.Frankenfilter(min_sims=5000),
        ff.Frankenfilter(max_sims=50),
        ff.Alive(),
        ff.Bootstrap(),
    ],
)
def test_given_settings_are_kept_and_the_rest_filled(given):
    filter = tuned(death(observe="poisson(X)"), series(9, 7, 7), given).filter
    assert None not in filter.settings().values()
    assert all(value in (None, filter.settings()[name]) for name, value in given.settings().items())


@pytest.mark.parametrize(("shared", "keys"), [(0.95, 8), (0.7, 8), (0.1, 1)])
def test_a_chain_keeps_random_numbers_only_if_its_estimates_then_stay_correlated(shared, keys, monkeypatch):
    monkeypatch.setattr("frankenfilter.tuning.correlated.correlation", lambda *_: shared)
    monkeypatch.setattr("frankenfilter.tuning.correlated.LEAST_WORK", 0)
    model = death(0.001, 100, prior="gamma(2, 200)")
    own = tuner(model, ff.simulate(model, range(1, 301), seed=1))
    assert correlated(own, own.tune(ff.Frankenfilter()), np.eye(1), None)[1] == keys
