"""A fully specified filter on one data set."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data import Data, Observations, read_observations
from ..engine import guide
from ..engine.aids import NO_AIDS, Aids
from ..engine.codegen.compiler import Compiled
from ..engine.compiled_filter import ENDLESS, CompiledFilter
from ..engine.kernel import filter_kernel
from ..engine.layout import REPORT
from ..engine.own_kernel import LINEAGE, PLAIN, OwnKernel
from ..engine.proposals import PROPOSALS, Forward
from ..exact import ExactLikelihood
from ..model import Model, checked
from ..support.errors import InputError, SimulationError, first_true, shown
from ..support.seeds import Key
from .filters import AliveThreshold, Exact, Filter, check_targets, left_open, proposal_of
from .impossible import first_impossible
from .results import Estimate

# If set, this is told of every run. The book uses it to store, and later to replay, the first runs of a long job.
OBSERVER: ContextVar[Callable[..., None] | None] = ContextVar("observer", default=None)


def _can_reject_early(model: Model, filter: Filter) -> bool:
    """Whether every weight is a probability, and no greater than its success."""
    counts = all(law.exact or law.family.discrete for law in model.network.observations)
    return counts and proposal_of(filter) is Forward


class _ExactFilter:
    """The exact likelihood, reporting as a CompiledFilter does."""

    def __init__(self, model: Model, observations: Observations, rows: int | None) -> None:
        self._exact = ExactLikelihood(model, observations, rows)
        self.report, self.last_row, self.lost_mass, self.simulations = np.zeros(len(observations), REPORT), 0, 0.0, 0

    def __call__(self, values: np.ndarray, *_: object) -> float:
        rows = self._exact(values.tolist())
        factors = self.report["log_likelihood"][: len(rows)]
        factors[:] = [row.log_likelihood for row in rows]
        self.last_row, self.lost_mass = max(len(rows) - 1, 0), float(sum(row.lost for row in rows))
        return float(factors.sum())


class Estimator:
    """One filter on one data set, compiled once, to be run at many parameter values: what `pmmh` needs.

    `estimator(point, key)` gives the log of a likelihood estimate. `point` has a value for each parameter that has a
    prior, in the order of its own `model.priors`, which has a `by_group` one for each group. The integer `key`
    fixes the run's random numbers. `total_simulations` counts the work of all its runs so far. Nothing is tuned here,
    so the filter needs its target and cap, or its particles. `aids` are for the package's own tuner.
    """

    def __init__(self, model: Model, data: Data | Observations, filter: Filter, aids: Aids = NO_AIDS) -> None:
        observations = data if isinstance(data, Observations) else read_observations(checked(model), data)
        if not isinstance(filter, Filter):
            raise InputError(f"the filter must be one such as Bootstrap(1000), not {shown(filter)}.")
        if missing := sorted(left_open(filter) - {"proposal", "min_sims"}):
            raise InputError(f"an Estimator tunes nothing, so give its filter {' and '.join(missing)}.")
        model = model.for_groups(observations.groups)
        self.model, self.observations, self.filter, self.aids = model, observations, filter, aids
        self.total_simulations = 0
        check_targets(filter, len(observations))
        self.impossible = first_impossible(model, observations)
        rows = self.impossible.row if self.impossible else None
        self._engine: CompiledFilter | _ExactFilter
        if isinstance(filter, Exact):
            self._engine = _ExactFilter(model, observations, rows)
        else:
            self._engine = self._compile(rows)
        self._values = np.array([model.values.get(name, math.nan) for name in model.network.parameters])
        self._fitted = [model.network.parameters.index(name) for name in model.priors]
        self._bounded = _can_reject_early(model, filter) and aids.guides is None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.observations, self.filter, self.aids)

    def __call__(self, point: Sequence[float], key: Key, needed: float = -math.inf) -> float:
        """Told the least estimate that is `needed`, it may give -inf in place of a lower one, and save the work."""
        self._move(self._engine, point)
        if self._bounded and needed > 0:
            return -math.inf
        log_likelihood = self._engine(self._values, key, needed if self._bounded else -math.inf)
        if self._engine.simulations >= ENDLESS:
            self._refuse_endless()
        if self.impossible:
            log_likelihood = -math.inf
        self.total_simulations += self._engine.simulations
        if observe := OBSERVER.get():
            observe(log_likelihood, self._engine.simulations, sum(point))
        return log_likelihood

    def guides_at(self, point: Sequence[float]) -> np.ndarray | None:
        guides, knots = self.aids.guides, self.aids.knots
        if guides is None or knots is None:
            return None
        return (guide.scores(knots, point)[:, None, None, None] * guides).sum(axis=0)

    def _move(self, engine: CompiledFilter | _ExactFilter, point: Sequence[float]) -> None:
        """Take up the point's parameter values, and any guides that go with them."""
        for place, value in zip(self._fitted, point, strict=True):
            self._values[place] = value
        if isinstance(engine, CompiledFilter) and (numbers := self.guides_at(point)) is not None:
            engine.guide(numbers)

    def _compile(self, rows: int | None = None, lineage: bool = False) -> CompiledFilter:
        network, proposal = self.model.network, proposal_of(self.filter)
        if reason := proposal.refusal(network):
            raise InputError(reason)
        kernel: Compiled | OwnKernel
        if network.code:
            kernel = OwnKernel(network, LINEAGE if lineage else PLAIN)
        else:
            censored, guided = self.observations.censored_columns, self.aids.guides is not None
            kernel = filter_kernel(network, proposal.name, lineage=lineage, censored=censored, guided=guided)
        rule = self.filter.stopping_rule()
        extra = len(network.columns) + 2 if lineage else 0  # the drawn observations, the load and the parent's place
        return CompiledFilter(self.model, self.observations, kernel, rule, rows=rows, extra=extra, aids=self.aids)

    def report(self) -> np.ndarray:
        """The rows that the latest run reached."""
        report, last = self._engine.report, self._engine.last_row
        if self.impossible:
            report["log_likelihood"][self.impossible.row] = -math.inf
            last += self.impossible.row > 0 and report["log_likelihood"][last] > -math.inf
        return report[: last + 1]

    def _refuse_endless(self) -> None:
        report = self.report()
        if (row := first_true((report["capped"] > 0) & (report["simulations"] >= ENDLESS))) is not None:
            raise SimulationError(
                f"the alive filter is still short of its target at {self.observations.label(row)}, "
                f"after {ENDLESS:,} simulations. Use the Frankenfilter, which has a cap."
            )

    def simulations(self) -> int:
        """How many the latest run used."""
        return self._engine.simulations

    def log_factors(self) -> np.ndarray:
        """The latest run's log estimate, row by row. It is NaN at a row that the run did not reach."""
        reached = self.report()["log_likelihood"]
        return np.pad(reached, (0, len(self.observations) - len(reached)), constant_values=math.nan)

    def explain(self) -> str:
        """Why the latest estimate was zero."""
        if self.impossible:
            return (
                f"the data are impossible at {self.observations.label(self.impossible.row)}: {self.impossible.reason}."
            )
        last = self.report()[-1]
        simulations, success, capped = last["simulations"], last["success"], last["capped"]
        place = self.observations.label(self._engine.last_row)
        if isinstance(self.filter, Exact):
            return f"the data are impossible at {place}, or have probability below 1e-290 at these parameter values."
        if isinstance(self.filter, AliveThreshold):
            return f"at {place} the threshold of {simulations:,.0f} simulations was reached, with success {success:g}."
        if success and not capped:
            return f"at {place} only the simulation that met the target matched, and it is not kept. Raise success."
        limit, setting = ("the cap was reached", "max_sims") if capped else ("every particle died", "particles")
        steered = [f"--proposal {name}" for name in reversed(self._other_proposals())]
        return (
            f"at {place} {limit}: none of {simulations:,.0f} simulations matched. The observation may only be "
            f"unlikely at these parameter values. Raise {setting}, or try {' or '.join([*steered, 'other values'])}."
        )

    def _other_proposals(self) -> list[str]:
        """Those that steer paths towards the data, and could serve this model."""
        used = (Forward, proposal_of(self.filter))
        able = [name for name, kind in PROPOSALS.items() if kind not in used and not kind.refusal(self.model.network)]
        return able if hasattr(self.filter, "proposal") else []

    def particles(self, point: Sequence[float], key: Key) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each row's kept particles of non-zero weight: what they hold, and their log weights."""
        assert isinstance(self._engine, CompiledFilter)
        self._move(self._engine, point)
        return self._engine.particles(self._values, key)

    @cached_property
    def _lineages(self) -> CompiledFilter:
        return self._compile(lineage=True)

    def lineages(self, point: Sequence[float], key: Key) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As `particles`, with the further fields that `filter_kernel` describes."""
        self._move(self._lineages, point)
        return self._lineages.particles(self._values, key)

    def trace_back(self, point: Sequence[float], key: Key, rng: np.random.Generator) -> tuple[float, np.ndarray | None]:
        """Replay a run, for its estimate and one path drawn by weight: each row's state, observations and load."""
        pools = list(self.lineages(point, key))
        log_likelihood = float(self._lineages.report["log_likelihood"][: len(pools)].sum())
        if log_likelihood == -math.inf:
            return log_likelihood, None
        path, parent = [], -1
        for particles, log_weights in reversed(pools):
            if parent < 0:
                parent = int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
            *fields, place = particles[parent]
            path.append(fields)
            parent = int(place)
        return log_likelihood, np.array(path[::-1])

    def by_row(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({"group": self.observations.groups, "time": self.observations.shown_times()} | columns)

    def lost_mass(self) -> float:
        """What the exact filter's truncation dropped in its latest run."""
        return getattr(self._engine, "lost_mass", 0.0)

    def estimate(self, point: Sequence[float], key: Key) -> Estimate:
        log_likelihood, report = self(point, key), np.zeros(len(self.observations), REPORT)
        report["log_likelihood"] = math.nan
        report[: len(self.report())] = self.report()
        intervals = self.by_row({name: report[name] for name in REPORT.names or ()})
        intervals = intervals.astype({"simulations": int, "capped": bool})
        explanation = self.explain() if log_likelihood == -math.inf else None
        return Estimate(log_likelihood, self.filter, explanation, intervals, self.lost_mass())
