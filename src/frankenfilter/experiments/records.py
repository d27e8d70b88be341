"""Records: the small tables that a full-length run leaves under book/records, and the paper's printed ones."""

import json
import platform
import subprocess
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
import pandas as pd
import scipy

from ..support.errors import InputError
from ..support.files import to_csv, write_text
from .lab import Tables

FORMAT = 1
LEVEL = 1e-4
_PACKAGE = Path(__file__).parents[1]


class Record(NamedTuple):
    tables: Tables
    run: dict[str, Any]  # the content of run.json


def sources() -> Path:
    """The book that came with the installed package, or else the checkout's."""
    return _PACKAGE / "_book" if (_PACKAGE / "_book").is_dir() else _PACKAGE.parents[1]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name} ({llvm.get_host_cpu_name()})"


def _commit() -> str | None:
    if not (sources() / ".git").exists():
        return None
    return subprocess.run(
        ["git", "rev-parse", "HEAD"], cwd=sources(), capture_output=True, text=True, check=False
    ).stdout.strip()


def make(tables: Tables, **settings: object) -> Record:
    versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy", "scipy", "arviz")}
    origin = {"commit": _commit(), "date": date.today().isoformat(), "processor": processor()}
    return Record(
        tables, {"format": FORMAT, **settings, **origin, "versions": versions | {"python": platform.python_version()}}
    )


def save(record: Record, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in record.tables.items():
        write_text(folder / f"{name}.csv", to_csv(table, float_format="%.9g"))
    write_text(folder / "run.json", json.dumps(record.run, indent=2) + "\n")


def folder_of(chapter: str) -> Path:
    return sources() / "book" / "records" / chapter


def load(chapter: str) -> Record:
    folder = folder_of(chapter)
    if not (folder / "run.json").exists():
        raise InputError(f"there is no record of {chapter!r}. Make one with `make paper` or `make bench`.")
    tables = {file.stem: pd.read_csv(file) for file in sorted(folder.glob("*.csv"))}
    return Record(tables, json.loads((folder / "run.json").read_text(encoding="utf-8")))


def printed(table: int) -> pd.DataFrame:
    """One of the paper's tables: a row for each dataset, method and setting, and a column for each quantity."""
    cells = pd.read_csv(Path(__file__).with_name("printed_tables.csv"), keep_default_na=False)
    keys = ["dataset", "method", "setting"]
    wide = cells[cells["table"] == table].pivot_table("value", keys, "quantity", sort=False)
    return wide.reset_index().rename_axis(columns=None)


def agree(ours: Any, theirs: Any, errors: Any, level: float = LEVEL) -> np.ndarray:
    """Whether each pair of means agrees, given the standard error of its difference, at a family-wise level."""
    gaps = np.abs(np.asarray(ours, float) - np.asarray(theirs, float))
    return gaps <= scipy.stats.norm.isf(level / 2 / gaps.size) * np.asarray(errors, float)
