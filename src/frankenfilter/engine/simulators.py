"""The simulators: each carries a block of paths across one interval."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from ..model.expressions import Name
from ..model.network import MAX_COUNT, Network
from .codegen.lanes import INT, Cell, Lanes, Number, constant, loop, when, where
from .codegen.maths import INF, NAN, combination, fma, least, log_unchecked, most, one_less_exp
from .codegen.random import Normal, Stream
from .diffusion import independent_terms
from .laws import Scope, value_of
from .layout import Fate
from .proposals.bridge import Bridge
from .proposals.landing import Landing


@dataclass
class Block:
    """The paths being traced, one in each lane. A lane whose fate is not ALIVE keeps its state."""

    network: Network
    fixed: Scope  # parameters and covariates
    state: list[Cell]
    fate: Cell
    log_ratio: Cell  # of the path's density under the model to that under the proposal
    stream: Stream
    duration: Lanes
    steps: Lanes  # how many leaps to take, or how many events to allow
    overshot: Callable[[Sequence[Lanes]], Lanes]  # whether a state can no longer match this row
    tick: Callable[[], None]  # lets Python see Ctrl-C
    bridge: Bridge | None = None
    landing: Landing | None = None

    def values(self) -> list[Lanes]:
        return [cell.value for cell in self.state]

    def scope(self) -> Scope:
        return {**self.fixed, **dict(zip(self.network.state, self.values(), strict=True))}

    def alive(self) -> Lanes:
        return self.fate.value.equals(Fate.ALIVE)

    def end(self, condition: Lanes, fate: float) -> None:
        self.fate.value = where(self.alive() & condition, fate, self.fate.value)

    def move(self, matrix: Iterable[Iterable[Number]], amounts: Sequence[Lanes]) -> None:
        for cell, row in zip(self.state, matrix, strict=True):
            cell.value = combination(row, amounts, cell.value)

    def hazards(self) -> list[Lanes]:
        scope, hazards = self.scope(), []
        for reaction in self.network.reactions:
            hazard = value_of(reaction.hazard, scope)
            if reaction.reactants and not self.network.continuous:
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
        before, wait = left.value, log_unchecked(block.stream.uniform()) / -abs(total)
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
            gain = (total - unsteered) * least(wait, before) - log_unchecked(fired)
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


def _leaps(
    block: Block, leap: Callable[[list[Lanes], Lanes], None], again: Callable[[], object] = lambda: False
) -> None:
    """Equal steps, in which `leap` moves the state, given each reaction's expected count and the steps to go.

    While tracing, another step is put into the loop's body for as long as `again()` asks for one.
    """
    step = block.duration / block.steps.to_float()
    to_go = Cell(block.steps, shared=True)
    with loop() as go_on:
        while True:
            go_on(block.alive().any() & (to_go.value > 0))
            means = [hazard * step for hazard in block.hazards()]
            total = reduce(lambda a, b: a + b, means)
            block.end(~((reduce(least, means) >= 0) & (total <= MAX_COUNT)), Fate.BAD_HAZARD)
            alive = block.alive()
            leap([where(alive, mean, 0.0) for mean in means], to_go.value.to_float())
            state = block.values()
            block.end((reduce(least, state[: len(block.network.species)]) < 0) | block.overshot(state), Fate.DEAD)
            if not block.network.continuous:  # which has no whole numbers to lose
                block.end(reduce(most, state) > MAX_COUNT, Fate.TOO_LARGE)
            to_go.value -= 1
            if not again():
                break
        block.tick()


def tau_leap(block: Block) -> None:
    """A lane draws a Poisson count for each reaction, with the hazards held over the step."""
    bridge, landing, changes = block.bridge, block.landing, block.network.stoichiometry

    def leap(means: list[Lanes], to_go: Lanes) -> None:
        if not bridge:
            block.move(changes, block.stream.poissons(means))
            return
        multipliers = bridge.multipliers(block.scope(), means, to_go)

        def draw(plain: list[Lanes]) -> list[Lanes]:
            used = steered = [mean * multiplier for mean, multiplier in zip(plain, multipliers, strict=True)]
            if landing:
                used = [where(landing.steered, new, old) for new, old in zip(steered, plain, strict=True)]
            counts = block.stream.poissons(used)
            for count, multiplier, new, old in zip(counts, multipliers, steered, plain, strict=True):
                block.log_ratio.value += fma(-count, log_unchecked(multiplier), new - old)
            return counts

        if not landing:
            block.move(changes, draw(means))
            return
        with when(to_go > 1):
            block.move(changes, draw(means))
        with when(to_go.equals(1)):
            block.move(changes, landing.counts(block.scope(), means, draw))

    _leaps(block, leap)
    if landing:
        block.log_ratio.value = landing.log_weight(block.log_ratio.value)
        block.end(~(block.log_ratio.value > -INF), Fate.DEAD)


def binomial_leap(block: Block) -> None:
    """Euler-multinomial steps. Each individual is taken by at most one of the reactions that compete for it.

    A lane draws how many of a species leave, and then shares them out. A reaction that uses up no one is Poisson.
    """
    network = block.network

    def leap(means: list[Lanes], _: Lanes) -> None:
        counts, state = {}, block.values()
        for species, changes in enumerate(network.stoichiometry):
            if takers := [r for r, change in enumerate(changes) if change < 0]:
                totals = list(accumulate(means[r] for r in takers))
                present = most(state[species], 1.0)
                left = block.stream.binomial(most(state[species], 0.0), one_less_exp(totals[-1] / present))
                for r, total in zip(takers[:0:-1], totals[:0:-1], strict=True):
                    counts[r] = block.stream.binomial(left, where(total > 0, means[r] / total, 0.0))
                    left -= counts[r]
                counts[takers[0]] = left
        free = [r for r in range(len(means)) if r not in counts]
        counts |= dict(zip(free, block.stream.poissons([means[r] for r in free]), strict=True))
        block.move(network.stoichiometry, [counts[r] for r in range(len(means))])

    _leaps(block, leap)


def langevin(block: Block) -> None:
    """Euler-Maruyama: a lane moves by S h dt, and by normal noise of covariance S diag(h) S' dt."""
    spare: list[Normal] = []  # normals come in pairs, and one that is left over serves the next step

    def leap(means: list[Lanes], _: Lanes) -> None:
        terms = independent_terms(block.network.stoichiometry, means)
        while len(spare) < len(terms):
            spare.extend(block.stream.normals())
        block.move(block.network.stoichiometry, means)
        if noises := [spare.pop(0).scaled(term.variance) for term in terms]:
            block.move(zip(*(term.direction for term in terms), strict=True), noises)

    _leaps(block, leap, again=lambda: spare)


SIMULATORS = {"gillespie": gillespie, "tau-leap": tau_leap, "binomial-leap": binomial_leap, "langevin": langevin}
