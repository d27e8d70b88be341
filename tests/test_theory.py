import math
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import frankenfilter as ff
from frankenfilter import reference, theory

CHANCES = st.floats(1e-9, 0.99)


@given(st.integers(2, 300), CHANCES)
def test_the_second_moment_is_the_hypergeometric_function_and_within_proposition_2(s, p):
    exact = theory.relative_second_moment(s, p)
    with mpmath.workdps(30):
        assert exact == pytest.approx(float(mpmath.hyp2f1(1, 1, s, 1 - mpmath.mpf(p))), rel=1e-11)
    if s <= 3:
        assert exact == pytest.approx(theory.second_moment_closed_form(s, p), rel=1e-9)
    if s >= 3:
        low, high = theory.second_moment_bounds(s, p)
        assert low - 1e-11 <= exact <= high + 1e-11


def test_the_formulas_give_the_papers_printed_values_and_our_checked_ones():
    assert [theory.relative_second_moment(s, 0.1) for s in (2, 3, 10)] == pytest.approx([2.558428, 1.653683, 1.109435])
    assert [round(theory.success_target(t)) for t in (10, 20, 30, 40, 50)] == [16, 31, 45, 60, 74]
    assert theory.approximate_relative_variance(theory.success_target(9, 1.5), 9) == pytest.approx(1.5)
    assert theory.relative_variance(5, [1e-9] * 5) == pytest.approx(3.2, abs=0.02)
    capped = [theory.relative_variance(50, [0.05], 0, theory.cap(50, 0.05, kappa)) for kappa in (0.5, 1, 10)]
    assert capped == pytest.approx([0.0380, 0.0205, 0.01975], abs=5e-5)
    assert theory.threshold_mean_ratio(3, 0.3, 6) == pytest.approx(0.3483)


@given(st.integers(1, 4), st.integers(0, 6), st.integers(1, 6))
def test_the_one_step_law_is_that_of_algorithm_3(s, floor, cap):
    def run(choose):
        return reference.general_one_step(lambda: (choose([F(7), F(3)]),) * 2, s, min(floor, cap), cap)

    chances, estimates, _ = theory.one_step_law(s, 0.3, min(floor, cap), cap)
    for power in range(4):
        assert chances @ estimates**power == pytest.approx(float(reference.expectation(lambda c, k=power: run(c) ** k)))


@given(st.integers(3, 60), st.floats(0.02, 0.9), st.floats(0.3, 6))
def test_propositions_3_and_4(s, p, kappa):
    cap = theory.cap(s, p, kappa)
    shortfall = stats.binom.cdf(s - 1, cap, p)
    assert 1 + theory.relative_variance(s, [p], 0, cap) <= theory.capped_second_moment_bound(s, p, cap, shortfall)
    assert kappa < 1.75 or shortfall <= theory.shortfall_bound(s, kappa)


def test_the_large_target_approximation_as_printed_and_corrected():
    matches = [np.diag([0.06, 0.03])] * 5 + [np.diag([0.03, 0.06])] * 5
    terms = theory.hidden_state_variances(np.array([0.5, 0.5]), matches)
    assert [math.expm1(10 / 998 + sum(t) / 999) for t in terms] == pytest.approx([0.0106, 0.0294], abs=2e-4)


def test_the_optima_are_what_an_optimiser_finds():
    p = np.array([0.4, 0.1, 0.01])
    for ours, scale, shift in ((theory.optimal_targets(p), 1 - p, 2), (theory.optimal_particles(p), (1 - p) / p, 0)):
        cost = 1 / p if shift else np.ones(3)

        def spend(z, scale=scale):
            return scale / (np.exp(z) / np.exp(z).sum() * math.log(2))

        best = optimize.minimize(lambda z, cost=cost, spend=spend: np.log(cost @ spend(z)), np.zeros(3), tol=1e-10)
        np.testing.assert_allclose(ours, spend(best.x) + shift, rtol=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.one_step_law(2.5, 0.1, 0, 50),
        lambda: theory.one_step_law(3, 0.1, 60, 50),
        lambda: theory.relative_variance(5, [0.1, 1.2]),
        lambda: theory.relative_second_moment(1, 0.1),
        lambda: theory.approximate_relative_variance(1.5, 10),
        lambda: theory.success_target(10, -0.5),
        lambda: theory.optimal_targets([0.1, np.nan]),
        lambda: theory.cap(10, 5),
        lambda: theory.relative_variance(10, 0.05),
        lambda: theory.optimal_targets([0, 0.5]),
        lambda: theory.second_moment_bounds(2.5, 0.5),
        lambda: theory.second_moment_closed_form(2, 1),
    ],
)
def test_a_formula_refuses_arguments_for_which_it_does_not_hold(call):
    with pytest.raises(ff.InputError):
        call()
