"""Whole fits from the command line, with no settings, beside an earlier release and against known posteriors.

The two releases take turns, seed by seed. A time is of the whole process: starting, tuning, sampling and writing the
plots. With --record, each seed's rows replace their earlier ones as soon as it ends, so the run can be done in parts.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import outside
import pandas as pd
import psutil
from targets import AVX2, instructions

import frankenfilter as ff
from frankenfilter.book import records

RIVAL = "9483bd2"
HOUSEHOLD = """
reactions = ["S + I -> 2 I @ beta * S * I", "I -> R @ gamma * I"]
initial = { S = 3, I = 1, R = 0 }
observe = { R = "R" }
data = { group = "house" }
[parameters]
beta = { value = 0.2, prior = "gamma(2, 10)" }
gamma = { value = 0.5, prior = "gamma(2, 4)" }
"""
# Posterior means and their own Monte Carlo errors. Those of the flu are from T. J. McKinley's SimBIID tutorial.
KNOWN = {
    "eyam": {"beta": (0.01969, 0), "gamma": (3.218, 0)},
    "abakaliki": {"beta": (0.000900, 0), "gamma": (0.0943, 0)},
    "flu": {"beta": (2.9938, 0.01574), "gamma": (1.0457, 0.01074), "delta": (0.4608, 0.00157)},
    "tristan": outside.TRISTAN,
    # Ours, by importance sampling, which needs no chain to mix: 4,000 points, worth 2,200, from a fit's independence
    # proposal widened by a tenth. A fit that misses the long lower tail of D_lat is far from these.
    "kikwit": {"beta": (0.1976, 0.0006), "q": (0.2153, 0.0026), "D_lat": (9.607, 0.039), "D_inf": (8.523, 0.014)},
}
EXAMPLES = ["eyam", "abakaliki", "flu"]
TURNS = {"this": (1, False), "rival": (1, True), "two-cores": (2, False)}  # workers, and whether it is the old release
HOUSEHOLDS = ["50 households", "500 households"]
BY_GROUP = ["niamey-by-group", "wards"]  # which the rival cannot fit
CASES = [*EXAMPLES, *HOUSEHOLDS, "tristan", "consett", "london-season", "three-ages", "niamey", "kikwit", *BY_GROUP]


class Usage(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    megabytes: float  # the peak of all its processes, with shared pages counted once
    other_load: float  # the cores that other programs kept busy meanwhile


def inputs(case, data_folder, folder):
    """Write a case's model file and data."""
    if case in EXAMPLES:
        return ff.examples.write(case, folder)
    model = Path(folder, "model.toml")
    text = HOUSEHOLD if case in HOUSEHOLDS else (outside.MODELS / f"{case}.toml").read_text()
    model.write_text(text)
    if case in HOUSEHOLDS:
        rows = pd.MultiIndex.from_product([range(int(case.split()[0])), [2, 4, 6]], names=["house", "time"])
        data = ff.simulate(ff.load_model(model), like=rows.to_frame(index=False), seed=1)
    elif case == "wards":
        wards = [f"ward {number:02d}" for number in range(1, 21)]
        rows = pd.MultiIndex.from_product([wards, range(7, 43, 7)], names=["ward", "time"]).to_frame(index=False)
        z = dict(zip(wards, np.random.default_rng(1).normal(size=20), strict=True))
        data = ff.simulate(ff.load_model(model).with_values(mu=-1, tau=0.3, z=z), like=rows, seed=1)
    else:
        data = outside.DATA[case](data_folder)
    data.to_csv(Path(folder, "data.csv"), index=False)
    return model, Path(folder, "data.csv")


def watch(command, environment):
    def busy():
        own, everyone = os.times(), psutil.cpu_times()
        return own.children_user + own.children_system, everyone.user + everyone.system + getattr(everyone, "nice", 0)

    began, (ours, everyone), peak = time.perf_counter(), busy(), 0
    with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while True:
            try:
                process.wait(0.5)
                break
            except psutil.TimeoutExpired:
                pass
            try:
                sizes = [member.memory_full_info() for member in [process, *process.children(recursive=True)]]
                peak = max(peak, sum(getattr(size, "pss", size.uss) for size in sizes))
            except psutil.Error:
                pass  # one ended as it was being read
    wall, used = time.perf_counter() - began, busy()[0] - ours
    return Usage(used, wall, peak / 1e6, max(busy()[1] - everyone - used, 0) / wall)


def one(case, seed, workers, data_folder, environment, old):
    with tempfile.TemporaryDirectory() as folder:
        files, out = inputs(case, data_folder, folder), Path(folder, "run")
        flags = "--out", out, f"--seed={seed}", f"--workers={workers}"
        usage = watch([sys.executable, "-m", "frankenfilter", "fit", *files, *flags], environment)
        summary = pd.read_csv(out / "summary.csv", index_col="parameter")
        summary = summary.drop(list(ff.load_model(files[0]).derived))
        outcome = json.loads((out / "run.json").read_text())["outcome"]
    known = pd.DataFrame(KNOWN.get(case, {}), index=["mean", "error"]).T
    gaps = (summary["mean"] - known["mean"]).abs() / (summary["mcse"] ** 2 + known["error"] ** 2) ** 0.5
    return {
        **{"case": case, "release": RIVAL if old else "this", "workers": workers, "seed": seed},
        **usage._asdict(),
        **{"converged": outcome.startswith("converged"), "ess": summary["ess"].min(), "largest_z": gaps.max()},
    }


def environments(folder, avx2):
    """For this release and, in a checkout, its rival. Each has compiled its loop before it is timed."""
    found = {False: os.environ | (AVX2 if avx2 else {})}
    archive = subprocess.run(["git", "archive", RIVAL, "src"], capture_output=True, check=False)
    if archive.returncode == 0:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        found[True] = found[False] | {"PYTHONPATH": str(Path(folder, "src"))}
    for environment in found.values():
        code = "from frankenfilter import *; m, d = examples.load('d50'); estimate_likelihood(m, d); simulate(m, [1])"
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    return found


def keep(table):
    folder = records.folder_of("fits")
    if (folder / "fits.csv").exists():
        earlier = pd.read_csv(folder / "fits.csv")
        table = pd.concat([earlier, table]).drop_duplicates(["case", "release", "workers", "seed"], keep="last")
    table = table.sort_values("case", key=lambda cases: cases.map(CASES.index), kind="stable")
    records.save(records.make({"fits": table}), folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all, which are {'; '.join(CASES)}")
    parser.add_argument("--data", metavar="FOLDER", help="others' data, for the cases that need them")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--only", nargs="+", choices=TURNS, default=TURNS, help="which of a seed's runs to make")
    parser.add_argument("--avx2", action="store_true", help="hold both releases to AVX2")
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        releases = environments(folder, options.avx2)
        for case in options.cases or (CASES if options.data else EXAMPLES + HOUSEHOLDS):
            turns = [(1, old) for old in releases if not (old and case in BY_GROUP)] + [(2, False)] * (case in EXAMPLES)
            turns = [turn for turn in turns if turn in [TURNS[name] for name in options.only]]
            for seed in options.seeds:
                rows = [one(case, seed, workers, options.data, releases[old], old) for workers, old in turns]
                table = pd.DataFrame(rows).assign(instructions="AVX2" if options.avx2 else instructions())
                table["processor"] = records.processor()  # a record that is made in parts may span machines
                print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)
                if options.record:
                    keep(table)


if __name__ == "__main__":
    main()
