"""The landing for Gillespie's method: where a row fixes how often a reaction fires, make it fire that often.

Reactions that change the observed columns alike form a *class*. A class is *forced* if the row's equations leave its
total count only one value. The other reactions are *free*, and run at the model's hazards.

Suppose that K forced firings are due in the time t that is left. Give each its own clock, which is sure to ring within
t: an exponential clock of rate d, conditioned to do so. Each then has the hazard 1 / span(t), where

    span(t) = (1 - exp(-d t)) / d.

We take d to be the fall in the forced classes' total hazard, from now to when they have all fired, divided by K. That
is the exact conditional law for a pure death or birth process. So firings come early where an epidemic is dying out,
and late where it grows. Any d is unbiased, and it is chosen again after every event.

A forced class whose hazard is 0 is not due until a free reaction makes it possible. If none does, the path misses.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add, or_

import numpy as np

from ...model.network import Network
from ..block import Block
from ..codegen.flow import counting, when
from ..codegen.lanes import Lanes, Number, constant, where
from ..codegen.maths import INF, combination, expm1_unchecked, least, log, log_unchecked, most, nearest
from ..codegen.storage import Cell
from ..layout import Fate
from .bridge import Aim
from .equations import NEGLIGIBLE, Equation, eliminate

_LEAST_TILT, _MOST_TILT = 1e-6, 12.0  # on the size of d t. Beyond either, the formulas would lose too many digits


def classes_of(effects: Sequence[Sequence[Number]]) -> list[list[int]]:
    """The reactions that change an observed column, grouped by their effects. `effects` has a row for each column."""
    classes: dict[object, list[int]] = {}
    for reaction, effect in enumerate(zip(*effects, strict=True)):
        if any(isinstance(entry, Lanes) for entry in effect):  # it depends on parameters, so it is grouped with none
            classes[reaction] = [reaction]
        elif any(effect):
            classes.setdefault(effect, []).append(reaction)
    return list(classes.values())


def can_force(network: Network) -> bool:
    """Whether a row with no value missing fixes the count of some class. If that depends on parameters, it may."""
    if len(network.linear) < len(network.steerable):
        return True
    effects = np.array([linear.coefficients for linear in network.linear]) @ network.stoichiometry
    distinct = effects[:, [members[0] for members in classes_of(effects.tolist())]]
    return bool(np.isclose(np.diag(np.linalg.pinv(distinct) @ distinct), 1).any())


class Forcing:
    """A block's forced classes. Lanes that are not `steered` follow the model, but add up the same log ratio."""

    def __init__(self, block: Block, aim: Aim, steered: Lanes) -> None:
        self._block, self._steered, self._classes = block, steered, classes_of(aim.effects)
        forced, self._left = [Cell(False) for _ in self._classes], [Cell(0.0) for _ in self._classes]
        effects = [[row[members[0]] for members in self._classes] for row in aim.effects]
        equations = eliminate(aim.columns, effects, block.scope(), [constant(1.0)] * len(self._classes))
        with counting(len(aim.columns)) as i:
            equation = Equation.of(equations[i])
            alone = reduce(add, map(abs, equation.effects)) < 1 + NEGLIGIBLE  # the picked class's own effect is 1
            for number, (is_forced, left) in enumerate(zip(forced, self._left, strict=True)):
                fixed = alone & (equation.pick == number)
                is_forced.value |= fixed
                left.value = where(fixed, nearest(equation.gap), left.value)
        self._forced = [cell.value for cell in forced]
        block.end(reduce(least, [left.value for left in self._left]) < 0, Fate.DEAD)

    def _by_class(self, hazards: Sequence[Lanes]) -> list[Lanes]:
        totals = [reduce(add, [hazards[reaction] for reaction in members]) for members in self._classes]
        return [where(forced, total, 0.0) for forced, total in zip(self._forced, totals, strict=True)]

    def _tilt(self, hazard: Lanes, counts: Sequence[Lanes], time_left: Lanes) -> Lanes:
        """d times the time left, where `hazard` is the forced classes' total and `counts` are their firings to come."""
        changes = self._block.network.stoichiometry[:, [members[0] for members in self._classes]]
        end = [combination(row, counts, now) for row, now in zip(changes, self._block.values(), strict=True)]
        at_end = most(reduce(add, self._by_class(self._block.hazards(end))), 0.0)  # 0 if it is undefined there
        tilt = (hazard - at_end) * time_left / most(reduce(add, counts), 1.0)
        size = least(most(abs(tilt), _LEAST_TILT), _MOST_TILT)
        return where(tilt < 0, -size, size)

    def next_event(self, hazards: list[Lanes], time_left: Lanes) -> tuple[Lanes, list[Lanes]]:
        """The free reactions race the first of the forced clocks."""
        self._totals, counts = self._by_class(hazards), [most(left.value, 0.0) for left in self._left]
        due = [where(total > 0, count, 0.0) for total, count in zip(self._totals, counts, strict=True)]
        hazard, self._due = reduce(add, self._totals), reduce(add, due)

        free, forced = list(hazards), [constant(0.0)] * len(hazards)
        for members, is_forced, total, count in zip(self._classes, self._forced, self._totals, due, strict=True):
            for reaction in members:  # a class's members keep their proportions
                share = hazards[reaction] / most(total, 1e-300) if len(members) > 1 else 1.0
                free[reaction] = where(is_forced, 0.0, hazards[reaction])
                forced[reaction] = where(is_forced, where(self._steered, count * share, hazards[reaction]), 0.0)

        first, second = (-self._block.stream.log_uniform() for _ in range(2))
        free_wait, ringing = first / abs(reduce(add, free)), Cell(INF)
        self._rate, self._whole = Cell(1.0), Cell(1.0)  # d, and 1 - exp(-d t)
        with when((self._due > 0) & (time_left > 0)):
            tilt = self._tilt(hazard, counts, time_left)
            self._rate.value, self._whole.value = tilt / time_left, -expm1_unchecked(-tilt)
            # The first of K clocks rings at the quantile 1 - exp(-E / K) of one clock's law, where E is exponential.
            remaining = 1 + expm1_unchecked(-second / most(self._due, 1.0)) * self._whole.value
            ringing.value = where(self._due > 0, abs(log_unchecked(remaining) / self._rate.value), INF)
        forced_wait = where(self._steered, ringing.value, second / abs(hazard))
        rates = [where(forced_wait < free_wait, one, other) for one, other in zip(forced, free, strict=True)]
        return least(forced_wait, free_wait), rates

    def weigh_event(self, passed: Sequence[Lanes], wait: Lanes, time_left: Lanes) -> None:
        """The free reactions are the same under the model and the proposal, so only the forced ones count."""
        quiet, ratio = least(wait, time_left), self._block.log_ratio
        ratio.value -= where(time_left > 0, reduce(add, self._totals) * quiet, 0.0)
        fired = [this & ~later for this, later in zip(passed, [*passed[1:], constant(False)], strict=True)]
        hazard, clocks, rang = constant(1.0), constant(1.0), constant(False)  # of the class that fired, if it is forced
        for members, forced, total, left in zip(self._classes, self._forced, self._totals, self._left, strict=True):
            mine = forced & reduce(or_, [fired[reaction] for reaction in members])
            hazard, clocks, rang = where(mine, total, hazard), where(mine, left.value, clocks), rang | mine
            left.value -= mine.to_float()
        ticking = (self._due > 0) & (time_left > 0)  # any other lane that fires a forced reaction will miss the row
        with when(ticking):
            rate = self._rate.value
            rest = -expm1_unchecked(rate * (quiet - time_left))
            log_silence = self._due * (log(rest / self._whole.value) - rate * quiet)
            log_event = log(where(rang, hazard * rest / (rate * most(clocks, 1.0)), 1.0))
            ratio.value += where(ticking, log_event - log_silence, 0.0)
