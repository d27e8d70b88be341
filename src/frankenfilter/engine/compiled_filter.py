"""The Python side of the filter loop: it holds the arrays, makes them larger when they fill, and raises the faults."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numba import typeof

from ..data import Observations
from ..model import Model
from ..support.errors import InputError, SimulationError
from ..support.seeds import Key
from . import layout as at
from .aids import NO_AIDS, Aids
from .codegen.compiler import Compiled
from .faults import fault
from .loop import FAULT, FINISHED, Series, StoppingRule, Workspace, run_filter
from .own_kernel import OwnKernel

ENDLESS = 10**10  # the simulations of one row after which a filter with no cap gives up


@cache
def _key_of_each_row(rows: int, keys: int) -> np.ndarray:
    return np.arange(rows) * keys // rows


class CompiledFilter:
    """A filter on one data set, to be run at many parameter values. `report` and `simulations` are the latest run's."""

    def __init__(
        self,
        model: Model,
        observations: Observations,
        kernel: Compiled | OwnKernel,
        rule: StoppingRule,
        *,
        rows: int | None = None,
        extra: int = 0,
        aids: Aids = NO_AIDS,
    ) -> None:
        """It filters only the first `rows`, if given. `extra` counts the fields stored after what a particle holds."""
        network, self._ordered = model.network, aids.ordered
        self._model, self._observations, self._kernel = model, observations, kernel
        self._fields, self._limit = at.STATE + len(network.stored) + extra, at.pool_limit(network)
        if self._limit < rule.max_sims < ENDLESS and not network.can_miss:
            raise InputError(self._too_many())
        count = len(observations)
        self._rule = rule._replace(success=np.full(count, rule.success, float))
        schedule = at.new_schedule(model, observations, aids)[:rows]
        self.series = Series(kernel.address, schedule, keys=np.zeros(count, np.int64))
        self.report, self.simulations = np.zeros(count, at.REPORT), 0
        self._grow(min(max(rule.min_sims, 1024), 2**16))
        # The loop for these types. To call it directly spares numba from working them out again at every run.
        arguments = self.series, np.empty(0), self._rule, self.work, 0.0, 0
        self._loop = run_filter.compile(tuple(map(typeof, arguments)))

    def _too_many(self) -> str:
        return (
            f"more than {self._limit:,} particles do not fit in the {at.MAX_POOL_BYTES / 1e9:g} GB that a filter "
            "may use. Lower max_sims, min_sims or the number of particles."
        )

    def _grow(self, particles: int) -> None:
        pools, controls = at.new_pools(self._fields, particles), at.new_controls()
        controls["species"], controls["context"] = len(self._model.network.carried), self._kernel.context
        self.work = Workspace(pools, np.zeros((2, pools.shape[2] + 2), np.int64), controls, self.report)

    def _run_rows(self, values: np.ndarray, begin: int, end: int) -> tuple[int, float, int]:
        series = Series(self.series.kernel, self.series.schedule[:end], self.series.keys)
        return self._loop(series, values, self._rule, self.work, -math.inf, begin)

    def guide(self, numbers: np.ndarray) -> None:
        """Use these guides, by row, from now on."""
        schedule, size = self.series.schedule, numbers[0].size
        own = numbers.reshape(-1, size)[: len(schedule)]
        schedule[:, -2 * size : -size], schedule[1:, -size:] = own, own[:-1]

    def _use(self, key: Key) -> None:
        """Several keys are shared out among the rows, to a run of neighbours each."""
        keys = self.series.keys
        self.work.controls["ordered"] = self._ordered and isinstance(key, tuple)
        keys[:] = np.take(key, _key_of_each_row(len(keys), len(key))) if isinstance(key, tuple) else key

    @property
    def last_row(self) -> int:
        return int(self.work.controls["row"])

    def __call__(self, values: np.ndarray, key: Key, needed: float = -math.inf) -> float:
        """The log estimate."""
        while True:
            self._use(key)
            status, estimate, self.simulations = self._loop(self.series, values, self._rule, self.work, needed, 0)
            if status == FINISHED:
                return estimate
            row, capacity = self.last_row, self.work.pools.shape[2]
            if status == FAULT:
                pools, controls = self.work.pools, self.work.controls
                raise fault(self._model, self._observations, self._kernel, values, pools, controls, controls["size"])
            if capacity >= self._limit:
                raise SimulationError(f"at {self._observations.label(row)}, {self._too_many()}")
            self._grow(min(4 * capacity, self._limit))  # the pool was full. The same key gives the same run again

    def particles(self, values: np.ndarray, key: Key) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Replay a run, giving each row's kept particles of non-zero weight: what they hold, and their log weights."""
        self._use(key)
        for row in range(len(self.series.schedule)):
            status, log_factor, _ = self._run_rows(values, row, row + 1)
            if status != FINISHED:
                self(values, key)  # which raises the fault, or makes the pools large enough
                _, log_factor, _ = self._run_rows(values, 0, row + 1)
            self.simulations = int(self.report["simulations"][: row + 1].sum())
            pool = self.work.pools[row % 2, :, : self.work.controls["size"]]
            yield pool[at.STATE :].T.copy(), pool[at.LOG_WEIGHT].copy()
            if log_factor == -math.inf:
                return
