"""The shapes that a filter's settings can take. Each is a function of a size, which is about 1 for a fit."""

import math
from collections.abc import Callable

import numpy as np

from ..filtering.filters import Filter, Targets, filled, given
from .defaults import MIN_CAP, round_up
from .pilot import Pilot

NOISE = math.log(2)  # the log(1 + relative variance) that a fit aims at
MARGIN = 3  # the cap, over the hardest row's need. The paper's 10 is mostly spent on proposals that are rejected
MIN_SUCCESS, MAX_SUCCESS = 3, 20_000

Shape = Callable[[float], Filter]


def fixed(filter: Filter, pilot: Pilot, top: int) -> Shape:
    """A number of particles. No shape gives a row more than `top` simulations."""
    particles = min(max((pilot.efforts - 1).sum() / NOISE, 100), 20_000)
    return lambda size: filled(filter, particles=round_up(size * particles, 20, top))


def alike(filter: Filter, pilot: Pilot, top: int, usual: Targets, floor: float) -> Shape:
    """One target for all rows, or else the user's own, with `floor` simulations for each unit of it."""

    def shape(size: float) -> Filter:
        success = given(filter).get("success") or round_up(size * np.max(usual), MIN_SUCCESS, MAX_SUCCESS)
        least = int(floor * np.median(success))
        cap = round_up(max(MARGIN * (np.array(success) * pilot.efforts).max(), least), MIN_CAP, top)
        return filled(filter, success=success, min_sims=least, max_sims=cap)

    return shape


def by_row(filter: Filter, pilot: Pilot, top: int, least_cap: int = MIN_CAP) -> Shape:
    """Each row's target is the success that its share of the simulations gathered in the pilot.

    The cap follows the weights too. So a row whose target is out of reach, as with an outlier or many noisy columns,
    gets a fixed number of simulations that suits it.
    """

    def shape(size: float) -> Filter:
        needs = pilot.simulations(NOISE / size)
        targets = tuple(round_up(target, MIN_SUCCESS, MAX_SUCCESS) for target in pilot.rates * needs)
        return filled(filter, success=targets, min_sims=0, max_sims=round_up(MARGIN * needs.max(), least_cap, top))

    return shape
