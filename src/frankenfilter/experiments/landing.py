"""Our own additions: the landing proposal against the paper's filter, early rejection, and what a fit picks."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import pmmh, tuning
from ..data import read_observations
from ..filtering.filters import Bootstrap, Filter, Frankenfilter, given
from ..support import seeds
from ..support.errors import SimulationError
from . import dimerisation, runs
from .lab import Lab, Tables
from .settings import Shapes, chain_job, load

# The paper's filter, at the target that did best per second in the sweep of the paper's own experiment.
RIVALS = {"LV40": 40, "LV20": 45, "LV40prey": 45, "LV20prey": 40}
NAMES = (*RIVALS, *dimerisation.NAMES)
MARGINS = (3, 0.5)  # its caps, over the hardest row's need
SIZES = (2, 1, 0.5)
OTHERS = ("Eyam", "Abakaliki", "flu", "D50mod", "SDE")
_TURN = 50  # iterations that each of two timed chains runs before the other


def weights(name: str, proposal: str, simulations: int, *, seed: int) -> runs.Result:
    """One long run at the truth: each row's relative variance for one simulation, and a simulation's time."""
    model, data = load(name)
    estimator, point = runs.estimator_of(model, data, Bootstrap(simulations, proposal)), runs.truth(model)
    pools = [np.exp(log_weights) for _, log_weights in estimator.particles(point, seed)]
    began = time.thread_time()
    log_likelihood = estimator(point, seed)
    return {
        "log_likelihood": log_likelihood,
        "nanoseconds": 1e9 * (time.thread_time() - began) / estimator.simulations(),
        "hits": np.mean([len(pool) for pool in pools]) / simulations,
        "variance": sum(simulations * (pool @ pool) / pool.sum() ** 2 - 1 for pool in pools if len(pool)),
    }


def picked(name: str, centre: Sequence[float], proposal: np.ndarray, *, seed: int) -> runs.Result:
    """What a fit's tuning chooses at the posterior's centre."""
    model, data = load(name)
    tuned = tuning.tune(Frankenfilter(), model, read_observations(model, data), centre, seed, 0, np.array(proposal))
    targets = given(tuned.filter)["success"]
    ranges = {"by_row": isinstance(targets, tuple), "least_target": np.min(targets), "most_target": np.max(targets)}
    return given(tuned.filter) | ranges | {"refresh": tuned.refresh}


def early(
    name: str,
    filter: Filter,
    start: Sequence[float],
    covariance: np.ndarray,
    iterations: int,
    chains: int,
    *,
    seed: int,
) -> runs.Result:
    """The same chains with and without early rejection. They take short turns, so that both meet the same machine."""
    model, data = load(name)
    estimator, simulations = runs.estimator_of(model, data, filter), {False: 0.0, True: 0.0}

    def counted(point: Sequence[float], key: seeds.Key, *needed: float) -> float:
        estimate = estimator(point, key, *needed)
        simulations[bool(needed)] += estimator.simulations()
        return estimate

    seconds, same = {False: 0.0, True: 0.0}, True
    for chain in range(chains):
        state, _ = pmmh.start(runs.on_logs(model, estimator), start, seed, chain, runs.START_TRIES, 0)
        if state is None:
            raise SimulationError(f"no chain can start on {name}. Try another seed.")
        while state.iteration < iterations:
            ends, until = [], min(state.iteration + _TURN, iterations)
            for stops in seconds:
                target, began = replace(runs.on_logs(model, counted), early=stops), time.thread_time()
                ends.append(pmmh.advance(target, state, np.array(covariance), until))
                seconds[stops] += time.thread_time() - began
            (state, plain), (other, hasty) = ends
            if plain.faults:
                raise SimulationError(plain.faults[0])
            same &= (
                state == other and np.array_equal(plain.points, hasty.points) and np.array_equal(plain.keys, hasty.keys)
            )
    return {
        "iterations": iterations * chains,
        "same": same,
        "cpu_seconds": seconds[False],
        "time_saved": 1 - seconds[True] / seconds[False],
        "simulations_saved": 1 - simulations[True] / simulations[False],
    }


def _rivals(name: str, centre: Sequence[float], seed: int) -> dict[str, Filter]:
    """The paper's filter with its own proposal, and then with every help short of landing."""
    bridge = Shapes(name, "bridge", centre, seed)
    own = bridge if name in RIVALS else Shapes(name, "forward", centre, seed)
    success, proposal = RIVALS.get(name, own.usual), "bridge" if name in RIVALS else "forward"
    filters: dict[str, Filter] = {
        f"paper, cap {margin:g}": Frankenfilter(success, 0, int(margin * success * own.pilot.efforts.max()), proposal)
        for margin in MARGINS
    }
    return filters | {"bridge by row": bridge.by_row(0.5)}


def _early_jobs(lab: Lab, pilots: dict[str, runs.Result]) -> dict[tuple[str, str], partial]:
    def job(name: str, filter: Filter, share: float, scale: float = 1, chains: int = 1) -> partial:
        start, length = scale * np.array(pilots[name]["centre"]), max(int(share * lab.iterations), _TURN)
        return partial(early, name, filter, start, pilots[name]["proposal"], length, chains)

    shapes = {name: Shapes(name, "forward", pilots[name]["centre"], lab.seed) for name in OTHERS[:4]}
    printed = Frankenfilter(50, 0, 10**4, "forward")
    return {
        **{(name, "by row"): job(name, shapes[name].by_row(1 + shapes[name].pilot.hidden), 0.2) for name in shapes},
        ("D50mod", "one target"): job("D50mod", shapes["D50mod"].alike()(1), 0.2),
        ("D50mod", "Table 1"): job("D50mod", printed, 0.2),
        ("D50mod", "poor start"): job("D50mod", printed, 0, 5, lab.replicates // 5),
    }


def run(lab: Lab) -> Tables:
    """A quick run has a pilot for each data set, and so leaves out most of them."""
    names = NAMES if lab.share == 1 else ("LV20", "LV20prey", "P30b")
    jobs = {}
    for name in (*names, *OTHERS):
        shapes = Shapes(name, "landing" if name in NAMES else "forward", runs.truth(load(name)[0]), lab.seed)
        length = max(lab.iterations // 5, 1000) if name in NAMES else max(lab.iterations // 12, 200)
        jobs[name] = partial(runs.pilot, *load(name), shapes.by_row(1.5), length)
    pilots = lab.run("landing: pilots", jobs)
    tuned = (*names, *OTHERS) if lab.share == 1 else names
    picks = lab.run("landing: tuning", {(name,): partial(picked, name, **pilots[name]) for name in tuned})

    chain = partial(chain_job, pilots, lab.iterations)
    chains: dict[tuple[str, str], partial] = {}
    for name in names:
        landing, pick = Shapes(name, "landing", pilots[name]["centre"], lab.seed), picks[name,]
        filters = _rivals(name, pilots[name]["centre"], lab.seed) | {"landing, one target": landing.alike()(1)}
        filters |= {f"landing, size {size:g}": landing.by_row(size) for size in SIZES}
        chains |= {(name, label): chain(name, filter) for label, filter in filters.items()}
        automatic = Frankenfilter(pick["success"], pick["min_sims"], pick["max_sims"], pick["proposal"])
        chains[name, "automatic"] = chain(name, automatic, pick["refresh"])
    spreads = {
        (name, proposal): partial(weights, name, proposal, 2000 * lab.replicates // (1 if proposal == "forward" else 5))
        for name in names
        for proposal in ("forward", "bridge", "landing")
    }
    return {
        "picks": runs.flat(picks, ["data"]),
        "weights": runs.flat(lab.run("landing: weights", spreads), ["data", "proposal"]),
        "early": runs.flat(lab.run("landing: early rejection", _early_jobs(lab, pilots)), ["data", "run"]),
        **runs.chain_tables(lab.run("landing: chains", chains)),
    }
