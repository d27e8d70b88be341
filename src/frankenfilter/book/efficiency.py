"""The efficiency of a random-walk PMMH chain, found without running it. The chapter `efficiency` derives all of this.

A chain's state is a point with its estimate of the likelihood. On a finite set of such states the chain is a matrix,
and its autocorrelation time is the solution of a linear system. For the pure death model the states are a grid, with
exact probabilities. For any other model they are a *bank* of independent filter runs.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .. import pmmh
from ..data import Data
from ..filtering.estimator import Estimator
from ..filtering.filters import Filter
from ..model import Model
from ..support import seeds

_FINE, _BINS = 1 / 64, 2048  # the spacing and length of the grid on which log estimates are added
_MERGED = 16  # how many of its bins make one state
_NEGLIGIBLE = 1e-8  # a state that adds less than about this to the autocorrelation time is left out


class Efficiency(NamedTuple):
    """A chain's iterations for each effective sample, and its simulations for each iteration."""

    time: float  # by the multivariate ESS, which is the paper's measure
    times: np.ndarray  # each log parameter's own
    work: float

    @property
    def cost(self) -> float:
        """The simulations for each effective sample."""
        return self.time * self.work


def walk_density(here: np.ndarray, there: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The density of a normal step, with covariance `step`, from each row of `here` to each row of `there`."""
    whiten = np.linalg.inv(np.linalg.cholesky(step)).T
    squares = cdist(here @ whiten, there @ whiten, "sqeuclidean")
    return np.exp(-squares / 2) / math.sqrt(np.linalg.det(2 * math.pi * step))


def autocorrelation_times(
    positions: np.ndarray, shares: np.ndarray, heights: np.ndarray, step: np.ndarray
) -> tuple[float, np.ndarray]:
    """The multivariate time, and each coordinate's own, of a chain that spends these `shares` of its time in states.

    A state has a position, and a height: the posterior density there, times its estimate over the true likelihood.
    """
    moves = walk_density(positions, positions, step) * shares / np.maximum.outer(heights, heights)
    np.fill_diagonal(moves, 0)
    leaving = moves.sum(axis=1)
    gaps = positions - shares @ positions
    # Adding the shares to each row picks out the solution whose mean is zero.
    sums = np.linalg.solve(np.diag(leaving) - moves + shares, gaps)
    covariance = (shares * gaps.T) @ gaps
    long_run = 2 * (shares * gaps.T) @ sums - covariance
    volume = max(np.linalg.det(long_run) / np.linalg.det(covariance), 1)  # a walk never beats independent draws
    return volume ** (1 / len(step)), np.diag(long_run) / np.diag(covariance)


class Bank(NamedTuple):
    """One filter's independent runs, at positions (log parameters) that were drawn with a known density."""

    positions: np.ndarray
    densities: np.ndarray
    log_heights: np.ndarray  # of the prior times the estimate
    simulations: np.ndarray

    def part(self, chosen: Any) -> "Bank":
        return Bank(*(column[chosen] for column in self))

    def efficiency(self, step: np.ndarray) -> Efficiency:
        """Of the chain that has this filter, and steps with this covariance."""
        live = self.part(self.log_heights > self.log_heights.max() - 30)  # the chain is never in the other states
        if len(live.positions) <= len(step) + 1:  # too few estimates are above zero for a chain to move
            return Efficiency(math.inf, np.full(len(step), math.inf), self.simulations.mean())
        shares = special.softmax(live.log_heights - np.log(live.densities))
        heights = shares * live.densities * len(self.positions)
        proposed = shares @ walk_density(live.positions, self.positions, step) / self.densities
        work = np.average(self.simulations, weights=proposed)
        return Efficiency(*autocorrelation_times(live.positions, shares, heights, step), work)


def around(centre: Any, step: Any) -> np.ndarray:
    """A rough sample of a posterior's log parameters, from the `centre` and `step` that a pilot chain found."""
    shape = np.array(step) * len(centre) / pmmh.SPREAD**2
    normals = np.random.default_rng(0).standard_normal((100, len(centre)))
    return np.log(centre) + normals @ np.linalg.cholesky(shape).T


def run_banks(
    model: Model, data: Data, filters: Mapping[Any, Filter], pilot: Any, step: np.ndarray, runs: int, seed: int
) -> dict[Any, Bank]:
    """A bank for each filter. Each position is one step from a row of `pilot`, a rough sample of the posterior.

    The filters share their positions and random numbers, which makes them easier to compare.
    """
    rng, pilot = np.random.default_rng(seed), np.array(pilot)
    positions = rng.choice(pilot, runs) + rng.standard_normal((runs, len(step))) @ np.linalg.cholesky(step).T
    estimators = {name: Estimator(model, data, filter) for name, filter in filters.items()}
    posterior = pmmh.Target(next(iter(estimators.values())), list(model.priors.values()), pmmh.LOG)

    log_heights = {name: np.full(runs, -math.inf) for name in filters}
    simulations = {name: np.zeros(runs) for name in filters}
    for i, key in enumerate(seeds.keys(rng, runs)):
        point, log_prior = posterior.locate(positions[i])
        if log_prior > -math.inf:  # a chain rejects any other without simulating
            for name, estimator in estimators.items():
                log_heights[name][i] = log_prior + estimator(point, key)
                simulations[name][i] = estimator.simulations()
    densities = walk_density(pilot, positions, step).mean(axis=0)
    return {name: Bank(positions, densities, log_heights[name], simulations[name]) for name in filters}


class Death:
    """The exact efficiency of PMMH on one pure death series, whose `counts` begin with that at time 0.

    The chain's step is `pmmh.SPREAD` posterior standard deviations of the log rate, unless a `step` is given.
    """

    def __init__(self, counts: Any, prior: pmmh.Prior, step: float | None = None, spacing: float = 0.75) -> None:
        self._counts, self._prior = np.asarray(counts), prior
        wide = math.log(prior.typical) + np.linspace(-5, 5, 401)
        shares = self._posterior(wide)
        centre = shares @ wide
        spread = math.sqrt(shares @ (wide - centre) ** 2)
        self.mean = shares @ np.exp(wide)
        self.step = np.array([[(step or pmmh.SPREAD * spread) ** 2]])
        self._grid = centre + spread * np.arange(-9, 9.01, spacing)
        self._shares, self._width = self._posterior(self._grid), spread * spacing

    def chances(self, rates: Any) -> np.ndarray:
        """Each row's chance of a match, along the last axis."""
        before, after = self._counts[:-1], self._counts[1:]
        return np.exp(_log_binomial(after, before, np.exp(-np.expand_dims(rates, -1))))

    def _posterior(self, grid: np.ndarray) -> np.ndarray:
        log_priors = [self._prior.log_density(rate) for rate in np.exp(grid)] + grid
        with np.errstate(divide="ignore"):
            return special.softmax(log_priors + np.log(self.chances(np.exp(grid))).sum(axis=1))

    def efficiency(self, success: int, cap: int) -> Efficiency:
        """With no floor. A `success` above the `cap` makes it a bootstrap filter of `cap` particles."""
        chances, visited = self.chances(np.exp(self._grid)), self._shares > 100 * _NEGLIGIBLE
        ratios, laws = _held_errors(chances[visited], success, cap)
        shares = self._shares[visited, None] * laws
        heights = self._shares[visited, None] / self._width * ratios
        positions = np.broadcast_to(self._grid[visited, None], shares.shape)
        kept = shares * (1 + heights * self._width) > _NEGLIGIBLE
        times = autocorrelation_times(positions[kept, None], shares[kept], heights[kept], self.step)

        proposed = self._shares @ walk_density(self._grid[:, None], self._grid[:, None], self.step)
        return Efficiency(*times, np.average(_mean_work(chances, success, cap), weights=proposed))


def _log_binomial(hits: Any, trials: Any, chance: Any) -> np.ndarray:
    ways = -np.log(trials + 1) - special.betaln(hits + 1, trials - hits + 1)
    return ways + hits * np.log(chance) + (trials - hits) * np.log1p(-chance)


def _held_errors(chances: np.ndarray, success: int, cap: int) -> tuple[np.ndarray, np.ndarray]:
    """For each line of `chances`: values of the estimate over the likelihood, and how often a chain holds each."""
    # A row falls short with some matches in `cap` simulations, or reaches its target and keeps one match fewer.
    short, crossing = np.arange(1, min(success, cap + 1)), np.arange(success, cap + 1)
    matches = np.r_[short, np.full(len(crossing), success - 1)]
    kept = np.r_[np.full(len(short), cap), crossing - 1]
    bins = np.round(np.log(matches / kept) / _FINE).astype(int)

    transform, shift = 1.0, np.zeros(len(chances))
    for p in chances.T[:, :, None]:
        # Leave out what is ten standard deviations beyond its mean at every rate.
        near = (kept * p.min() < success + 10 * success**0.5 + 30) | (kept == cap)
        near &= matches < kept * p.max() + 10 * (kept * p.max()) ** 0.5 + 30
        law = np.exp(_log_binomial(matches[near], kept[near], p)) * np.where(kept[near] < cap, p, 1)
        law *= matches[near] / kept[near] / p  # a chain holds an estimate in proportion to its size
        binned = [np.bincount(bins[near] % _BINS, line, _BINS) for line in law]
        transform = transform * np.fft.rfft(binned)  # logs add, so their laws are convolved
        shift += np.log(p[:, 0])

    # The grid is a circle. Turn it so that an error of nothing lies three eighths of the way along.
    first = np.round(shift / _FINE).astype(int)[:, None] - 3 * _BINS // 8
    places = first + np.arange(_BINS)
    laws = np.take_along_axis(np.fft.irfft(transform), places % _BINS, axis=1)
    errors = (places * _FINE - shift[:, None]).reshape(len(chances), -1, _MERGED).mean(axis=2)
    laws = laws.reshape(*errors.shape, _MERGED).sum(axis=2)
    return np.exp(errors), np.where(laws > 1e-14, laws, 0)  # anything less is the transform's rounding


def _mean_work(chances: np.ndarray, success: int, cap: int) -> np.ndarray:
    """A run's mean simulations, for each line of `chances`. A run ends at the first row with no match."""
    rows = np.full(chances.shape, float(cap))
    if success <= cap:
        short = special.bdtr(success - 1, cap, chances)
        rows = cap * short + success / chances * special.bdtrc(success, cap + 1, chances)
    survives = -np.expm1(cap * np.log1p(-chances))
    reached = np.cumprod(np.c_[np.ones(len(chances)), survives[:, :-1]], axis=1)
    return (reached * rows).sum(axis=1)
