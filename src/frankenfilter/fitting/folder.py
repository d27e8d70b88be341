"""A fit's folder. The checkpoint holds everything, and the other files are made from it for people to read."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import filelock

from ..filtering.filters import Exact
from ..support.errors import FrankenfilterWarning, InputError, SimulationError, warn
from ..support.files import to_csv, write_bytes, write_text
from ..support.jobs import Workers
from . import prediction
from .checkpoint import CHECKPOINT, Checkpoint, save
from .result import SAMPLES, Fit

_PLOTS = ("posterior", "trace", "intervals")
_REPORTS = ("summary.csv", "intervals.csv", *(f"{kind}.png" for kind in _PLOTS))
_LOCK = ".lock"
MAX_STORED_CELLS = 20_000_000


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder before any work is done, and keep other fits out of it.

    The lock is the operating system's, so it ends with this process, however that ends. Its file means nothing.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / _LOCK, blocking=False).acquire()
    except filelock.Timeout:
        raise InputError(f"another fit is running in {folder}. Let it end, or use another folder.") from None
    except OSError as error:
        raise _unwritable(folder, error) from None
    with held:
        yield


def claim(folder: Path) -> None:
    """Refuse a folder that holds a fit, or that cannot take one."""
    if found := [name for name in (CHECKPOINT, "draws.csv", "run.json", *_REPORTS) if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {found[0]}. Go on with --resume or resume=True, or use another folder."
        )
    try:
        write_text(folder / ".probe", "")
        (folder / ".probe").unlink()
    except OSError as error:
        raise _unwritable(folder, error) from None


@contextmanager
def dispensable(what: str) -> Iterator[None]:
    """For what is made from the draws. If it fails, that is only a warning, so the user still gets the draws."""
    try:
        yield
    except (FrankenfilterWarning, BrokenPipeError):  # a warning that the user made an error, or a reader that has gone
        raise
    except Exception as error:
        reason = error if isinstance(error, InputError | SimulationError) else f"{type(error).__name__}: {error}"
        warn(f"{what}, but the draws are whole: {reason}")


def _write_draws(fit: Fit, folder: Path) -> None:
    versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy")}
    for name in _REPORTS:  # those of a shorter run would no longer be true
        (folder / name).unlink(missing_ok=True)
    write_text(folder / "draws.csv", to_csv(fit.draws))
    run = {"format": fit.checkpoint.format, **fit.run, "versions": versions}
    write_text(folder / "run.json", json.dumps(run, indent=2) + "\n")


def write_unfinished(checkpoint: Checkpoint, folder: Path) -> None:
    """Only what is quick to write."""
    save(checkpoint, folder)
    if not checkpoint.warming and checkpoint.chains():
        _write_draws(Fit(checkpoint), folder)


def write(checkpoint: Checkpoint, folder: Path, workers: Workers) -> Fit:
    """The workers draw the smoothed paths, while this process makes the rest."""
    write_unfinished(checkpoint, folder)  # first, so that an interruption in what follows loses no draw
    network, smoothed = checkpoint.model.network, None
    if not (isinstance(checkpoint.filter, Exact) or len(checkpoint.paths)):
        cells = len(checkpoint.observations) * (len(network.stored) + len(network.columns))
        with dispensable("no smoothed paths were stored"):
            smoothed = prediction.begin_smoothing(checkpoint, max(min(SAMPLES, MAX_STORED_CELLS // cells), 1), workers)
    fit = _write_reports(Fit(checkpoint), folder)
    if smoothed:
        with dispensable("no smoothed paths were stored"):
            fit.checkpoint = replace(checkpoint, paths=smoothed())
            save(fit.checkpoint, folder)
    return fit


def _write_reports(fit: Fit, folder: Path) -> Fit:
    plots = ["posterior", "trace"]
    with dispensable("summary.csv was not written"):
        write_text(folder / "summary.csv", to_csv(fit.summary().reset_index()))
    with dispensable("the observations' difficulty could not be measured"):
        write_text(folder / "intervals.csv", to_csv(fit.intervals()))
        plots.append("intervals")
    for kind in plots:
        with dispensable(f"{kind}.png was not written"):
            fit.plot(kind).savefig(buffer := io.BytesIO(), format="png")
            write_bytes(folder / f"{kind}.png", buffer.getvalue())
    return fit
