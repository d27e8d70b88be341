"""The forward algorithm: carry the distribution of the state from row to row, weighing it by each observation."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..model import Model
from ..model.expressions import Name, named
from ..model.network import Network
from ..support.errors import InputError, SimulationError, shown
from . import jumps
from .leaps import Leaps
from .states import Mass, ScipyLaw, Scope, Truncation, initial_mass, merged, scope_of, too_large

TOLERANCE = 1e-10
_TRUNCATIONS = [Truncation(32.0 * 2**level, max(1e-20 ** (level + 1), 1e-300)) for level in range(16)]


class Row(NamedTuple):
    log_likelihood: float  # given the rows before
    lost: float  # the probability, given the rows before, of the paths that the truncation dropped
    match: float  # the likelihood over the largest density that any state gives the row


def refusal(network: Network) -> str | None:
    """Why the exact filter cannot serve a model, with the cure; or None if it can."""
    if network.stepped or network.totals or network.code:
        return "the exact filter takes no [update], time, total() or Process. Use the Frankenfilter."
    if network.continuous:
        return "the exact filter needs whole counts, and langevin has none. Use the Frankenfilter."
    if network.method not in ("gillespie", "tau-leap"):
        return f"the exact filter does not take {network.method}. Use the Frankenfilter, or gillespie."
    return None


class ExactLikelihood:
    """The likelihood of one data set, at any parameter values.

    Unbounded counts and infinite series are truncated, and the truncation is widened until the mass lost in each
    interval is under TOLERANCE times the `match` of every row from there on. If each row fixes the state, that
    bounds the error. Otherwise later rows can together favour the very paths that were dropped, so one more widening
    must also leave the result as it was. All this is done afresh each time, so the result depends on the values alone.
    """

    def __init__(self, model: Model, observations: Observations, rows: int | None = None) -> None:
        if reason := refusal(model.network):
            raise InputError(reason)
        self.model, self.observations = model, observations
        # Each group's rows, and its content as bytes, by which equal groups are known.
        ends = np.zeros((*observations.values.shape, 2))  # of censored cells, plus 1 so that 0 means not censored
        for place, covered in observations.censored.items():
            ends[place] = np.add(covered, 1)
        parts = [observations.durations, observations.steps, observations.values, observations.covariates]
        parts += [model.network.places_of(observations.groups)]
        schedule = np.column_stack([*parts, ends.reshape(len(ends), -1)])[:rows]
        edges = [*np.flatnonzero(observations.first[:rows]).tolist(), len(schedule)]
        self._groups = [(range(begin, end), schedule[begin:end].tobytes()) for begin, end in pairwise(edges)]

    def __call__(self, values: Sequence[float]) -> list[Row]:
        """Each row's result, up to the first of likelihood zero."""
        bounded = self.model.network.fixed_by_a_row and not np.isnan(self.observations.values).any()
        rows: list[Row] = []
        total = np.nan
        try:
            for truncation in _TRUNCATIONS:
                rows = list(self._rows(values, truncation))
                before, total = total, sum(row.log_likelihood for row in rows)
                hardest = np.minimum.accumulate([row.match for row in rows[::-1]])[::-1]
                small = all(
                    row.lost <= max(TOLERANCE * match, 1e-290) for row, match in zip(rows, hardest, strict=True)
                )
                if small and (bounded or math.isclose(before, total, rel_tol=1e-12, abs_tol=100 * TOLERANCE)):
                    return rows
            raise too_large("the counts grow too far")
        except SimulationError as error:
            if total == -np.inf:
                place = self.observations.label(len(rows) - 1)
                raise SimulationError(
                    f"no state found matches {place}, which may be impossible. Beyond them, {error}"
                ) from None
            raise

    def _rows(self, values: Sequence[float], truncation: Truncation) -> Iterator[Row]:
        """Groups with the same data, as many small households have, are worked out once."""
        leaps: dict[tuple[float, ...], Leaps] = {}
        known: dict[bytes, list[Row]] = {}
        for rows, content in self._groups:
            if content not in known:
                parameters = self.model.network.scope(values, self.observations.groups[rows[0]])
                known[content] = list(self._group(rows, parameters, truncation, leaps))
            yield from known[content]
            if known[content][-1].log_likelihood == -np.inf:
                return

    def _group(self, rows: range, parameters: Scope, truncation: Truncation, leaps: dict) -> Iterator[Row]:
        """`leaps` holds the latest table of leaps, for the next interval to use if it can."""
        network, data = self.model.network, self.observations
        for row in rows:
            fixed = {**parameters, **named(dict(zip(network.covariates, data.covariates[row], strict=True)))}
            if data.first[row]:
                mass = initial_mass(network, fixed, truncation)
                box = mass.states.sum(axis=1).max() + truncation.margin
            if data.steps[row]:
                step = data.durations[row] / data.steps[row]
                if (key := (step, *data.covariates[row], *(fixed[Name(x)] for x in network.by_group))) not in leaps:
                    leaps.clear()
                    leaps[key] = Leaps(network, fixed, step, truncation.tail)
                mass = leaps[key].propagate(mass, int(data.steps[row]))
            elif data.durations[row]:
                mass = jumps.propagate(
                    network, fixed, mass, data.durations[row], data.values[row], box, truncation.tail
                )

            states, probabilities = mass.states[mass.probabilities > 0], mass.probabilities[mass.probabilities > 0]
            log_density = self._log_density(fixed, states, row)
            if (top := log_density.max(initial=-np.inf)) == -np.inf:
                yield Row(-np.inf, mass.lost, 0.0)
                return
            probabilities *= np.exp(log_density - top)
            match = probabilities.sum()
            yield Row(top + np.log(match), mass.lost, match)
            states[:, len(network.species) :] = 0  # the counting windows close
            mass = Mass(*merged(states, probabilities / match), 0.0)

    def _log_density(self, fixed: Scope, states: np.ndarray, row: int) -> np.ndarray:
        """An undefined law is an error only in a state that no other column rules out."""
        network, scope = self.model.network, scope_of(self.model.network, fixed, states)
        densities = {}
        for j, (column, distribution) in enumerate(zip(network.columns, network.observations, strict=True)):
            y, covered = self.observations.values[row, j], self.observations.censored.get((row, j))
            if covered or not np.isnan(y):
                law = ScipyLaw(distribution, scope, len(states), f"[observe] {shown(column)}")
                densities[law] = law.log_chance_between(*covered) if covered else law.log_density(y)
        total = np.nansum([np.zeros(len(states)), *densities.values()], axis=0)
        for law, density in densities.items():
            law.require(~np.isnan(density) | (total == -np.inf))
        return total
