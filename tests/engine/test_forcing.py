"""The landing under Gillespie's method, against the exact filter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import LINEAR_OBSERVATIONS, SIR, Z, arrivals, assert_unbiased, death, errors_from, lotka_volterra, series

import frankenfilter as ff
from frankenfilter.engine.kernel import filter_kernel
from frankenfilter.engine.proposals import forcing
from frankenfilter.engine.proposals.landing import UNSTEERED

NA = np.nan
LANDED, TIGHT = ff.Frankenfilter(15, 0, 400, "landing"), ff.Frankenfilter(15, 0, 20, "landing")
SEIR = [
    "S + I -> E + I @ 0.15 * S * I",
    "onset: E -> I @ 0.8 * E",
    "I -> R @ 0.3 * I",
    "I -> R @ 0.1 * I * I",
]


def exact(model, data):
    return ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood


def weights_of(model, data, simulations=100_000):
    """The first row's weights that are not zero."""
    point = [model.values[name] for name in model.priors]
    return np.exp(next(ff.Estimator(model, data, ff.Bootstrap(simulations, "landing")).particles(point, 1))[1])


@pytest.mark.parametrize(("observe", "columns"), [LINEAR_OBSERVATIONS[i] for i in (0, 1, 3)])
def test_it_is_unbiased_with_missing_tied_and_noisy_columns_and_with_a_tight_cap(observe, columns):
    model, data = ff.Model(*SIR, observe), pd.DataFrame({"time": [1, 2, 3], **columns})
    for filter in (LANDED, TIGHT):
        assert_unbiased(exact(model, data), model, data, filter, 10_000)


def test_a_forced_onset_waits_for_a_hidden_infection_and_two_reactions_share_one_count():
    model = ff.Model(SEIR, {"S": 8, "E": 0, "I": 1, "R": 0}, observe={"y": "count(onset)", "R": "R"})
    data = series(2, 0, 3, R=[0, 2, NA])
    for filter in (LANDED, TIGHT):
        assert_unbiased(exact(model, data), model, data, filter, 20_000)


def test_it_is_unbiased_with_groups_covariates_a_random_start_and_a_coefficient_that_is_a_parameter():
    model = ff.Model(
        ["in: 0 -> X @ open", "X -> 0 @ 0.5 * X"],
        {"X": "poisson(3)"},
        {"w": 2},
        {"y": "w * count(in)", "X": "X"},
        data={"group": "town", "covariates": ["open"]},
    )
    data = series(0, 4, 0, 6, times=[0, 1.5, 1, 2], X=[2, NA, NA, 3], town=list("aabb"), open=[1, 2, 0, 3])
    assert_unbiased(exact(model, data), model, data, LANDED, 10_000)


@settings(max_examples=6)
@given(st.lists(st.tuples(st.sampled_from("AB"), st.sampled_from(["0", "A", "B", "A + B"])), min_size=1, max_size=3))
def test_any_small_network_is_unbiased(moves):
    reactions = [f"r{i}: {source} -> {product} @ 0.3 * {source}" for i, (source, product) in enumerate(moves)]
    model = ff.Model(reactions, {"A": 3, "B": 2}, observe={"y": "count(r0)"})
    assert_unbiased(exact(model, series(1, 1)), model, series(1, 1), LANDED)


@pytest.mark.parametrize(("model", "seen"), [(death(0.1, 100), 60), (death(4.0, 10), 0), (arrivals(2), 30)])
def test_a_steered_path_of_a_pure_death_or_arrival_process_has_no_noise_however_rare_the_row(model, seen):
    chance = np.exp(exact(model, series(seen)))
    np.testing.assert_allclose(
        weights_of(model, series(seen), 1000), chance / (1 - UNSTEERED + UNSTEERED * chance), 1e-4
    )


def test_the_weights_are_bounded_where_the_eyam_plague_dies_out():
    model, data = ff.examples.load("eyam")
    model = ff.Model(**model.to_dict() | {"initial": {"S": 97, "I": 8, "R": 0}, "data": {"start": 3}})
    weights, chance, count = weights_of(model, data[-1:], 400_000), 0.00121124, 400_000
    variance = weights @ weights / count / chance**2 - 1
    assert abs(weights.sum() / count / chance - 1) < Z * (variance / count) ** 0.5
    assert variance < (1 / chance - 1) / 10
    assert weights.max() <= 1 / UNSTEERED


def test_it_is_biased_if_the_weight_has_another_rate_than_the_clocks(monkeypatch):
    monkeypatch.setattr("frankenfilter.filtering.estimator.filter_kernel", filter_kernel.__wrapped__)
    weigh_event = forcing.Forcing.weigh_event

    def forgetful(self, *arguments):
        self._rate.value *= 0.5
        weigh_event(self, *arguments)

    monkeypatch.setattr(forcing.Forcing, "weigh_event", forgetful)
    assert abs(errors_from(stats.binom.logpmf(5, 10, np.exp(-0.5)), death(0.5), series(5), LANDED)) > Z


def test_a_count_that_would_have_to_be_negative_gives_zero():
    model = ff.Model(*SIR, {"y": "w * S"})
    assert ff.estimate_likelihood(model, series(20), LANDED, seed=1).log_likelihood == -np.inf


def test_it_is_refused_where_no_count_is_fixed():
    with pytest.raises(ff.InputError, match=r"fix how often some reaction fires.*Use the bridge"):
        ff.estimate_likelihood(lotka_volterra(), pd.DataFrame({"time": [1], "A": 60, "B": 50}), LANDED)
