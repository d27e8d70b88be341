"""A fit, from the request to the result."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ..data import Data, read_observations, what_was_read
from ..filtering.filters import Filter
from ..fitting import refusals
from ..fitting.assessment import assess
from ..fitting.chains import sample
from ..fitting.state import Checkpoint, Request
from ..fitting.warmup import WarmUp
from ..model import Model, checked
from ..results import folder as folders
from ..results.fit import Fit
from ..support import seeds
from ..support.errors import InputError, warn, whole
from ..support.jobs import Workers, narrator
from .likelihood import requested
from .resuming import Keeper, resumed

CHAINS = 4
MAX_REFRESH = 100  # each draw stores this many keys
MOST_ROUNDS = 3  # of warm-up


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

    It gives a `Fit` of the `model` to the `data`, which are a DataFrame or a file's path. `filter` is by default a
    Frankenfilter. Whatever settings it leaves open are tuned, so `Bootstrap()` fixes only the kind of filter.

    A population of points first closes in on the posterior, and the filter is tuned over it. Each of the `chains`
    (four by default) starts from that population, and drops its first `warmup` draws. It keeps `iterations` draws, or
    by default goes on until it has converged: ESS is 400, R-hat is below 1.01, and the population agrees. The draws
    depend on the seed, and not on the number of `workers` or on a Dask `scheduler`.

    A `refresh` above 1 makes it correlated PMMH: the rows are cut into that many parts, and a proposal redraws the
    random numbers of only one. The fit weighs that itself when it chooses the success target.

    With `out`, the fit is saved in that folder as it goes, and `resume` continues or lengthens the one there.
    Any exception after warm-up carries the draws so far as its `fit`. `progress=False` leaves only warnings.
    """
    if not checked(model).priors:
        raise InputError('no parameter has a prior. To fit one, write k = { value = 1, prior = "gamma(2, 2)" }.')
    if resume and out is None:
        raise InputError("there is nothing to resume without the fit's folder. Give it as `out`.")
    settings = {
        "iterations": None if iterations is None else whole("iterations", iterations, most=1e7),
        "warmup": None if warmup is None else whole("warmup", warmup, 0, 1e7),
        "chains": None if chains is None else whole("chains", chains, most=1000),
        "refresh": None if refresh is None else whole("refresh", refresh, most=MAX_REFRESH),
        "seed": None if seed is None else seeds.resolve(seed),
    }
    asked = settings | {"chains": settings["chains"] or CHAINS, "seed": seeds.resolve(seed)}
    request = Request(model, read_observations(model, data), requested(filter), **asked)  # type: ignore[arg-type]
    folder, say = None if out is None else Path(out), narrator(progress)
    say("\n".join(what_was_read(request.model, request.observations)))

    with folders.locked(folder, say) if folder else nullcontext():
        saved = folders.claim(folder, resume, say) if folder else None
        checkpoint = resumed(saved, request, settings | {"filter": filter}) if saved else Checkpoint(request)
        with Workers(workers, checkpoint.request.chains, scheduler) as pool:
            if not saved:
                say("checking the data; a model's first run also compiles its filter")
                refusals.check(request)
            if seed is None:
                say(f"seed: {checkpoint.request.seed}")
            with Keeper(checkpoint, folder, pool, say, progress) as keep:
                checkpoint = keep(_finished(keep(checkpoint), pool, keep, say))
                result = folders.write(checkpoint, folder, pool, keep, say) if folder else Fit(checkpoint)
                assert checkpoint.assessment
                for line in (checkpoint.assessment.outcome, *checkpoint.assessment.notes):
                    say(line)
                for warning in checkpoint.assessment.warnings:
                    warn(warning)
                return result


def _finished(checkpoint: Checkpoint, workers: Workers, keep: Keeper, say: Callable[[str], None]) -> Checkpoint:
    """Take each step that has not yet been taken. `keep` is given every state that is worth saving."""
    request = checkpoint.request
    if checkpoint.assessment:
        return checkpoint
    if not checkpoint.learned:
        checkpoint = keep(WarmUp(request, 1, workers, say).first())
    elif not checkpoint.learned.population:
        population = WarmUp(request, 1, workers, say).find().population
        checkpoint = keep(replace(checkpoint, learned=replace(checkpoint.learned, population=population)))
    while True:
        rounds = checkpoint.tuning.rounds
        last = rounds >= MOST_ROUNDS or request.warmup is not None or request.iterations is not None
        checkpoint = sample(checkpoint, last, workers, keep)
        checkpoint = replace(checkpoint, assessment=(assessment := assess(checkpoint, workers)))
        if last or not assessment.curable:
            return checkpoint
        checkpoint = keep(WarmUp(request, rounds + 1, workers, say).again(checkpoint))
