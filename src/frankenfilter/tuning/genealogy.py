"""How much noise each row adds to the whole estimate, measured from the particles' family trees.

With a hidden state, a row's own weights can mislead. They may be nearly equal, while only a few of its particles have
descendants that suit the rows to come. So give each particle the share of a later row's weight that descends from it.
The sum of the squared shares is the chance that two later particles have one ancestor at that row. With n simulations,
a row raises that chance by about v / n, where v / n is what it adds to the estimate's relative variance.
"""

from collections.abc import Sequence

import numpy as np

from ..filtering.estimator import Estimator

LAG = 20  # the later row is from one to two times this many rows on. Further on, few ancestors would be left
_NEIGHBOURS = np.array([1, 2, 3, 2, 1]) / 9  # one run's measure is rough, and neighbouring rows are alike


def _merging(pools: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """For each of these rows, the chance that two of the last row's lines of ancestry first meet there."""
    shares = np.exp(pools[-1][1] - pools[-1][1].max())
    shares /= shares.sum()
    chances, met = np.zeros(len(pools)), 0.0
    for row in reversed(range(len(pools))):
        chances[row], met = (shares @ shares - met) / max(1 - met, 0.05), shares @ shares
        if row and pools[row][0][0] < 0:  # no parent was drawn, so earlier rows are seen only through their own weights
            shares = np.exp(pools[row - 1][1] - pools[row - 1][1].max())
            shares, met = shares / shares.sum(), 0.0
        elif row:
            shares = np.bincount(pools[row][0], shares, len(pools[row - 1][1]))
    return chances


def row_variances(estimator: Estimator, point: Sequence[float], keys: Sequence[int]) -> list[np.ndarray | None]:
    """Each run's measure of v for every row, or None for a run that died."""
    found: list[np.ndarray | None] = []
    for key in keys:
        chances, pools = [], []
        for particles, log_weights in estimator.lineages(point, key):
            if not len(log_weights):
                break
            pools.append((particles[:, -1].astype(int), log_weights))
            if len(pools) == 2 * LAG:
                chances += _merging(pools)[:LAG].tolist()
                del pools[:LAG]
        if len(chances) + len(pools) < len(estimator.observations):
            found.append(None)
            continue
        variances = np.array([*chances, *_merging(pools)]) * estimator.estimate(point, key).intervals["simulations"]
        found.append(np.convolve(np.pad(variances, 2, mode="edge"), _NEIGHBOURS, "valid"))
    return found
