"""A block: the paths that a kernel simulates side by side, one in each lane."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import mul

from ..model.expressions import Name, Symbol
from ..model.network import Network
from .codegen.flow import when
from .codegen.lanes import BOOL, Lanes, constant, require, where
from .codegen.maths import least, most
from .codegen.random import Stream
from .codegen.storage import Cell
from .cutting import after, below_zero, cut_back
from .laws import Scope, value_of
from .layout import Fate

# It stands for a rate that is negative or undefined. Unlike NaN, it still gives a hazard of 0 without the reactants.
BAD_RATE = sys.float_info.max


@dataclass
class Block:
    """A lane whose fate is not ALIVE keeps its state, and waits for the others."""

    network: Network
    fixed: Scope  # parameters and covariates
    seen: Sequence[Lanes]  # the row's observed values, with NaN for a missing one
    state: list[Cell]  # in the order of `network.state`
    fate: Cell
    log_ratio: Cell  # of the path's density under the model to that under the proposal
    stream: Stream
    begin: Lanes  # the model's `time` as the interval begins
    duration: Lanes
    steps: Lanes  # that the interval is cut into
    events: Lanes  # the most that Gillespie's method may draw
    forgiving: Lanes  # whether a path that explodes is only given weight 0
    overshot: Callable[[Sequence[Lanes]], Lanes]  # whether a state can no longer match this row
    tick: Callable[[], None]  # lets Python see Ctrl-C
    held: dict[Symbol, Lanes] = field(default_factory=dict)  # `time`, `dt` and the names that last for one step
    load: Cell | None = None  # if it is wanted: how near each path came to exploding, as a share of the limit

    def values(self) -> list[Lanes]:
        return [cell.value for cell in self.state]

    def scope(self, state: Sequence[Lanes] | None = None) -> Scope:
        """What each name in an expression stands for now, or at another `state`."""
        return {**self.fixed, **self.held, **dict(zip(self.network.state, state or self.values(), strict=True))}

    def alive(self) -> Lanes:
        return self.fate.value == Fate.ALIVE

    def end(self, condition: Lanes, fate: float | Lanes) -> None:
        """End the living paths for which the condition holds."""
        self.fate.value = where(self.alive() & require(condition, "end()", BOOL), fate, self.fate.value)

    def explode(self, condition: Lanes, fate: Fate) -> None:
        """End the living paths that have grown past a limit."""
        self.end(condition, where(self.forgiving, Fate.DEAD, fate))

    def bear(self, load: Lanes) -> None:
        if self.load is not None:
            self.load.value = most(self.load.value, load)

    def put(self, state: Sequence[Lanes]) -> None:
        for cell, value in zip(self.state, state, strict=True):
            cell.value = value

    def fire(self, counts: Sequence[Lanes]) -> None:
        """Fire each reaction its count of times, or as often as `cutting` allows."""
        self.leap_to(after(self.network, self.values(), counts), lambda: counts)

    def leap_to(self, end: Sequence[Lanes], counts: Callable[[], Sequence[Lanes]]) -> None:
        """Move to the `end` of a leap, unless it must be cut back. Only then are the leap's `counts` asked for."""
        start, short = self.values(), below_zero(self.network, end)
        self.put(end)
        with when(short, likely=False):
            cut = cut_back(self.network, start, counts())
            self.put([where(short, one, other) for one, other in zip(cut, end, strict=True)])

    def hazards(self, state: Sequence[Lanes] | None = None) -> list[Lanes]:
        """Each reaction's rate now, or at another `state`. With whole counts, it is 0 without its reactants."""
        scope, hazards = self.scope(state), []
        for reaction in self.network.reactions:
            if state is None and (counts := self.network.mass_action(reaction)) is not None:
                # Every lane shares the rate, so it is worked out, and checked, once and not at each event.
                rate = value_of(reaction.hazard, {**scope, **dict.fromkeys(counts, constant(1.0))})
                rate = where((rate >= 0) & (rate < BAD_RATE), rate, BAD_RATE)
                hazards.append(reduce(mul, [scope[count] for count in counts], rate))
                continue
            hazard = value_of(reaction.hazard, scope)
            if reaction.reactants and not self.network.continuous:
                enough = [scope[Name(species)] >= amount for species, amount in reaction.reactants]
                hazard = where(reduce(lambda a, b: a & b, enough), hazard, 0.0)
            hazards.append(hazard)
        return hazards

    def none_negative(self, hazards: Sequence[Lanes]) -> Lanes:
        """Those of mass action need no test, since a negative rate has become BAD_RATE."""
        pairs = zip(self.network.reactions, hazards, strict=True)
        doubtful = [hazard for reaction, hazard in pairs if self.network.mass_action(reaction) is None]
        return reduce(least, doubtful) >= 0 if doubtful else constant(True)
