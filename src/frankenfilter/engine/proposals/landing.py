"""The landing proposal: the last leap of an interval is solved for, so that the path ends on the observation.

Let A hold what each reaction adds to each observed column, and r be the gap to the observation. The last leap's counts
n must satisfy A n = r. Pick reactions whose columns of A are independent, and draw only the counts of the others. At
most one value of the picked counts can then match, so to sum over them is to evaluate one Poisson probability.

Any such pick is unbiased, if it is made before the leap. The busiest reactions give the least variance, since their
counts are the least tightly bound. Each lane picks for itself, by Gauss-Jordan elimination.

The counts that are drawn follow the bridge, except in a share of the paths that follow the model. Every path is weighed
against that mixture, so no weight is above 1 / UNSTEERED, however poorly the bridge suits the model.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ...model.families.family import MAX_COUNT, rounding_slack
from ..block import Block
from ..codegen.flow import counting, when
from ..codegen.lanes import Lanes, constant, where
from ..codegen.maths import (
    INF,
    combination,
    deviance,
    exp,
    fma,
    is_number,
    least,
    log_poisson_peak,
    log_unchecked,
    most,
    nearest,
)
from ..codegen.storage import Cell, Grid
from ..laws import Scope, value_of
from ..layout import Fate
from .bridge import Aim, Bridge

UNSTEERED = 0.2
_NEGLIGIBLE = 1e-7  # of a column's largest effect. Elimination leaves rounding errors, which must not pass for effects
_NONE = -1.0  # in place of a reaction's number, or of a count that is not solved for


class Landing(Bridge):
    """Success is the solved counts' probability, over its greatest value for any means."""

    name = "landing"
    methods = ("tau-leap",)
    price = 1.8
    automatic = True
    mostly_matches = True

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._steered = block.stream.uniform() > UNSTEERED
        self._log_peak, self._log_success = Cell(0.0), Cell(0.0)

    def leap(self, means: list[Lanes], steps_left: Lanes) -> None:
        multipliers = self.aim.multipliers(self.block.scope(), means, steps_left)
        with when(steps_left > 1):
            self.block.fire(self._draw(means, multipliers))
        with when(steps_left == 1):
            self.block.fire(self._last_counts(means, multipliers))

    def _draw(self, means: list[Lanes], multipliers: list[Lanes]) -> list[Lanes]:
        """Every lane adds up the bridge's log ratio, steered or not, since `finish` needs it for the mixture."""
        used = [where(self._steered, mean * c, mean) for mean, c in zip(means, multipliers, strict=True)]
        counts = self.block.stream.poissons(used)
        self.weigh_counts(counts, means, multipliers)
        return counts

    def _last_counts(self, means: list[Lanes], multipliers: list[Lanes]) -> list[Lanes]:
        """A solution is rounded to a whole number of 0 or more. If that changes it, the path misses like any other."""
        equations, size = _eliminate(self.aim, self.block.scope(), means), len(self.aim.columns)
        solved = [Cell(_NONE) for _ in means]

        def settle(pick: Lanes, count: Lanes | float) -> None:
            for reaction, cell in enumerate(solved):
                cell.value = where(pick == reaction, count, cell.value)

        with counting(size) as i:
            settle(_Equation.of(equations[i]).pick, 0.0)
        free = [where(cell.value < 0, mean, 0.0) for cell, mean in zip(solved, means, strict=True)]
        drawn = self._draw(free, multipliers)
        with counting(size) as i:
            equation = _Equation.of(equations[i])
            with when(equation.pick >= 0):
                count = least(most(nearest(equation.gap - combination(equation.effects, drawn)), 0.0), MAX_COUNT)
                self._log_peak.value += log_poisson_peak(count)
                self._log_success.value -= deviance(count, equation.mean)
                settle(equation.pick, count)
        return [most(cell.value, count) for cell, count in zip(solved, drawn, strict=True)]

    def finish(self) -> None:
        """With r the drawn counts' probability under the model over that under the bridge, the weight is

            the solved counts' probability / (UNSTEERED + (1 - UNSTEERED) / r).

        Top and bottom are multiplied by min(r, 1), so that neither can overflow.
        """
        log_ratio = self.block.log_ratio.value
        lower = least(log_ratio, 0.0)
        mixture = UNSTEERED * exp(lower) + (1 - UNSTEERED) * exp(lower - log_ratio)
        log_weight = lower - log_unchecked(mixture) + self._log_peak.value + self._log_success.value
        self.block.log_ratio.value = log_weight
        self.block.end(~(log_weight > -INF), Fate.DEAD)

    def success(self, of_observation: Lanes) -> Lanes:
        return of_observation * exp(self._log_success.value)


class _Equation(NamedTuple):
    """effects @ counts = gap, for one observed column. It is solved for the reaction `pick`, which has this `mean`."""

    effects: list[Lanes]
    gap: Lanes
    pick: Lanes
    mean: Lanes

    @classmethod
    def of(cls, row: list[Lanes]) -> "_Equation":
        *effects, gap, pick, mean = row
        return cls(effects, gap, pick, mean)

    @property
    def terms(self) -> list[Lanes]:
        """The entries that elimination changes."""
        return [*self.effects, self.gap]


def _eliminate(aim: Aim, scope: Scope, means: Sequence[Lanes]) -> Grid:
    """A row for each column's `_Equation`, arranged so that each picked reaction appears in one equation only.

    An equation with nothing to add is all zeros, and picks no reaction. That covers a missing value, a column that
    a conservation law ties to earlier ones, and reactions that cannot fire.
    """
    size = len(aim.columns)
    equations, tolerances = Grid(size, len(means) + 3), Grid(size, 2)
    for row, ((expression, y), effects) in enumerate(zip(aim.columns, aim.effects, strict=True)):
        entries = [constant(effect) for effect in effects]
        equations[row] = [where(is_number(y), entry, 0.0) for entry in [*entries, y - value_of(expression, scope)]]
        tolerances[row] = [
            _NEGLIGIBLE * reduce(most, map(abs, entries)),
            where(is_number(y), 10 * rounding_slack(y, least), 0.0),  # a smaller effect could leave two counts matching
        ]
    with counting(size) as i:
        equation, (rounding, slack) = _Equation.of(equations[i]), tolerances[i]
        pick, busiest = constant(_NONE), constant(0.0)
        for reaction, (effect, mean) in enumerate(zip(equation.effects, means, strict=True)):
            better = (abs(effect) > rounding + slack) & (mean > busiest)
            pick, busiest = where(better, reaction, pick), where(better, mean, busiest)
        inverse = where(pick >= 0, 1 / _entry(equation.effects, pick), 0.0)
        unit = [term * inverse for term in equation.terms]
        with counting(size) as k:
            other, (own_rounding, own_slack) = _Equation.of(equations[k]), tolerances[k]
            factor = -_entry(other.effects, pick)
            equations[k] = [fma(factor, u, term) for u, term in zip(unit, other.terms, strict=True)]
            tolerances[k] = [own_rounding, fma(abs(factor * inverse), slack, own_slack)]
        equations[i] = [*unit, pick, busiest]
    return equations


def _entry(entries: Sequence[Lanes], place: Lanes) -> Lanes:
    """The entry at each lane's own place, or 0 where the place is _NONE."""
    found = constant(0.0)
    for number, entry in enumerate(entries):
        found = where(place == number, entry, found)
    return found
