"""A fit's folder. The checkpoint holds everything, and the other files are made from it for people to read."""

import io
import json
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from ..filtering.filters import Exact
from ..support.errors import InputError, SimulationError, warn
from ..support.files import to_csv, write_bytes, write_text
from . import prediction
from .checkpoint import CHECKPOINT, FORMAT, Checkpoint, save
from .result import SAMPLES, Fit

_PLOTS = ("posterior", "trace", "intervals")
_REPORTS = ("summary.csv", "intervals.csv", *(f"{kind}.png" for kind in _PLOTS))
MAX_STORED_CELLS = 20_000_000


def claim(folder: Path) -> None:
    """Make the folder before any work is done, and refuse one that holds a fit."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if found := [name for name in (CHECKPOINT, "draws.csv", "run.json", *_REPORTS) if (folder / name).exists()]:
            raise InputError(
                f"{folder} already holds {found[0]}. Go on with --resume or resume=True, or use another folder."
            )
        write_text(folder / ".probe", "")
        (folder / ".probe").unlink()
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None


def _write_draws(fit: Fit, folder: Path) -> None:
    versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy")}
    for name in _REPORTS:  # those of a shorter run would no longer be true
        (folder / name).unlink(missing_ok=True)
    write_text(folder / "draws.csv", to_csv(fit.draws))
    write_text(folder / "run.json", json.dumps({"format": FORMAT, **fit.run, "versions": versions}, indent=2) + "\n")


def write_unfinished(checkpoint: Checkpoint, folder: Path) -> None:
    """Only what is quick to write."""
    save(checkpoint, folder)
    if not checkpoint.warming and checkpoint.chains():
        _write_draws(Fit(checkpoint), folder)


def _with_paths(checkpoint: Checkpoint) -> Checkpoint:
    if isinstance(checkpoint.filter, Exact) or len(checkpoint.paths):
        return checkpoint
    cells = len(checkpoint.observations) * (
        len(checkpoint.model.network.species) + len(checkpoint.model.network.columns)
    )
    try:
        return replace(
            checkpoint, paths=prediction.smoothed(checkpoint, max(min(SAMPLES, MAX_STORED_CELLS // cells), 1))
        )
    except InputError as error:
        warn(f"no smoothed paths were stored: {error}")
        return checkpoint


def write(checkpoint: Checkpoint, folder: Path) -> Fit:
    write_unfinished(checkpoint, folder)  # first, so that an interruption in what follows loses no draw
    if (smoothed := _with_paths(checkpoint)) is not checkpoint:
        save(checkpoint := smoothed, folder)
    fit, plots = Fit(checkpoint), list(_PLOTS)
    write_text(folder / "summary.csv", to_csv(fit.summary().reset_index()))
    try:
        write_text(folder / "intervals.csv", to_csv(fit.intervals()))
    except SimulationError as error:
        warn(f"the observations' difficulty could not be measured: {error}")
        plots = [kind for kind in plots if kind != "intervals"]
    for kind in plots:
        fit.plot(kind).savefig(buffer := io.BytesIO(), format="png")
        write_bytes(folder / f"{kind}.png", buffer.getvalue())
    return fit
