"""A fit's folder. The checkpoint holds everything, and the other files are made from it for people to read."""

import io
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryFile

import filelock

from ..filtering.filters import Exact
from ..fitting.state import Checkpoint
from ..support.errors import FrankenfilterWarning, InputError, SimulationError, warn
from ..support.files import to_csv, write_bytes, write_text
from ..support.jobs import Workers
from . import prediction, residuals
from .checkpoint import CHECKPOINT, FORMAT, load, save
from .fit import SAMPLES, Fit

_REPORTS = (
    "summary.csv",
    "intervals.csv",
    "residuals.csv",
    "posterior.png",
    "trace.png",
    "intervals.png",
    "predict.png",
)
_LOCK = ".lock"
MAX_STORED_CELLS = 20_000_000


@contextmanager
def locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Make the folder before any work is done, and keep other fits out of it.

    The lock is the operating system's, so it ends with this process, however that ends. Its file means nothing.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None
    with ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False))
        except filelock.Timeout:
            raise InputError(f"another fit is running in {folder}. Let it end, or use another folder.") from None
        except OSError:
            say(f"the file system has no locks, so take care that no other fit runs in {folder}")
        yield


def claim(folder: Path, resume: bool, say: Callable[[str], None]) -> Checkpoint | None:
    """The fit to `resume`, if there is one. Otherwise refuse a folder that holds a fit."""
    if resume and (folder / CHECKPOINT).exists():
        return load(folder)
    if found := [name for name in (CHECKPOINT, "draws.csv", "run.json", *_REPORTS) if (folder / name).exists()]:
        cure = "Go on with --resume or resume=True, or use" if found[0] == CHECKPOINT else "Move it, or use"
        raise InputError(f"{folder} already holds {found[0]}. {cure} another folder.")
    if resume:
        say(f"{folder} has no checkpoint, so the fit starts from the beginning")
    return None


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


def write_draws(checkpoint: Checkpoint, folder: Path) -> None:
    """Only what is quick to write. Until a fit has ended, any reports are of a shorter run, and are removed."""
    save(checkpoint, folder)
    for name in () if checkpoint.assessment else ("draws.csv", "run.json", *_REPORTS):
        (folder / name).unlink(missing_ok=True)
    if checkpoint.chains.each():
        fit = Fit(checkpoint)
        versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy")}
        run = {"format": FORMAT, **fit.run, "versions": versions}
        write_text(folder / "draws.csv", to_csv(fit.draws))
        write_text(folder / "run.json", json.dumps(run, indent=2) + "\n")


def write(
    checkpoint: Checkpoint,
    folder: Path,
    workers: Workers,
    timed: Callable[[Checkpoint], Checkpoint],
    say: Callable[[str], None],
) -> Fit:
    """Every file of a fit that has ended. `timed` brings a checkpoint's CPU time up to date."""
    for name in _REPORTS:
        (folder / name).unlink(missing_ok=True)
    write_draws(checkpoint, folder)  # first, so that an interruption in what follows loses no draw
    request, network = checkpoint.request, checkpoint.request.model.network
    if not isinstance(request.filter, Exact):
        cells = len(request.observations) * (len(network.stored) + len(network.columns))
        with dispensable("no smoothed paths were stored"):
            paths = prediction.smoothed(checkpoint, max(min(SAMPLES, MAX_STORED_CELLS // cells), 1), workers)
            checkpoint = replace(checkpoint, paths=paths) if len(paths) > len(checkpoint.paths) else checkpoint
    _write_reports(Fit(checkpoint), folder, say)
    checkpoint = timed(checkpoint)
    write_draws(checkpoint, folder)
    return Fit(checkpoint)


def _write_reports(fit: Fit, folder: Path, say: Callable[[str], None]) -> None:
    network = fit.model.network
    plots = {kind: partial(fit.plot, kind) for kind in ("posterior", "trace")}
    with dispensable("summary.csv was not written"):
        write_text(folder / "summary.csv", to_csv(fit.summary().reset_index()))
    with dispensable("the observations' difficulty could not be measured"):
        write_text(folder / "intervals.csv", to_csv(fit.intervals()))
        plots["intervals"] = partial(fit.plot, "intervals")
    if not network.code or network.code.observe:
        with dispensable("residuals.csv was not written"):
            write_text(folder / "residuals.csv", to_csv(fit.residuals()))
            say(residuals.in_words(fit.residuals()))
        samples = len(fit.checkpoint.paths)
        kind = "predict" if samples else "replicate"
        plots["predict"] = partial(fit.plot, kind, quantities=network.columns, samples=samples or SAMPLES)
    for name, plot in plots.items():
        with dispensable(f"{name}.png was not written"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the plot shows the first|the column .* holds the species")
            plot().savefig(buffer := io.BytesIO(), format="png")
            write_bytes(folder / f"{name}.png", buffer.getvalue())
