"""The linear equations that a row's exact columns set on the reactions' counts, and their elimination in each lane."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ...model.expressions import Expression
from ...model.families.family import rounding_slack
from ..codegen.flow import counting
from ..codegen.lanes import Lanes, Number, constant, where
from ..codegen.maths import fma, is_number, least, most
from ..codegen.storage import Grid
from ..laws import Scope, value_of

NEGLIGIBLE = 1e-7  # of a column's largest effect. Elimination leaves rounding errors, which must not pass for effects
NONE = -1.0  # in place of a reaction's number, or of a count that is not solved for


class Equation(NamedTuple):
    """effects @ counts = gap, for one observed column. It is solved for the reaction `pick`, which has this `mean`."""

    effects: list[Lanes]
    gap: Lanes
    pick: Lanes
    mean: Lanes

    @classmethod
    def of(cls, row: list[Lanes]) -> "Equation":
        *effects, gap, pick, mean = row
        return cls(effects, gap, pick, mean)

    @property
    def terms(self) -> list[Lanes]:
        """The entries that elimination changes."""
        return [*self.effects, self.gap]


def eliminate(
    columns: Sequence[tuple[Expression, Lanes]],
    all_effects: Sequence[Sequence[Number]],
    scope: Scope,
    means: Sequence[Lanes],
) -> Grid:
    """A row for each column's `Equation`, arranged so that each picked reaction appears in one equation only.

    Each equation in turn picks, of the reactions that it still holds, the one with the largest mean.
    An equation with nothing to add is all zeros, and picks no reaction. That covers a missing value, a column that
    a conservation law ties to earlier ones, and reactions that cannot fire.
    """
    size = len(columns)
    equations, tolerances = Grid(size, len(means) + 3), Grid(size, 2)
    for row, ((expression, y), effects) in enumerate(zip(columns, all_effects, strict=True)):
        entries = [constant(effect) for effect in effects]
        equations[row] = [where(is_number(y), entry, 0.0) for entry in [*entries, y - value_of(expression, scope)]]
        tolerances[row] = [
            NEGLIGIBLE * reduce(most, map(abs, entries)),
            # A match allows for rounding. An effect must be well above that allowance, or two counts could both match.
            where(is_number(y), 10 * rounding_slack(y, least), 0.0),
        ]
    with counting(size) as i:
        equation, (rounding, slack) = Equation.of(equations[i]), tolerances[i]
        pick, busiest = constant(NONE), constant(0.0)
        for reaction, (effect, mean) in enumerate(zip(equation.effects, means, strict=True)):
            better = (abs(effect) > rounding + slack) & (mean > busiest)
            pick, busiest = where(better, reaction, pick), where(better, mean, busiest)
        inverse = where(pick >= 0, 1 / _entry(equation.effects, pick), 0.0)
        unit = [term * inverse for term in equation.terms]
        with counting(size) as k:
            other, (own_rounding, own_slack) = Equation.of(equations[k]), tolerances[k]
            factor = -_entry(other.effects, pick)
            equations[k] = [fma(factor, u, term) for u, term in zip(unit, other.terms, strict=True)]
            tolerances[k] = [own_rounding, fma(abs(factor * inverse), slack, own_slack)]
        equations[i] = [*unit, pick, busiest]
    return equations


def _entry(entries: Sequence[Lanes], place: Lanes) -> Lanes:
    """The entry at each lane's own place, or 0 where the place is NONE."""
    found = constant(0.0)
    for number, entry in enumerate(entries):
        found = where(place == number, entry, found)
    return found
