"""Fits of the three real outbreaks with no settings, from the command line, against their known posteriors."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

import frankenfilter as ff

# Posterior means and their own Monte Carlo errors. Those of the flu are from T. J. McKinley's SimBIID tutorial.
KNOWN = {
    "eyam": {"beta": (0.01969, 0), "gamma": (3.218, 0)},
    "abakaliki": {"beta": (0.000900, 0), "gamma": (0.0943, 0)},
    "flu": {"beta": (2.9938, 0.01574), "gamma": (1.0457, 0.01074), "delta": (0.4608, 0.00157)},
}
POOR = {"eyam": 5, "abakaliki": 5, "flu": 1 / 5}  # five times the flu's values would be outside its priors


def watch(command):
    """Wall seconds, and the peak megabytes of the largest process and of all, with shared pages counted once."""
    began, largest, total = time.perf_counter(), 0, 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                sizes = [member.memory_full_info() for member in [process, *process.children(recursive=True)]]
                largest = max(largest, *(size.rss for size in sizes))
                total = max(total, sum(getattr(size, "pss", size.uss) for size in sizes))
            except psutil.Error:
                pass  # one ended as it was being read
            time.sleep(0.25)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, largest / 1e6, total / 1e6


def one(name, factor):
    model = ff.examples.load(name)[0]
    with tempfile.TemporaryDirectory() as folder:
        out, starts = Path(folder, "run"), [f"--set={key}={model.values[key] * factor}" for key in model.priors]
        files = ff.examples.write(name, folder)
        seconds, largest, total = watch(
            [sys.executable, "-m", "frankenfilter", "fit", *files, "--out", out, "--seed=1", *starts]
        )
        summary = pd.read_csv(out / "summary.csv", index_col="parameter").loc[list(KNOWN[name])]
        run = json.loads((out / "run.json").read_text())
    means, errors = pd.DataFrame(KNOWN[name]).to_numpy()
    return {
        "example": name,
        "start": factor,
        "seconds": seconds,
        "draws": run["settings"]["iterations"],
        "ess": summary["ess"].min(),
        "r_hat": summary["r_hat"].max(),
        "largest_z": ((summary["mean"] - means).abs() / (summary["mcse"] ** 2 + errors**2) ** 0.5).max(),
        "largest_process_mb": largest,
        "all_processes_mb": total,
    }


def measure():
    return pd.DataFrame(one(name, factor) for name in KNOWN for factor in (1, POOR[name]))


if __name__ == "__main__":
    print(measure().to_string(index=False, float_format="{:.4g}".format))
