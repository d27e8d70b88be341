"""A fully specified filter on one data set."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..data import Data, Observations, first_impossible, read_observations
from ..engine.codegen.compiler import Compiled
from ..engine.compiled_filter import ENDLESS, CompiledFilter
from ..engine.kernel import filter_kernel
from ..engine.loop import REPORT
from ..engine.proposals.bridge import MAX_STEERED
from ..exact import ExactLikelihood
from ..model import Model, checked
from ..model.distributions import FAMILIES
from ..support.errors import InputError, SimulationError, shown
from ..support.seeds import Key
from .filters import Alive, AliveThreshold, Exact, Filter, given, left_open, proposal_of
from .results import Estimate, Replicates, moments

# If set, this is told of every run. The book uses it to store, and later to replay, the first runs of a long job.
OBSERVER: ContextVar[Callable[..., None] | None] = ContextVar("observer", default=None)


def refusal(model: Model, proposal: str) -> str | None:
    """Why a proposal cannot serve a model, if it cannot."""
    method = model.network.method
    if proposal != "forward" and not 0 < len(model.network.steerable) <= MAX_STEERED:
        return (
            f'the {proposal} needs from 1 to {MAX_STEERED} exact, linear columns in [observe], such as I = "I" or '
            '"count(infection)". Use the forward proposal.'
        )
    if proposal == "bridge" and method == "binomial-leap":
        return "the bridge works with gillespie and tau-leap. Use the forward proposal with binomial-leap."
    if proposal == "landing" and method != "tau-leap":
        return (
            f'the landing needs [simulator] method = "tau-leap", not {method}. Change it, or use the forward proposal.'
        )
    return None


def _kernel(model: Model, filter: Filter, lineage: bool = False) -> Compiled:
    if reason := refusal(model, proposal_of(filter)):
        raise InputError(reason)
    return filter_kernel(model.network, proposal_of(filter), lineage=lineage)


def _has_bound(model: Model, filter: Filter) -> bool:
    """Whether every weight is a probability, and no greater than its success."""
    counts = all(law.exact or FAMILIES[law.family].discrete for law in model.network.observations)
    return counts and proposal_of(filter) == "forward"


class _ExactRun:
    """The exact likelihood, reporting as a filter does."""

    def __init__(self, model: Model, observations: Observations, rows: int | None) -> None:
        self._exact = ExactLikelihood(model, observations, rows)
        self.report, self.last_row, self.lost_mass = np.zeros((len(observations), len(REPORT))), 0, 0.0

    def __call__(self, values: np.ndarray, *_: object) -> float:
        rows = self._exact(values.tolist())
        self.report[: len(rows), 0] = [row.log_likelihood for row in rows]
        self.last_row, self.lost_mass = max(len(rows) - 1, 0), float(sum(row.lost for row in rows))
        return float(self.report[: len(rows), 0].sum())


class Estimator:
    """One filter on one data set, compiled once, to be run at many parameter values: what `pmmh` needs.

    `estimator(point, key)` gives the log of a likelihood estimate. `point` has a value for each parameter that has a
    prior, in the model's order, and the integer `key` fixes the run's random numbers. `total_simulations` counts the
    work of all its runs so far. Nothing is tuned here, so the filter needs its target and cap, or its particles.
    """

    def __init__(self, model: Model, data: Data | Observations, filter: Filter) -> None:
        observations = data if isinstance(data, Observations) else read_observations(checked(model), data)
        if not isinstance(filter, Filter):
            raise InputError(f"the filter must be one such as Bootstrap(1000), not {shown(filter)}.")
        if missing := sorted(left_open(filter) - {"proposal", "min_sims"}):
            raise InputError(f"an Estimator tunes nothing, so give its filter {' and '.join(missing)}.")
        self.model, self.observations, self.filter = model, observations, filter
        self.total_simulations = 0
        if isinstance(targets := given(filter).get("success"), tuple) and len(targets) != len(observations):
            raise InputError(
                f"success has {len(targets)} targets, but the data have {len(observations)} rows. Give one for each "
                "row, a row at the start included, or one number for all."
            )
        self.impossible = first_impossible(model, observations)
        rows = self.impossible.row if self.impossible else None
        self._run: CompiledFilter | _ExactRun
        if isinstance(filter, Exact):
            self._run = _ExactRun(model, observations, rows)
        else:
            self._run = CompiledFilter(model, observations, _kernel(model, filter), filter.stopping_rule(), rows)
        self._values = np.array([model.values.get(name, math.nan) for name in model.network.parameters])
        self._fitted = [model.network.parameters.index(name) for name in model.priors]
        self._uncapped, self._bounded = isinstance(filter, Alive), _has_bound(model, filter)

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, (self.model, self.observations, self.filter)

    def __call__(self, point: Sequence[float], key: Key, needed: float = -math.inf) -> float:
        """Told the least estimate that is `needed`, it may give -inf in place of a lower one, and save the work."""
        for place, value in zip(self._fitted, point, strict=True):
            self._values[place] = value
        log_likelihood = self._run(self._values, key, needed if self._bounded else -math.inf)
        if self._uncapped and (capped := self._report()[:, 3] * (self._report()[:, 1] >= ENDLESS)).any():
            raise SimulationError(
                f"the alive filter is still short of its target at {self.observations.label(int(capped.argmax()))}, "
                f"after {self._report()[:, 1].max():,.0f} simulations. Use the Frankenfilter, which has a cap."
            )
        if self.impossible:
            log_likelihood = -math.inf
        self.total_simulations += (simulations := int(self.simulations()))
        if observe := OBSERVER.get():
            observe(log_likelihood, simulations, sum(point))
        return log_likelihood

    def _report(self) -> np.ndarray:
        """The rows that the latest run reached."""
        report, last = self._run.report, self._run.last_row
        if self.impossible:
            report[self.impossible.row, 0] = -math.inf
            last += self.impossible.row > 0 and report[last, 0] > -math.inf
        return report[: last + 1]

    def simulations(self) -> float:
        """How many the latest run used."""
        return self._report()[:, 1].sum()

    def capped(self) -> bool:
        """Whether the latest run reached the cap at any row."""
        return bool(self._report()[:, 3].any())

    def explain(self) -> str:
        """Why the latest estimate was zero."""
        if self.impossible:
            return (
                f"the data are impossible at {self.observations.label(self.impossible.row)}: {self.impossible.reason}."
            )
        _, simulations, success, capped = self._report()[-1]
        place = self.observations.label(self._run.last_row)
        if isinstance(self.filter, Exact):
            return f"the data are impossible at {place}, or have probability below 1e-290 at these parameter values."
        if isinstance(self.filter, AliveThreshold):
            return f"at {place} the threshold of {simulations:,.0f} simulations was reached, with success {success:g}."
        if success and not capped:
            return f"at {place} only the simulation that met the target matched, and it is not kept. Raise success."
        limit, setting = ("the cap was reached", "max_sims") if capped else ("every particle died", "particles")
        return (
            f"at {place} {limit}: none of {simulations:,.0f} simulations matched. The observation may only be "
            f"unlikely at these parameter values. Raise {setting}, or try other values."
        )

    def particles(self, point: Sequence[float], key: Key) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each row's kept particles of non-zero weight: their species, and their log weights."""
        assert isinstance(self._run, CompiledFilter)
        self._values[self._fitted] = point
        return self._run.particles(self._values, key)

    @cached_property
    def _lineages(self) -> CompiledFilter:
        kernel, extra = _kernel(self.model, self.filter, lineage=True), len(self.model.network.columns) + 1
        return CompiledFilter(self.model, self.observations, kernel, self.filter.stopping_rule(), extra=extra)

    def trace_back(self, point: Sequence[float], key: Key, rng: np.random.Generator) -> tuple[float, np.ndarray | None]:
        """Replay a run, for its estimate and one path drawn by weight: each row's species and drawn observations."""
        self._values[self._fitted] = point
        pools = list(self._lineages.particles(self._values, key))
        log_likelihood = float(self._lineages.report[: len(pools), 0].sum())
        if log_likelihood == -math.inf:
            return log_likelihood, None
        path, parent = [], -1
        for particles, log_weights in reversed(pools):
            if parent < 0:
                parent = int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
            path.append(particles[parent, :-1])
            parent = int(particles[parent, -1])
        return log_likelihood, np.array(path[::-1])

    def _intervals(self, report: np.ndarray) -> pd.DataFrame:
        where = {"group": self.observations.groups, "time": self.observations.shown_times()}
        return pd.DataFrame(where | dict(zip(REPORT, report.T, strict=True)))

    def estimate(self, point: Sequence[float], key: Key) -> Estimate:
        log_likelihood = self(point, key)
        report = np.tile([math.nan, 0, 0, 0], (len(self.observations), 1))
        report[: len(self._report())] = self._report()
        intervals = self._intervals(report).astype({"simulations": int, "capped": bool})
        explanation = self.explain() if log_likelihood == -math.inf else None
        return Estimate(log_likelihood, self.filter, explanation, intervals, getattr(self._run, "lost_mass", 0.0))

    def replicate(self, point: Sequence[float], keys: Iterable[int]) -> Replicates:
        return self.replicate_at((point, key) for key in (islice(keys, 1) if isinstance(self.filter, Exact) else keys))

    def replicate_at(self, calls: Iterable[tuple[Sequence[float], int]]) -> Replicates:
        totals, runs = (
            np.tile([-math.inf, 0, 0, 0], (len(self.observations), 1)),
            np.zeros(len(self.observations), int),
        )
        estimates: list[float] = []
        explanation, seconds = None, 0.0
        for point, key in calls:
            began = time.thread_time()
            estimates.append(self(point, key))
            seconds += time.thread_time() - began
            report = self._report()
            reached = totals[: len(report)]
            np.logaddexp(reached[:, 0], report[:, 0], out=reached[:, 0])
            reached[:, 1:] += report[:, 1:]
            runs[: len(report)] += 1
            if explanation is None and estimates[-1] == -math.inf:
                explanation = self.explain()
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.column_stack([totals[:, 0] - np.log(runs), totals[:, 1:] / runs[:, None]])
        logs = np.array(estimates)
        mean, error, variance = (estimates[0], 0.0, 0.0) if isinstance(self.filter, Exact) else moments(logs)
        return Replicates(
            logs,
            self.filter,
            mean,
            error,
            variance,
            zero_share=float(np.mean(logs == -math.inf)),
            mean_simulations=float(totals[:, 1].sum() / len(logs)),
            cpu_seconds=seconds,
            explanation=explanation,
            intervals=self._intervals(means).assign(runs=runs),
            lost_mass=getattr(self._run, "lost_mass", 0.0),
        )
