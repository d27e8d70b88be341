"""The Python side of the engine: its arrays, and its faults put into words."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..model import Model
from ..model.distributions import FAMILIES
from ..model.expressions import evaluate, named
from ..model.network import MAX_COUNT
from ..support.errors import InputError, SimulationError, shown
from ..support.seeds import Key
from . import layout as at
from .codegen.compiler import Compiled
from .kernel import path_kernel
from .layout import Fate
from .loop import FAULT, POOL_FULL, REPORT, call_kernel, run_filter

MAX_POOL_BYTES = 2e9
ENDLESS = 10**10  # the simulations of one row after which a filter with no cap gives up


class StoppingRule(NamedTuple):
    """The settings of the one stopping rule."""

    target: float | tuple[float, ...]  # for all rows, or for each
    min_sims: int
    max_sims: int
    threshold: bool = False


def pool_limit(model: Model) -> int:
    """The most particles of non-zero weight that one row may keep."""
    return int(MAX_POOL_BYTES / (8 * (2 * (at.STATE + len(model.network.species)) + 2)))


def can_miss(model: Model) -> bool:
    """Whether simulations are hit or miss, so that memory follows the successes and not the cap."""
    return any(law.family in ("exact", "uniform", "discrete_uniform") for law in model.network.observations)


def _schedule(model: Model, observations: Observations) -> np.ndarray:
    steps = observations.steps if model.step else np.full(len(observations), model.max_events)
    parts = [observations.first, observations.durations, steps, observations.values, observations.covariates]
    return np.ascontiguousarray(np.column_stack(parts), dtype=float)


def _pools(fields: int, particles: int) -> np.ndarray:
    """Two pools, which take turns. An odd number of cache lines a field keeps the fields from colliding."""
    lines = (particles + 2 * at.MAX_LANES) // 8 | 1
    memory = np.zeros(16 * fields * lines + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip - 8].reshape(2, fields, 8 * lines)


@cache
def _shares(rows: int, keys: int) -> np.ndarray:
    return np.arange(rows) * keys // rows


class CompiledFilter:
    """A filter on one data set, to be run at many parameter values. `report` describes the latest run."""

    def __init__(
        self,
        model: Model,
        observations: Observations,
        kernel: Compiled,
        rule: StoppingRule,
        rows: int | None = None,
        extra: int = 0,
    ) -> None:
        """`extra` is how many fields the kernel stores after the species."""
        self._fields = at.STATE + len(model.network.species) + extra
        self._model, self._observations, self._kernel, self._rule = model, observations, kernel, rule
        self._schedule = _schedule(model, observations)[:rows]
        self._controls = np.zeros(at.CONTROLS, np.int64)
        self._controls[at.SPECIES] = len(model.network.species)
        self._keys = np.zeros(len(observations), np.int64)
        self._limit = pool_limit(model)
        self.report = np.zeros((len(observations), len(REPORT)))
        if self._limit < rule.max_sims < ENDLESS and not can_miss(model):
            raise InputError(self._too_many())
        self._grow(min(max(rule.min_sims, 1024), 2**16))
        self._rows(np.empty(0), 0, 0)  # compiles the loop

    def _too_many(self) -> str:
        return (
            f"more than {self._limit:,} particles do not fit in the {MAX_POOL_BYTES / 1e9:g} GB that a filter "
            "may use. Lower max_sims, min_sims or the number of particles."
        )

    def _grow(self, particles: int) -> None:
        self._pools = _pools(self._fields, particles)
        self._queue = np.zeros((2, self._pools.shape[2] + 1), np.int64)
        workspace = (self._pools, self._queue, self._controls, self.report)
        targets = np.full(len(self._keys), self._rule.target, float)
        self._arguments = (self._schedule, self._keys, targets, *self._rule[1:], *workspace)

    def _rows(self, values: np.ndarray, begin: int, end: int) -> None:
        run_filter(self._kernel.address, values, -math.inf, begin, self._schedule[:end], *self._arguments[1:])

    @property
    def last_row(self) -> int:
        return int(self._controls[at.ROW])

    def __call__(self, values: np.ndarray, key: Key, needed: float = -math.inf) -> float:
        """Several keys are shared out among the rows, to a run of neighbours each."""
        self._keys[:] = key if isinstance(key, int) else np.take(key, _shares(len(self._keys), len(key)))
        while True:
            status, log_likelihood = run_filter(self._kernel.address, values, needed, 0, *self._arguments)
            if not status:
                return log_likelihood
            if status == FAULT:
                particle = self._pools[self.last_row % 2, :, self._controls[at.SIZE]]
                raise _fault(self._model, self._observations, values, self.last_row, particle)
            assert status == POOL_FULL
            if self._pools.shape[2] >= self._limit:
                raise SimulationError(f"at {self._observations.label(self.last_row)}, {self._too_many()}")
            self._grow(min(4 * self._pools.shape[2], self._limit))  # the same key then gives the same run again

    def particles(self, values: np.ndarray, key: Key) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Replay a run, giving each row's kept particles of non-zero weight: their species and log weights."""
        self(values, key)
        for row in range(self.last_row + 1):
            self._rows(values, row, row + 1)
            pool = self._pools[row % 2, :, : self._controls[at.SIZE]]
            yield pool[at.STATE :].T.copy(), pool[at.LOG_WEIGHT].copy()


def draw_paths(
    model: Model,
    design: Observations,
    replicates: int,
    key: int,
    point: Sequence[float] | None = None,
    starts: np.ndarray | None = None,
) -> np.ndarray:
    """Species and then observed values, by replicate and row. A path is NaN from where it went below zero.

    `point` replaces the model's parameter values. With `starts`, a group's first row goes on from that row of it.
    """
    network, values = model.network, np.array(model.point() if point is None else point, float)
    kernel, fields = path_kernel(network), len(network.species) + len(network.columns)
    pools, controls = _pools(at.STATE + fields, replicates), np.zeros(at.CONTROLS, np.int64)
    controls[[at.KEY, at.MOST, at.CAPACITY]] = key, replicates, pools.shape[2]
    paths = np.empty((replicates, len(design), fields))
    for row, entry in enumerate(_schedule(model, design)):
        controls[at.ROW], controls[at.DONE] = row, 0
        if starts is not None and entry[at.FIRST]:
            entry[at.FIRST] = pools[1 - row % 2, at.SUCCESS] = 0
            pools[1 - row % 2, at.STATE : at.STATE + starts.shape[1]] = starts[row, :, None]
        call_kernel(kernel.address, controls, values, entry, pools[1 - row % 2], pools[row % 2])
        pool = pools[row % 2, :, :replicates]
        for faulty in np.flatnonzero(-pool[at.SUCCESS] > Fate.DEAD)[:1]:
            raise _fault(model, design, values, row, pool[:, faulty])
        paths[:, row] = np.where(pool[at.SUCCESS] < 0, np.nan, pool[at.STATE :]).T
    return paths


def _fault(
    model: Model, observations: Observations, values: np.ndarray, row: int, particle: np.ndarray
) -> SimulationError:
    network, fate = model.network, int(-particle[at.SUCCESS])
    state = dict(zip(network.species, particle[at.STATE :], strict=False))
    parameters = dict(zip(network.parameters, values, strict=True))
    scope = state | parameters | dict(zip(network.covariates, observations.covariates[row], strict=True))
    if fate >= Fate.BAD_OBSERVATION:
        column = fate - Fate.BAD_OBSERVATION
        law = network.observations[column]
        needs = "it must be a finite number" if law.exact else f"{law.family} needs {FAMILIES[law.family].needs}"
        problem = f"[observe] {shown(network.columns[column])} is undefined: {needs}. Bound it with min or max"
    elif fate >= Fate.BAD_INITIAL:
        species = network.species[fate - Fate.BAD_INITIAL]
        kind = "number" if network.continuous else "whole number"
        problem = (
            f"[initial] {species} is not a {kind} from 0 to {MAX_COUNT:g}. Correct its entry or the parameters in it"
        )
    else:
        problem = _reaction_fault(model, fate, _hazards(model, scope))
    context = ", ".join(f"{name}={value:.6g}" for name, value in list((state | parameters).items())[:30])
    return SimulationError(f"on the way to {observations.label(row)}, {problem}. This was at {context}.")


def _hazards(model: Model, scope: dict[str, float]) -> list[float]:
    return [
        float(evaluate(reaction.hazard, named(scope)))
        if model.network.continuous or all(scope[name] >= n for name, n in reaction.reactants)
        else 0.0
        for reaction in model.network.reactions
    ]


def _reaction_fault(model: Model, fate: int, hazards: Sequence[float]) -> str:
    invalid = [i for i, hazard in enumerate(hazards) if not 0 <= hazard < np.inf]
    worst = invalid[0] if invalid and fate == Fate.BAD_HAZARD else int(np.argmax(hazards))
    reaction = f"reaction {worst + 1} ({shown(model.network.reactions[worst].text)})"
    if fate == Fate.EVENT_LIMIT:
        return (
            f"a path passed the event limit of {model.max_events:,}, with {reaction} the busiest. If the model "
            "is not meant to explode, raise [simulator] max_events or use tau-leap; otherwise bound its growth"
        )
    if fate == Fate.BAD_HAZARD and invalid:
        return (
            f"{reaction} has the hazard {hazards[worst]:g}. A hazard must be finite and not negative: "
            "correct it, wrap it in max(0, ...), or narrow the priors"
        )
    return (
        f"a count passed the limit of {MAX_COUNT:g}, with {reaction} the busiest. Bound its growth or narrow the priors"
    )
