"""The mixture, the moves and the population, on targets whose answers are known. No filter is involved."""

import math
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import Z

from frankenfilter import SimulationError, pmmh
from frankenfilter.fitting.diagnostics import summarise
from frankenfilter.model.distributions import Prior
from frankenfilter.sampling import chain
from frankenfilter.sampling.bends import Bent, approximation
from frankenfilter.sampling.mixture import Mixture, fitted
from frankenfilter.sampling.moves import STRIDES, Proposal
from frankenfilter.sampling.population import Sizes, temper
from frankenfilter.sampling.scatter import scattered
from frankenfilter.support.jobs import Workers

GAMMA, LAW = Prior("gamma", (2.0, 10.0)), stats.gamma(2, scale=0.1)
POOR = Mixture(np.array([0.7, 0.3]), np.array([[-2.5], [-1.0]]), np.full((2, 1, 1), 0.3))  # for the log of its draws
EVEN = np.full(len(STRIDES), 1 / len(STRIDES))


def coin(_point, key):
    return 0.0 if key % 4 else -math.inf


def lognormal(_point, key):
    return NormalDist(-0.5, 1).inv_cdf((key % 10**9 + 0.5) / 10**9)


def run(estimator, until, chances=EVEN, edge=-math.inf, state=None):
    target = pmmh.Target(estimator, [GAMMA])
    state = state or pmmh.start(target, [0.2], seed=1, chain=0)[0]
    return chain.advance(target, Proposal(POOR, chances, edge), state, until, math.inf)


def draws_the_prior(draws):
    levels = LAW.cdf(draws.points[:, 0])
    summary = summarise(pd.DataFrame({"chain": 0, "level": levels, "spread": (levels - 0.5) ** 2}), ["level", "spread"])
    return (abs(summary["mean"] - [1 / 2, 1 / 12]) < Z * summary["mcse"]).all()


@pytest.mark.parametrize("kind", range(3))
def test_a_move_of_each_stride_leaves_the_posterior_as_it_is(kind):
    assert draws_the_prior(run(coin, 10_000, np.eye(len(STRIDES))[kind])[1])


def test_it_does_not_without_the_mixtures_density_in_the_ratio(monkeypatch):
    monkeypatch.setattr(Mixture, "log_density", lambda _, points: np.zeros(len(points)))
    assert not draws_the_prior(run(coin, 10_000)[1])


def test_a_chain_holds_each_estimate_in_proportion_to_its_size_only_if_its_phase_is_rescaled(monkeypatch):
    """A fresh log estimate is N(-1/2, 1), so the one that a chain holds is N(1/2, 1)."""

    def error():
        logs = run(lognormal, 60_000, np.eye(len(STRIDES))[0])[1].log_likelihoods
        held = summarise(pd.DataFrame({"chain": 0, "log": logs}), ["log"]).iloc[0]
        return abs(held["mean"] - 0.5) / held["mcse"]

    assert error() < Z
    monkeypatch.setattr(chain, "TURN", 0.05)  # any step is right, and a short one shows a fault more clearly
    assert error() < Z
    monkeypatch.setattr(chain, "math", SimpleNamespace(log=math.log, exp=math.exp, copysign=lambda _, phase: phase))
    assert error() > Z


@pytest.mark.parametrize("kind", range(len(STRIDES)))
def test_a_move_takes_draws_of_the_mixture_to_draws_of_the_mixture(kind):
    rng, covariances = np.random.default_rng(1), np.array([[[1, 0.9], [0.9, 1]], [[0.1, 0], [0, 4]]])
    mixture = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 0.0], [1.0, 2.0]]), covariances)
    proposal, points = Proposal(mixture, np.eye(len(STRIDES))[kind], 0), mixture.draw(rng, 10_000)
    for _ in range(30):
        points = proposal.offers(points, proposal.luck(rng, len(points)))
    heights = map(mixture.log_density, (points, mixture.draw(rng, 10_000)))
    assert stats.ks_2samp(*heights).pvalue > 1e-5


@given(st.integers(0, 300))
@settings(max_examples=15)
def test_a_pause_changes_no_move(pause):
    assert run(coin, 300, state=run(coin, pause)[0])[0] == run(coin, 300)[0]


def test_a_fault_halts_a_chain_only_within_the_posteriors_edge():
    def fragile(point, _key):
        if point[0] > 1:
            raise SimulationError("too fast")
        return 0.0

    state, draws = run(fragile, 2000)
    assert (state.iteration < 2000, draws.faults) == (True, ("too fast",))
    state, draws = run(fragile, 2000, edge=POOR.log_density(np.zeros((1, 1)))[0])
    assert (state.iteration, draws.faults) == (2000, ())


def test_a_mixture_has_the_density_of_its_draws_and_is_fitted_to_two_modes():
    rng = np.random.default_rng(1)
    points = np.concatenate([rng.normal(-4, 1, (300, 2)), rng.normal(4, 0.5, (900, 2))])
    found = fitted(points, np.full(1200, 1 / 1200), Mixture(np.ones(1), np.zeros((1, 2)), np.eye(2)[None]))
    assert found.weights[found.means[:, 0] < 0].sum() == pytest.approx(0.25, abs=0.01)
    draws = found.draw(rng, 20_000)
    ratios = np.exp(stats.norm.logpdf(draws, 4, 0.5).sum(axis=1) - found.log_density(draws))
    assert abs(ratios.mean() - 1) < Z * stats.sem(ratios) < 0.05


def test_a_population_gives_a_narrow_mode_its_share_though_the_estimates_are_noisy():
    def two_modes(point, key):
        wide, narrow = -((point[0] + 3) ** 2) / 2, -(((point[0] - 3) / 0.05) ** 2) / 2 - math.log(0.05)
        return float(np.logaddexp(math.log(0.7) + wide, math.log(0.3) + narrow)) + math.log(1 + key % 5)

    target, shares = pmmh.Target(two_modes, [Prior("uniform", (-10.0, 10.0))]), []
    for rng in map(np.random.default_rng, range(20)):
        population = temper(target, scattered(target, [-3], rng), Sizes(2000, 200, 200), rng, Workers(1, 1))
        assert population.power == 1
        shares.append(population.weights @ (population.positions[:, 0] > 0.4))
    assert abs(np.mean(shares) - 0.3) < Z * stats.sem(shares) < 0.06


def funnel(rng, count, groups):
    """Each group's own parameter narrows, and moves, as the shared one rises."""
    shared = rng.normal(0, 0.3, (count, 1))
    return np.column_stack([shared, (1 + rng.normal(0, 0.3, (count, groups))) / np.exp(shared)])


def log_funnel(points):
    own = stats.norm.logpdf(points[:, 1:], np.exp(-points[:, :1]), 0.3 * np.exp(-points[:, :1]))
    return stats.norm.logpdf(points[:, 0], 0, 0.3) + own.sum(axis=1)


def approximations(points):
    weights = np.full(len(points), 1 / len(points))
    plain = fitted(points, weights)
    return plain.cautious(), approximation(points, weights, plain)


def test_a_bent_mixture_has_the_density_of_its_draws_and_suits_many_groups_far_better_than_a_plain_one():
    rng, ratios = np.random.default_rng(1), []
    for proposal in approximations(funnel(rng, 700, 20)):
        draws = proposal.draw(rng, 20_000)
        ratios.append(np.exp(log_funnel(draws) - proposal.log_density(draws)))
    assert abs(ratios[1].mean() - 1) < Z * stats.sem(ratios[1]) < 0.05
    assert ratios[1].var() < ratios[0].var() / 3
    assert proposal.bend.drivers[0] == 0


def test_nothing_is_bent_where_nothing_is_curved():
    samples = (np.random.default_rng(seed).normal(size=(500, 4)) for seed in range(20))
    assert sum(isinstance(approximations(points)[1], Bent) for points in samples) <= 5


@pytest.mark.parametrize("kind", range(2))
def test_a_bent_move_leaves_the_posterior_as_it_is(kind):
    """The proposal is fitted to another law, so that a wrong acceptance ratio would show."""
    bent = approximations(3 * (funnel(np.random.default_rng(1), 300, 2) - [0, 1, 1]) + 0.3)[1]
    assert isinstance(bent, Bent)
    proposal = Proposal(bent, np.eye(len(STRIDES))[kind], -math.inf)
    target = pmmh.Target(coin, [Prior("normal", (0.0, 0.6))] * 3)
    draws = chain.advance(target, proposal, pmmh.State(1, 0, (0.0,) * 3, 0.0), 6000, math.inf)[1].points
    table = pd.DataFrame(np.column_stack([draws, draws**2]), columns=list("abcdef")).assign(chain=0)
    summary = summarise(table, list("abcdef"))
    assert (abs(summary["mean"] - np.repeat([0, 0.36], 3)) < Z * summary["mcse"]).all()
