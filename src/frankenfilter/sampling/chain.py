"""A fit's chains: PMMH by the moves of `moves`. As in `pmmh`, a pause at any iteration changes no draw.

The uniform number u that decides a move is not drawn afresh, but is part of the state (Neal 2020, as cited by
BlackJAX). It is the size of a *phase*, which steps round the circle from -1 to 1. When a move is accepted, u is divided
by the Metropolis-Hastings ratio. That keeps u uniform and independent of the point, so the posterior is the same. But a
small u now comes round at even gaps, and so a chain is not held by a lucky estimate for much longer than its due.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..support import seeds
from . import pmmh
from .moves import Luck, Proposal, score

BLOCK = 256  # iterations whose random numbers are drawn together
TURN = 3 - math.sqrt(5)  # the phase's step. This golden section of the circle spreads its values most evenly


def _luck(state: pmmh.State, proposal: Proposal) -> Iterator[tuple[Luck, int, float]]:
    """For each iteration: its block's random numbers, its row there, and the mixture's log density at its draw."""
    block, skip = divmod(state.iteration, BLOCK)
    while True:
        luck = proposal.luck(seeds.generator(state.seed, seeds.Purpose.MOVES, state.chain, block), BLOCK)
        heights = proposal.mixture.log_density(luck.draws).tolist()
        yield from ((luck, row, heights[row]) for row in range(skip, BLOCK))
        block, skip = block + 1, 0


def advance(
    target: pmmh.Target, proposal: Proposal, state: pmmh.State, until: int, seconds: float
) -> tuple[pmmh.State, pmmh.Draws]:
    """Run to iteration `until`, or for so many `seconds`. Gives the new state and the draws.

    If the model cannot be simulated at a proposal within the posterior's edge, the chain halts with that fault.
    """

    def height_at(position: list[float]) -> float:
        return float(proposal.mixture.log_density(np.array([position]))[0])

    here = pmmh.Visit(list(state.position), *target.locate(state.position), state.log_likelihood, state.key)
    height, deadline = height_at(here.position), time.monotonic() + seconds
    phase, visits, moves, faults = state.phase, [], [], []
    for iteration, (luck, row, new_height) in zip(range(state.iteration, until), _luck(state, proposal), strict=False):
        position = luck.draws[row].tolist()
        if luck.kinds[row]:
            position = proposal.offers(np.array([here.position]), luck.rows(slice(row, row + 1)))[0].tolist()
            new_height = height_at(position)
        needed = math.log(abs(phase)) + here.log_prior + here.log_likelihood - height + new_height
        key = pmmh.redrawn(here.key, int(luck.keys[row]), iteration)
        point, log_prior, log_likelihood, fault = score(target, position, key, here.log_prior, needed)
        if fault and new_height > proposal.edge:
            faults.append(fault)
            break
        moves.append(log_prior + log_likelihood > needed)
        if moves[-1]:
            here, height = pmmh.Visit(position, point, log_prior, log_likelihood, key), new_height
            phase = math.copysign(math.exp(needed - log_prior - log_likelihood), phase)
        phase = (phase + 1 + TURN) % 2 - 1
        visits.append(here)
        if time.monotonic() > deadline:
            break
    state = replace(state.moved(here, len(visits)), phase=phase)
    return state, pmmh.Draws.of(visits, moves, faults, len(here.position))
