"""The bridge and the landing in plain Python, for tau-leap paths that must match an exact observation.

The observation says that `seen @ x == y` at the end of the interval, where the matrix `seen` has a row for each
observed column. The other arguments are as in `simulators`. Each proposal gives the path's last state and its weight,
and the mean weight is the probability of the observation.
"""

import numpy as np
import scipy
from numpy.random import Generator

from .simulators import Array, Hazards, cut_back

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
        x = cut_back(x, changes, counts)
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
        multipliers[solved] = 1
        counts = rng.poisson(means * multipliers if steered else means)
        ratio *= np.prod(multipliers**counts * np.exp(means - means * multipliers))
        start, x = x, cut_back(x, changes, counts)

    # There are two ways to match. The last leap, as it was drawn, may have been cut back onto the observation.
    by_cutting = (start + changes @ counts < 0).any() and np.allclose(seen @ x, y)

    # Or the picked counts solve the equations, and nothing is cut. If rounding changes them, the path misses.
    counts[solved] = 0
    solution = np.linalg.pinv(effects[:, solved]) @ (y - seen @ start - effects @ counts)
    counts[solved] = np.maximum(np.rint(solution), 0)
    landed = start + changes @ counts
    by_solving = scipy.stats.poisson.pmf(counts[solved], means[solved]).prod() * (landed >= 0).all()

    chance = by_cutting + by_solving
    if rng.random() * chance < by_solving:
        x = landed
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


def forced_landing(
    x: Array, hazards: Hazards, changes: Array, needed: Array, duration: float, rng: Generator
) -> tuple[Array, float]:
    """The landing for a jump process. Reaction r must fire needed[r] times, or is free where that is -1."""
    forced, left, time_left = needed >= 0, np.maximum(needed, 0), duration
    steered = rng.random() > UNSTEERED
    ratio = 1.0  # the path's density when steered, over that under the model
    while True:
        rates = hazards(x)
        free, due = rates * ~forced, left * (rates > 0)  # a firing is due only while it is possible
        pushed = due if steered else rates * forced
        d = clock_rate(rates[forced].sum() - hazards(x + changes @ left)[forced].sum(), left.sum(), time_left)

        # Each firing that is due has an exponential clock of rate d, made to ring in the time left.
        clocks = -np.log1p(rng.random(due.sum()) * np.expm1(-d * time_left)) / d
        forced_wait = clocks.min(initial=np.inf) if steered else exponential_wait(pushed.sum(), rng)
        free_wait = exponential_wait(free.sum(), rng)
        wait = min(forced_wait, free_wait, time_left)
        silent = 1 - np.expm1(-d * wait) / np.expm1(-d * time_left)  # the chance that one clock has not rung
        ratio *= silent ** due.sum() * np.exp(rates[forced].sum() * wait)
        if wait == time_left:
            return x, (not left.any()) / (UNSTEERED + (1 - UNSTEERED) * ratio)

        time_left -= wait
        chances = pushed if forced_wait < free_wait else free
        reaction = rng.choice(len(rates), p=chances / chances.sum())
        x = x + changes[:, reaction]
        if forced[reaction]:
            if left[reaction] == 0:
                return x, 0.0
            ratio *= left[reaction] * d / -np.expm1(-d * time_left) / rates[reaction]
            left[reaction] -= 1


def clock_rate(fall: float, firings: int, time_left: float) -> float:
    """The fall in hazard for each forced firing, kept away from 0 and from overflow."""
    tilt = fall / max(firings, 1) * time_left
    return (-1 if tilt < 0 else 1) * min(max(abs(tilt), 1e-6), 12) / time_left


def exponential_wait(rate: float, rng: Generator) -> float:
    return rng.exponential(1 / rate) if rate > 0 else np.inf
