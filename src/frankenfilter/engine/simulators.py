"""Gillespie, tau-leap and Langevin steps: each carries a block of paths across one interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from ..model.expressions import Name
from ..model.network import MAX_COUNT, Network
from .bridge import Bridge
from .lanes import INT, Cell, Lanes, constant, loop, where
from .laws import Scope, value_of
from .layout import Fate
from .maths import INF, NAN, combination, fma, least, log_normal, most, sqrt
from .random import Stream


@dataclass
class Block:
    """The paths being traced, one in each lane. A lane whose fate is not ALIVE keeps its state."""

    network: Network
    fixed: Scope  # parameters and covariates
    state: list[Cell]
    fate: Cell
    log_ratio: Cell  # of the path's density under the model to that under the bridge
    bridge: Bridge | None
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
        valid, unsteered = (reduce(least, hazards) >= 0) & (total < INF), total
        if block.bridge:
            multipliers = block.bridge.multipliers(block.scope(), hazards, left.value)
            *sums, total = accumulate(h * m for h, m in zip(hazards, multipliers, strict=True))
        before, wait = left.value, log_normal(block.stream.uniform()) / -abs(total)
        left.value = where(valid, before - wait, NAN)
        fires = left.value > 0
        passed = [fires]
        if sums:
            pick = where(fires, block.stream.uniform() * total, -INF)
            passed += [pick > partial for partial in sums]
        if block.bridge:
            fired = constant(1.0)
            for multiplier, mask in zip(multipliers, passed, strict=True):
                fired = where(mask, multiplier, fired)
            gain = (total - unsteered) * least(wait, before) - log_normal(fired)
            block.log_ratio.value += where(before > 0, gain, 0.0)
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


def _leaps(block: Block, firings: Callable[[list[Lanes], Lanes], list[Lanes]]) -> None:
    """Equal steps, in which `firings` turns each reaction's expected count, and the steps to go, into counts."""
    step = block.duration / block.steps.to_float()
    taken = Cell(constant(0, INT), shared=True)
    species = len(block.network.species)
    with loop() as go_on:
        go_on(block.alive().any() & (taken.value < block.steps))
        means = [hazard * step for hazard in block.hazards()]
        total = reduce(lambda a, b: a + b, means)
        block.end(~((reduce(least, means) >= 0) & (total <= MAX_COUNT)), Fate.BAD_HAZARD)
        alive = block.alive()
        counts = firings([where(alive, mean, 0.0) for mean in means], (block.steps - taken.value).to_float())
        for cell, row in zip(block.state, block.network.stoichiometry, strict=True):
            cell.value = combination(row, counts, cell.value)
        state = block.values()
        block.end((reduce(least, state[:species]) < 0) | block.overshot(state), Fate.DEAD)
        block.end(reduce(most, state) > MAX_COUNT, Fate.TOO_LARGE)
        taken.value += 1
        block.tick()


def tau_leap(block: Block) -> None:
    """A lane draws a Poisson count for each reaction, with the hazards held over the step."""

    def firings(means: list[Lanes], to_go: Lanes) -> list[Lanes]:
        if not block.bridge:
            return [block.stream.poisson(mean) for mean in means]
        counts = []
        for mean, multiplier in zip(means, block.bridge.multipliers(block.scope(), means, to_go), strict=True):
            steered = mean * multiplier
            counts.append(block.stream.poisson(steered))
            block.log_ratio.value += fma(-counts[-1], log_normal(multiplier), steered - mean)
        return counts

    _leaps(block, firings)


def langevin(block: Block) -> None:
    """Euler-Maruyama. A normal for each reaction gives the covariance S diag(h) S' with no factorising."""

    def firings(means: list[Lanes], _: Lanes) -> list[Lanes]:
        counts = []
        for pair in range(0, len(means), 2):
            square, *directions = block.stream.polar()
            for mean, direction in zip(means[pair : pair + 2], directions, strict=False):
                counts.append(fma(sqrt(mean * square), direction, mean))
        return counts

    _leaps(block, firings)


SIMULATORS = {"gillespie": gillespie, "tau-leap": tau_leap, "langevin": langevin}
