"""A jump process across one interval, by uniformisation on the states that it can reach."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..model.network import Network
from ..support.errors import SimulationError
from .states import (
    MAX_STATES,
    Mass,
    Scope,
    fingerprints,
    has_reactants,
    hazards,
    poisson_limit,
    poisson_pmf,
    refuse_bad_hazards,
    too_large,
)

MAX_DEPTH = 20_000
MAX_WORK = 3e9  # matrix entries times terms of the series, in one interval: a few seconds
_LEFT_BOX, _OVERSHOT = -1, -2  # they stand for the two places after the states, until those are counted


class Space(NamedTuple):
    """The reachable states, with the starting ones first.

    `targets` says where each reaction leads from each state. Two more places follow the states: the first takes
    paths that leave the box, and the second those that have overshot the row's observation.
    """

    states: np.ndarray
    targets: np.ndarray


@lru_cache(maxsize=512)
def _explore(network: Network, starts: bytes, box: float, limits: tuple[float, ...]) -> Space:
    """Breadth first. It asks only whether reactants are there, so one space serves all parameter values."""
    changes = network.stoichiometry.T
    forms = np.array([form.coefficients for form in network.one_way]).reshape(-1, len(network.state))
    frontier = np.frombuffer(starts).reshape(-1, len(network.state))
    marks, moves = fingerprints(frontier), fingerprints(changes)
    place = {mark: i for i, mark in enumerate(marks.tolist())}
    levels: list[np.ndarray] = []
    targets = []
    while len(frontier):
        if len(place) > MAX_STATES or len(levels) > MAX_DEPTH:
            raise too_large(f"one interval has over {MAX_STATES:,} states, or paths of over {MAX_DEPTH:,} events")
        levels.append(frontier)
        overshot = ((frontier @ forms.T)[:, None] + changes @ forms.T > limits).any(axis=2)
        target = np.where(has_reactants(network, frontier) & ~overshot, _LEFT_BOX, _OVERSHOT)
        origin, reaction = np.nonzero(target == _LEFT_BOX)  # those that stay inside get their places below
        inside = (frontier[origin] + changes[reaction]).max(axis=1, initial=0) <= box
        origin, reaction, known = origin[inside], reaction[inside], len(place)
        marks = marks[origin] + moves[reaction]
        found = np.array([place.setdefault(mark, len(place)) for mark in marks.tolist()], int)
        target[origin, reaction] = found
        targets.append(target)
        numbers, first = np.unique(found, return_index=True)
        new = first[numbers >= known]
        frontier, marks = frontier[origin[new]] + changes[reaction[new]], marks[new]
    every = np.concatenate(targets)
    return Space(np.concatenate(levels), np.where(every < 0, len(place) - 1 - every, every).astype(np.int32))


def propagate(
    network: Network, fixed: Scope, start: Mass, duration: float, seen: np.ndarray, box: float, tail: float
) -> Mass:
    """With r the largest total hazard, exp(Q t) is a Poisson(r t) mixture of powers of I + Q / r.

    Every term is non-negative, so even a tiny probability keeps its relative accuracy.
    """
    limits = [sum(sign * (seen[c.column] - c.constant) for sign, c in form.terms) for form in network.one_way]
    space = _explore(network, start.states.tobytes(), box, tuple(np.nan_to_num(limits, nan=np.inf).tolist()))
    size, checked = len(space.states), hazards(network, fixed, space.states)
    broken = np.isnan(checked).any(axis=1)
    rates = np.where(broken[:, None], 0.0, checked)  # such a state absorbs, and is an error only if it is reached
    totals = rates.sum(axis=1)
    fastest = max(totals.max(), 1e-300)
    mean = fastest * duration
    if mean * (rates.size + size + 5000) > MAX_WORK:
        raise SimulationError(
            f"the hazards, up to {fastest:.3g} over {size:,} states, are too fast for the exact filter. "
            "Use the Frankenfilter."
        )
    entries = np.append(np.column_stack([rates, fastest - totals]) / fastest, [1, 1])
    rows = np.append(np.column_stack([space.targets, np.arange(size)]), [size, size + 1])
    starts = np.append(np.arange(size + 1) * (rates.shape[1] + 1), [len(rows) - 1, len(rows)])
    step = scipy.sparse.csc_array((entries, rows, starts), shape=(size + 2, size + 2))

    terms = np.arange(poisson_limit(mean, tail) + 1)
    terms = terms[: np.argmax(scipy.special.pdtrc(terms, mean) <= tail) + 1]
    current, total = np.zeros(size + 2), np.zeros(size + 2)
    current[: len(start.states)] = start.probabilities
    for weight in poisson_pmf(terms, mean):
        total += weight * current
        current = step @ current
    reached = broken & (total[:size] > 0)
    refuse_bad_hazards(network, fixed, space.states[reached], checked[reached])
    return Mass(space.states, total[:size], start.lost + total[size] + scipy.special.pdtrc(terms[-1], mean))
