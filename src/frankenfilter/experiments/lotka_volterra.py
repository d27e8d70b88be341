"""Lotka-Volterra by tau-leap with a bridge: the paper's Tables 3 and 4, its sweeps and its poor start."""

import math
from functools import partial

import numpy as np
import pandas as pd

from .. import examples, theory, tuning
from ..data import read_observations
from ..filtering.filters import Bootstrap, Frankenfilter
from ..model import Model
from . import runs
from .datasets import changed
from .lab import Lab, Tables

# Table 4's settings: the bootstrap filter's particles, and the Frankenfilter's target.
PRINTED = {"LV20": (9500, 25), "LV40": (5400, 40), "LV40prey": (850, 70), "LV20prey": (900, 40)}
# The prey-only sweeps gain the targets that Theorem 2 gives, unless those are far beyond them.
SWEEPS = {
    "LV20": (45, 31, 25, 20, 12),
    "LV40": (80, 60, 40, 30, 20),
    "LV40prey": (130, 70, 45, 30, 20),
    "LV20prey": (80, 40, 25, 15, 10),
}
POOR_START = {"poor bootstrap": Bootstrap(3500, "bridge"), "poor franken": Frankenfilter(40, 0, 300_000, "bridge")}
UNCAPPED = 10**8


def load(name: str) -> tuple[Model, pd.DataFrame]:
    """All four data sets come from one path."""
    model, data = examples.load("lotka_volterra")
    if name.endswith("prey"):
        model = changed(model, observe={"prey": "prey"})
    return model, data[data["time"] % 1 == 0] if name.startswith("LV20") else data


def describe(name: str, replicates: int, *, seed: int) -> runs.Result:
    """Transition probabilities at the truth, by the alive filter with s = 5 T, and Theorem 2's target.

    That is found with the paper's one Langevin step, and again with one for each leap.
    """
    model, data = load(name)
    alive = Frankenfilter(5 * len(data), 0, UNCAPPED, "bridge")
    rows = [runs.repeat(model, data, alive, runs.truth(model), 1, seed=seed + i)["rows"] for i in range(10)]
    means = pd.Series([row["p"].mean() for row in rows])
    result = {"T": len(data), "mean_p": means.mean(), "mean_p_se": means.sem(), "least_p": rows[0]["p"].min()}
    result |= {"mean_match": rows[0]["success_rate"].mean(), "least_match": rows[0]["success_rate"].min()}
    if name.endswith("prey"):
        guess = Frankenfilter(2 * len(data), 0, UNCAPPED, "bridge")
        observations = read_observations(model, data)
        for key, steps in (("theorem_target", 1), ("theorem_target_fine", int(observations.steps[0]))):
            result[key] = tuning.partial_observation_success(model, observations, guess, replicates, seed, steps=steps)
    return result


def run(lab: Lab) -> Tables:
    sets = lab.run("lotka_volterra: data", {(name,): partial(describe, name, lab.replicates) for name in PRINTED})

    def franken(name: str, success: int) -> Frankenfilter:
        return Frankenfilter(success, 0, min(theory.cap(success, sets[name,]["least_p"]), UNCAPPED), "bridge")

    length = max(lab.iterations // 12, 300)
    jobs = {
        name: partial(runs.pilot, *load(name), franken(name, 3 * s // 2), length) for name, (_, s) in PRINTED.items()
    }
    pilots = lab.run("lotka_volterra: pilots", jobs)
    filters: dict[tuple[str, str], Bootstrap | Frankenfilter] = {
        (name, "bootstrap"): Bootstrap(particles, "bridge") for name, (particles, _) in PRINTED.items()
    }
    for name, sweep in SWEEPS.items():
        found = [sets[name,].get(key, math.inf) for key in ("theorem_target", "theorem_target_fine")]
        extra = [s for s in found if s <= 2 * max(sweep)]
        filters |= {(name, f"s={s}"): franken(name, s) for s in [*sweep, *extra]}
    poor = 5 * np.array(runs.truth(load("LV20prey")[0]))
    chains = {
        ("LV20prey", label): partial(
            runs.chain, *load("LV20prey"), f, poor, pilots["LV20prey"]["proposal"], lab.iterations, 0.1
        )
        for label, f in POOR_START.items()
    }
    noise = {
        ("LV20prey", label): partial(runs.repeat, *load("LV20prey"), f, poor, lab.replicates // 10)
        for label, f in POOR_START.items()
    }
    for (name, label), f in filters.items():
        chains[name, label] = partial(
            runs.chain, *load(name), f, pilots[name]["centre"], pilots[name]["proposal"], lab.iterations
        )
        noise[name, label] = partial(runs.repeat, *load(name), f, pilots[name]["centre"], lab.replicates)
    return {
        "sets": runs.flat(sets, ["data"]),
        "noise": runs.flat(lab.run("lotka_volterra: noise", noise), ["data", "run"]),
        **runs.chain_tables(lab.run("lotka_volterra: chains", chains)),
    }
