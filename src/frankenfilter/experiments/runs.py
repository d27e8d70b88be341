"""The jobs that the experiments share: a chain by the paper's method, a pilot, and repeated filter runs."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import pmmh
from ..data import read_observations
from ..filtering.estimator import Estimator
from ..filtering.filters import Filter
from ..fitting import diagnostics
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..tuning.noise import noise_of
from .lab import Tables

Result = dict[str, Any]
START_TRIES = 1000
BINS = 40


def estimator_of(model: Model, data: pd.DataFrame, filter: Filter) -> Estimator:
    return Estimator(model, read_observations(model, data), filter)


def truth(model: Model) -> list[float]:
    return [model.values[name] for name in model.priors]


def on_logs(model: Model, estimator: pmmh.LikelihoodEstimator) -> pmmh.Target:
    """The paper walks on the log of every parameter, and rejects what leaves a prior's support."""
    return pmmh.Target(estimator, list(model.priors.values()), [pmmh.Scale(0, math.inf)] * len(model.priors))


def proposal(posterior_covariance: Any) -> np.ndarray:
    covariance = np.atleast_2d(posterior_covariance)
    return pmmh.SPREAD**2 / len(covariance) * covariance


def chain(
    model: Model,
    data: pd.DataFrame,
    filter: Filter,
    start: Sequence[float],
    covariance: np.ndarray,
    iterations: int,
    burn: float = 0.0,
    refresh: int = 1,
    *,
    seed: int,
) -> Result:
    """One chain with a fixed proposal. The share `burn` is left out of its summaries, but not of its cost."""
    estimator, simulations = estimator_of(model, data, filter), 0.0

    def counted(point: Sequence[float], key: seeds.Key) -> float:
        nonlocal simulations
        estimate = estimator(point, key)
        simulations += estimator.simulations()
        return estimate

    return (
        asdict(filter)
        | {"filter": filter.name}
        | walk(model, counted, start, covariance, iterations, burn, seed, refresh)
        | {"simulations": simulations}
    )


def walk(
    model: Model,
    estimator: pmmh.LikelihoodEstimator,
    start: Sequence[float],
    covariance: np.ndarray,
    iterations: int,
    burn: float,
    seed: int,
    refresh: int = 1,
) -> Result:
    target, began = on_logs(model, estimator), time.thread_time()
    state, _ = pmmh.start(target, start, seed, 0, retries=min(START_TRIES, iterations // 10), draws=0, refresh=refresh)
    if state is None:
        return {"started": False, "iterations": 0, "cpu_seconds": time.thread_time() - began, "parameters": {}}
    _, draws = pmmh.advance(target, state, covariance, iterations)
    seconds = time.thread_time() - began
    if draws.faults:
        raise SimulationError(draws.faults[0])
    logs, points = (part[int(burn * iterations) :] for part in (draws.positions, draws.points))
    summary = diagnostics.summarise(
        pd.DataFrame(points, columns=list(model.priors)).assign(chain=0), list(model.priors)
    )
    parameters = summary[["mean", "sd", "mcse", "ess"]].to_dict("index")
    for entry, values in zip(parameters.values(), points.T, strict=True):
        density, edges = np.histogram(values, BINS, density=True)
        entry["histogram"] = {"x": (edges[1:] + edges[:-1]) / 2, "density": density}
    ess, error = diagnostics.multivariate_ess(logs)
    return {
        "started": True,
        "iterations": iterations,
        "cpu_seconds": seconds,
        "acceptance": draws.accepted.mean(),
        "longest_stall": diagnostics.longest_stall(draws.accepted),
        "mess": ess,
        "mess_se": error,
        "parameters": parameters,
        "log_mean": logs.mean(axis=0),
        "log_covariance": np.atleast_2d(np.cov(logs.T)),
    }


def pilot(model: Model, data: pd.DataFrame, filter: Filter, iterations: int, *, seed: int) -> Result:
    """An adaptive run from the model's values, for the posterior's centre and a proposal covariance."""
    target = on_logs(model, estimator_of(model, data, filter))
    state, _ = pmmh.start(target, truth(model), seed, 0, retries=START_TRIES, draws=0)
    if state is None:
        raise SimulationError("the pilot chain cannot start at the model's values.")
    covariance = pmmh.first_covariance(target, state.position) / 4
    for until in pmmh.windows(iterations):
        state, draws = pmmh.advance(target, state, covariance, until, warming=True)
        state, covariance = replace(state, log_step=0.0), pmmh.adapt(covariance, [state], [draws])
    return {"centre": np.exp(draws.positions.mean(axis=0)), "proposal": covariance}


def repeat(
    model: Model, data: pd.DataFrame, filter: Filter, point: Sequence[float], replicates: int, *, seed: int
) -> Result:
    """Independent runs of a filter at one point. The variance of the log is over the estimates that are not zero."""
    runs = estimator_of(model, data, filter).replicate(
        point, seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), replicates)
    )
    logs = runs.log_likelihoods[np.isfinite(runs.log_likelihoods)]
    squares = (logs - logs.mean()) ** 2 if len(logs) > 1 else np.array([math.nan, math.nan])
    return {
        "filter": filter.name,
        **asdict(filter),
        "replicates": replicates,
        **runs.measures(),
        "noise": noise_of(runs.log_likelihoods, runs.relative_variance) if replicates > 1 else math.nan,
        "log_variance": squares.sum() / (len(squares) - 1),
        "log_variance_se": squares.std() / math.sqrt(len(squares)),
        "rows": {
            "p": np.exp(runs.intervals["log_likelihood"].to_numpy()),
            "success_rate": (runs.intervals["success"] / runs.intervals["simulations"]).to_numpy(),
            "capped": runs.intervals["capped"].to_numpy(),
        },
    }


def flat(results: Mapping[Any, Result], labels: Sequence[str]) -> pd.DataFrame:
    """A row for each job: the parts of its label, and those of its results that are single values."""
    return pd.DataFrame(
        dict(zip(labels, label, strict=True)) | {key: x for key, x in result.items() if not isinstance(x, list | dict)}
        for label, result in results.items()
    )


def chain_tables(results: Mapping[Any, Result]) -> Tables:
    """For chains labelled (data, run): `chains` has a row for each, and `posteriors` for each of their parameters."""
    parameters = {(*label, name): entry for label, r in results.items() for name, entry in r["parameters"].items()}
    return {"chains": flat(results, ["data", "run"]), "posteriors": flat(parameters, ["data", "run", "parameter"])}
