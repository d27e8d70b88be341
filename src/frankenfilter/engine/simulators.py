"""Gillespie, tau-leap and Langevin steps: each carries a block of paths across one interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from ..model.expressions import Name
from ..model.network import MAX_COUNT, Network
from .lanes import INT, Cell, Lanes, constant, loop, where
from .laws import Scope, value_of
from .layout import Fate
from .maths import INF, NAN, fma, least, log_normal, most, sqrt
from .random import Stream


@dataclass
class Block:
    """The paths being traced, one in each lane. A lane whose fate is not ALIVE keeps its state."""

    network: Network
    fixed: Scope  # parameters and covariates
    state: list[Cell]
    fate: Cell
    stream: Stream
    duration: Lanes
    steps: Lanes  # how many leaps to take, or how many events to allow
    overshot: Callable[[Sequence[Lanes]], Lanes]  # whether a state can no longer match this row
    tick: Callable[[], None]  # lets Python see Ctrl-C

    def values(self) -> list[Lanes]:
        return [cell.value for cell in self.state]

    def scope(self) -> Scope:
        return {**self.fixed, **dict(zip(self.network.state, self.values(), strict=True))}

    def alive(self) -> Lanes:
        return self.fate.value.equals(Fate.ALIVE)

    def end(self, condition: Lanes, fate: float) -> None:
        self.fate.value = where(self.alive() & condition, fate, self.fate.value)

    def hazards(self) -> list[Lanes]:
        scope, hazards = self.scope(), []
        for reaction in self.network.reactions:
            hazard = value_of(reaction.hazard, scope)
            if reaction.reactants and self.network.method != "langevin":
                enough = [scope[Name(species)] >= amount for species, amount in reaction.reactants]
                hazard = where(reduce(lambda a, b: a & b, enough), hazard, 0.0)
            hazards.append(hazard)
        return hazards


def combination(coefficients: np.ndarray, values: Sequence[Lanes], start: Lanes | None = None) -> Lanes:
    """start + coefficients @ values, with no work for a coefficient of 0."""
    for coefficient, value in zip(coefficients, values, strict=True):
        if coefficient:
            start = coefficient * value if start is None else start + coefficient * value
    return constant(0.0) if start is None else start


def gillespie(block: Block) -> None:
    """The direct method. At each pass a lane draws its next event, or idles if its time is up."""
    started = block.alive() & (block.duration > 0)
    left = Cell(where(started, block.duration, -1.0))  # time to go; NaN once a hazard is invalid
    events = Cell(constant(0, INT), shared=True)
    # Reaction r fires when the pick passes the first r running sums, so each sum passed undoes one change.
    changes = np.diff(block.network.stoichiometry, axis=1, prepend=0)
    with loop() as go_on:
        hazards = block.hazards()
        *sums, total = accumulate(hazards)
        valid = (reduce(least, hazards) >= 0) & (total < INF)
        left.value = where(valid, left.value + log_normal(block.stream.uniform()) / abs(total), NAN)
        fires = left.value > 0
        passed = [fires]
        if sums:
            pick = where(fires, block.stream.uniform() * total, -INF)
            passed += [pick > partial for partial in sums]
        for cell, row in zip(block.state, changes, strict=True):
            for change, mask in zip(row, passed, strict=True):
                if change:
                    cell.value = where(mask, cell.value + change, cell.value)
        left.value = where(block.overshot(block.values()), -1.0, left.value)
        events.value += 1
        block.tick()
        go_on((left.value > 0).any() & (events.value <= block.steps))
    block.end(left.value > 0, Fate.EVENT_LIMIT)
    block.end(started & ~(left.value <= 0), Fate.BAD_HAZARD)


def _leaps(block: Block, firings: Callable[[list[Lanes]], list[Lanes]]) -> None:
    """Equal steps, in which `firings` turns each reaction's expected count into a drawn one."""
    step = block.duration / block.steps.to_float()
    taken = Cell(constant(0, INT), shared=True)
    species = len(block.network.species)
    with loop() as go_on:
        go_on(block.alive().any() & (taken.value < block.steps))
        means = [hazard * step for hazard in block.hazards()]
        total = reduce(lambda a, b: a + b, means)
        block.end(~((reduce(least, means) >= 0) & (total <= MAX_COUNT)), Fate.BAD_HAZARD)
        alive = block.alive()
        counts = firings([where(alive, mean, 0.0) for mean in means])
        for cell, row in zip(block.state, block.network.stoichiometry, strict=True):
            cell.value = combination(row, counts, cell.value)
        state = block.values()
        block.end((reduce(least, state[:species]) < 0) | block.overshot(state), Fate.DEAD)
        block.end(reduce(most, state) > MAX_COUNT, Fate.TOO_LARGE)
        taken.value += 1
        block.tick()


def tau_leap(block: Block) -> None:
    """A lane draws a Poisson count for each reaction, with the hazards held over the step."""
    _leaps(block, lambda means: [block.stream.poisson(mean) for mean in means])


def langevin(block: Block) -> None:
    """Euler-Maruyama. A normal for each reaction gives the covariance S diag(h) S' with no factorising."""

    def firings(means: list[Lanes]) -> list[Lanes]:
        counts = []
        for pair in range(0, len(means), 2):
            square, *directions = block.stream.polar()
            for mean, direction in zip(means[pair : pair + 2], directions, strict=False):
                counts.append(fma(sqrt(mean * square), direction, mean))
        return counts

    _leaps(block, firings)


SIMULATORS = {"gillespie": gillespie, "tau-leap": tau_leap, "langevin": langevin}
