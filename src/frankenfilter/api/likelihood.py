"""Likelihood estimates at a model's own parameter values."""

from collections.abc import Callable

import numpy as np

from ..data import Data, read_observations, what_was_read
from ..engine.aids import NO_AIDS
from ..filtering.estimator import Estimator
from ..filtering.filters import AliveThreshold, Exact, Filter, Frankenfilter, check_targets, filled, left_open
from ..filtering.replicates import Tally
from ..filtering.results import Estimate, Replicates
from ..fitting import refusals
from ..model import Model, checked
from ..support import seeds
from ..support.errors import InputError, shown, warn, whole
from ..support.jobs import Pacer, Workers, narrator, progress_bar
from ..tuning.pilot import with_peaks
from ..tuning.tuner import AIM, Tuner

REPLICATES = 100
SMALL_ERROR = 0.1
BUDGET = 2e9  # for all the replicates, in the units of `Pilot.costs`
FEWEST, MOST = 20, 3200  # replicates that the budget is shared among


def requested(filter: Filter | None) -> Filter:
    """The filter that a user asked for, with a warning if it is the biased one."""
    if filter is None:
        return Frankenfilter()
    if not isinstance(filter, Filter):
        raise InputError(f"the filter must be one such as Frankenfilter() or Bootstrap(1000), not {shown(filter)}.")
    if isinstance(filter, AliveThreshold):
        warn("the alive filter with a hard threshold is biased. The Frankenfilter has a cap and no bias.")
    return filter


def _prepared(
    model: Model, data: Data, filter: Filter, seed: int, say: Callable[[str], None]
) -> tuple[Estimator, list[float], float]:
    """A tuned estimator, the point at which to run it, and the work of a run."""
    observations = read_observations(checked(model), data)
    model = model.for_groups(observations.groups)
    values = dict(zip(model.network.parameters, model.point(), strict=True))
    point = [values[name] for name in model.priors]
    say("\n".join(what_was_read(model, observations)))
    check_targets(filter, len(observations))
    refusals.try_process(model, observations, point)
    if "success" not in left_open(filter):
        filter = filled(filter, min_sims=0)
    if left_open(filter) - {"proposal"}:
        say("tuning the filter")
    rng = seeds.generator(seed, seeds.Purpose.PILOT, 0)
    aids = with_peaks(model, observations, NO_AIDS, point, rng)
    tuner = Tuner(model, observations, aids, [point], rng, Workers(1, 1), most_work=BUDGET / FEWEST)
    tuned = tuner.tune(filter, [point] * FEWEST)
    # A filter that stayed noisy gets all the work that it may: a few large runs then beat many small ones.
    growth = min(tuned.noise / AIM, tuner.most_work / tuned.work) if tuned.noise > 2 * AIM else 1
    return Estimator(model, observations, tuned.shape(growth * tuned.size), tuned.aids), point, growth * tuned.work


def estimate_likelihood(model: Model, data: Data, filter: Filter | None = None, *, seed: int | None = None) -> Estimate:
    """Run a `filter` once on the `data`, at the values in the `model`, for an `Estimate` that the `seed` fixes.

    The default is a Frankenfilter. Settings that are left open are tuned, as in a fit.
    """
    seed = seeds.resolve(seed)
    estimator, point, _ = _prepared(model, data, requested(filter), seed, narrator(False))
    return estimator.estimate(point, seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), 1)[0])


def replicate_likelihood(
    model: Model,
    data: Data,
    filter: Filter | None = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> Replicates:
    """Run a filter many times, for `Replicates`: the mean estimate and its error.

    `model`, `data`, `filter` and `seed` are as for `estimate_likelihood`, and the first run is its run.
    A filter whose target or particles are given runs 100 times, unless `replicates` says otherwise. Any other runs
    until the standard error is 0.1, or until a fixed budget of simulations is spent. With `progress`, it reports the
    mean so far as it goes. A KeyboardInterrupt carries the runs so far as its `replicates`.
    """
    seed, filter, say = seeds.resolve(seed), requested(filter), narrator(progress)
    if replicates is not None or not left_open(filter) & {"success", "particles"}:
        replicates = whole("replicates", REPLICATES if replicates is None else replicates, most=1e7)
    estimator, point, work = _prepared(model, data, filter, seed, say)
    most = 1 if isinstance(filter, Exact) else replicates or int(np.clip(BUDGET / (work or BUDGET), FEWEST, MOST))
    tally, pacer = Tally(estimator), Pacer()
    with progress_bar(most, "filtering", "run") as bar:
        try:
            for done, key in enumerate(seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), most), 1):
                tally.run(point, key)
                bar.update()
                if not replicates and done % REPLICATES == 0 and tally.moments()[1] <= SMALL_ERROR:
                    break
                if pacer.is_due():
                    say(f"{done:,} of at most {most:,} runs so far give {tally.moments()[0]:.2f}")
        except KeyboardInterrupt as interrupt:
            if tally.log_likelihoods:
                interrupt.replicates = tally.result()  # type: ignore[attr-defined]
            raise
    return tally.result()
