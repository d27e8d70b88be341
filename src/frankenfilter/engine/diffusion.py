"""The noise of a Langevin step, as few independent normals as can be had cheaply.

The step's covariance is a sum over the reactions of variance * change change'. A normal for each reaction would
do, but normals are the costly part, and terms can be merged by Givens rotations without square roots. Unlike a
Cholesky factorisation, these never subtract variances, so a species with no active reaction gets exactly no noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .codegen.lanes import Lanes, Number, where
from .codegen.maths import combination
from .codegen.random import Stream


class Term(NamedTuple):
    direction: list[Number]  # floats where they are known while tracing
    variance: Lanes


def _moves(entry: Number) -> bool:
    return isinstance(entry, Lanes) or entry != 0


def independent_terms(stoichiometry: np.ndarray, variances: Sequence[Lanes]) -> list[Term]:
    """Terms with the same total covariance."""
    return _merged(stoichiometry, variances, len(stoichiometry))[0]


def reactions_noises(
    stoichiometry: np.ndarray, variances: Sequence[Lanes], noises: Sequence[Lanes], stream: Stream
) -> list[Lanes]:
    """Each reaction's own noise, given the `noises` that were drawn for `independent_terms`.

    The merging is done again with a further row for each reaction, which records its part in every term. The terms
    that move no species were never drawn, so they are drawn now.
    """
    size = len(stoichiometry)
    moving, idle = _merged(np.vstack([stoichiometry, np.eye(len(variances))]), variances, size)
    drawn = [*noises, *(stream.normals()[0].scaled(term.variance) for term in idle)]
    return [combination([term.direction[size + r] for term in moving + idle], drawn) for r in range(len(variances))]


def _merged(changes: np.ndarray, variances: Sequence[Lanes], size: int) -> tuple[list[Term], list[Term]]:
    """The terms that move one of the first `size` rows, and those that do not.

    A rotation is allowed for each reaction, which bounds the fill-in.
    """
    pivots: dict[int, Term] = {}  # by the first species that each moves, where its direction is 1
    others, idle, rotations = [], [], len(variances)
    for change, variance in zip(changes.T.tolist(), variances, strict=True):
        term = Term(change, variance)
        for k in range(size):
            if not _moves(lead := term.direction[k]):
                continue
            if k in pivots and rotations:
                pivots[k], term = _rotate(pivots[k], term, k)
                rotations -= 1
                continue
            if k in pivots or isinstance(lead, Lanes):
                others.append(term)
            else:
                pivots[k] = Term([x / lead if _moves(x) else 0.0 for x in term.direction], term.variance * lead * lead)
            break
        else:
            idle.append(term)
    return [*pivots.values(), *others], idle


def _rotate(pivot: Term, term: Term, k: int) -> tuple[Term, Term]:
    """Move the term's share of species k into the pivot, and give what remains of the term."""
    lead = term.direction[k]
    total = pivot.variance + term.variance * lead * lead
    inverse = where(total > 1e-300, 1 / total, 0.0)
    shares = [where(total > 1e-300, pivot.variance * inverse, 1.0), term.variance * lead * inverse]
    pairs = list(zip(pivot.direction, term.direction, strict=True))
    rest = [0.0 if j == k else a - lead * u if _moves(u) else a for j, (u, a) in enumerate(pairs)]
    direction = [combination(pair, shares) if _moves(left) else pair[0] for pair, left in zip(pairs, rest, strict=True)]
    return Term(direction, total), Term(rest, term.variance * shares[0])
