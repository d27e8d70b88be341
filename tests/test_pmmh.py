import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import Z

import frankenfilter as ff
from frankenfilter import SimulationError, pmmh
from frankenfilter.fitting.diagnostics import summarise
from frankenfilter.model.distributions import Prior
from frankenfilter.sampling import pmmh as parts

PRIORS = {
    Prior("normal", (-3.0, 2.0)): stats.norm(-3, 2),
    Prior("lognormal", (1.0, 0.5)): stats.lognorm(0.5, scale=math.e),
    Prior("gamma", (2.0, 10.0)): stats.gamma(2, scale=0.1),
    Prior("beta", (2.0, 5.0)): stats.beta(2, 5),
    Prior("uniform", (-1.0, 4.0)): stats.uniform(-1, 5),
    Prior("exponential", (3.0,)): stats.expon(scale=1 / 3),
}
GAMMA = Prior("gamma", (2.0, 10.0))


def begin(estimator, prior=GAMMA, scales=()):
    target = pmmh.Target(estimator, [prior], scales)
    return target, pmmh.start(target, [prior.typical], seed=1, chain=0)[0]


@pytest.mark.parametrize(
    ("prior", "scales"), [*((p, ()) for p in PRIORS), (Prior("beta", (2.0, 5.0)), [pmmh.Scale(0, math.inf)])]
)
def test_with_a_noisy_flat_likelihood_the_chain_draws_the_prior(prior, scales):
    law = PRIORS[prior]

    def coin(point, key):
        assert law.support()[0] < point[0] < law.support()[1]
        return 0.0 if key % 4 else -math.inf

    support = law.support()
    law.support = lambda: support
    x = pmmh.advance(*begin(coin, prior, scales), np.eye(1) * 3, 60_000)[1].points[:, 0]
    draws = pd.DataFrame({"chain": 0, "level": law.cdf(x), "spread": (law.cdf(x) - 0.5) ** 2})
    summary = summarise(draws, ["level", "spread"])
    assert (abs(summary["mean"] - [1 / 2, 1 / 12]) < Z * summary["mcse"]).all()
    assert prior.log_density(x[0]) == pytest.approx(law.logpdf(x[0]))
    rng = np.random.default_rng(1)
    assert stats.kstest([prior.draw(rng) for _ in range(2000)], law.cdf).pvalue > 1e-5


def test_the_current_point_is_never_estimated_again():
    calls = []
    pmmh.advance(*begin(lambda point, key: calls.append(key) or -1e3 * len(calls)), np.eye(1), 100)
    assert len(calls) == len(set(calls)) == 101


@given(st.integers(0, 600), st.booleans())
def test_a_pause_changes_nothing(pause, warming):
    target, state = begin(lambda point, key: -point[0] + key % 7 / 7)
    end, whole = pmmh.advance(target, state, np.eye(1), 600, warming)
    state, first = pmmh.advance(target, state, np.eye(1), pause, warming)
    state, second = pmmh.advance(target, state, np.eye(1), 600, warming)
    assert state == end
    assert (pmmh.Draws.join([first, second]).points == whole.points).all()


def test_when_every_proposal_is_rejected_the_step_shrinks():
    target = pmmh.Target(lambda point, key: -math.inf, [GAMMA, GAMMA])
    state, draws = pmmh.advance(target, pmmh.State(1, 0, (0.0, 0.0), 0.0), np.eye(2), 200, warming=True)
    sizes = np.linalg.eigvalsh(parts.adapt(np.eye(2) * math.exp(2 * state.log_step), draws))
    assert 0 < sizes.min() <= sizes.max() < 0.1


def test_a_fault_is_a_rejection_only_in_warm_up():
    def fragile(point, key):
        if point[0] > 0.4:
            raise SimulationError("too fast")
        return 0.0

    state, draws = pmmh.advance(*begin(fragile), np.eye(1), 200, warming=True)
    assert state.iteration == 200
    assert len(draws.faults) > 1
    state, draws = pmmh.advance(*begin(fragile), np.eye(1), 200)
    assert state.iteration < 200
    assert draws.faults == ("too fast",)


def test_a_nan_estimate_is_an_error():
    with pytest.raises(SimulationError, match="nan"):
        pmmh.advance(pmmh.Target(lambda *_: math.nan, [GAMMA]), pmmh.State(1, 0, (0.0,), 0.0), np.eye(1), 5)


@given(st.sampled_from(list(PRIORS)), st.floats(-1e4, 1e4))
def test_any_position_is_inside_the_support_or_has_prior_zero(prior, position):
    [value], log_prior = pmmh.Target(None, [prior]).locate([position])
    assert log_prior == -math.inf or (prior.support[0] < value < prior.support[1] and math.isfinite(log_prior))


@pytest.mark.parametrize(("filter", "right"), [(ff.Frankenfilter(20, 0, 30), True), (ff.AliveThreshold(20, 60), False)])
def test_one_call_gives_a_chain_on_the_exact_posterior_unless_its_filter_is_biased(filter, right):
    model = ff.Model(["X -> 0 @ k * X"], {"X": 10}, {"k": {"prior": "gamma(2, 10)"}}, {"X": "X"})
    data = pd.DataFrame({"time": [1, 2], "X": [9, 7]})
    grid = np.linspace(1e-4, 2, 4000)
    density = stats.gamma.pdf(grid, 2, scale=0.1) * np.exp(-16 * grid) * np.expm1(-grid) ** 2 * -np.expm1(-grid)
    exact = np.sqrt(np.cov(grid, aweights=density))

    chain = pmmh.sample(model, data, filter, {"k": 0.2}, 0.9, 20_000, seed=1)
    squares = (chain.draws["k"] - np.average(grid, weights=density)) ** 2
    assert (abs(squares.mean() - exact**2) < Z * squares.std() / math.sqrt(ff.effective_size(squares))) == right
    assert (chain.draws["k"].diff().ne(0)[1:] == chain.accepted[1:]).all()
    assert 20 * len(chain.draws) < chain.simulations < 2 * filter.max_sims * (len(chain.draws) + 1000)


def test_a_start_and_a_step_mean_the_same_in_each_of_their_forms():
    run = [*ff.examples.load("eyam"), ff.Frankenfilter(5, 0, 2000, "landing")]
    named = pmmh.sample(*run, {"gamma": 3.2, "beta": 0.02}, 0.25, 30, seed=1)
    assert named.accepted.any()
    for step in ([0.25, 0.25], np.eye(2) / 16):
        assert pmmh.sample(*run, [0.02, 3.2], step, 30, seed=1).draws.equals(named.draws)


def test_a_parameter_that_may_be_negative_is_walked_as_it_is():
    model = ff.Model(["X -> 0 @ exp(a) * X"], {"X": 10}, {"a": {"prior": "normal(-2, 1)"}}, {"X": "X"})
    chain = pmmh.sample(model, pd.DataFrame({"time": [1], "X": [3]}), ff.Exact(), [-1], 1, 500, seed=1)
    assert chain.draws["a"].min() < 0 < chain.draws["a"].max()


@pytest.mark.parametrize(
    ("start", "step", "message"),
    [
        ({"rate": 0.01}, 0.3, "one value for each of theta"),
        ([-1], 0.3, "start of theta is -1"),
        ([0.01], 0, "step must be"),
        ([0.01], [0.1, 0.2], "step must be"),
        ([0.01], np.eye(2), "1 by 1"),
        ([5], 0.3, "cannot start.*cap was reached"),
    ],
)
def test_a_chain_that_cannot_run_says_why(start, step, message):
    with pytest.raises((ff.InputError, SimulationError), match=message):
        pmmh.sample(*ff.examples.load("d50"), ff.Frankenfilter(5, 0, 10), start, step, 10, seed=1)
