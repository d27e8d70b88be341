"""The paper's untried extensions. Two are in the engine and measured here; `stopping` measures the other three."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from .. import theory
from ..data import read_observations
from ..filtering.filters import Filter, Frankenfilter, given
from ..support import seeds
from ..tuning.measured import FLOORS, REFRESH, Tuner
from ..tuning.noise import correlation
from . import runs, stopping
from .lab import Lab, Tables
from .settings import Shapes, chain_job, load

TARGETED = ("Eyam", "Abakaliki", "flu", "D50mod", "D50", "SDE")
# For each data set and proposal, the sizes of the targets in ordinary chains and in correlated ones.
CORRELATED = {
    ("LV20", "bridge"): ((0.5,), (0.125,)),
    ("LV20", "landing"): ((2, 1, 0.5, 0.25), (1, 0.5, 0.25, 0.125)),
    ("SDE", "forward"): ((4, 2, 1, 0.5), (2, 1, 0.5, 0.25)),
}


def targets(name: str, floor: float | None, replicates: int, *, seed: int) -> runs.Result:
    """Runs at the model's values, with one target and a floor, or else a target for each row.

    A full-length run first scales them to a relative variance of about 1, as a fit does.
    """
    model, data = load(name)
    point, shapes = runs.truth(model), Shapes(name, "forward", runs.truth(model), seed)
    family, size = shapes.by_row if floor is None else shapes.alike(floor), 1.0 + shapes.pilot.hidden
    if shapes.pilot.hidden and replicates >= 1000:
        tuner = Tuner(model, read_observations(model, data), point, seeds.generator(seed, seeds.Purpose.PILOT, 1))
        _, size = tuner.settle([family], size)
    return runs.repeat(model, data, family(size), point, replicates, seed=seed)


def correlations(
    name: str, filter: Filter, centre: Sequence[float], proposal: np.ndarray, repeats: int, *, seed: int
) -> runs.Result:
    model, data = load(name)
    target, rng = runs.on_logs(model, runs.estimator_of(model, data, filter)), np.random.default_rng(seed)
    found = pd.Series([correlation(target, centre, np.array(proposal), REFRESH, rng) for _ in range(repeats)])
    return {"correlation": found.mean(), "correlation_se": found.sem()}


def _outlier_filters(shapes: Shapes) -> dict[str, Filter]:
    """A low cap also spares the hardest rows, so it is the rival that targets by row have to beat."""
    generous = theory.cap(shapes.usual, shapes.pilot.rates.min())
    pairs = [(shapes.usual, generous), *((s, cap) for s in (50, 150) for cap in (60_000, 20_000, 10_000))]
    filters: dict[str, Filter] = {
        f"s={s}, " + ("the paper's cap" if cap == generous else f"cap {cap}"): Frankenfilter(s, 0, cap, "forward")
        for s, cap in pairs
    }
    return filters | {f"by row, size {size:g}": shapes.by_row(size) for size in (2, 1, 0.5)}


def run(lab: Lab) -> Tables:
    floors = {name: (0,) if name in ("Eyam", "D50mod", "D50") else FLOORS for name in TARGETED}
    jobs = {
        (name, "by row" if floor is None else f"floor {floor}"): partial(
            targets, name, floor, 4 * lab.replicates if lab.share == 1 else lab.replicates
        )
        for name in TARGETED
        for floor in (*floors[name], None)
    }
    results = lab.run("extensions: targets", jobs)
    rows = [
        pd.DataFrame({"data": name, "target": result["success"], "success_rate": result["rows"]["success_rate"]})
        for (name, label), result in results.items()
        if label == "by row"
    ]

    cheap = {"LV20": "landing", "SDE": "forward", "D50mod": "forward"}
    starts = {name: Shapes(name, cheap[name], runs.truth(load(name)[0]), lab.seed).by_row(2) for name in cheap}
    length = max(lab.iterations // 5, 1000)
    pilots = lab.run("extensions: pilots", {n: partial(runs.pilot, *load(n), f, length) for n, f in starts.items()})

    chain = partial(chain_job, pilots, lab.iterations)
    chains, pairs, settings = {}, {}, {}
    for (name, proposal), sizes in CORRELATED.items():
        family = Shapes(name, proposal, pilots[name]["centre"], lab.seed).by_row
        repeats = max(lab.replicates // 50, 2)
        pairs[name, proposal] = partial(correlations, name, family(sizes[0][-1]), **pilots[name], repeats=repeats)
        for refresh, size in [*((1, size) for size in sizes[0]), *((REFRESH, size) for size in sizes[1])]:
            label = name, f"{proposal}, size {size:g}, refresh {refresh}"
            chains[label], settings[label] = chain(name, family(size), refresh), {"size": size, "refresh": refresh}
    for run, filter in _outlier_filters(Shapes("D50mod", "forward", pilots["D50mod"]["centre"], lab.seed)).items():
        chains["D50mod", run] = chain("D50mod", filter)
        settings["D50mod", run] = {"refresh": 1, "by_row": isinstance(given(filter)["success"], tuple)}
    done = lab.run("extensions: chains", chains)
    return {
        "targets": runs.flat(results, ["data", "run"]),
        "rows": pd.concat(rows).rename_axis("row").reset_index(),
        "correlations": runs.flat(lab.run("extensions: correlations", pairs), ["data", "proposal"]),
        **runs.chain_tables({label: result | settings[label] for label, result in done.items()}),
        **stopping.run(lab),
    }
