import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LINEAR_OBSERVATIONS, SIR, Z, assert_unbiased, death, errors_from, lotka_volterra, on_lanes, series

import frankenfilter as ff
from frankenfilter.engine.codegen.lanes import constant
from frankenfilter.engine.kernel import filter_kernel
from frankenfilter.engine.proposals import bridge
from frankenfilter.model.expressions import named

NA = np.nan
BRIDGED = ff.Frankenfilter(success=15, max_sims=400, proposal="bridge")


@pytest.mark.parametrize("seen", [(73, 43), (73, NA)])
def test_the_multipliers_are_the_matrix_formula(seen):
    network, change = lotka_volterra().network, np.array([[1, -1, 0], [0, 1, -1]])

    def multiplier(a, b, reaction):
        steer = bridge.Aim(network, {}, [constant(y) for y in seen])
        return steer.multipliers(named({"A": a, "B": b}), [0.5 * a, 0.0025 * a * b, 0.3 * b], constant(0.7))[reaction]

    states = np.random.default_rng(1).integers(30, 90, (50, 2))
    ours = np.transpose([on_lanes(lambda _, a, b, r=r: multiplier(a, b, r))(*states.T) for r in range(3)])
    known = ~np.isnan(seen)
    for x, row in zip(states, ours, strict=True):
        h, a = np.array([0.5 * x[0], 0.0025 * x[0] * x[1], 0.3 * x[1]]), change[known]
        v = np.linalg.solve(a * h @ a.T * 0.7, (seen - x)[known] - a @ h * 0.7)
        np.testing.assert_allclose(row, np.maximum(1 + a.T @ v, bridge.LEAST_MULTIPLIER), rtol=1e-10)


@pytest.mark.parametrize("simulator", [{}, {"method": "tau-leap", "step": 0.25}])
@pytest.mark.parametrize(("observe", "columns"), LINEAR_OBSERVATIONS)
def test_the_bridge_is_unbiased_for_any_exact_linear_observation(observe, columns, simulator):
    model, data = ff.Model(*SIR, observe, simulator=simulator), pd.DataFrame({"time": [1, 2, 3], **columns})
    assert_unbiased(ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood, model, data, BRIDGED, 10_000)


def test_leaps_below_zero_have_the_same_rule_with_a_bridge():
    model = death(1.5, 2, simulator={"method": "tau-leap", "step": 1})
    assert_unbiased(stats.poisson.logsf(1, 3), model, series(0), BRIDGED)
    assert_unbiased(stats.poisson.logpmf(1, 3), model, series(1), BRIDGED)


def test_the_bridge_is_unbiased_at_eyam():
    """Its first two months. As the epidemic dies out the weights grow too heavy-tailed for a test of means."""
    model, data = ff.examples.load("eyam")
    truth = np.log([0.00272089, 0.00258174, 0.00250327, 0.00451587]).sum()
    assert_unbiased(truth, model, data[:5], ff.Frankenfilter(100, 0, 20_000, "bridge"), 4000)


@pytest.mark.parametrize(("end", "p"), [((73, 43), 0.00532464), ((60, 50), 0.000517766)])
def test_lotka_volterra_is_unbiased_with_the_least_multiplier_and_biased_without_it(end, p, monkeypatch):
    case = np.log(p), lotka_volterra("tau-leap"), pd.DataFrame({"time": [1], "A": end[0], "B": end[1]})
    assert abs(errors_from(*case, ff.Bootstrap(4000, "bridge"), 1000)) < Z
    monkeypatch.setattr(bridge, "LEAST_MULTIPLIER", 0.0)
    monkeypatch.setattr("frankenfilter.filtering.estimator.filter_kernel", filter_kernel.__wrapped__)
    assert errors_from(*case, ff.Bootstrap(4000, "bridge"), 1000) < -Z


def test_a_bridge_is_refused_without_an_exact_column():
    with pytest.raises(ff.InputError, match="bridge needs"):
        ff.estimate_likelihood(death(observe="poisson(X)"), series(9), BRIDGED)
