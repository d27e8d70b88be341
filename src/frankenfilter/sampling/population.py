"""A population of points that starts wider than the posterior and closes in on it: a tempered SMC sampler.

Call the posterior's density over that of a wide *reference* the *lift*. The population passes through the densities
reference * lift^power, as the power rises from 0 to 1. Each stage raises the power as far as the weights allow,
resamples, and moves the points until most are new. Small powers also damp the noise of the likelihood's estimates.

No stage is thrown away: all their points stay in one pool, and are weighed as draws from the mixture of all the
densities so far. So a point that came on a narrow mode early is still there when that mode begins to count.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..support import seeds
from ..support.jobs import Workers
from . import pmmh
from .bends import Bent, approximation
from .mixture import Mixture, fitted, log_sum
from .moves import STRIDES, Proposal, Score, chances_from, score

MOST_STAGES = 100
RENEWED, MOST_SWEEPS = 0.7, 6  # a stage moves its points until this share are new, or this many times
MOST_NOISE = 1.5  # the variance of the tempered log estimate, past which it is to blame if they hardly move


class Population(NamedTuple):
    """Distinct points on the walk's scale, the best first. With a `power` below 1, they spread too widely."""

    positions: np.ndarray
    weights: np.ndarray  # which add up to 1
    worth: float  # in independent draws
    power: float
    mixture: Mixture  # that was fitted to them
    chances: np.ndarray  # of the strides, as suited their moves

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.positions[rng.permutation(resampled(self.weights, count, rng))]

    def far_apart(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """A central point, and then of some draws always the one that is furthest from those already taken."""
        chosen = [self.positions[self.mixture.log_density(self.positions[:10]).argmax()]]
        draws = self.draw(rng, 8 * count)
        while len(chosen) < count:
            gaps = (draws[:, None] - chosen) / (draws.std(axis=0) + 1e-100)
            chosen.append(draws[(gaps**2).sum(axis=2).min(axis=1).argmax()])
        return np.array(chosen)

    def proposal(self) -> Proposal:
        mixture = approximation(self.positions, self.weights, self.mixture)
        return Proposal(mixture, self.chances, float(mixture.log_density(self.positions).min()))


class Pool(NamedTuple):
    positions: np.ndarray
    log_priors: np.ndarray
    log_likelihoods: np.ndarray
    log_lifts: np.ndarray
    families: np.ndarray  # a copy of a point, or a short move from it, is of its family and adds nothing new

    def rows(self, which: np.ndarray) -> "Pool":
        return Pool(*(part[which] for part in self))

    def joined(self, other: "Pool") -> "Pool":
        return Pool(*map(np.concatenate, zip(self, other, strict=True)))


def resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The places of `count` points, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(count)) / count).clip(max=len(weights) - 1)


def scores(
    target: pmmh.Target,
    positions: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
    progress: Callable[[int], object] | None = None,
) -> list[Score]:
    """One run at each of some independent draws, but for those that the prior all but rules out."""
    log_priors = np.array([target.locate(position)[1] for position in positions.tolist()])
    besides = np.maximum(log_priors, np.quantile(log_priors, 0.75, method="higher"))
    calls = zip(positions.tolist(), seeds.keys(rng, len(positions)), besides.tolist(), strict=True)
    return workers.map(partial(score, target), list(calls), progress)


def _pool(positions: np.ndarray, found: Sequence[Score], reference: Mixture | Bent, families: np.ndarray) -> Pool:
    log_priors = np.array([one.log_prior for one in found])
    log_likelihoods = np.array([one.log_likelihood for one in found])
    log_lifts = log_priors + log_likelihoods - reference.log_density(positions)
    return Pool(positions, log_priors, log_likelihoods, log_lifts, families)


class Sizes(NamedTuple):
    first: int  # draws of the reference
    along: int  # what the population must be worth on the way
    final: int  # and at the end


def temper(
    target: pmmh.Target, reference: Mixture | Bent, sizes: Sizes, rng: np.random.Generator, workers: Workers
) -> Population | None:
    """From the reference to the posterior. None if every estimate was zero.

    If noisy estimates hold it up, it settles for less worth, and perhaps for a power below 1.
    """
    positions = reference.draw(rng, sizes.first)
    pool = _pool(positions, scores(target, positions, rng, workers), reference, np.arange(sizes.first))
    pool = pool.rows(pool.log_lifts > -math.inf)
    if not len(pool.positions):
        return None
    powers, log_sizes = [0.0], [math.log(sizes.first)]  # of each stage. A size is over its density's total mass
    mixture = reference.plain if isinstance(reference, Bent) else reference
    moves, stuck = np.zeros((2, len(STRIDES))), False
    while True:
        log_drawn = log_sum(np.array(log_sizes)[:, None] + np.outer(powers, pool.log_lifts))
        power = _raised(powers[-1], pool, log_drawn, sizes.along / 2 if stuck else sizes.along)
        weights, log_mass = _weights(power, pool, log_drawn)
        population = _population(pool, weights, power, mixture, chances_from(*moves))
        if stuck or len(powers) > MOST_STAGES or (power == 1 and population.worth >= sizes.final):
            return population
        count = int(1.4 * max(sizes.along, min(population.worth, 1.5 * (sizes.final - population.worth))))
        points = before = pool.rows(resampled(weights, count, rng))
        mixture, proposal, moves = population.mixture, population.proposal(), moves / 4
        for _ in range(MOST_SWEEPS):
            proposal = proposal._replace(chances=chances_from(*moves))
            points, kinds, moved = _sweep(target, reference, power, proposal, points, rng, workers)
            moves += [np.bincount(kinds, counted, len(STRIDES)) for counted in (None, moved)]
            if np.mean(points.families != before.families) >= RENEWED:
                break
        else:
            stuck = power * _luck(target, points, rng, workers) > MOST_NOISE
        # As the power rises, a point with a low lift can only lose weight.
        pool = pool.rows((weights > 1e-3 / count) | (pool.log_lifts > weights @ pool.log_lifts)).joined(points)
        powers.append(power)
        log_sizes.append(math.log(count) - log_mass)


def _weights(power: float, pool: Pool, log_drawn: np.ndarray) -> tuple[np.ndarray, float]:
    """Which add up to 1; and the log of the tempered density's total mass."""
    log_weights = power * pool.log_lifts - log_drawn
    log_mass = float(log_sum(log_weights))
    return np.exp(log_weights - log_mass), log_mass


def _worth(weights: np.ndarray, families: np.ndarray) -> float:
    """The effective sample size, with each family as one point."""
    totals = np.bincount(families, weights)
    return float(totals.sum() ** 2 / (totals @ totals))


def _raised(power: float, pool: Pool, log_drawn: np.ndarray, size: float) -> float:
    """The highest power at which the pool is still worth `size`, by bisection on the log of the rise.

    A narrow mode that few families have entered keeps the worth low however they move. So the power may always rise
    by as much as costs a fifth of the present worth.
    """
    families = np.unique(pool.families, return_inverse=True)[1]

    def worth(power: float) -> float:
        return _worth(_weights(power, pool, log_drawn)[0], families)

    wanted = min(size, 0.8 * worth(power))
    if worth(1) >= wanted:
        return 1.0
    low, high = -700.0, 0.0
    for _ in range(15):
        middle = (low + high) / 2
        low, high = (middle, high) if worth(power + (1 - power) * math.exp(middle)) >= wanted else (low, middle)
    return power + (1 - power) * math.exp(low)


def _population(pool: Pool, weights: np.ndarray, power: float, earlier: Mixture, chances: np.ndarray) -> Population:
    _, firsts, copies = np.unique(pool.log_lifts + pool.positions[:, 0], return_index=True, return_inverse=True)
    merged = np.bincount(copies, weights)
    order = np.argsort(-(pool.log_priors + pool.log_likelihoods)[firsts], kind="stable")
    order = order[merged[order] > 0.02 * (merged @ merged)]
    positions, merged = pool.positions[firsts[order]], merged[order] / merged[order].sum()
    worth = _worth(weights, np.unique(pool.families, return_inverse=True)[1])
    return Population(positions, merged, worth, power, fitted(positions, merged, earlier), chances)


def _sweep(
    target: pmmh.Target,
    reference: Mixture | Bent,
    power: float,
    proposal: Proposal,
    before: Pool,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Pool, np.ndarray, np.ndarray]:
    """One Metropolis-Hastings move of each point. Also gives each move's kind, and whether it was accepted."""
    count = len(before.positions)
    luck = proposal.luck(rng, count)
    offers = proposal.offers(before.positions, luck)
    bases = reference.log_density(offers)
    held = before.log_priors + before.log_likelihoods - (1 - power) * before.log_lifts
    correction = proposal.mixture.log_density(offers) - proposal.mixture.log_density(before.positions)
    with np.errstate(all="ignore"):  # at a power of 0, any estimate but zero will do or none will
        needed = bases + (held + correction - bases - rng.standard_exponential(count)) / power
    calls = zip(offers.tolist(), luck.keys.tolist(), before.log_priors.tolist(), needed.tolist(), strict=True)
    found = workers.map(partial(score, target), list(calls))
    renewed = rng.random(count) < STRIDES[luck.kinds] ** 2
    offered = _pool(offers, found, reference, np.where(renewed, luck.keys, before.families))
    moved = offered.log_priors + offered.log_likelihoods > needed
    return before.joined(offered).rows(np.arange(count) + count * moved), luck.kinds, moved


def _luck(target: pmmh.Target, points: Pool, rng: np.random.Generator, workers: Workers) -> float:
    """How far the estimates that points hold lie above fresh ones: about the power times the log's variance."""
    some = points.rows(rng.choice(len(points.positions), 24))
    fresh = [one.log_likelihood for one in scores(target, some.positions, rng, workers)]
    return float(np.mean(np.minimum(some.log_likelihoods - fresh, 1e3)))
