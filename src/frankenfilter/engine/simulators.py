"""The simulators: each carries a block of paths across one interval. `reference.simulators` has their plain twins."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from ..model.families.family import MAX_COUNT
from ..model.sections import NO_REACTIONS
from .block import BAD_RATE, Block
from .codegen.flow import loop, when
from .codegen.lanes import INT, Lanes, constant, where
from .codegen.maths import NAN, combination, least, most, one_less_exp
from .codegen.random import Normal
from .codegen.read_ahead import ReadAhead
from .codegen.storage import Cell
from .cutting import after
from .diffusion import independent_terms, reactions_noises
from .layout import Fate
from .proposals import Forward
from .steps import in_steps


def gillespie(block: Block, proposal: Forward) -> None:
    """Exact events, over the whole interval or over each of its steps."""
    if not block.network.stepped:
        _events(block, proposal, block.duration, None)
        return

    def advance(length: Lanes, steps_left: Lanes) -> None:
        """How far the events take a stream depends on the whole block, so each step's have a stream of their own."""
        outer = block.stream
        outer.bits()
        block.stream = outer.fork()
        _events(block, proposal, length, length * (steps_left - 1))
        block.stream = outer
        block.end(block.overshot(block.values()), Fate.DEAD)

    in_steps(block, advance)


def _events(block: Block, proposal: Forward, duration: Lanes, later: Lanes | None) -> None:
    """The direct method. At each pass a lane draws its next event, or idles if its time is up.

    `later` is the time from the end of this step to the row.
    """
    network, started = block.network, block.alive() & (duration > 0)
    left = Cell(where(started, duration, -1.0))  # time to go; NaN once a hazard is invalid
    events, fired = Cell(constant(0, INT), shared=True), Cell(0.0)
    # Reading ahead wastes about one pass, which the few events of a step or of a lone reaction would not repay.
    if type(proposal) is Forward and later is None and len(network.reactions) > 1:
        block.stream = ReadAhead(block.stream)
    with loop() as go_on:
        hazards, before = block.hazards(), left.value
        valid = block.none_negative(hazards) & (reduce(add, hazards) < BAD_RATE)
        to_row = before if later is None else where(before > 0, before + later, before)
        wait, rates = proposal.next_event(hazards, to_row)
        *sums, total = accumulate(rates)
        left.value = where(valid, before - wait, NAN)
        fires = left.value > 0
        pick = block.stream.uniform() * total if sums else total
        beyond = [pick > partial for partial in sums]
        passed = [fires, *(fires & mask for mask in beyond)]
        proposal.weigh_event(passed, wait if later is None else least(wait, before), to_row)
        for cell, changes in zip(block.state, network.stoichiometry, strict=True):
            if changes.any():
                cell.value += where(fires, _picked(changes, beyond), 0.0)
        left.value = where(block.overshot(block.values()), -1.0, left.value)
        events.value += 1
        if block.load is not None:
            fired.value += where(fires, 1.0, 0.0)
        go_on((left.value > 0).any() & (events.value <= block.events))
        block.tick()  # after the exit, so that LLVM can leave the reading ahead out of the last pass
    block.bear(fired.value / block.events.to_float())
    block.explode(left.value > 0, Fate.EVENT_LIMIT)
    block.end(started & ~(left.value <= 0), Fate.BAD_HAZARD)


def _picked(changes: np.ndarray, beyond: list[Lanes]) -> Lanes:
    """A species' change in each lane's reaction. The pick of reaction r is beyond the first r running sums of rates."""
    change = constant(changes[0])
    for (before, this), mask in zip(pairwise(changes), beyond, strict=True):
        if this != before:
            change = where(mask, this, change)
    return change


def _leaps(
    block: Block, leap: Callable[[list[Lanes], Lanes], None], again: Callable[[], object] = lambda: False
) -> None:
    """Equal steps, in which `leap` moves the state, given each reaction's expected count and the steps left."""
    network = block.network
    counts = [i for i, part in enumerate(network.state) if part not in network.fractional]

    def advance(length: Lanes, steps_left: Lanes) -> None:
        means = [hazard * length for hazard in block.hazards()]
        total = reduce(add, means)
        valid = block.none_negative(means)
        with when(~(valid & (total <= MAX_COUNT)), likely=False):
            block.end(~(valid & (total < BAD_RATE**0.5)), Fate.BAD_HAZARD)
            block.explode(total > MAX_COUNT, Fate.TOO_LARGE)
        block.bear(total / MAX_COUNT)
        alive = block.alive()
        leap([where(alive, mean, 0.0) for mean in means], steps_left)
        state = block.values()
        block.end(block.overshot(state), Fate.DEAD)
        if counts and not network.continuous:  # past the limit, a double would round a whole count
            largest = reduce(most, [state[i] for i in counts])
            block.bear(largest / MAX_COUNT)
            block.explode(largest > MAX_COUNT, Fate.TOO_LARGE)

    in_steps(block, advance, again)


def tau_leap(block: Block, proposal: Forward) -> None:
    """A lane draws a Poisson count for each reaction, with the hazards held over the step."""
    _leaps(block, proposal.leap)


def binomial_leap(block: Block, _proposal: Forward) -> None:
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
        block.put(after(network, state, [counts[r] for r in range(len(means))]))

    _leaps(block, leap)


def langevin(block: Block, _proposal: Forward) -> None:
    """Euler-Maruyama: a lane moves by S h dt, and by normal noise of covariance S diag(h) S' dt."""
    network = block.network
    spare: list[Normal] = []  # normals come in pairs, and one that is left over serves the next step

    def leap(means: list[Lanes], _: Lanes) -> None:
        terms = independent_terms(network.stoichiometry, means)
        while len(spare) < len(terms):
            spare.extend(block.stream.normals())
        noises = [spare.pop(0).scaled(term.variance) for term in terms]
        drifted = after(network, block.values(), means)
        end = [combination([term.direction[i] for term in terms], noises, x) for i, x in enumerate(drifted)]

        def counts() -> list[Lanes]:
            side = block.stream.fork(1 + len(spare))  # two steps that share a pair find the stream in one state
            return list(map(add, means, reactions_noises(network.stoichiometry, means, noises, side)))

        block.leap_to(end, counts)

    _leaps(block, leap, again=lambda: spare)


SIMULATORS: dict[str, Callable[[Block, Forward], None]] = {
    "gillespie": gillespie,
    "tau-leap": tau_leap,
    "binomial-leap": binomial_leap,
    "langevin": langevin,
    NO_REACTIONS: lambda block, _: in_steps(block, lambda *_: None),
}
