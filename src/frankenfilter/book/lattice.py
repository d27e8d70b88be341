"""The exact efficiency of PMMH where the whole state is counted, so that each row's estimate has a known law.

The chapter `efficiency` derives it. A chain's states are a lattice of log parameters, each with a grid of errors in
the log of the estimate.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import pmmh
from .efficiency import Efficiency, autocorrelation_times, walk_density

_FINE, _BINS = 1 / 64, 2048  # the spacing and length of the grid on which log estimates are added
_MERGED = 16  # how many of its bins make one state
_NEGLIGIBLE = 1e-8  # a state that adds less than about this to the autocorrelation time is left out


class Lattice(NamedTuple):
    """Log parameters that cover a chain's proposals, each at the middle of a cell of this `volume`."""

    positions: np.ndarray
    volume: float
    shares: np.ndarray  # of the posterior
    chances: np.ndarray  # of a match: a line for each position, and a column for each row of the data
    step: np.ndarray  # the covariance of the chain's step

    def efficiency(self, success: int, cap: int) -> Efficiency:
        """With no floor. A `success` above the `cap` makes it a bootstrap filter of `cap` particles."""
        visited = self.shares > 100 * _NEGLIGIBLE
        ratios, laws = _held_errors(self.chances[visited], success, cap)
        shares, heights = self.shares[visited, None] * laws, self.shares[visited, None] * ratios
        kept = shares * (1 + heights) > _NEGLIGIBLE
        positions = self.positions[visited][kept.nonzero()[0]]
        times = autocorrelation_times(positions, shares[kept], heights[kept] / self.volume, self.step)

        proposed = self.shares @ walk_density(self.positions, self.positions, self.step)
        return Efficiency(*times, np.average(_mean_work(self.chances, success, cap), weights=proposed))


def death_chances(counts: Any, rates: Any) -> np.ndarray:
    """Each row's chance of a match, along the last axis, for a pure death series that is counted at 0, 1, 2, ..."""
    counts = np.asarray(counts)
    return np.exp(_log_binomial(counts[1:], counts[:-1], np.exp(-np.expand_dims(rates, -1))))


def death(counts: Any, prior: pmmh.Prior, spacing: float = 0.75) -> Lattice:
    """For a pure death series. The step is `pmmh.SPREAD` posterior standard deviations, and `spacing` is in those."""

    def posterior(grid: np.ndarray) -> np.ndarray:
        log_priors = [prior.log_density(rate) for rate in np.exp(grid)] + grid
        with np.errstate(divide="ignore"):
            return special.softmax(log_priors + np.log(death_chances(counts, np.exp(grid))).sum(axis=1))

    wide = math.log(prior.typical) + np.linspace(-5, 5, 401)
    shares = posterior(wide)
    centre = shares @ wide
    spread = math.sqrt(shares @ (wide - centre) ** 2)
    grid = centre + spread * np.arange(-9, 9.01, spacing)
    step = np.array([[(pmmh.SPREAD * spread) ** 2]])
    return Lattice(grid[:, None], spread * spacing, posterior(grid), death_chances(counts, np.exp(grid)), step)


def _log_binomial(hits: Any, trials: Any, chance: Any) -> np.ndarray:
    ways = -np.log(trials + 1) - special.betaln(hits + 1, trials - hits + 1)
    return ways + hits * np.log(chance) + (trials - hits) * np.log1p(-chance)


def _held_errors(chances: np.ndarray, success: int, cap: int) -> tuple[np.ndarray, np.ndarray]:
    """For each line of `chances`: values of the estimate over the likelihood, and how often a chain holds each."""
    # A row falls short with some matches in `cap` simulations, or reaches its target and keeps one match fewer.
    short, crossing = np.arange(1, min(success, cap + 1)), np.arange(success, cap + 1)
    matches = np.r_[short, np.full(len(crossing), success - 1)]
    kept = np.r_[np.full(len(short), cap), crossing - 1]
    # Each log estimate is shared between the bins on either side. To round it would shift every row the same way.
    below, upper = np.divmod(np.log(matches / kept) / _FINE, 1)
    bins = np.array([below, below + 1], int) % _BINS

    transform, shift = np.ones(1, complex), np.zeros(len(chances))
    for p in chances.T[:, :, None]:
        # Leave out what is ten standard deviations beyond its mean at every rate.
        near = (kept * p.min() < success + 10 * success**0.5 + 30) | (kept == cap)
        near &= matches < kept * p.max() + 10 * (kept * p.max()) ** 0.5 + 30
        law = np.exp(_log_binomial(matches[near], kept[near], p)) * np.where(kept[near] < cap, p, 1)
        law *= matches[near] / kept[near] / p  # a chain holds an estimate in proportion to its size
        sides, parts = bins[:, near].ravel(), np.array([1 - upper[near], upper[near]])
        binned = [np.bincount(sides, (line * parts).ravel(), _BINS) for line in law]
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
