"""From one row's particles to the table by which the next row's simulations each draw an ancestor."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .codegen.compiler import jit
from .codegen.lanes import Lanes, tracing
from .codegen.maths import exp
from .layout import ALIAS, CUTOFF, LOG_WEIGHT, STATE
from .ordering import extremes, row_uniform, sort_roughly, systematic, unsigned


@intrinsic
def _exp(_: Any, x: Any) -> Any:
    """Our own exponential, which numba can vectorise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with tracing(builder, 1):
            return exp(Lanes(arguments[0])).ir

    return types.float64(types.float64), generate


@jit
def make_parents(pool: np.ndarray, queue: np.ndarray, controls: Any, last: bool) -> float:
    """Make the kept particles ready to be drawn by weight, and give the log of their total weight.

    None is drawn if they are all alike, or after the `last` row of a group.
    """
    size, alike = controls.size, True
    for field in range(STATE, STATE + (0 if last else controls.species)):
        alike = alike and _all_equal(pool[field], size)
    log_weights, weights = pool[LOG_WEIGHT], pool[CUTOFF]
    controls.parents, controls.weighted = 1 if alike else size, 0
    ordered = controls.ordered and not alike
    room, order, alias = queue[0], queue[1], pool[ALIAS]
    if ordered:
        sort_roughly(pool[STATE : STATE + controls.species], size, alias, room, order)
    if _all_equal(log_weights, size):
        if ordered:
            controls.weighted = 1
            for i in range(size):
                weights[i], alias[i] = 0.0, order[i]  # with a cutoff of 0, a slot gives its alias
        return log_weights[0] + math.log(size)
    _, top = extremes(log_weights, size)
    for i in range(size):
        weights[i] = _exp(log_weights[i] - top)
    total = 0.0
    for i in range(size):
        total += weights[i]
    controls.weighted = not alike
    if ordered:
        weights[:size] *= size / total
        systematic(weights, order, size, row_uniform(controls.key, controls.row), room, alias)
        weights[:size] = 0.0
    elif not alike:
        alias_table(weights, alias, queue, size, total)
    return top + math.log(total)


@jit
def _all_equal(values: np.ndarray, size: int) -> bool:
    equal = True
    for i in range(size):
        equal &= values[i] == values[0]
    return equal


@jit
def alias_table(weights: np.ndarray, alias: np.ndarray, queue: np.ndarray, size: int, total: float) -> None:
    """Turn weights into Walker's cutoffs: slot i gives i with probability weights[i], and else alias[i].

    `x & -condition` is x if the condition holds and otherwise 0. It stands in for branches that could not be predicted.
    `queue` is room to work in, with two rows of `size` + 2.
    """
    full = int(2.0**62 / size)  # a slot's mass: whole numbers keep the sweep exact, and its steps short
    scale, owners, masses = full * (size / total), queue[0], queue[1]
    light, heavy = 0, size - 1  # light particles queue from the front, and heavy ones from the back
    for i in range(size):
        mass = int(weights[i] * scale)
        place = unsigned(heavy + ((light - heavy) & -(mass < full)))
        owners[place], masses[place], alias[i] = i, mass, i
        light += mass < full
        heavy -= mass >= full
    # Each slot in turn is topped up by the first heavy particle. One that turns light is next in the queue.
    # The next donors' masses are read ahead, so that a turn never waits for memory to learn who gives.
    donor, rest, following = light, masses[light], masses[light + 1]
    for turn in range(size):
        if donor == size or turn == donor:
            break
        slot, mass, after = unsigned(owners[turn]), masses[turn], masses[unsigned(donor + 2)]
        weights[slot], alias[slot] = mass * (1 / full), owners[unsigned(donor)]
        rest -= full - mass
        spent = -(rest < full)
        masses[unsigned(donor)], rest = rest, rest + ((following - rest) & spent)
        following += (after - following) & spent
        donor -= spent
