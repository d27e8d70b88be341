"""Golightly and Wilkinson's (2015) conditioned hazard, which steers paths towards an exact linear observation.

Let A hold what each reaction adds to each observed column, H = diag(h), r be the gap to the observation and D
the time left. Each hazard is multiplied by

    max(1 + A' v, LEAST_MULTIPLIER),  where  (A H A') v = r / D - A h.

The weight uses the same multipliers, so the estimate is unbiased whatever they are, so long as none is zero.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add, and_
from typing import ClassVar

from ...model.expressions import Expression
from ...model.families.exact import matches
from ...model.network import Network
from ..block import Block
from ..codegen import maths
from ..codegen.lanes import Lanes, Number, constant, where
from ..codegen.maths import combination, fma, is_number, least, log_unchecked, most
from ..laws import Scope, value_of
from .forward import Forward

LEAST_MULTIPLIER = 0.3  # at 0 some paths could never be proposed, and near 0 their weights have a huge variance
MOST_MULTIPLIER = 1e30
MAX_STEERED = 24  # columns; the work at each step grows as their cube
_SINGULAR = 1e-9


class Bridge(Forward):
    name = "bridge"
    methods: ClassVar[tuple[str, ...]] = ("gillespie", "tau-leap")
    prices: ClassVar[dict[str, float]] = {"gillespie": 3.0, "tau-leap": 1.6}

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        if not 0 < len(network.steerable) <= MAX_STEERED:
            return (
                f'the {cls.name} needs from 1 to {MAX_STEERED} exact, linear columns in [observe], such as I = "I" or '
                '"count(infection)". Use the forward proposal.'
            )
        return super().refusal(network)

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.aim = Aim(block.network, block.fixed, block.seen)

    def leap(self, means: list[Lanes], steps_left: Lanes) -> None:
        multipliers = self.aim.multipliers(self.block.scope(), means, steps_left)
        steered = [mean * multiplier for mean, multiplier in zip(means, multipliers, strict=True)]
        counts = self.block.stream.poissons(steered)
        self.weigh_counts(counts, means, multipliers)
        self.block.fire(counts)

    def weigh_counts(self, counts: Sequence[Lanes], means: Sequence[Lanes], multipliers: Sequence[Lanes]) -> None:
        """A count n is exp(c m - m) / c^n times as likely with the Poisson mean m as with the mean c m."""
        for count, mean, multiplier in zip(counts, means, multipliers, strict=True):
            self.block.log_ratio.value += fma(-count, log_unchecked(multiplier), mean * multiplier - mean)

    def next_event(self, hazards: list[Lanes], time_left: Lanes) -> tuple[Lanes, list[Lanes]]:
        self._multipliers = self.aim.multipliers(self.block.scope(), hazards, time_left)
        rates = [hazard * multiplier for hazard, multiplier in zip(hazards, self._multipliers, strict=True)]
        self._extra_rate = reduce(add, rates) - reduce(add, hazards)
        return super().next_event(rates, time_left)

    def weigh_event(self, passed: Sequence[Lanes], wait: Lanes, time_left: Lanes) -> None:
        """A quiet time t is exp(extra rate * t) times as likely under the model, and an event 1 / its multiplier."""
        of_event = constant(1.0)
        for multiplier, this_or_later in zip(self._multipliers, passed, strict=True):
            of_event = where(this_or_later, multiplier, of_event)
        log_ratio = self._extra_rate * least(wait, time_left) - log_unchecked(of_event)
        self.block.log_ratio.value += where(time_left > 0, log_ratio, 0.0)


class Aim:
    """The exact linear columns of a row: each one's expression and observed value, and each reaction's effect on it."""

    def __init__(self, network: Network, fixed: Scope, seen: Sequence[Lanes]) -> None:
        self.columns = [(network.observations[j].arguments[0], seen[j]) for j in network.steerable]
        numeric = {linear.column: linear.coefficients @ network.stoichiometry for linear in network.linear}
        self.effects: list[list[Number]] = [
            numeric[j].tolist() if j in numeric else _effects(network, fixed, network.observations[j].arguments[0])
            for j in network.steerable
        ]

    def is_met(self, scope: Scope) -> Lanes:
        """Whether each of the columns is matched, or missing."""
        return reduce(and_, [~is_number(y) | matches(maths, value_of(column, scope), y) for column, y in self.columns])

    def multipliers(self, scope: Scope, hazards: Sequence[Lanes], left: Lanes) -> list[Lanes]:
        """`left` is the time to go, in the units in which the hazards are given."""
        rate = 1 / left
        present = [is_number(y) for _, y in self.columns]
        gaps = [
            where(known, (y - value_of(expression, scope)) * rate - combination(effect, hazards), 0.0)
            for (expression, y), known, effect in zip(self.columns, present, self.effects, strict=True)
        ]
        matrix = [
            [combination([a * b for a, b in zip(one, other, strict=True)], hazards) for other in self.effects[: i + 1]]
            for i, one in enumerate(self.effects)
        ]
        pulls = _solve(matrix, gaps, present)
        return [
            least(most(combination(effect, pulls, constant(1.0)), LEAST_MULTIPLIER), MOST_MULTIPLIER)
            for effect in zip(*self.effects, strict=True)
        ]


def _effects(network: Network, fixed: Scope, expression: Expression) -> list[Number]:
    """For coefficients that are parameters or covariates: the column at one firing, less the column at none."""

    def at(state: Sequence[float]) -> Lanes:
        return value_of(expression, {**fixed, **dict(zip(network.state, map(constant, state), strict=True))})

    return [at(change) - at(0 * change) for change in network.stoichiometry.T]


def _solve(lower: list[list[Lanes]], right: list[Lanes], present: list[Lanes]) -> list[Lanes]:
    """Symmetric Gaussian elimination, on the lower triangle, that leaves out an equation with nothing to add.

    That covers a missing value, a column that a conservation law ties to earlier ones, and an extinct species.
    """
    size, diagonal, solution = len(right), [row[-1] for row in lower], []
    for k in range(size):
        inverse = where(present[k] & (lower[k][k] > _SINGULAR * diagonal[k]), 1 / lower[k][k], 0.0)
        column = [row[k] for row in lower[k + 1 :]]
        for i in range(k + 1, size):
            lower[i][k] *= inverse
            right[i] -= lower[i][k] * right[k]
            for j in range(k + 1, i + 1):
                lower[i][j] -= lower[i][k] * column[j - k - 1]
        solution.append(right[k] * inverse)
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            solution[k] -= lower[i][k] * solution[i]
    return solution
