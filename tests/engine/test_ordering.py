"""Ancestors that are drawn in order leave the estimate unbiased, and keep a correlated chain's runs alike."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import SIR, Z, series

import frankenfilter as ff
from frankenfilter.engine.aids import Aids
from frankenfilter.engine.ordering import row_uniform, sort_roughly, systematic
from frankenfilter.tuning.correlated import correlation

in_order = partial(ff.Estimator, aids=Aids(ordered=True))


def order_of(*fields):
    size = len(fields[0])
    order = np.zeros(size, np.int64)
    sort_roughly(np.array(fields, float), size, np.zeros(size), np.zeros(size + 1, np.int64), order)
    return order


@given(st.lists(st.tuples(st.floats(), st.floats() | st.integers(0, 5)), min_size=1, max_size=40))
def test_any_states_give_each_particle_one_place(states):
    assert sorted(order_of(*zip(*states, strict=True))) == list(range(len(states)))


def test_counts_with_few_values_are_sorted_exactly():
    first, second = np.random.default_rng(1).integers(-2, 4, (2, 100))
    np.testing.assert_array_equal(order_of(first, second), np.lexsort([second, first]))


@given(st.lists(st.floats(0, 1) | st.just(0.0), min_size=1, max_size=12).filter(lambda w: sum(w) > 1e-9), st.randoms())
def test_a_particles_mean_number_of_slots_is_its_weight(weights, random):
    size, offsets = len(weights), (np.arange(400) + 0.5) / 400
    shares, order = np.array(weights) * size / sum(weights), np.array(random.sample(range(size), size))
    slots = np.zeros((len(offsets), size))
    for offset, out in zip(offsets, slots, strict=True):
        systematic(shares, order, size, offset, np.zeros(size + 1, np.int64), out)
    np.testing.assert_allclose(np.bincount(slots.astype(int).ravel(), minlength=size) / 400, shares, atol=1.01 / 400)


def test_the_offsets_are_uniform_and_unrelated_from_row_to_row():
    one, other = np.array([[row_uniform(key, row) for key in range(20_000)] for row in (0, 1)])
    assert stats.chisquare(np.histogram2d(one, other, 10, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-5


@pytest.mark.parametrize("observe", ["R", "poisson(R + 0.1)"])  # equal weights, and unequal
@pytest.mark.parametrize("filter", [ff.Frankenfilter(3, 0, 30), ff.Bootstrap(4)])
def test_it_is_unbiased_with_very_few_particles(observe, filter):
    model, data = ff.Model(*SIR, {"y": observe}), series(1, 3, 4)
    truth, estimator = ff.estimate_likelihood(model, data, ff.Exact()), in_order(model, data, filter)
    ratios = np.exp([estimator([], (key, key + 10**6)) - truth.log_likelihood for key in range(40_000)])
    assert abs(ratios.mean() - 1) < Z * stats.sem(ratios) < 0.1


def households():
    reactions = ["S + I -> 2 I @ beta * S * I", "I -> R @ 0.5 * I"]
    beta = {"value": 0.2, "prior": "gamma(2, 10)"}
    model = ff.Model(reactions, {"S": 3, "I": 1, "R": 0}, {"beta": beta}, {"y": "R"}, data={"group": "house"})
    like = series(*[0] * 120, times=[2, 4, 6] * 40, house=np.repeat(range(40), 3))
    return model, ff.simulate(model, like=like, seed=1), ff.Frankenfilter(200, 0, 50_000)


def test_it_raises_the_correlation_of_runs_that_share_keys():
    case, found = households(), []
    for kind in (ff.Estimator, in_order):
        target = ff.pmmh.Target(kind(*case), list(case[0].priors.values()))
        found.append(correlation(target, [0.2], np.array([[0.05**2]]), 32, np.random.default_rng(1)))
    assert 1 - found[1] < 0.6 * (1 - found[0])


def test_a_replay_for_smoothing_is_the_same_run_and_one_key_is_not_ordered():
    ordered, plain = in_order(*households()), ff.Estimator(*households())
    replayed, _ = ordered.trace_back([0.2], (1, 2), np.random.default_rng(1))
    assert replayed == pytest.approx(ordered([0.2], (1, 2)), abs=1e-9)
    assert ordered([0.2], (1, 2)) != plain([0.2], (1, 2))
    assert ordered([0.2], 1) == plain([0.2], 1)
