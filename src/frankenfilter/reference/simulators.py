"""The four simulators in plain Python. Each carries one path of a reaction network across one interval.

`x` is the state, an array with an entry for each species. `hazards(x)` gives an array of each reaction's rate, which
must be 0 where its reactants are lacking. Column r of the matrix `changes` is what reaction r adds to the state.
`rng` is a NumPy Generator.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Array = np.ndarray
Hazards = Callable[[Array], Array]


def gillespie(x: Array, hazards: Hazards, changes: Array, duration: float, rng: Generator) -> Array:
    """The jump process itself, one event at a time (Gillespie's direct method)."""
    time = 0.0
    while True:
        rates = hazards(x)
        if rates.sum() == 0:
            return x
        time += rng.exponential(1 / rates.sum())
        if time > duration:
            return x
        reaction = rng.choice(len(rates), p=rates / rates.sum())
        x = x + changes[:, reaction]


def tau_leap(x: Array, hazards: Hazards, changes: Array, duration: float, steps: int, rng: Generator) -> Array:
    """Hold the hazards fixed over each step, so that each reaction fires a Poisson number of times."""
    for _ in range(steps):
        means = hazards(x) * duration / steps
        x = cut_back(x, changes, rng.poisson(means))
    return x


def cut_back(x: Array, changes: Array, counts: Array, whole: bool = True) -> Array:
    """The state after a leap. If it would end below zero, each reaction in turn fires only as often as it can.

    The list is gone through twice, since a later reaction may make what an earlier one lacked.
    """
    if (x + changes @ counts >= 0).all():
        return x + changes @ counts
    waiting = np.abs(counts).astype(float)
    for reaction in 2 * list(range(len(counts))):
        change = np.sign(counts[reaction]) * changes[:, reaction]  # a Langevin count may be negative
        room = (x[change < 0] / -change[change < 0]).min(initial=np.inf)
        fired = min(waiting[reaction], np.floor(room) if whole else room)
        waiting[reaction] -= fired
        x = np.maximum(x + fired * change, 0)  # which only removes rounding errors
    return x


def binomial_leap(x: Array, hazards: Hazards, changes: Array, duration: float, steps: int, rng: Generator) -> Array:
    """As `tau_leap`, but an individual can leave only once in a step. A reaction may use up one individual at most."""
    for _ in range(steps):
        means = hazards(x) * duration / steps
        counts = rng.poisson(means)  # kept only for the reactions that use up nobody
        for present, exits in zip(x, changes < 0, strict=True):
            total = means[exits].sum()
            if total > 0:
                leaving = rng.binomial(int(present), 1 - np.exp(-total / present))
                counts[exits] = rng.multinomial(leaving, means[exits] / total)
        x = x + changes @ counts
    return x


def langevin(x: Array, hazards: Hazards, changes: Array, duration: float, steps: int, rng: Generator) -> Array:
    """As `tau_leap`, with each Poisson count replaced by a normal of the same mean and variance."""
    for _ in range(steps):
        means = hazards(x) * duration / steps
        x = cut_back(x, changes, rng.normal(means, np.sqrt(means)), whole=False)
    return x
