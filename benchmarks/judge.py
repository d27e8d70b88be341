"""Is "converged" true? Fit each of `posteriors` from many seeds, and compare its errors with those that it claims.

A *ratio* is an estimate's error over its Monte Carlo standard error. Each parameter gives three: for its mean, and for
the shares of the draws below its true 5% and 95% points. If the fits are right, the ratios' root mean square is 1.
To judge another release, put its `src` on PYTHONPATH and name it with --release.
"""

import argparse
import signal
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from posteriors import DESIGNED_ON, HELD_OUT, PROBLEMS

import frankenfilter as ff
from frankenfilter.book import records
from frankenfilter.fitting.diagnostics import summarise

RECORD = Path(__file__).parents[1] / "book" / "records" / "judge"
MOST_SECONDS = 120  # after which a fit is stopped, and counts as not converged


def ratios(fit, truth):
    """A share's error is the binomial one at its true value, for as many independent draws as the chains claim."""
    summary, found = fit.summary(), []
    for name, (mean, *points) in truth.iterrows():
        found.append((summary["mean"][name] - mean) / summary["mcse"][name])
        for level, point in zip((0.05, 0.95), points, strict=True):
            below = summarise(fit.draws.assign(below=1.0 * (fit.draws[name] < point)), ["below"]).iloc[0]
            worth = (below["sd"] / below["mcse"]) ** 2 if below["sd"] else summary["ess"][name]
            found.append((below["mean"] - level) / np.sqrt(level * (1 - level) / worth))
    return np.array(found)


def give_up(*_):
    raise TimeoutError


def judged(problem, truth, seed):
    began = time.process_time()
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = ff.fit(problem.model, problem.data, seed=seed, workers=1, progress=False)
    except (TimeoutError, ff.SimulationError):
        return {"converged": False, "cpu_seconds": time.process_time() - began}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds, found = time.process_time() - began, ratios(fit, truth)
    return {
        "converged": fit.run["outcome"].startswith("converged"),
        "cpu_seconds": seconds,
        "draws": len(fit.draws),
        "mean_square": np.mean(found**2),
        "largest": np.abs(found).max(),
    }


def verdict(rows):
    """The ratios are those of the fits that said "converged"."""
    converged = rows[rows["converged"]]
    return pd.Series(
        {
            "fits": len(rows),
            "converged": len(converged),
            "root_mean_square": np.sqrt(converged["mean_square"].mean()),
            "largest": converged["largest"].max(),
            "over_5": (converged["largest"] > 5).sum(),
            "cpu_seconds": rows["cpu_seconds"].mean(),
        }
    )


def keep(table):
    if (RECORD / "fits.csv").exists():
        table = pd.concat([pd.read_csv(RECORD / "fits.csv"), table])
    table = table.drop_duplicates(["release", "problem", "seed"], keep="last")
    records.save(records.make({"fits": table.sort_values(["release", "problem", "seed"])}), RECORD)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="default: those that the sampler was designed on")
    parser.add_argument("--all", action="store_true", help="the held-out problems too")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--release", default="this")
    parser.add_argument("--record", action="store_true")
    options, tables = parser.parse_args(), []
    for name in options.problems or (PROBLEMS if options.all else DESIGNED_ON):
        problem = PROBLEMS[name]()
        labels, truth = {"release": options.release, "problem": name, "held_out": name in HELD_OUT}, problem.truth()
        seeds = range(1, options.seeds + 1)
        tables.append(pd.DataFrame([labels | {"seed": seed} | judged(problem, truth, seed) for seed in seeds]))
        print(f"{name:<22}", *(f"{key} {value:.3g} " for key, value in verdict(tables[-1]).items()), flush=True)
        if options.record:
            keep(tables[-1])
    print(verdict(pd.concat(tables)).to_string())


if __name__ == "__main__":
    main()
