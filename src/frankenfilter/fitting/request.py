"""Fitting a model: check the request, start or resume a run, and report."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ..data import Data, Observations, read_observations
from ..filtering.filters import Filter
from ..model import Model, checked
from ..support import seeds
from ..support.errors import InputError, SimulationError, whole
from ..support.jobs import Workers, narrator, progress_bar
from . import doubts
from . import folder as folders
from .chains import ChainHalted, Driver
from .checkpoint import CHECKPOINT, Checkpoint, load, with_code
from .likelihoods import requested
from .result import Fit
from .start import planned

CHAINS = 4
MAX_REFRESH = 100  # each draw stores this many keys


def fit(
    model: Model,
    data: Data,
    filter: Filter | None = None,
    *,
    iterations: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    refresh: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Fit:
    """Sample the posterior of the parameters that have priors, by particle marginal Metropolis-Hastings.

    It first searches for the posterior's modes. Each of the `chains` (four by default) then runs `warmup` iterations,
    by default as many as are needed, which tune the proposals and are dropped. It keeps `iterations` draws, or by
    default goes on until it has converged: ESS is 400, and R-hat is below 1.01. The draws depend on the seed, and not
    on the number of `workers` or on a Dask `scheduler`.

    A `refresh` above 1 makes it correlated PMMH: the rows are cut into that many parts, and a proposal redraws the
    random numbers of only one. The fit weighs that itself when it chooses the success target.

    With `out`, the fit is saved in that folder as it goes, and `resume` continues or lengthens the one there.
    Any exception after warm-up carries the draws so far as its `fit`. `progress=False` leaves only warnings.
    """
    if not checked(model).priors:
        raise InputError('no parameter has a prior. To fit one, write k = { value = 1, prior = "gamma(2, 2)" }.')
    iterations = None if iterations is None else whole("iterations", iterations, most=1e7)
    warmup = None if warmup is None else whole("warmup", warmup, 0, 1e7)
    chains = None if chains is None else whole("chains", chains, most=1000)
    seed = None if seed is None else seeds.resolve(seed)
    observations, say = read_observations(model, data), narrator(progress)
    refresh = None if refresh is None else whole("refresh", refresh, most=MAX_REFRESH)
    if refresh and refresh > len(observations):
        raise InputError(
            f"refresh is {refresh}, but the data have only {len(observations)} rows to share out. Lower it."
        )
    if resume and out is None:
        raise InputError("there is nothing to resume without the fit's folder. Give it as `out`.")
    folder, checkpoint = None if out is None else Path(out), None
    with folders.locked(folder) if folder else nullcontext():
        if folder and resume and (folder / CHECKPOINT).exists():
            settings = {"warmup": warmup, "chains": chains, "seed": seed, "refresh": refresh}
            checkpoint = _resumed(load(folder), model, observations, filter, iterations, settings)
        elif folder:
            folders.claim(folder)
            if resume:
                say(f"{folder} has no checkpoint, so the fit starts from the beginning")
        filter = requested(checkpoint.requested if checkpoint else filter)
        chains = len(checkpoint.pieces) if checkpoint else chains or CHAINS

        with Workers(workers, chains, scheduler) as pool:
            if checkpoint is None:
                say("checking the data; a model's first run also compiles its filter")
                checkpoint = planned(
                    model, observations, filter, chains, seeds.resolve(seed), warmup, iterations, refresh
                )
            if seed is None:
                say(f"seed: {checkpoint.seed}")
            with progress_bar(1, "warm-up", "draw", None if progress else False) as bar:
                checkpoint = _finished(Driver(checkpoint, folder, pool, bar, say), folder)
            return _reported(checkpoint, folder, pool, say)


def _finished(driver: Driver, folder: Path | None) -> Checkpoint:
    try:
        driver.finish()
    except BaseException as error:
        _rescue(driver.checkpoint, folder, error)
        raise
    return driver.checkpoint


def _reported(checkpoint: Checkpoint, folder: Path | None, workers: Workers, say: Callable[[str], None]) -> Fit:
    try:
        result = folders.write(checkpoint, folder, workers) if folder else Fit(checkpoint)
        say(str(checkpoint.outcome))
        with folders.dispensable("the fit could not be checked"):
            if regions := doubts.regions(checkpoint):
                say(regions)
            doubts.warn_of_model(checkpoint)
            doubts.warn_of_draws(checkpoint, result.summary().loc[list(checkpoint.model.priors)])
    except BaseException as error:
        error.fit = Fit(checkpoint)  # type: ignore[attr-defined]
        raise
    return result


def _resumed(
    checkpoint: Checkpoint,
    model: Model,
    observations: Observations,
    filter: Filter | None,
    iterations: int | None,
    settings: dict[str, int | None],
) -> Checkpoint:
    cure = "Resume with what it was started with, or fit into another folder."
    if model.network.code:
        checkpoint = with_code(checkpoint, model)
    elif model.max_events > checkpoint.model.max_events:  # no draw so far met the old limit, so they all still stand
        source = checkpoint.model.to_dict()
        source["simulator"]["max_events"] = model.to_dict()["simulator"].get("max_events", model.max_events)
        checkpoint = replace(checkpoint, model=Model(**source))
    if model != checkpoint.model:
        raise InputError(f"the model, or a value set in it, is not that of the saved fit. {cure}")
    if observations.digest() != checkpoint.observations.digest():
        raise InputError(f"the data are not those of the saved fit. {cure}")
    saved = {
        "warmup": checkpoint.warmup,
        "chains": len(checkpoint.pieces),
        "seed": checkpoint.seed,
        "filter": checkpoint.requested,
        "refresh": checkpoint.requested_refresh or checkpoint.refresh,
    }
    for name, value in {**settings, "filter": filter}.items():
        if value is not None and value != saved[name]:
            raise InputError(f"the saved fit has {name} {saved[name]}, not {value}. {cure}")
    if iterations is None or iterations == checkpoint.iterations:
        return checkpoint
    if iterations < (kept := max((state.iteration for state in checkpoint.states), default=0) - checkpoint.warmup):
        raise InputError(f"the saved fit already has {kept:,} draws a chain. Ask for at least that many iterations.")
    return replace(checkpoint, iterations=iterations, outcome=None, paths=checkpoint.paths[:0])


def _rescue(checkpoint: Checkpoint, folder: Path | None, error: BaseException) -> None:
    if not checkpoint.warming and checkpoint.chains():
        error.fit = Fit(checkpoint)  # type: ignore[attr-defined]
    if folder and not checkpoint.states and isinstance(error, InputError | SimulationError):
        (folder / CHECKPOINT).unlink(missing_ok=True)  # it holds no work, and would be in the way of the mended fit
    elif folder:
        try:
            folders.write_unfinished(checkpoint, folder)
        except OSError as failure:
            error.add_note(
                f"The latest work could not be saved ({failure.strerror}), but any earlier checkpoint is whole."
            )
        if isinstance(error, ChainHalted):
            error.add_note(
                f"The draws so far are in {folder}. --resume accepts a higher max_events, but no other change."
            )
        else:
            error.add_note(f"To go on from the checkpoint in {folder}, run the same command with --resume.")
