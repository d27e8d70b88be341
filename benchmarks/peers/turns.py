"""This package and hand-written scalar numba, timed in alternating turns, since a machine's speed drifts.

It prints a line of JSON for each workload. An argument names the folder of others' data, which W5 needs.
"""

import json
import sys
import time

import bench_numba
import by_hand
import common as c
import numpy as np
import pandas as pd

import frankenfilter as ff

sys.path.append(str(c.HERE.parent))
import outside
from targets import instructions

RNG = np.random.default_rng(1)


def estimator(name, data, particles):
    return ff.Estimator(ff.load_model(outside.MODELS / f"{name}.toml"), data, ff.Bootstrap(particles))


def death():
    """Both take the same random walk. Ours stops a run that is sure to be rejected, as it does in a fit."""
    ours, theirs = (
        estimator("death", c.HERE / "death.csv", 400),
        bench_numba.make_filter(bench_numba.death, 100.0, True),
    )
    target = ff.pmmh.Target(ours, list(ours.model.priors.values()), early=True)
    state, counts = ff.pmmh.start(target, [0.01], 1, 0)[0], c.DEATH[:, None].copy()
    return (
        lambda _: ff.pmmh.advance(target, state, np.array([[0.25**2]]), 512),
        lambda: bench_numba.pmmh(theirs, counts, 512),
    )


def predators(name, advance, particles):
    ours, theirs = estimator(name, c.HERE / "lv.csv", particles), bench_numba.make_filter(advance, 50.0, False)
    return lambda key: ours([], key), lambda: theirs(RNG, c.RATES, c.LV, particles)[0]


def measles(folder):
    data = outside.DATA["measles"](folder)
    ours, plan = estimator("measles", data, 1000), by_hand.measles_schedule(data)
    return lambda key: ours([], key), lambda: by_hand.measles(RNG, *plan, data["cases"].to_numpy(), 1000)


def process():
    model = ff.load_model(outside.MODELS / "ricker.toml")
    data, theta = ff.simulate(model, range(1, 201), seed=1), np.array(model.point())
    functions = {name: getattr(by_hand, f"ricker_{name}") for name in ("initial", "step", "log_density")}
    own = ff.Process(states=["N"], columns=["y"], parameters=dict(model.values), **functions)
    ours = ff.Estimator(own, data, ff.Bootstrap(1000))
    return lambda key: ours([], key), lambda: by_hand.ricker(RNG, theta, data["y"].to_numpy(float), 1000)


def compare(workload, ours, theirs, turns=15):
    ours(0), theirs()
    timed = [(c.timed(lambda: ours(key)), c.timed(theirs)) for key in range(turns)]
    seconds = np.array([[mine[0], other[0]] for mine, other in timed])
    if workload != "W1":
        logs = pd.DataFrame([[mine[1], other[1]] for mine, other in timed])
        if abs(logs[0].mean() - logs[1].mean()) > 6 * np.hypot(*logs.sem()) + logs.var().max() / 2:
            sys.exit(f"on {workload}, the two do not compute the same likelihood:\n{logs}")
    row = dict(zip(["our_seconds", "numba_seconds"], np.median(seconds, axis=0), strict=True))
    ratio = np.median(seconds[:, 1] / seconds[:, 0])
    print(json.dumps({"workload": workload, "instructions": instructions(), **row, "ratio": ratio}), flush=True)


def race():
    """CPU seconds to an ESS of 400 on the flu. The rival is given its start, its steps and its particles.

    Those are the posterior's mean and covariance, and the best of three sizes of filter. It has no warm-up, its
    compiling is not counted, and its time is scaled to an ESS of just 400. Ours is a whole untuned fit.
    """
    (model, data), began = ff.examples.load("flu"), time.process_time()
    logs = np.log(ff.fit(model, data, seed=1, workers=1, progress=False).draws[list(model.priors)].to_numpy())
    ours, counts = time.process_time() - began, data["in_bed"].to_numpy(float)
    root = np.linalg.cholesky(np.cov(logs.T)) * 2.2 / 3**0.5

    def rival(particles, length=3000):
        here, height, chain = logs.mean(axis=0), -np.inf, []
        for _ in range(length):
            there = here + root @ RNG.standard_normal(3)
            new = (
                by_hand.flu(RNG, *np.exp(there), counts, particles) + there.sum()
                if there.max() < np.log(5)
                else -np.inf
            )
            if np.log(RNG.random()) + height < new:
                here, height = there, new
            chain.append(here)
        return chain

    rival(10, 1)
    runs = [c.timed(lambda: rival(particles)) for particles in (60, 120, 240)]
    theirs = min(seconds * 400 / ff.effective_size(chain) for seconds, chain in runs)
    row = {"our_seconds": ours, "numba_seconds": theirs, "ratio": theirs / ours}
    print(json.dumps({"workload": "flu", "instructions": instructions(), **row}), flush=True)


if __name__ == "__main__":
    compare("W1", *death())
    compare("W2", *predators("tau-leap", bench_numba.tau_leap, 10_000))
    compare("W3", *predators("gillespie", bench_numba.gillespie, 1000))
    compare("W4", *predators("langevin", bench_numba.euler_maruyama, 10_000))
    if sys.argv[1:]:
        compare("W5", *measles(sys.argv[1]), turns=3)
    compare("Process", *process())
    race()
