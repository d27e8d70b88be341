import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import LINEAR_OBSERVATIONS, SIR, Z, arrivals, assert_unbiased, death, errors_from, lotka_volterra, series

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.engine.compiled_filter import CompiledFilter
from frankenfilter.engine.kernel import filter_kernel
from frankenfilter.engine.loop import StoppingRule
from frankenfilter.engine.proposals.landing import UNSTEERED
from frankenfilter.filtering.estimator import Estimator

NA = np.nan
LANDING = ff.Frankenfilter(success=8, max_sims=200, proposal="landing")
LEAPS = {"method": "tau-leap", "step": 0.25}


def assert_matches_exact(model, data, filter=LANDING, replicates=10_000):
    assert_unbiased(ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood, model, data, filter, replicates)


@pytest.mark.parametrize(
    ("observe", "columns"),
    [
        *LINEAR_OBSERVATIONS,
        ({"y": "I", "z": "big + I / w / 5"}, {"y": [3, 2, 2], "z": 1e9 + np.array([3, 2, 2]) / 10}),  # tied, if rounded
        ({"y": "2 * S + 5 * I"}, {"y": [29, 22, NA]}),  # most solutions are not whole
    ],
)
def test_the_landing_is_unbiased_for_any_exact_linear_observation(observe, columns):
    assert_matches_exact(ff.Model(*SIR, observe, simulator=LEAPS), pd.DataFrame({"time": [1, 2, 3], **columns}))


def test_the_landing_is_unbiased_with_groups_covariates_uneven_times_and_a_random_start():
    model = ff.Model(
        ["0 -> X @ 3 * open", "X -> 0 @ 0.3 * X", "X -> 3 X @ 0.1 * X"],
        {"X": "discrete_uniform(2, 4)"},
        observe={"y": "X"},
        simulator=LEAPS,
        data={"group": "site", "covariates": ["open"]},
    )
    assert_matches_exact(model, series(3, 5, 4, 2, times=[0, 0.6, 0.7, 1], site=list("aaab"), open=[0, 1, 0, 0]))


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=2), st.integers(0, 99))
def test_any_small_network_is_unbiased(products, seed):
    sides = [" + ".join(f"{n} {name}" for n, name in zip(made, "AB", strict=True) if n) or "0" for made in products]
    reactions = [f"{'AB'[r % 2]} -> {side} @ 0.3 * min({'AB'[r % 2]}, 3)" for r, side in enumerate(sides)]
    model = ff.Model([*reactions, "0 -> A @ 1"], {"A": 4, "B": 4}, {}, {"a": "A", "b": "A + B"}, simulator=LEAPS)
    assert_matches_exact(model, ff.simulate(model, [0.5], seed=seed), ff.Frankenfilter(8, 0, 500, "landing"), 3000)


@pytest.mark.parametrize("mean", [0.5, 1e9])
def test_one_leap_that_the_data_fix_has_no_noise(mean):
    model, count = arrivals(mean, simulator={"method": "tau-leap", "step": 1}), round(mean + 3 * mean**0.5)
    estimate = ff.estimate_likelihood(model, series(count), LANDING, seed=1)
    assert estimate.log_likelihood == pytest.approx(stats.poisson.logpmf(count, mean), abs=1e-5)


def test_a_column_too_coarse_to_fix_a_count_is_not_solved_for():
    """Beside 1e9, a difference of 0.0005 is within the slack of a match. So several splits of the total match."""
    observe = {"u": "1.0005 * A + B + 1e9", "v": "A + B"}
    model = ff.Model(["0 -> A @ 5", "0 -> B @ 5"], {"A": 0, "B": 0}, {}, observe, simulator=LEAPS | {"step": 1})
    assert_matches_exact(model, pd.DataFrame({"time": [1], "u": [1e9 + 10.0027], "v": [10]}))


@pytest.mark.parametrize(("end", "p"), [((73, 43), 0.00532464), ((60, 50), 0.000517766)])
def test_lotka_volterra_is_unbiased_with_a_quarter_of_the_bridges_variance(end, p):
    case = lotka_volterra("tau-leap"), pd.DataFrame({"time": [1], "A": end[0], "B": end[1]})
    assert abs(errors_from(np.log(p), *case, ff.Bootstrap(1000, "landing"), 2000)) < Z
    landing, bridge = (ff.replicate_likelihood(*case, ff.Bootstrap(1000, x), seed=1) for x in ("landing", "bridge"))
    assert landing.relative_variance < bridge.relative_variance / 4


def test_weights_stay_bounded_where_the_bridge_fails():
    """As the plague dies out at Eyam, the bridge alone has too heavy a tail for a test of means."""
    model, _ = ff.examples.load("eyam")
    model = ff.Model(**model.to_dict() | {"simulator": LEAPS | {"step": 0.1}, "initial": {"S": 97, "I": 8, "R": 156}})
    data = pd.DataFrame({"time": [1], "S": [83], "I": [0]})
    assert_matches_exact(model, data, ff.Bootstrap(2000, "landing"), 1000)
    estimator = Estimator(model, read_observations(model, data), ff.Bootstrap(10**6, "landing"))
    [(_, log_weights)] = estimator.particles([0.0196, 3.204], 1)
    assert 1 < np.exp(log_weights.max()) <= 2 / UNSTEERED


def test_neither_the_block_width_nor_the_early_stop_changes_a_bit():
    model = ff.Model(*SIR, {"S": "S", "I": "I"}, simulator=LEAPS)
    observations = read_observations(model, pd.DataFrame({"time": [1, 2], "S": [7, NA], "I": [3, 2]}))
    kernels = filter_kernel(model.network, "landing"), filter_kernel(model.network, "landing", False, 4)
    wide, narrow = (CompiledFilter(model, observations, kernel, StoppingRule(20.0, 0, 999)) for kernel in kernels)
    assert [wide(np.array(model.point()), key) for key in range(20)] == [
        narrow(np.array(model.point()), key) for key in range(20)
    ]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (death(observe="poisson(X)", simulator=LEAPS), "landing needs from 1"),
        (death(simulator=LEAPS | {"method": "binomial-leap"}), "tau-leap.*not binomial-leap"),
    ],
)
def test_a_model_that_the_landing_cannot_serve_is_refused(model, message):
    with pytest.raises(ff.InputError, match=message):
        ff.estimate_likelihood(model, series(9), LANDING)
