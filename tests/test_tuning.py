import numpy as np
import pytest
from support import Z, death, series

import frankenfilter as ff
from frankenfilter import tuning
from frankenfilter.data import read_observations
from frankenfilter.tuning.measured import noise_of


def tuned(model, data, filter):
    point = [model.values[name] for name in model.priors]
    return tuning.tune(filter, model, read_observations(model, data), point, seed=1, stage=0)


def test_the_noise_of_a_lognormal_estimate_is_its_log_variance():
    noises = [noise_of(logs, 0.0) for logs in np.random.default_rng(1).normal(size=(40, 2000))]
    assert abs(np.mean(noises) - 1) < Z * np.std(noises) / 40**0.5


def test_easy_rows_get_a_floor_that_saves_work():
    model, data = ff.examples.load("abakaliki")
    filter, reason = tuned(model, data, ff.Frankenfilter())
    assert filter.min_sims > filter.success
    assert "no formula" in reason
    assert tuned(model, data, ff.Frankenfilter(success=100)).filter.min_sims > 100
    floored, bare = (
        ff.replicate_likelihood(model, data, f, replicates=1000, seed=1)
        for f in (filter, ff.Frankenfilter(100, 0, filter.max_sims))
    )
    assert 0.3 < floored.relative_variance < 2 < bare.relative_variance


def test_a_target_out_of_reach_is_noticed():
    columns = {f"y{i}": "normal(X, 30)" for i in range(40)}
    model = ff.Model(["X -> 0 @ 0.1 * X"], {"X": 100}, observe=columns)
    filter, reason = tuned(model, ff.simulate(model, [1, 2], seed=1), ff.Frankenfilter())
    assert "out of reach" in reason
    assert filter.min_sims == filter.max_sims < 10_000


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
