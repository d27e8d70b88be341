"""Time this package and its peers on one core, and then its scaling. --record renews the book's record.

Each peer is installed in an environment of its own under .venv-peers, or is named as skipped.
Nothing else should be running.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import scaling
from targets import AVX2, instructions

from frankenfilter.book import records

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / ".venv-peers"
# Each peer's requirement, and the Python versions that it needs.
PEERS = {
    "particles": ("particles==0.4", ("3.11", "3.12")),
    "pypomp": ("pypomp==1.2.0", ("3.13", "3.12")),
    "rebop": ("rebop==0.10.0", ("3.13", "3.12")),
    "gillespy2": ("gillespy2==1.8.3", ("3.13", "3.12", "3.11")),
}
PARTS = ["peers", "scaling", "turns"]
# Our goals, in times the speed of scalar numba: with AVX2, and with AVX-512.
GOALS = {"W1": (4.5, 8), "W2": (10, 16), "W3": (5.5, 9), "W4": (4.5, 6), "W5": (4.5, 5), "Process": (1 / 1.6, 1 / 1.6)}


def call(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, check=True, **options).stdout


def find_python(versions):
    for version in versions:
        for python in [*Path.home().glob(f".pyenv/versions/{version}.*/bin/python"), shutil.which(f"python{version}")]:
            if python:
                return python
    raise FileNotFoundError(f"it needs Python {' or '.join(versions)}")


def install(peer):
    """The command that runs the peer's script."""
    home = ENVIRONMENTS / peer
    if not (home / "installed").exists():
        if peer == "nimble":
            call("micromamba", "create", "--yes", "--prefix", home, "--channel", "conda-forge", "r-nimble")
        else:
            call(find_python(PEERS[peer][1]), "-m", "venv", home)
            call(home / "bin" / "pip", "install", PEERS[peer][0])
        (home / "installed").touch()
    if peer == "nimble":
        return "micromamba", "run", "--prefix", home, "Rscript", "bench_nimble.R"
    return home / "bin" / "python", f"bench_{peer}.py"


def time_script(*command, **environment):
    path = {"PATH": f"{Path(command[0]).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = call(*command, cwd=HERE / "peers", env=os.environ | path | environment)
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def time_all(peers):
    rows, skipped = time_script(sys.executable, "bench_numba.py"), {"pomp": "it has no script here"}
    rows += time_script(sys.executable, "bench_frankenfilter.py")
    for peer in [*PEERS, "nimble"]:
        print(f"timing {peer}", file=sys.stderr)
        try:
            if peer in peers:
                rows += time_script(*install(peer))
            else:
                skipped[peer] = "it was not asked for"
        except FileNotFoundError as error:
            skipped[peer] = str(error)
        except subprocess.CalledProcessError as error:
            print(error.stderr[-2000:], file=sys.stderr)
            skipped[peer] = "it failed to install or to run"
    return pd.DataFrame(rows), skipped


def compare(table):
    """Put all on the peers' units, and check each likelihood against our own replicates or the exact value."""
    scalar = table[table["peer"] == "numba"].set_index("workload")
    ours = table["peer"].str.startswith("frankenfilter") & table["workload"].isin(["W2", "W3-filter", "W4"])
    units = scalar["cpu_seconds"] * 1e9 / scalar["per_unit_ns"]  # the steps or events of one filter
    table.loc[ours, "per_unit_ns"] /= table["workload"].map(units)
    table.loc[ours, "unit"] = table["workload"].map(scalar["unit"])
    reference = table[table["peer"] == "frankenfilter"].set_index("workload")
    table["z"] = (table["loglik"] - table["workload"].map(reference["centre"])) / table["workload"].map(
        reference["spread"]
    )
    if (apart := table["z"].abs() > 5).any():
        sys.exit(f"these do not compute the same likelihood:\n{table[apart]}")
    return table[["peer", "version", "workload", "unit", "per_unit_ns", "loglik", "z"]]


def ratios(table):
    """The simulators with no filter of their own enter W3 by their best time an event."""
    speeds = table.assign(workload=table["workload"].str.replace(r"W3.*", "W3-filter", regex=True))
    speeds = speeds.groupby(["workload", "peer"])["per_unit_ns"].min()
    for workload in ("W1-pmmh", "W2", "W3-filter", "W4"):
        times = speeds[workload]
        peers = times[~times.index.str.startswith("frankenfilter")]
        yield {
            "workload": workload,
            "fastest_peer": peers.idxmin(),
            "ratio": peers.min() / times["frankenfilter"],
        }


def in_turns(data):
    command = sys.executable, "turns.py", *([Path(data).resolve()] if data else [])
    rows = time_script(*command) + (time_script(*command, **AVX2) if instructions() == "AVX-512" else [])
    none = (float("nan"),) * 2
    goals = [GOALS.get(row["workload"], none)[row["instructions"] == "AVX-512"] for row in rows]
    return pd.DataFrame(rows).assign(goal=goals)


def with_stored(turns, stored):
    """A record keeps the rows of other processors, since the ratios differ from one to the next."""
    return pd.concat([stored[stored["processor"] != records.processor()], turns])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--peers", nargs="*", default=[*PEERS, "nimble"], choices=[*PEERS, "nimble"])
    parser.add_argument("--data", metavar="FOLDER", help="others' data, for London measles")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="a record keeps its other parts")
    options = parser.parse_args()
    stored = records.load("engine")
    tables, skipped = {}, stored.run["skipped"]
    if "peers" in options.only:
        table, skipped = time_all(options.peers)
        tables["timings"] = compare(table)
        tables["ratios"] = pd.DataFrame(ratios(tables["timings"]))
        for peer, reason in skipped.items():
            print(f"skipped {peer}: {reason}")
    if "scaling" in options.only:
        tables["scaling"] = scaling.measure()
    if "turns" in options.only:
        tables["turns"] = in_turns(options.data)
    for table in tables.values():
        print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n")
        table["processor"] = records.processor()
    if options.record:
        if "turns" in tables:
            tables["turns"] = with_stored(tables["turns"], stored.tables["turns"])
        records.save(records.make(stored.tables | tables, skipped=skipped), records.folder_of("engine"))


if __name__ == "__main__":
    main()
