"""Records: what a full-length run leaves under book/records. Also the paper's printed tables."""

import json
import os
import platform
import subprocess
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import pandas as pd

from ..support.errors import InputError
from ..support.files import to_csv, write_text

FORMAT = 2  # format 1 has no jobs.json
_PACKAGE = Path(__file__).parents[1]


class Record(NamedTuple):
    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]  # the content of run.json
    jobs: dict[str, dict[str, Any]]  # each job's result, and what replays it, by the job's name


def sources() -> Path:
    """The book that is being built, or else the one that came with the installed package, or else the checkout's."""
    if building := os.environ.get("FRANKENFILTER_BOOK"):
        return Path(building)
    return _PACKAGE / "_book" if (_PACKAGE / "_book").is_dir() else _PACKAGE.parents[1]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name} ({llvm.get_host_cpu_name()})"


def git(*words: str) -> str | None:
    """What a git command prints, or None if the sources are no checkout."""
    if not (sources() / ".git").exists():
        return None
    done = subprocess.run(["git", *words], cwd=sources(), capture_output=True, encoding="utf-8", check=False)
    return done.stdout.strip()


def make(tables: dict[str, pd.DataFrame], jobs: dict[str, dict[str, Any]] | None = None, **settings: object) -> Record:
    versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy", "scipy", "arviz")}
    origin = {"commit": git("rev-parse", "HEAD"), "date": date.today().isoformat(), "processor": processor()}
    run = {"format": FORMAT, **settings, **origin, "versions": versions | {"python": platform.python_version()}}
    return Record(tables, run, jobs or {})


def as_csv(table: pd.DataFrame) -> str:
    return to_csv(table, float_format="%.9g")


def save(record: Record, folder: Path) -> None:
    """Replace the record in a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in record.tables.items():
        write_text(folder / f"{name}.csv", as_csv(table))
    if record.jobs:
        lines = (f"{json.dumps(name)}: {json.dumps(job)}" for name, job in record.jobs.items())
        write_text(folder / "jobs.json", "{\n" + ",\n".join(lines) + "\n}\n")
    write_text(folder / "run.json", json.dumps(record.run, indent=2) + "\n")
    for file in folder.glob("*.csv"):
        if file.stem not in record.tables:
            file.unlink()


def folder_of(chapter: str) -> Path:
    return sources() / "book" / "records" / chapter


def load(chapter: str) -> Record:
    folder = folder_of(chapter)
    if not (folder / "run.json").exists():
        raise InputError(f"there is no record of {chapter!r}. Make one with `make paper` or `make bench`.")
    run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    if run["format"] > FORMAT:
        raise InputError(f"{folder} has format {run['format']}, which is newer than this version reads. Upgrade.")
    tables = {file.stem: pd.read_csv(file) for file in sorted(folder.glob("*.csv"))}
    jobs = json.loads((folder / "jobs.json").read_text(encoding="utf-8")) if (folder / "jobs.json").exists() else {}
    return Record(tables, run, jobs)


def data_file(name: str) -> Path:
    """One of the files in book/data."""
    return sources() / "book" / "data" / name


def printed(table: int) -> pd.DataFrame:
    """One of the paper's tables: a row for each dataset, method and setting, and a column for each quantity."""
    cells = pd.read_csv(data_file("printed_tables.csv"), keep_default_na=False)
    keys = ["dataset", "method", "setting"]
    wide = cells[cells["table"] == table].pivot_table("value", keys, "quantity", sort=False)
    return wide.reset_index().rename_axis(columns=None)
