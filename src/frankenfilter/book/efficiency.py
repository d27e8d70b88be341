"""The efficiency of a random-walk PMMH chain, found without running it. The chapter `efficiency` derives all of this.

A chain's state is a point with its estimate of the likelihood. On a finite set of such states the chain is a matrix,
and its autocorrelation time is the solution of a linear system. Here the states are a *bank* of independent filter
runs, which serves any model. In `lattice` they are a grid with exact probabilities.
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
