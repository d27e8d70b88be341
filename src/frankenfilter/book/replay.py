"""The gate between the code and the records: store the first filter runs of each job, and later run them again.

A job's *trace* has a line for each of its first runs: the log estimate, the simulations, and the sum of the parameters.
The seed fixes all three, so a change to a simulator, the stopping rule or the sampler changes the trace.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import scipy

from ..engine.codegen.compiler import fuses
from ..filtering.estimator import OBSERVER

Trace = list[list[float]]
MOST_LINES, LEAST_LINES = 10, 2
MOST_SIMULATIONS = 500_000  # a trace ends early once it has cost this many, which keeps the build quick
TOLERANCE = 1e-9
OTHER_SEEDS = 7
LEVEL = 1e-3  # the chance that the statistical check raises a false alarm


def note(*numbers: float) -> None:
    """Add a line to the trace of the job that is running. A long job that runs no filter should call this early."""
    if observe := OBSERVER.get():
        observe(*numbers)


@contextmanager
def _observed(observe: Callable[..., None] | None) -> Iterator[None]:
    token = OBSERVER.set(observe)
    try:
        yield
    finally:
        OBSERVER.reset(token)


def unobserved() -> Any:
    """A context in which filter runs are left out of the trace."""
    return _observed(None)


class _Enough(BaseException):
    """Ends a job that is being replayed. It is no Exception, so that the job does not catch it."""


def _is_full(trace: Trace) -> bool:
    work = sum(line[1] for line in trace if len(line) > 1)
    return len(trace) >= MOST_LINES or (len(trace) >= LEAST_LINES and work >= MOST_SIMULATIONS)


def traced(job: Callable[[], Any], stop: bool = False) -> tuple[Any, Trace]:
    """A job's result and its trace. With `stop`, the job ends once the trace is full, and the result is then None."""
    trace: Trace = []

    def observe(*numbers: float) -> None:
        trace.append([float(f"{number:.12g}") for number in numbers])
        if _is_full(trace):
            OBSERVER.set(None)
            if stop:
                raise _Enough

    with _observed(observe), suppress(_Enough):
        return job(), trace
    return None, trace


def same(ours: Any, theirs: Any) -> bool:
    """Whether two traces or results are equal up to rounding. Entries whose names end in "seconds" are left out."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        names = [name for name in ours | theirs if not name.endswith("seconds")]
        return all(same(ours.get(name), theirs.get(name)) for name in names)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return bool(np.isclose(ours, theirs, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True))
    return bool(ours == theirs)


def rounding() -> str:
    """A fingerprint of how this machine rounds, which no change to the engine or the sampler can move.

    It covers whether a * b + c is rounded once or twice, and the system's exponential and logarithm.
    """
    values = [function(1 + k / 997) for k in range(5000) for function in (math.exp, math.log, math.log1p)]
    return hashlib.sha256(repr((fuses(), values)).encode()).hexdigest()[:12]


def exchangeable(stored: Sequence[Trace], others: Sequence[Sequence[Trace]]) -> bool:
    """The statistical check: whether each stored trace looks like the traces that its job gives with other seeds.

    If the code is right, a stored trace's rank among them is uniform. We rank by the mean of the first number in a
    line, and of the second, and test over all the jobs whether the ranks lie too high, too low or too far out.
    """
    scores = []
    for column in (0, 1):
        means = [
            [np.mean([line[min(column, len(line) - 1)] for line in trace] or [0]) for trace in (one, *rest)]
            for one, rest in zip(stored, others, strict=True)
        ]
        ranks = scipy.stats.rankdata(means, axis=1)
        for values in (ranks, np.abs(ranks - ranks.mean(axis=1, keepdims=True))):
            excess = (values[:, 0] - values.mean(axis=1)).sum()
            scores.append(excess / (math.sqrt(values.var(axis=1).sum()) or 1))
    return bool(np.max(np.abs(scores)) <= scipy.stats.norm.isf(LEVEL / 2 / len(scores)))
