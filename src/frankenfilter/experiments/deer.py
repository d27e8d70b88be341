"""The paper's Table 7: tune from prior draws, run a pilot, tune again and run, with each filter.

It is done on the deer model, and on the real counts from Abakaliki.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from .. import examples
from ..data import Data, read_observations
from ..filtering.filters import Bootstrap, Frankenfilter
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from . import runs
from .lab import Lab, Tables

PARTICLES = (125, 180, 250, 350, 500, 700, 1000, 1400, 2000, 2800, 4000, 6000, 8000)
TARGETS = (10, 15, 20, 30, 45, 60, 90, 130, 200, 300, 450, 650, 1000)
ABOUT_ONE = 1.2
PRIOR_DRAWS = 5
PILOT_STEP = 0.2  # the paper does not give its pilot's proposal


def tune(
    model: Model, data: pd.DataFrame, point: Sequence[float], cap: int | None, replicates: int, *, seed: int
) -> runs.Result:
    """The least setting on a ladder that gives a log variance of about 1, or else the highest.

    It is the bootstrap filter's particles, or if a `cap` is given the Frankenfilter's target. Past a point a higher
    target only runs into the cap, so it is enough to come within a quarter of what the cap allows.
    """

    def variance_of(filter: Bootstrap | Frankenfilter) -> float:
        """The log has no variance if an estimate can be zero. We overlook zeros up to one run in fifty."""
        run = runs.repeat(model, data, filter, point, replicates, seed=seed)
        return run["log_variance"] if run["zero_share"] <= 0.02 else math.inf

    wanted = ABOUT_ONE if cap is None else max(ABOUT_ONE, 1.25 * variance_of(Bootstrap(cap, "forward")))
    for setting in PARTICLES if cap is None else TARGETS:
        variance = variance_of(
            Bootstrap(setting, "forward") if cap is None else Frankenfilter(setting, 0, cap, "forward")
        )
        if variance <= wanted < math.inf:
            break
    values = dict(zip(model.priors, point, strict=True))
    return {"setting": setting, "log_variance": variance, "met": variance <= wanted < math.inf, **values}


def _settle(
    lab: Lab, stage: str, cases: dict[str, tuple[Model, pd.DataFrame]], points: dict[str, list[list[float]]]
) -> tuple[dict[tuple[str, str], Bootstrap | Frankenfilter], pd.DataFrame]:
    """Both filters for each case: the largest setting that any of its points needs, among those that can be served."""
    caps: dict[str, int] = {}
    filters: dict[tuple[str, str], Bootstrap | Frankenfilter] = {}
    found: dict[tuple[str, str, str, int], runs.Result] = {}
    for kind in ("bootstrap", "franken"):
        jobs = {
            (name, stage, kind, i): partial(tune, *case, point, caps.get(name), max(lab.replicates // 4, 10))
            for name, case in cases.items()
            for i, point in enumerate(points[name])
        }
        found |= (results := lab.run(f"deer: tuning the {stage} {kind}", jobs))
        for name in cases:
            mine = [result for label, result in results.items() if label[0] == name]
            setting = max(result["setting"] for result in [r for r in mine if r["met"]] or mine)
            cap = caps.setdefault(name, setting)
            filters[name, f"{stage} {kind}"] = (
                Bootstrap(cap, "forward") if kind == "bootstrap" else Frankenfilter(setting, 0, cap, "forward")
            )
    return filters, runs.flat(found, ["data", "stage", "filter", "point"])


def run(lab: Lab, data: Data | None = None) -> Tables:
    """`data` replaces the simulated deer counts. It needs the columns outbreak (1 or 2), year, a, m and R."""
    cases = {name: examples.load(name) for name in ("deer", "abakaliki")}
    if data is not None:
        given = read_observations(cases["deer"][0], data)
        columns = {"outbreak": given.groups, "year": given.times, "R": given.values[:, 0]}
        cases["deer"] = cases["deer"][0], pd.DataFrame(columns | dict(zip("am", given.covariates.T, strict=True)))
    rng = seeds.generator(lab.seed, seeds.Purpose.START)
    draws = {
        name: [[prior.draw(rng) for prior in model.priors.values()] for _ in range(PRIOR_DRAWS)]
        for name, (model, _) in cases.items()
    }
    first, first_tuning = _settle(lab, "pilot", cases, draws)
    jobs = {}
    for (name, label), filter in first.items():
        start = [prior.typical for prior in cases[name][0].priors.values()]
        jobs[name, label] = partial(
            runs.chain, *cases[name], filter, start, PILOT_STEP**2 * np.eye(len(start)), lab.iterations, 0.1
        )
    pilots = lab.run("deer: pilots", jobs)

    # The two pilots have one target, so both main runs get the same pooled centre and proposal.
    centres, proposals = {}, {}
    for name in cases:
        mine = [result for label, result in pilots.items() if label[0] == name and result["started"]]
        if not mine:
            raise SimulationError(f"neither pilot chain can start on the {name} data. Check that R never falls.")
        centres[name] = np.mean([[entry["mean"] for entry in r["parameters"].values()] for r in mine], axis=0).tolist()
        proposals[name] = runs.proposal(np.mean([r["log_covariance"] for r in mine], axis=0))
    second, second_tuning = _settle(lab, "main", cases, {name: [centre] for name, centre in centres.items()})
    jobs = {
        (name, label): partial(runs.chain, *cases[name], f, centres[name], proposals[name], lab.iterations)
        for (name, label), f in second.items()
    }
    mains = lab.run("deer: main runs", jobs)
    densities = [
        pd.DataFrame({"data": name, "run": label, "parameter": parameter, **entry["histogram"]})
        for (name, label), result in mains.items()
        for parameter, entry in result["parameters"].items()
    ]
    tuning = pd.concat([first_tuning, second_tuning], ignore_index=True)
    return runs.chain_tables(pilots | mains) | {"tuning": tuning, "densities": pd.concat(densities, ignore_index=True)}
