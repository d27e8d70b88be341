"""The pure death process: the paper's Table 1 and its figure of the bias."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy

from .. import examples, theory
from ..filtering.filters import AliveThreshold, Bootstrap, Filter, Frankenfilter
from ..model import Model
from . import runs
from .lab import Lab, Tables

SUCCESS = 50
CAPS = {"D50": 400, "D50mod": 10**4}
THRESHOLDS = {"D50": (400, 10**4, 10**5), "D50mod": (10**4, 10**5, 10**6)}
BIAS_CAPS = {
    "D50": (400, 1000, 3000, 10**4, 2 * 10**4, 3 * 10**4, 10**5),
    "D50mod": (10**4, 3 * 10**4, 10**5, 2 * 10**5, 3 * 10**5, 5 * 10**5, 10**6),
}
GRID = np.linspace(0.002, 0.035, 1651)


def load(name: str) -> tuple[Model, pd.DataFrame]:
    model, data = examples.load(name.lower())
    return model, data[data["time"] > 0]


def chances(name: str, theta: float | np.ndarray) -> np.ndarray:
    """Each interval's binomial transition probability, along the last axis."""
    counts = examples.load(name.lower())[1]["X"].to_numpy()
    return scipy.stats.binom.pmf(counts[1:], counts[:-1], np.exp(-np.asarray(theta))[..., None])


def target(name: str, threshold: int | None = None) -> dict[str, float]:
    """By quadrature, what a chain converges to: the posterior, unless its filter has a hard threshold."""
    p, prior = chances(name, GRID), load(name)[0].priors["theta"]
    with np.errstate(divide="ignore"):
        factors = p if threshold is None else p * theory.threshold_mean_ratio(SUCCESS, p, threshold)
        logs = np.log(factors).sum(axis=1) + [prior.log_density(theta) for theta in GRID]
    weights = scipy.special.softmax(logs)
    mean = weights @ GRID
    alive = 1.0 if threshold is None else scipy.stats.binom.sf(SUCCESS - 1, threshold - 1, chances(name, mean)).prod()
    return {
        "target_mean": mean,
        "target_sd": math.sqrt(weights @ (GRID - mean) ** 2),
        "target_log_variance": weights @ (np.log(GRID) - weights @ np.log(GRID)) ** 2,
        "start_chance": alive,
    }


def direct(name: str, start: Sequence[float], covariance: np.ndarray, iterations: int, *, seed: int) -> runs.Result:
    """Metropolis-Hastings on the closed-form likelihood, up to a constant."""
    model, data = examples.load(name.lower())
    exposure, deaths = float(data["X"][1:].sum()), float(data["X"].iloc[0] - data["X"].iloc[-1])

    def log_likelihood(point: Sequence[float], _: int) -> float:
        return deaths * math.log(-math.expm1(-point[0])) - point[0] * exposure

    return {"filter": "exact"} | runs.walk(model, log_likelihood, start, covariance, iterations, 0.0, seed)


def run(lab: Lab) -> Tables:
    """Every chain starts at its own target's mean, which gives a hard threshold its best chance to start."""
    jobs, targets, repeats = {}, {}, {}
    for name in ("D50mod", "D50"):
        exact = target(name)
        covariance = runs.proposal(exact["target_log_variance"])
        filters: dict[str, Filter] = {"bootstrap": Bootstrap(CAPS[name], "forward")}
        filters |= {f"threshold {cap}": AliveThreshold(SUCCESS, cap) for cap in THRESHOLDS[name]}
        filters["franken"] = Frankenfilter(SUCCESS, 0, CAPS[name], "forward")
        for label, filter in filters.items():
            aim = targets[name, label] = target(name, filter.max_sims) if isinstance(filter, AliveThreshold) else exact
            jobs[name, label] = partial(
                runs.chain, *load(name), filter, [aim["target_mean"]], covariance, lab.iterations
            )
        jobs[name, "direct"] = partial(direct, name, [exact["target_mean"]], covariance, lab.iterations)
        targets[name, "direct"] = exact
        for cap in BIAS_CAPS[name]:
            for filter in (Frankenfilter(SUCCESS, 0, cap, "forward"), AliveThreshold(SUCCESS, cap)):
                repeats[name, filter.name, cap] = partial(runs.repeat, *load(name), filter, [0.01], 4 * lab.replicates)
    tables = runs.chain_tables(lab.run("death: chains", jobs))
    tables["chains"] = tables["chains"].merge(runs.flat(targets, ["data", "run"]))
    bias = runs.flat(lab.run("death: bias", repeats), ["data", "filter", "max_sims"])
    truths = bias["data"].map({name: np.log(chances(name, 0.01)).sum() for name in CAPS})
    return tables | {"bias": bias.assign(ratio=np.exp(bias["log_mean_likelihood"] - truths))}
