"""The landing proposal: the last leap of an interval is solved for, so that the path ends on the observation.

Let A hold what each reaction adds to each observed column, and r be the gap to the observation. The last leap's counts
n must satisfy A n = r. Pick reactions whose columns of A are independent, and draw only the counts of the others. At
most one value of the picked counts can then match, so to sum over them is to evaluate one Poisson probability.

Any such pick is unbiased, if it is made before the leap. The busiest reactions give the least variance, since their
counts are the least tightly bound. Each lane picks for itself, by Gauss-Jordan elimination.

The counts that are drawn follow the bridge, except in a share of the paths that follow the model. Every path is weighed
against that mixture, so no weight is above 1 / UNSTEERED, however poorly the bridge suits the model.
"""

from collections.abc import Callable, Sequence
from functools import reduce

from ...model.network import MAX_COUNT, rounding_slack
from ..codegen.lanes import Cell, Lanes, Table, constant, counting, when, where
from ..codegen.maths import combination, deviance, exp, fma, least, log_poisson_peak, log_unchecked, most, nearest
from ..codegen.random import Stream
from ..laws import Scope, value_of
from .bridge import Bridge

UNSTEERED = 0.2
_NEGLIGIBLE = 1e-7  # of a column's largest effect. Elimination leaves rounding errors, which must not pass for effects


class Landing:
    """A block's landing. Success is the solved counts' probability, over its greatest value for any means."""

    def __init__(self, bridge: Bridge, stream: Stream) -> None:
        self._bridge, self.steered = bridge, stream.uniform() > UNSTEERED
        self._log_peak, self.log_success = Cell(0.0), Cell(0.0)

    def counts(self, scope: Scope, means: list[Lanes], draw: Callable[[list[Lanes]], list[Lanes]]) -> list[Lanes]:
        """The last leap, in which `draw` gives counts for the means that it is passed.

        A solution is rounded to a whole number of 0 or more. If that changes it, the path misses like any other.
        """
        equations, size = _eliminate(self._bridge, scope, means), len(self._bridge.columns)
        solved = [Cell(-1.0) for _ in means]  # -1 for a count that is drawn

        def settle(pick: Lanes, count: Lanes | float) -> None:
            for reaction, cell in enumerate(solved):
                cell.value = where(pick.equals(reaction), count, cell.value)

        with counting(size) as i:
            settle(equations[i][-2], 0.0)
        drawn = draw([where(cell.value < 0, mean, 0.0) for cell, mean in zip(solved, means, strict=True)])
        with counting(size) as i:
            *effects, gap, pick, mean = equations[i]
            with when(pick >= 0):
                count = least(most(nearest(gap - combination(effects, drawn)), 0.0), MAX_COUNT)
                self._log_peak.value += log_poisson_peak(count)
                self.log_success.value -= deviance(count, mean)
                settle(pick, count)
        return [most(cell.value, count) for cell, count in zip(solved, drawn, strict=True)]

    def log_weight(self, log_ratio: Lanes) -> Lanes:
        """Given the log of the drawn counts' probability under the model over that under the bridge."""
        lower = least(log_ratio, 0.0)
        mixture = UNSTEERED * exp(lower) + (1 - UNSTEERED) * exp(lower - log_ratio)
        return lower - log_unchecked(mixture) + self._log_peak.value + self.log_success.value


def _eliminate(bridge: Bridge, scope: Scope, means: Sequence[Lanes]) -> Table:
    """An equation for each column: its coefficients, its gap, the reaction that it is solved for, and that one's mean.

    An equation with nothing to add is all zeros, and solved for reaction -1. That covers a missing value, a column that
    a conservation law ties to earlier ones, and reactions that cannot fire.
    """
    size = len(bridge.columns)
    equations, tolerances = Table(size, len(means) + 3), Table(size, 2)
    for row, ((expression, y), effects) in enumerate(zip(bridge.columns, bridge.effects, strict=True)):
        entries = [*map(constant, effects), y - value_of(expression, scope)]
        equations[row] = [where(y.equals(y), entry, 0.0) for entry in entries]
        tolerances[row] = [
            _NEGLIGIBLE * reduce(most, map(abs, entries[:-1])),
            where(y.equals(y), 10 * rounding_slack(y, least), 0.0),  # a smaller effect could leave two counts matching
        ]
    with counting(size) as i:
        equation, (rounding, slack) = equations[i][:-2], tolerances[i]
        pick, busiest = constant(-1.0), constant(0.0)
        for reaction, mean in enumerate(means):
            better = (abs(equation[reaction]) > rounding + slack) & (mean > busiest)
            pick, busiest = where(better, reaction, pick), where(better, mean, busiest)
        inverse = where(pick >= 0, 1 / _entry(equation[:-1], pick), 0.0)
        unit = [entry * inverse for entry in equation]
        with counting(size) as k:
            other, (own_rounding, own_slack) = equations[k][:-2], tolerances[k]
            factor = -_entry(other[:-1], pick)
            equations[k] = [fma(factor, u, entry) for u, entry in zip(unit, other, strict=True)]
            tolerances[k] = [own_rounding, fma(abs(factor * inverse), slack, own_slack)]
        equations[i] = [*unit, pick, busiest]
    return equations


def _entry(entries: Sequence[Lanes], place: Lanes) -> Lanes:
    """Each lane's own entry, or 0 for place -1."""
    return reduce(lambda found, pair: where(place.equals(pair[0]), pair[1], found), enumerate(entries), constant(0.0))
