"""What the experiments record of a chain or of repeated filter runs, measured the same way in every chapter."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .. import pmmh
from ..data import Data
from ..filtering.estimator import Estimator
from ..filtering.filters import Filter
from ..filtering.replicates import Tally
from ..filtering.results import Replicates
from ..fitting import diagnostics
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from .replay import unobserved

Result = dict[str, Any]
LEVEL = 1e-3  # the chance that `agree` raises a false alarm, over all the pairs that it is given
_TURN_SECONDS = 0.01


def generator(seed: int) -> np.random.Generator:
    """For a chapter's own draws. They are independent of those of any filter that has the same seed."""
    return seeds.generator(seed, seeds.Purpose.START)


def pilot(model: Model, data: Data, filter: Filter, start: Sequence[float], iterations: int, seed: int) -> Result:
    """A job: an adaptive chain, for the posterior's `centre` and the `covariance` of a step in the log parameters."""
    posterior = pmmh.Target(Estimator(model, data, filter), list(model.priors.values()), pmmh.LOG)
    state, _ = pmmh.start(posterior, start, seed, chain=0, retries=1000, draws=0)
    if state is None:
        raise SimulationError("a pilot chain cannot start, since every estimate is zero. Try other rates.")
    draws, covariance = pmmh.warm_up(posterior, state, iterations)
    return {"centre": np.exp(draws.positions.mean(axis=0)), "covariance": covariance}


def of_chain(draws: pmmh.Draws, names: Iterable[str], burn: float = 0.0) -> Result:
    """A chain's mixing, and each parameter's posterior. The first share `burn` is left out of the posterior and ESS."""
    if draws.faults:
        raise SimulationError(draws.faults[0])
    names, iterations = list(names), len(draws.points)
    positions, points = (part[int(burn * iterations) :] for part in (draws.positions, draws.points))
    summary = diagnostics.summarise(pd.DataFrame(points, columns=names).assign(chain=0), names)
    return {
        "iterations": iterations,
        "acceptance": draws.accepted.mean(),
        "longest_stall": diagnostics.longest_stall(draws.accepted),
        "ess": diagnostics.effective_size(points),
        "mess": multivariate_ess(positions),
        "parameters": summary[["mean", "sd", "mcse", "ess"]].to_dict("index"),
        "log_mean": positions.mean(axis=0),
        "log_covariance": np.atleast_2d(np.cov(positions.T)),
    }


def ess_error(ess: Any) -> Any:
    """The standard error of `effective_size`, for a chain whose autocorrelations fall geometrically.

    A sum of autocorrelations up to lag M, from N draws, has a relative variance of about 4 M / N. They sink into their
    noise near M = (N / ESS) log(ESS) / 3. A chain with rare long stalls has a larger error.
    """
    return np.sqrt(4 / 3 * ess * np.log(np.maximum(ess, math.e)))


def multivariate_ess(draws: np.ndarray) -> float:
    """The paper's measure: Vats, Flegal and Jones's (2019) effective size, by batch means.

    It is n (det of the covariance / det of the long-run covariance)^(1/d), with batches of length sqrt(n). It cannot
    see a memory longer than a batch, so it never falls much below sqrt(n), however badly the chain sticks.
    """
    (length, size), batch = draws.shape, int(len(draws) ** 0.5)
    means = draws[: length // batch * batch].reshape(-1, batch, size).mean(axis=1)
    plain, long_run = (np.linalg.det(np.atleast_2d(np.cov(x.T))) for x in (draws, means * batch**0.5))
    return float(length * (plain / long_run) ** (1 / size)) if min(plain, long_run) > 0 else 0.0


def replicated(estimator: Estimator, point: Sequence[float], runs: int, seed: int) -> Replicates:
    """As `replicate_likelihood`, with the estimator that is given."""
    tally = Tally(estimator)
    for key in seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), runs):
        tally.run(point, key)
    return tally.result()


def of_replicates(runs: Replicates) -> Result:
    """The mean, noise and work of repeated runs. The variance of the log is over the estimates that are not zero."""
    logs = runs.log_likelihoods[np.isfinite(runs.log_likelihoods)]
    squares = (logs - logs.mean()) ** 2 if len(logs) > 1 else np.array([math.nan, math.nan])
    return {
        "replicates": len(runs.log_likelihoods),
        **runs.measures(),
        "log_variance": squares.sum() / (len(squares) - 1),
        "log_variance_se": squares.std() / math.sqrt(len(squares)),
    }


def prices(estimators: Mapping[str, Estimator], points: Sequence[Sequence[float]], seed: int) -> dict[str, float]:
    """Each filter's CPU seconds for one simulation, at these points.

    The filters take turns of at least _TURN_SECONDS at each point, so that a drift in the machine's speed falls on all.
    """
    rng = seeds.generator(seed, seeds.Purpose.ESTIMATE)
    spent, counted = dict.fromkeys(estimators, 0.0), dict.fromkeys(estimators, 0)
    for point, key in zip(points, seeds.keys(rng, len(points)), strict=True):
        for estimator in estimators.values():
            estimator(point, key)  # not timed: it grows the filter's memory and fills the processor's caches
        for name, estimator in estimators.items():
            began, before, runs = time.thread_time(), estimator.total_simulations, 0
            with unobserved():  # how many runs fit into a turn depends on the clock, so they cannot be replayed
                while time.thread_time() - began < _TURN_SECONDS:
                    estimator(point, key ^ runs)
                    runs += 1
            spent[name] += time.thread_time() - began
            counted[name] += estimator.total_simulations - before
    return {name: spent[name] / max(counted[name], 1) for name in estimators}


def by_job(results: Mapping[Any, Result], labels: Sequence[str]) -> pd.DataFrame:
    """A row for each job: the parts of its label, and those of its results that are single values."""
    return pd.DataFrame(
        dict(zip(labels, label if isinstance(label, tuple) else (label,), strict=True))
        | {name: value for name, value in result.items() if not isinstance(value, list | dict)}
        for label, result in results.items()
    )


def by_parameter(results: Mapping[tuple, Result], labels: Sequence[str]) -> pd.DataFrame:
    """A row for each parameter of each chain that was measured by `of_chain`."""
    entries = {
        (*label, name): entry for label, chain in results.items() for name, entry in chain.get("parameters", {}).items()
    }
    return by_job(entries, [*labels, "parameter"])


def agree(ours: Any, theirs: Any, errors: Any, level: float = LEVEL) -> np.ndarray:
    """Whether each pair of means agrees, given the standard error of its difference, allowing for their number."""
    gaps = np.abs(np.asarray(ours, float) - np.asarray(theirs, float))
    return gaps <= scipy.stats.norm.isf(level / 2 / max(gaps.size, 1)) * np.asarray(errors, float)
