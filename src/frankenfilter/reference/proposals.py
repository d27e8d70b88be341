"""The bridge and the landing in plain Python, for tau-leap paths that must match an exact observation.

The observation says that `seen @ x == y` at the end of the interval, where the matrix `seen` has a row for each
observed column. The other arguments are as in `simulators`. Each proposal gives the path's last state and its weight,
and the mean weight is the probability of the observation.
"""

import numpy as np
import scipy
from numpy.random import Generator

from .simulators import Array, Hazards

LEAST_MULTIPLIER = 0.3  # at 0 some paths could never be proposed, and near 0 their weights have a huge variance
UNSTEERED = 0.2  # the share of a landing's paths that follow the model, and not the bridge


def bridge_multipliers(means: Array, effects: Array, gap: Array, steps_left: float) -> Array:
    """What to multiply each reaction's mean count by, so that the path is expected to close the `gap`.

    Column r of `effects` is what reaction r adds to the observed columns.
    """
    covariance = (effects * means) @ effects.T  # of one step's change in the observed columns
    shortfall = gap / steps_left - effects @ means  # the change wanted in a step, less the change expected
    pull = np.linalg.pinv(covariance) @ shortfall
    return np.maximum(1 + effects.T @ pull, LEAST_MULTIPLIER)


def bridge(
    x: Array, hazards: Hazards, changes: Array, seen: Array, y: Array, duration: float, steps: int, rng: Generator
) -> tuple[Array, float]:
    """Leap with steered means. The weight is the path's probability under the model over that under the bridge."""
    weight = 1.0
    for steps_left in range(steps, 0, -1):
        means = hazards(x) * duration / steps
        multipliers = bridge_multipliers(means, seen @ changes, y - seen @ x, steps_left)
        counts = rng.poisson(means * multipliers)
        weight *= np.prod(np.exp(means * multipliers - means) / multipliers**counts)
        x = x + changes @ counts
        if (x < 0).any():
            return x, 0.0
    return x, weight * np.allclose(seen @ x, y)


def landing(
    x: Array, hazards: Hazards, changes: Array, seen: Array, y: Array, duration: float, steps: int, rng: Generator
) -> tuple[Array, float]:
    """As `bridge`, but in the last leap some counts are not drawn: they are solved for, so that the path matches."""
    effects, steered = seen @ changes, rng.random() > UNSTEERED
    ratio = 1.0  # the drawn counts' probability under the bridge, over that under the model
    for steps_left in range(steps, 0, -1):
        means = hazards(x) * duration / steps
        multipliers = bridge_multipliers(means, effects, y - seen @ x, steps_left)
        solved = busiest_independent(means, effects) if steps_left == 1 else []
        free = means.copy()
        free[solved] = 0
        counts = rng.poisson(free * multipliers if steered else free)
        ratio *= np.prod(multipliers**counts * np.exp(free - free * multipliers))
        if solved:
            solution = np.linalg.pinv(effects[:, solved]) @ (y - seen @ x - effects @ counts)
            counts[solved] = np.maximum(np.rint(solution), 0)  # if rounding changes it, the path misses
        x = x + changes @ counts
        if (x < 0).any():
            return x, 0.0
    chance = scipy.stats.poisson.pmf(counts[solved], means[solved]).prod()
    return x, chance / (UNSTEERED + (1 - UNSTEERED) * ratio) * np.allclose(seen @ x, y)


def busiest_independent(means: Array, effects: Array) -> list[int]:
    """The reactions to solve for: for each observed column in turn, the busiest that can still change it alone."""
    solved: list[int] = []
    effects = effects.astype(float)
    for column in range(len(effects)):
        able = np.where(np.abs(effects[column]) > 1e-9, means, 0)
        if able.max() > 0:
            solved.append(pick := int(able.argmax()))
            effects -= np.outer(effects[:, pick], effects[column] / effects[column, pick])  # Gaussian elimination
    return solved
