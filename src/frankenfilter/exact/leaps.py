"""A tau-leap model across one interval, by recursion over its leaps."""

import numpy as np
import scipy

from ..model.network import Network
from .states import (
    MAX_STATES,
    Mass,
    Scope,
    fingerprints,
    hazards,
    poisson_limit,
    poisson_pmf,
    refuse_bad_hazards,
    too_large,
)

MAX_OUTCOMES = 10_000_000


def _cut_back(states: np.ndarray, changes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`reference.simulators.cut_back`, for a row of `counts` from each of the states."""
    waiting = counts.T.astype(float)
    for _ in range(2):
        for change, left in zip(changes.T, waiting, strict=True):
            used = change < 0
            fired = np.minimum(left, (states[:, used] // -change[used]).min(axis=1, initial=np.inf))
            left -= fired
            states = states + fired[:, None] * change
    return states


class Leaps:
    """One leap's transition matrix, filled in as states are met."""

    def __init__(self, network: Network, fixed: Scope, step: float, tail: float) -> None:
        self.network, self.fixed, self.step, self.tail = network, fixed, step, tail
        self.place: dict[int, int] = {}
        self.states = np.empty((0, len(network.state)))
        self.loss = np.empty(0)  # for each state, what its column leaves out; NaN until the column is made
        self.matrix = scipy.sparse.csr_array((0, 0))

    def _places(self, states: np.ndarray) -> np.ndarray:
        marks, first, inverse = np.unique(fingerprints(states), return_index=True, return_inverse=True)
        places = np.array([self.place.setdefault(mark, len(self.place)) for mark in marks.tolist()], int)
        if len(self.place) > MAX_STATES:
            raise too_large(f"its leaps reach more than {MAX_STATES:,} states")
        new = states[first[places >= len(self.states)]]
        self.states, self.loss = np.concatenate([self.states, new]), np.append(self.loss, np.full(len(new), np.nan))
        self.matrix.resize(len(self.place), len(self.place))
        return places[inverse]

    def _fill(self, origins: np.ndarray) -> None:
        """List every combination of reaction counts that is not vanishingly unlikely."""
        means = hazards(self.network, self.fixed, self.states[origins]) * self.step
        refuse_bad_hazards(self.network, self.fixed, self.states[origins], means)
        which, ends, chances = np.arange(len(origins)), self.states[origins], np.ones(len(origins))
        loss, counts = np.zeros(len(origins)), np.empty((len(origins), 0), np.int32)
        for mean, change in zip(means.T, self.network.stoichiometry.T, strict=True):
            most = poisson_limit(mean.max(), self.tail)
            if len(which) * most + self.matrix.nnz > MAX_OUTCOMES:
                raise too_large(f"a leap has more than {MAX_OUTCOMES:,} outcomes")
            joint = chances[:, None] * poisson_pmf(np.arange(most + 1), mean[:, None])[which]
            dropped = (
                np.where(joint < self.tail, joint, 0).sum(axis=1) + chances * scipy.special.pdtrc(most, mean)[which]
            )
            loss += np.bincount(which, dropped, len(origins))
            parent, count = np.nonzero(joint >= self.tail)
            which, ends, chances = which[parent], ends[parent] + count[:, None] * change, joint[parent, count]
            counts = np.column_stack([counts[parent], count.astype(np.int32)])
        short = ends.min(axis=1, initial=0) < 0
        ends[short] = _cut_back(self.states[origins[which[short]]], self.network.stoichiometry, counts[short])
        places = (self._places(ends), origins[which])
        self.matrix += scipy.sparse.csr_array((chances, places), shape=self.matrix.shape)
        self.loss[origins] = loss

    def propagate(self, start: Mass, steps: int) -> Mass:
        places, lost = self._places(start.states), start.lost
        current = np.bincount(places, start.probabilities, len(self.states))
        for _ in range(steps):
            if len(wanted := np.flatnonzero(np.isnan(self.loss) & (current >= self.tail))):
                self._fill(wanted)
                current = np.append(current, np.zeros(len(self.states) - len(current)))
            lost += float(current @ np.where(np.isnan(self.loss), 1, self.loss))
            current = self.matrix @ current
        return Mass(self.states, current, lost)
