"""Running the chains side by side, until they have enough draws or show that they never will."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..sampling import chain, pmmh
from ..support.errors import SimulationError
from ..support.jobs import Task, Workers
from .assessment import Mixing
from .state import Checkpoint

PIECE_SECONDS = 0.25  # how much work an interruption can lose; the draws do not depend on it
FIRST_GOAL, MAX_ITERATIONS = 300, 50_000


class ChainHalted(SimulationError):
    """A proposal within the posterior could not be simulated. To resume would meet it again."""


def sample(
    checkpoint: Checkpoint, patient: bool, workers: Workers, report: Callable[[Checkpoint], object]
) -> Checkpoint:
    """Each new state is given to `report`. Unless it is `patient`, it gives up early on chains that mix poorly.

    The chains are judged only at lengths that follow from the draws, and never by the clock.
    """
    population = checkpoint.tuning.population
    assert population
    advance = partial(chain.advance, checkpoint.request.target(checkpoint.estimator()), population.proposal())
    while True:
        length = checkpoint.request.iterations or checkpoint.chains.goal or FIRST_GOAL
        checkpoint = _advanced(checkpoint, advance, length, workers, report)
        if checkpoint.request.iterations or length >= MAX_ITERATIONS:
            return checkpoint
        shortfall = Mixing.of(checkpoint).shortfall
        if shortfall <= 1 or _is_hopeless(checkpoint, length, shortfall, patient):
            return checkpoint
        goal = min(10 * math.ceil(length * min(max(shortfall**0.8, 1.08), 1.5) / 10), MAX_ITERATIONS)
        checkpoint = replace(checkpoint, chains=replace(checkpoint.chains, goal=goal))


def _is_hopeless(checkpoint: Checkpoint, length: int, shortfall: float, patient: bool) -> bool:
    """One long stall makes short chains look worse than they are, so they first get about as many runs as warm-up."""
    assert checkpoint.tuning.population
    if length * checkpoint.request.chains < 2000 + 8 * checkpoint.tuning.population.worth:
        return False
    return shortfall * length > 2 * MAX_ITERATIONS if patient else shortfall > 4


def _advanced(
    checkpoint: Checkpoint, advance: Callable, length: int, workers: Workers, report: Callable[[Checkpoint], object]
) -> Checkpoint:
    warmup = checkpoint.tuning.warmup

    def task(state: pmmh.State) -> Task:
        nonlocal checkpoint
        while state.iteration < warmup + length:
            kept = state.iteration >= warmup
            state, draws = yield partial(advance, state, warmup + length * kept, PIECE_SECONDS)
            checkpoint = replace(checkpoint, chains=checkpoint.chains.advanced(state, draws if kept else None))
            report(checkpoint)
            if draws.faults:
                raise ChainHalted(f"chain {state.chain} stopped: {draws.faults[0]}")

    workers.run(map(task, checkpoint.chains.states))
    return checkpoint
