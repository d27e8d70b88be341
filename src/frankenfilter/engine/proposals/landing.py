"""The landing proposal: the last leap of an interval is solved for, so that the path ends on the observation.

Let A hold what each reaction adds to each observed column, and r be the gap to the observation. The last leap's counts
n must satisfy A n = r. Pick reactions whose columns of A are independent, and draw only the counts of the others. At
most one value of the picked counts can then match, so to sum over them is to evaluate one Poisson probability.

Any such pick is unbiased, if it is made before the leap. The busiest reactions give the least variance, since their
counts are the least tightly bound. Each lane picks for itself, by Gauss-Jordan elimination.

A leap that would end below zero is cut back, and may then match although its counts do not solve the equations. So the
picked counts are also drawn once, and a match of that second kind adds 1 to the probability.

The other counts follow the bridge, except in a share of the paths that follow the model. Every path is weighed against
that mixture, so no weight is above 2 / UNSTEERED, however poorly the bridge suits the model.

That is for tau-leap. Under Gillespie's method the steered paths are those of `forcing`, in the same mixture.
"""

from collections.abc import Sequence
from typing import ClassVar

from ...model.families.family import MAX_COUNT
from ...model.network import Network
from ..block import Block
from ..codegen.flow import counting, when
from ..codegen.lanes import Lanes, where
from ..codegen.maths import (
    INF,
    combination,
    deviance,
    exp,
    least,
    log_poisson_peak,
    log_unchecked,
    most,
    nearest,
)
from ..codegen.storage import Cell
from ..cutting import after, below_zero, cut_back
from ..layout import Fate
from .bridge import Bridge
from .equations import NONE, Equation, eliminate
from .forcing import Forcing, can_force

UNSTEERED = 0.2


class Landing(Bridge):
    """Success is the solved counts' probability, over its greatest value for any means. If none is solved, it is 1."""

    name = "landing"
    prices: ClassVar[dict[str, float]] = {"gillespie": 4.5, "tau-leap": 1.8}
    automatic = True
    mostly_matches = True

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        if reason := super().refusal(network):
            return reason
        if network.method == "gillespie" and not can_force(network):
            return (
                "under gillespie, the landing needs exact columns that fix how often some reaction fires, as "
                '"count(removal)" or a cumulative count does. Use the bridge, or [simulator] method = "tau-leap".'
            )
        return None

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._steered = block.stream.uniform() > UNSTEERED
        self._log_peak, self._log_success = Cell(0.0), Cell(0.0)
        if block.network.method == "gillespie":
            self._forcing = Forcing(block, self.aim, self._steered)

    def next_event(self, hazards: list[Lanes], time_left: Lanes) -> tuple[Lanes, list[Lanes]]:
        return self._forcing.next_event(hazards, time_left)

    def weigh_event(self, passed: Sequence[Lanes], wait: Lanes, time_left: Lanes) -> None:
        self._forcing.weigh_event(passed, wait, time_left)

    def leap(self, means: list[Lanes], steps_left: Lanes) -> None:
        multipliers = self.aim.multipliers(self.block.scope(), means, steps_left)
        with when(steps_left > 1):
            self.block.fire(self._draw(means, multipliers))
        with when(steps_left == 1):
            self._land(means, multipliers)

    def _draw(self, means: list[Lanes], multipliers: list[Lanes]) -> list[Lanes]:
        """Every lane adds up the bridge's log ratio, steered or not, since `finish` needs it for the mixture."""
        used = [where(self._steered, mean * c, mean) for mean, c in zip(means, multipliers, strict=True)]
        counts = self.block.stream.poissons(used)
        self.weigh_counts(counts, means, multipliers)
        return counts

    def _land(self, means: list[Lanes], multipliers: list[Lanes]) -> None:
        """A solution is rounded to a whole number of 0 or more. If that changes it, the path misses like any other."""
        block, size = self.block, len(self.aim.columns)
        equations = eliminate(self.aim.columns, self.aim.effects, block.scope(), means)
        solved = [Cell(NONE) for _ in means]

        def settle(pick: Lanes, count: Lanes | float) -> None:
            for reaction, cell in enumerate(solved):
                cell.value = where(pick == reaction, count, cell.value)

        with counting(size) as i:
            settle(Equation.of(equations[i]).pick, 0.0)
        free = [cell.value < 0 for cell in solved]
        drawn = self._draw(means, [where(is_free, c, 1.0) for is_free, c in zip(free, multipliers, strict=True)])
        others = [where(is_free, count, 0.0) for is_free, count in zip(free, drawn, strict=True)]
        with counting(size) as i:
            equation = Equation.of(equations[i])
            with when(equation.pick >= 0):
                count = least(most(nearest(equation.gap - combination(equation.effects, others)), 0.0), MAX_COUNT)
                self._log_peak.value += log_poisson_peak(count)
                self._log_success.value -= deviance(count, equation.mean)
                settle(equation.pick, count)
        start = block.values()
        block.put(after(block.network, start, [most(cell.value, n) for cell, n in zip(solved, others, strict=True)]))
        self._log_success.value = where(below_zero(block.network, block.values()), -INF, self._log_success.value)
        self._add_cut_leap(start, drawn)

    def _add_cut_leap(self, start: list[Lanes], drawn: list[Lanes]) -> None:
        """Where the drawn counts are cut back and then match, the path ends there or at the solution, by weight."""
        block, network = self.block, self.block.network
        short = below_zero(network, after(network, start, drawn))
        with when(short, likely=False):
            end = cut_back(network, start, drawn)
            matched = short & self.aim.is_met(block.scope(end))
            total = 1 + exp(self._log_peak.value + self._log_success.value)
            taken = matched & (block.stream.fork().uniform() * total < 1)
            block.put([where(taken, one, other) for one, other in zip(end, block.values(), strict=True)])
            self._log_peak.value = where(matched, log_unchecked(total), self._log_peak.value)
            self._log_success.value = where(matched, 0.0, self._log_success.value)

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
