"""The simulators: each carries a block of paths across one interval. `reference.simulators` has their plain twins."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from operator import add

import numpy as np

from ..model.families.family import MAX_COUNT
from .block import Block
from .codegen.flow import loop
from .codegen.lanes import INT, Lanes, constant, where
from .codegen.maths import INF, NAN, least, most, one_less_exp
from .codegen.random import Normal
from .codegen.storage import Cell
from .diffusion import independent_terms
from .layout import Fate
from .proposals import Forward


def gillespie(block: Block, proposal: Forward) -> None:
    """The direct method. At each pass a lane draws its next event, or idles if its time is up."""
    started = block.alive() & (block.duration > 0)
    left = Cell(where(started, block.duration, -1.0))  # time to go; NaN once a hazard is invalid
    events = Cell(constant(0, INT), shared=True)
    # A lane whose event is reaction r has passed the first r running sums of the rates. So it can find its change by
    # adding, for each sum passed, the difference between that reaction's change and the one before.
    differences = np.diff(block.network.stoichiometry, axis=1, prepend=0)
    with loop() as go_on:
        hazards, before = block.hazards(), left.value
        valid = (reduce(least, hazards) >= 0) & (reduce(add, hazards) < INF)
        wait, rates = proposal.next_event(hazards, before)
        *sums, total = accumulate(rates)
        left.value = where(valid, before - wait, NAN)
        fires = left.value > 0
        passed = [fires]
        if sums:
            pick = where(fires, block.stream.uniform() * total, -INF)
            passed += [pick > partial for partial in sums]
        proposal.weigh_event(passed, wait, before)
        for cell, row in zip(block.state, differences, strict=True):
            for difference, mask in zip(row, passed, strict=True):
                if difference:
                    cell.value = where(mask, cell.value + difference, cell.value)
        left.value = where(block.overshot(block.values()), -1.0, left.value)
        events.value += 1
        block.tick()
        go_on((left.value > 0).any() & (events.value <= block.steps))
    block.end(left.value > 0, Fate.EVENT_LIMIT)
    block.end(started & ~(left.value <= 0), Fate.BAD_HAZARD)


def _leaps(
    block: Block, leap: Callable[[list[Lanes], Lanes], None], again: Callable[[], object] = lambda: False
) -> None:
    """Equal steps, in which `leap` moves the state, given each reaction's expected count and the steps left.

    While tracing, another step is put into the loop's body for as long as `again()` asks for one.
    """
    step = block.duration / block.steps.to_float()
    steps_left = Cell(block.steps, shared=True)
    with loop() as go_on:
        while True:
            go_on(block.alive().any() & (steps_left.value > 0))
            means = [hazard * step for hazard in block.hazards()]
            total = reduce(add, means)
            block.end(~((reduce(least, means) >= 0) & (total <= MAX_COUNT)), Fate.BAD_HAZARD)
            alive = block.alive()
            leap([where(alive, mean, 0.0) for mean in means], steps_left.value.to_float())
            state = block.values()
            block.end((reduce(least, state[: len(block.network.species)]) < 0) | block.overshot(state), Fate.DEAD)
            if not block.network.continuous:  # past the limit, a double would round a whole count
                block.end(reduce(most, state) > MAX_COUNT, Fate.TOO_LARGE)
            steps_left.value -= 1
            if not again():
                break
        block.tick()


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
        block.fire([counts[r] for r in range(len(means))])

    _leaps(block, leap)


def langevin(block: Block, _proposal: Forward) -> None:
    """Euler-Maruyama: a lane moves by S h dt, and by normal noise of covariance S diag(h) S' dt."""
    spare: list[Normal] = []  # normals come in pairs, and one that is left over serves the next step

    def leap(means: list[Lanes], _: Lanes) -> None:
        terms = independent_terms(block.network.stoichiometry, means)
        while len(spare) < len(terms):
            spare.extend(block.stream.normals())
        block.fire(means)
        if noises := [spare.pop(0).scaled(term.variance) for term in terms]:
            block.move(zip(*(term.direction for term in terms), strict=True), noises)

    _leaps(block, leap, again=lambda: spare)


SIMULATORS = {"gillespie": gillespie, "tau-leap": tau_leap, "binomial-leap": binomial_leap, "langevin": langevin}
