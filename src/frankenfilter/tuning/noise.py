"""How noisy a filter's estimates are, from a few runs."""

import math
from statistics import NormalDist

import numpy as np

MOST_BATCHES = 32
FORGETTING = 100  # rows, after which a filter's errors are taken to be independent of its earlier ones


def noise_of(log_estimates: np.ndarray) -> float:
    """The variance of the log estimate, if that is normal. Otherwise it is meant to do a chain as much harm.

    Rare low estimates do little harm, so it is twice the mean square of the excesses over the median. Frequent zeros
    do harm, so it is at least what the estimates' Gini coefficient implies.
    """
    if log_estimates.max() == -math.inf:
        return 100.0
    ordered, n = np.sort(np.exp(log_estimates - log_estimates.max())), len(log_estimates)
    gini = float((2 * np.arange(n) - n + 1) @ ordered / ((n - 1) * ordered.sum()))
    excesses = np.maximum(log_estimates - np.median(log_estimates[log_estimates > -math.inf]), 0)
    return max(2 * excesses @ excesses / n, 2 * NormalDist().inv_cdf(min((1 + gini) / 2, 0.999)) ** 2, 1e-6)


def batches_of(first: np.ndarray) -> np.ndarray:
    """The rows that begin batches of whole groups or long stretches, given which rows are the `first` of a group."""
    groups = np.split(np.arange(len(first)), np.flatnonzero(first)[1:])
    starts = [part[0] for rows in groups for part in np.array_split(rows, max(len(rows) // FORGETTING, 1))]
    return np.array(starts[:: math.ceil(len(starts) / MOST_BATCHES)])


def noise_in_batches(log_factors: np.ndarray, batches: np.ndarray) -> float:
    """The noise of runs whose `log_factors` have a column for each row of the data, with NaN past a run's death.

    Batches are independent, so their noises add. Each is then a measurement of its own, and a few runs are enough.
    """
    total = 0.0
    for batch in np.split(log_factors, batches[1:], axis=1):
        logs = np.nansum(batch[~np.isnan(batch[:, 0])], axis=1)
        if len(logs) > 1:
            total += noise_of(logs)
    return total
