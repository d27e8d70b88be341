"""What three changes to the stopping rule save, in counted work: all the successes, a cost budget, and batches.

Noise is log(1 + relative variance), and a saving is the share of the work that is spared at equal noise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .. import examples, pmmh, theory
from ..data import read_design, read_observations
from ..engine.compiled_filter import CompiledFilter, draw_paths
from ..engine.kernel import filter_kernel
from ..filtering.filters import Exact, Frankenfilter
from ..fitting.likelihoods import estimate_likelihood
from ..model import Model
from ..support import seeds
from ..tuning.defaults import default_success
from ..tuning.shapes import NOISE
from . import runs
from .lab import Lab, Tables

RESAMPLES = 50
# Abakaliki's first so many days, a target, and the runs for each of the lab's replicates.
POOLS = ((86, 650, 1), (23, 30, 20), (23, 10, 100), (23, 5, 300), (10, 3, 300))
STREAM, STARTS = 40_000, 48  # the simulations drawn for one row, which cap every rule, and the runs read off them
TARGETS = np.array([10, 12, 13, 14, 15, 17, 20, 25, 35, 100])
CAPS = np.append(np.geomspace(3_000, 12_000, 7).round(), STREAM).astype(int)
BUDGETS = np.append(np.geomspace(100_000, 400_000, 7).round(), math.inf)
LIMITS = {"cap": np.s_[:, -1:], "budget": np.s_[-1:, :], "both": np.s_[:, :]}  # the caps and budgets open to each
POOR_STARTS = {"too fast": (3, 3), "too infectious": (3, 1), "too slow": (1 / 3, 1 / 3)}  # times beta and gamma
SIZES = (8, 32, 128)

# Eyam's model for one interval. It stands still once S is below `least` or R is above `most`.
_GOING = "min(1, S + 1 - least) * min(1, most + 1 - R)"
_INTERVAL: dict[str, Any] = {
    "reactions": [f"S + I -> 2 I @ beta * S * I * {_GOING}", f"I -> R @ gamma * I * {_GOING}"],
    "initial": {"S": "S0", "I": "I0", "R": 0},
    "parameters": dict.fromkeys(["beta", "gamma", "S0", "I0", "least", "most"], 1),
    "observe": {"S": "S"},
}


def _with_errors(summary: Callable[..., dict[str, Any]], samples: Sequence[Any], rng: np.random.Generator) -> Any:
    """A summary of independent samples, with a bootstrap standard error for each entry."""
    again = [summary(*(x[rng.integers(len(x), size=len(x))] for x in samples)) for _ in range(RESAMPLES)]
    return summary(*samples) | pd.DataFrame(again).std().add_suffix("_se").to_dict()


def _chances(model: Model, data: pd.DataFrame) -> np.ndarray:
    """Each interval's exact chance of a match."""
    logs = estimate_likelihood(model, data, Exact()).intervals["log_likelihood"].to_numpy()
    return np.exp(logs[read_observations(model, data).durations > 0])


def pool_runs(
    model: Model, data: pd.DataFrame, success: int, cap: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each run's log estimate and simulations under two rules: target s with all successes, and the standard s + 1.

    With exact observations the two have the same pools, so one run of the engine serves both. The first stops at
    the last success that the second keeps, and those successes lie at random among the simulations kept.
    """
    rule = Frankenfilter(success + 1, 0, cap, "forward").stopping_rule()
    run = CompiledFilter(model, read_observations(model, data), filter_kernel(model.network), rule)
    values, reports = np.array(model.point()), np.zeros((count, *run.report.shape))
    for report, key in zip(reports, seeds.keys(rng, count), strict=True):
        run(values, key)
        report[: run.last_row + 1] = run.report[: run.last_row + 1]
    logs, made, found, _ = np.moveaxis(reports, 2, 0)
    met, kept = found >= success, made - (found > success)
    own_logs, own_made = logs.copy(), made.copy()
    own_made[met] = success + rng.binomial((kept[met] - success).astype(int), rng.beta(success, 1, met.sum()))
    own_logs[met] = np.log((success - 1) / (own_made[met] - 1))
    return np.array([[own_logs, own_made], [logs, made]]).sum(axis=3).transpose(2, 0, 1)


def pools(days: int, success: int, count: int, *, seed: int) -> runs.Result:
    """The standard rule's work at the same noise is interpolated between the target s + 1 and a lower one."""
    model, data = examples.load("abakaliki")
    data, rng = data[:days], np.random.default_rng(seed)
    chances = _chances(model, data)
    exact, cap = np.log(chances).sum(), theory.cap(success, chances.min())

    def measured(sample: np.ndarray) -> tuple[float, float]:
        return math.log1p(np.mean(np.expm1(sample[:, 0] - exact) ** 2)), sample[:, 1].mean()

    def summary(paired: np.ndarray, lower: np.ndarray) -> dict[str, float]:
        (noise, work), (high_noise, high), (low_noise, low) = map(measured, (paired[:, 0], paired[:, 1], lower[:, 1]))
        standard = high + (low - high) * (1 / noise - 1 / high_noise) / (1 / low_noise - 1 / high_noise)
        ratio = np.exp(paired[:, 0, 0] - exact).mean()
        return {"ratio": ratio, "noise": noise, "simulations": work, "saving": 1 - work / standard}

    samples = [pool_runs(model, data, s, cap, count, rng) for s in (success, min(success - 1, success // 2 + 2))]
    return {"runs": count} | _with_errors(summary, samples, rng)


def read_runs(
    hits: np.ndarray, costs: np.ndarray, starts: np.ndarray, caps: np.ndarray, budgets: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The budgeted rule's estimate and cost, by start, cap, budget and target, on a ring of simulations.

    No cap may be longer than the ring. Each run then has the right law, though runs that overlap are dependent.
    """
    found, spent = (np.append(0, np.tile(x, 2).cumsum(dtype=float)) for x in (hits, costs))
    start = starts[:, None, None, None]
    crossing = np.minimum(
        found.searchsorted(found[start] + targets), spent.searchsorted(spent[start] + budgets[:, None])
    )
    last = start + caps[:, None, None]
    kept = np.clip(crossing - 1, start + 1, last)
    return (found[kept] - found[start]) / (kept - start), spent[np.minimum(crossing, last)] - spent[start]


def eyam_rows(
    data: pd.DataFrame, point: Sequence[float], stopped: bool, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each interval, simulations: whether each matches, and its cost of one plus its events.

    If `stopped`, a path ends as it does in the engine, at the first event that overshoots the next count.
    """
    model, counts = Model(**_INTERVAL), data[["time", "S", "I"]].to_numpy()
    for (begin, s0, i0), (end, s1, i1) in pairwise(counts):
        limits = (s1, s0 + i0 - s1 - i1) if stopped else (0, s0 + i0)
        design, (key,) = read_design(model, pd.DataFrame({"time": [end - begin]})), seeds.keys(rng, 1)
        s, i, r, _ = draw_paths(model, design, STREAM, key, [*point, s0, i0, *limits])[:, 0].T
        yield (s == s1) & (i == i1), 1 + s0 - s + r


def eyam_points(count: int, *, seed: int) -> runs.Result:
    """Eyam's centre and posterior draws, each with its exact chances, and the proposals of a chain.

    The posterior is taken as normal in the logs, by a quadratic through the exact log-likelihood. The priors are flat.
    """
    model, data = examples.load("eyam")
    rng, centre = np.random.default_rng(seed), np.array(runs.truth(model))

    def solved(offsets: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(x, _chances(model.with_values(beta=x[0], gamma=x[1]), data)) for x in centre * np.exp(offsets)]

    offsets = 0.1 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)])
    grid, (u, v) = solved(offsets), offsets.T
    a, b, c, *_ = np.linalg.solve(
        np.transpose([u * u / 2, u * v, v * v / 2, u, v, u**0]), [np.log(p).sum() for _, p in grid]
    )
    draws, others = rng.multivariate_normal([0, 0], -np.linalg.inv([[a, b], [b, c]]), (2, count))
    proposals = centre * np.exp(others * math.sqrt(1 + pmmh.SPREAD**2 / 2))
    return {"centre": grid[0], "posterior": solved(draws), "proposals": proposals}


def _cheapest(noise: np.ndarray, work: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cap and budget, the work at the noise that a fit aims for, and the least target that is as quiet."""
    above = np.maximum((noise <= NOISE).argmax(axis=2, keepdims=True), 1)
    (n0, n1), (w0, w1) = ([np.take_along_axis(x, above - k, 2)[..., 0] for k in (1, 0)] for x in (1 / noise, work))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(n1 >= 1 / NOISE, w0 + (w1 - w0) * (1 / NOISE - n0) / (n1 - n0), np.nan), above[..., 0]


def budgets(points: runs.Result, stopped: bool, *, seed: int) -> list[runs.Result]:
    """Each kind of limit at its best on Eyam: at the centre, in a chain, and with the chain's settings elsewhere.

    A chain's noise is averaged over the posterior and its work over the proposals.
    """
    data, rng = examples.load("eyam")[1], np.random.default_rng(seed)
    starts, count = np.arange(STARTS) * STREAM // STARTS, len(points["proposals"])

    def visit(point: Sequence[float], chances: Sequence[float] | None = None) -> np.ndarray:
        """By cap, budget and target: a whole run's noise if the `chances` are given, its mean work and its most."""
        noise, work, alive = np.zeros((len(CAPS), len(BUDGETS), len(TARGETS))), np.zeros(1), np.ones(1, bool)
        for row, simulations in enumerate(eyam_rows(data, point, stopped, rng)):
            estimates, costs = read_runs(*simulations, starts, CAPS, BUDGETS, TARGETS)
            work, alive = work + alive * costs, alive & (estimates > 0)
            if chances is not None:
                noise += np.log1p(np.mean((estimates / chances[row] - 1) ** 2, axis=0))
            elif not alive.any():
                break
        return np.array([noise, work.mean(axis=0), work.max(axis=0)])

    def best(limit: str, quiet: np.ndarray, busy: np.ndarray) -> tuple[float, tuple[int, ...]]:
        work, targets = _cheapest(quiet[:, 0].mean(axis=0), busy[:, 1].mean(axis=0))
        allowed = np.full_like(work, math.inf)
        allowed[LIMITS[limit]] = np.nan_to_num(work, nan=math.inf)[LIMITS[limit]]
        place = np.unravel_index(allowed.argmin(), work.shape)
        return work[place], (*map(int, place), targets[place])

    def tuned(limit: str, quiet: np.ndarray, busy: np.ndarray | None = None) -> dict[str, float]:
        work, rival = (best(kind, quiet, quiet if busy is None else busy)[0] for kind in (limit, "cap"))
        return {"work": work, "saving": 1 - work / rival}

    def untuned(limit: str, visits: np.ndarray) -> dict[str, float]:
        work, rival = (visits[:, 1].mean(axis=0)[best(kind, posterior, proposals)[1]] for kind in (limit, "cap"))
        return {"work": work, "saving": 1 - work / rival}

    def row(scene: str, limit: str, summary: Any, samples: list[np.ndarray], tuning: list[np.ndarray]) -> runs.Result:
        cap, budget, target = place = best(limit, *tuning)[1]
        settings = {"success": TARGETS[target], "max_sims": CAPS[cap], "budget": BUDGETS[budget]}
        measures = _with_errors(partial(summary, limit), samples, rng) | {
            "most_work": samples[-1][:, 2].max(axis=0)[place]
        }
        return {"scene": scene, "limit": limit, "points": len(samples[-1])} | settings | measures

    middle = np.array([visit(*points["centre"]) for _ in range(count // 2)])
    posterior = np.array([visit(*draw) for draw in points["posterior"]])
    proposals = np.array([visit(point) for point in points["proposals"]])
    chain = [posterior, proposals]
    scenes: dict[str, Any] = {"centre": (tuned, [middle], [middle, middle]), "chain": (tuned, chain, chain)}
    for name, scaling in POOR_STARTS.items():
        start = np.multiply(points["centre"][0], scaling).tolist()
        scenes[name] = untuned, [np.array([visit(start) for _ in range(count // 10 + 2)])], chain
    return [row(name, limit, *scene) for name, scene in scenes.items() for limit in LIMITS]


def batch_moments(success: int, p: float, size: int, batches: int) -> tuple[float, float, float, float, float]:
    """Five exact means, for a coin and a cap of so many batches.

    They are the simulations made singly and in batches, the relative second moments if the last batch is cut and if it
    is dropped, and the ratio to the truth if it is kept.
    """
    law, cap = scipy.stats.binom, size * batches
    chances, estimates, made = theory.one_step_law(success, p, 0, cap)
    before, found = size * np.arange(batches)[:, None], np.arange(success)
    reached, short, first = law.pmf(found, before, p), law.pmf(found, cap, p), np.arange(success, size + 1)
    meets, gains = law.sf(success - found - 1, size, p), size * p * law.sf(success - found - 2, size - 1, p)
    dropped = np.sum(reached[1:] * meets * (found / before[1:]) ** 2) + law.pmf(first, size, p) @ (first / size) ** 2
    kept = np.sum(reached * (found * meets + gains) / (before + size)) + short @ found / cap
    moments = chances @ estimates**2 / p**2, (dropped + short @ (found / cap) ** 2) / p**2
    return chances @ made, chances @ (size * np.ceil(made / size)), *moments, kept / p


def batches(name: str, *, seed: int) -> list[runs.Result]:
    """At the default target, with each row's cap out of reach. Nothing here is random."""
    model, data = examples.load(name)
    success, chances, rows = default_success(model, read_observations(model, data)), _chances(model, data), []
    for size in SIZES:
        moments = np.array([batch_moments(success, p, size, math.ceil(3 * success / p / size)) for p in chances])
        (singly, together), (cut, dropped, kept) = moments[:, :2].sum(axis=0), moments[:, 2:].prod(axis=0)
        work = {"size": size, "success": success, "simulations": singly, "surplus": together / singly - 1}
        rows.append(work | {"variance_cut": cut - 1, "variance_dropped": dropped - 1, "ratio_kept": kept})
    return rows


def run(lab: Lab) -> Tables:
    def stacked(results: dict[str, list[runs.Result]], label: str) -> pd.DataFrame:
        return pd.DataFrame({label: name} | row for name, rows in results.items() for row in rows)

    draws = max(lab.replicates // 2 - 30, 4)  # each is costly, so a short run takes very few
    (points,) = lab.run("extensions: points", {"eyam": partial(eyam_points, draws)}).values()
    paths = {name: partial(budgets, points, name == "stopped") for name in ("whole", "stopped")}
    pooled = {(days, s): partial(pools, days, s, count * lab.replicates) for days, s, count in POOLS}
    sized = {name: partial(batches, name) for name in ("eyam", "d50")}
    return {
        "budgets": stacked(lab.run("extensions: budgets", paths), "paths"),
        "pools": runs.flat(lab.run("extensions: all successes", pooled), ["days", "success"]),
        "batches": stacked(lab.run("extensions: batches", sized), "data"),
    }
