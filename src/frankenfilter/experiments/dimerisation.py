"""Protein dimerisation: the paper's Table 2, and efficiency against the success target."""

from functools import partial

import numpy as np
import pandas as pd
import scipy

from .. import examples, pmmh, theory
from ..filtering.filters import Alive, Exact, Frankenfilter
from ..model import Model
from . import runs
from .datasets import DIMER_FILE, DIMER_STARTS, changed
from .lab import Lab, Tables

NAMES = ("P50b", "P30b", "P50a", "P30a", "P10b", "P10a")


def load(name: str) -> tuple[Model, pd.DataFrame]:
    data = pd.read_csv(DIMER_FILE)
    return changed(examples.load("dimerisation")[0], initial=DIMER_STARTS[name[-1]]), data[data["data"] == name]


def targets(length: int) -> list[int]:
    """Five targets, among them s = T and the one for a relative variance of 1."""
    return [round(s) for s in (2.3 * length, theory.success_target(length), length, 0.7 * length, 0.4 * length)]


def describe(name: str, *, seed: int) -> runs.Result:
    """The exact transition probabilities at the truth, and the alive filter's estimate of the least."""
    model, data = load(name)
    jump, leap = (
        np.exp(runs.estimator_of(version, data, Exact()).estimate(runs.truth(model), 0).intervals["log_likelihood"])
        for version in (changed(model, simulator={}), model)
    )
    alive = runs.repeat(model, data, Alive(5 * len(data)), runs.truth(model), 1, seed=seed)
    means = {"mean_p": jump.mean(), "mean_p_se": jump.sem(), "mean_p_leap": leap.mean()}
    return {"T": len(data), **means, "least_p": alive["rows"]["p"].min()}


def quadrature(
    name: str, centre: list[float], proposal: list[list[float]], spacing: float, *, seed: int
) -> runs.Result:
    """The exact tau-leap posterior, on a lattice along the pilot's axes that grows until its edge has no mass."""
    model, data = load(name)
    target = runs.on_logs(model, runs.estimator_of(model, data, Exact()))
    axes = spacing * np.linalg.cholesky(2 * np.array(proposal)) / pmmh.SPREAD
    points, logs, waiting = {}, {}, [(0, 0)]
    while waiting:
        if (node := waiting.pop(0)) not in logs:
            points[node], log_prior = target.locate((np.log(centre) + axes @ node).tolist())
            logs[node] = log_prior + target.estimator(points[node], seed)
            if logs[node] > max(logs.values()) - 5 / spacing:
                waiting += [(node[0] + i, node[1] + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    weights, values = scipy.special.softmax(list(logs.values())), np.array(list(points.values()))
    means = weights @ values
    sds = np.sqrt(weights @ (values - means) ** 2)
    return {
        p: {"mean": mean, "sd": sd, "nodes": len(logs)} for p, mean, sd in zip(model.priors, means, sds, strict=True)
    }


def run(lab: Lab) -> Tables:
    sets = lab.run("dimerisation: data", {(name,): partial(describe, name) for name in NAMES})

    def filter(name: str, success: int) -> Frankenfilter:
        return Frankenfilter(success, 0, theory.cap(success, sets[name,]["least_p"]), "forward")

    length = max(lab.iterations // 10, 600)
    jobs = {
        name: partial(runs.pilot, *load(name), filter(name, targets(sets[name,]["T"])[1]), length) for name in NAMES
    }
    pilots = lab.run("dimerisation: pilots", jobs)
    chains = {
        (name, f"s={s}"): partial(
            runs.chain, *load(name), filter(name, s), pilots[name]["centre"], pilots[name]["proposal"], lab.iterations
        )
        for name in NAMES
        for s in targets(sets[name,]["T"])
    }
    spacing = 0.6 if lab.share == 1 else 1.5
    exact = lab.run(
        "dimerisation: exact", {name: partial(quadrature, name, spacing=spacing, **pilots[name]) for name in NAMES}
    )
    return runs.chain_tables(lab.run("dimerisation: chains", chains)) | {
        "sets": runs.flat(sets, ["data"]),
        "exact": runs.flat(
            {(name, p): entry for name in NAMES for p, entry in exact[name].items()}, ["data", "parameter"]
        ),
    }
