"""How noisy a filter's estimates are, and how much of that a correlated chain cancels."""

import math
from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from .. import pmmh
from ..filtering.results import moments
from ..support import seeds
from ..support.jobs import Workers

STEPS, PAIRS = 12, 10
MOST_BATCHES = 32


def noise_of(log_estimates: np.ndarray, relative_variance: float) -> float:
    """log(1 + relative variance), or what the estimates' Gini coefficient implies for a lognormal if that is more.

    A sample's relative variance is too low when the tail is heavy, and the Gini coefficient much less so.
    """
    if log_estimates.max() == -math.inf:
        return 100.0
    ordered, n = np.sort(np.exp(log_estimates - log_estimates.max())), len(log_estimates)
    gini = float((2 * np.arange(n) - n + 1) @ ordered / ((n - 1) * ordered.sum()))
    return max(math.log1p(relative_variance), 2 * NormalDist().inv_cdf(min((1 + gini) / 2, 1 - 1e-9)) ** 2, 1e-6)


def batches_of(first: np.ndarray) -> np.ndarray:
    """The rows that begin batches of whole groups, given which rows are the `first` of a group."""
    starts = np.flatnonzero(first)
    return starts[:: math.ceil(len(starts) / MOST_BATCHES)]


def noise_in_batches(log_factors: np.ndarray, batches: np.ndarray) -> float:
    """The noise of runs whose `log_factors` have a column for each row of the data, with NaN past a run's death.

    Groups are independent, so their noises add. Each batch is then a measurement of its own, and a few runs are enough.
    """
    total = 0.0
    for batch in np.split(log_factors, batches[1:], axis=1):
        logs = np.nansum(batch[~np.isnan(batch[:, 0])], axis=1)
        if len(logs) > 1:
            total += noise_of(logs, moments(logs)[2])
    return total


def correlation(
    target: pmmh.Target,
    point: Sequence[float],
    covariance: np.ndarray,
    refresh: int,
    rng: np.random.Generator,
    workers: Workers | None = None,
) -> float:
    """Between the estimates at `point` and at a typical proposal, when one of `refresh` keys is redrawn.

    It is of their ranks within each step, so that zeros count and the likelihood's own change does not.
    """
    steps = rng.multivariate_normal(target.position_of(point), covariance, STEPS, method="cholesky")
    ends = [end for end, log_prior in map(target.locate, steps.tolist()) if log_prior > -math.inf]
    held = [tuple(seeds.keys(rng, refresh)) for _ in range(len(ends) * PAIRS)]
    if not ends:
        return 0.0
    calls: list[tuple[Sequence[float], seeds.Key]] = []
    for i, key in enumerate(held):
        calls += [(point, key), (ends[i // PAIRS], pmmh.redrawn(key, seeds.keys(rng, 1)[0], i))]
    logs = (workers or Workers(1, 1)).spread(partial(estimates, target.estimator), calls)
    ranks = pd.DataFrame(np.reshape(logs, (-1, 2))).groupby(np.arange(len(held)) // PAIRS).rank()
    here, there = (ranks - (PAIRS + 1) / 2).to_numpy().T
    return float(here @ there / (np.linalg.norm(here) * np.linalg.norm(there) or 1))


def estimates(estimator: pmmh.LikelihoodEstimator, calls: Sequence[tuple[Sequence[float], seeds.Key]]) -> list[float]:
    return [estimator(point, key) for point, key in calls]
