"""Costs other than the side-by-side workloads. Each measure yields (what, value, unit, bound, target)."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from numba import njit

import frankenfilter as ff


def changed(model, **sections):
    return ff.Model(**model.to_dict() | sections)


def least(run, clock=time.process_time, times=5):
    seconds = []
    for _ in range(times):
        began = clock()
        run()
        seconds.append(clock() - began)
    return min(seconds)


def filtering(model, data, filter, replicates):
    """Seconds a run, and a simulation that the run keeps."""
    run = ff.replicate_likelihood(model, data, filter, replicates=replicates, seed=1)
    seconds, rows = run.cpu_seconds / replicates, run.intervals
    dropped = 0 if isinstance(filter, ff.Bootstrap) else ((1 - rows["capped"]) * rows["runs"]).sum() / replicates
    return np.array([seconds, seconds / (run.mean_simulations - dropped)])


def ratio(top, bottom):
    """Of two `filtering` cases. They take turns and the median is used, since a machine's speed drifts."""
    return np.median([filtering(*top) / filtering(*bottom) for _ in range(9)], axis=0)


def adaptivity():
    name, death = "Frankenfilter over bootstrap, a kept simulation", ff.examples.load("d50")
    value = ratio((*death, ff.Frankenfilter(50, 0, 400), 1000), (*death, ff.Bootstrap(400), 1000))[1]
    yield f"{name}: death, s = 50", value, "times", "at most", 1.5
    model, data = ff.examples.load("lotka_volterra")
    data = data[data["time"] % 1 == 0]
    franken, bootstrap = ff.Frankenfilter(25, 0, 4e6, "bridge"), ff.Bootstrap(2000, "bridge")
    value = ratio((model, data, franken, 20), (model, data, bootstrap, 20))[1]
    yield f"{name}: Lotka-Volterra with the bridge, s = 25", value, "times", "at most", 1.5
    value = ratio(*((model, data[:6], ff.Bootstrap(300_000, kind), 1) for kind in ("bridge", "forward")))[1]
    yield "A bridged leap over a forward leap", value, "times", "at most", 2


def sampler():
    model, data = ff.examples.load("d50")
    run = partial(ff.fit, model, data[:1], ff.Bootstrap(1), chains=1, iterations=99_000, seed=1, progress=False)
    with warnings.catch_warnings(action="ignore", category=ff.FrankenfilterWarning):  # one row says next to nothing
        seconds = least(run, times=3)
    yield "A PMMH iteration with a trivial filter", seconds / 100_000 * 1e6, "µs", "at most", 30


def two_cores():
    """The fit is given as many draws as take one core about half a minute. The kernels are compiled beforehand."""

    def seconds(iterations, workers):
        began = time.perf_counter()
        ff.fit(*ff.examples.load("flu"), iterations=iterations, seed=1, workers=workers, progress=False)
        return time.perf_counter() - began

    _, short, longer = (seconds(iterations, 1) for iterations in (500, 500, 1500))
    iterations = round(500 + 1000 * (30 - short) / (longer - short))
    one, two = np.median([[seconds(iterations, workers) for workers in (1, 2)] for _ in range(3)], axis=0)
    yield f"Two cores over one ({one:.0f} s of the flu, a worker's start included)", one / two, "times", "at least", 1.7


def linearity():
    model = ff.Model(["0 -> X @ 10", "X -> 0 @ 0.2 * X"], {"X": 50}, observe={"y": "poisson(X)"})
    data = ff.simulate(model, range(1, 501), seed=1)
    usual = model, data[:50], ff.Bootstrap(10_000), 5
    longer, wider = (model, data, ff.Bootstrap(10_000), 1), (model, data[:50], ff.Bootstrap(100_000), 1)
    yield "Ten times the observations", ratio(longer, usual)[0], "times", "at most", 12
    yield "Ten times the simulations", ratio(wider, usual)[0], "times", "at most", 12


@njit(fastmath=True)
def scalar_ring(rng, particles, leap):
    """The large network by hand, for three units of time, with no weighing or resampling to pay for."""
    x, h = np.empty(20), np.empty(40)
    after = np.concatenate(((np.arange(20) + 1) % 20, (np.arange(20) + 7) % 20))
    for _ in range(particles):
        x[:], left = 100, 3.0
        while left > 1e-9:
            for i in range(20):
                h[i], h[20 + i] = 0.002 * x[i] * x[after[i]], 0.1 * x[i]
            if leap:
                for r in range(40):
                    count = rng.poisson(0.1 * h[r])
                    x[r % 20] -= count
                    x[after[r]] += count
                left -= 0.1
            else:
                total, r = h.sum(), 0
                left -= rng.standard_exponential() / total
                pick = rng.random() * total - h[0]
                while pick > 0 and r < 39:
                    r += 1
                    pick -= h[r]
                x[r % 20] -= 1
                x[after[r]] += 1
    return x[0]


def large_network():
    reactions = [f"X{i} + X{(i + 1) % 20} -> 2 X{(i + 1) % 20} @ 0.002 * X{i} * X{(i + 1) % 20}" for i in range(20)]
    reactions += [f"X{i} -> X{(i + 7) % 20} @ 0.1 * X{i}" for i in range(20)]
    jump = ff.Model(reactions, {f"X{i}": 100 for i in range(20)}, observe={"y": "poisson(X0)"})
    data = pd.DataFrame({"time": [1, 2, 3], "y": 100})
    for model in (jump, changed(jump, simulator={"method": "tau-leap", "step": 0.1})):
        name = f"20 species and 40 reactions, {'tau-leap' if model.step else 'Gillespie'}"
        first = partial(ff.estimate_likelihood, model, data, ff.Bootstrap(10))
        yield f"{name}: compiling", least(first, time.perf_counter, 1), "s", "at most", 30
        scalar = least(partial(scalar_ring, np.random.default_rng(1), 2000, bool(model.step)))
        yield (
            f"{name}: speed over scalar numba",
            scalar / filtering(model, data, ff.Bootstrap(2000), 1)[0],
            "times",
            "at least",
            1,
        )


def fresh_process(code, **environment):
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began, done.stdout


def starting():
    code = "import frankenfilter as ff; ff.estimate_likelihood(*ff.examples.load('eyam'))"
    with tempfile.TemporaryDirectory() as cache:
        yield (
            "First result of a new process, empty cache",
            fresh_process(code, FRANKENFILTER_CACHE=cache)[0],
            "s",
            "at most",
            15,
        )
        yield (
            "First result of a new process, from the cache",
            fresh_process(code, FRANKENFILTER_CACHE=cache)[0],
            "s",
            "at most",
            3,
        )


def memory():
    code = """
import pandas as pd, frankenfilter as ff
from frankenfilter.book.lab import peak_megabytes
model, rare = ff.examples.load("d50")[0], pd.DataFrame({"time": [1], "X": [90]})
assert ff.estimate_likelihood(model, rare, ff.Frankenfilter(50, 0, 1e8), seed=1).intervals["simulations"][0] == 1e8
print(peak_megabytes())
"""
    if megabytes := int(fresh_process(code)[1]):
        yield "Peak memory with a cap of 10⁸ and rare successes", megabytes, "MB", "at most", 500


def measure():
    parts = adaptivity, sampler, two_cores, linearity, large_network, starting, memory
    rows = [row for part in parts for row in part()]
    table = pd.DataFrame(rows, columns=["measure", "value", "unit", "bound", "target"])
    return table.assign(met=(table["value"] >= table["target"]) == (table["bound"] == "at least"))
