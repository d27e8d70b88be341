"""Likelihood estimates at a model's own parameter values."""

from collections.abc import Iterator

from .. import tuning
from ..data import Data, read_observations
from ..filtering.estimator import Estimator
from ..filtering.filters import AliveThreshold, Filter, Frankenfilter
from ..filtering.results import Estimate, Replicates
from ..model import Model, checked
from ..support import seeds
from ..support.errors import InputError, shown, warn, whole
from ..support.jobs import progress_bar
from . import flaws


def requested(filter: Filter | None) -> Filter:
    """The filter that a user asked for, with a warning if it is the biased one."""
    if filter is None:
        return Frankenfilter()
    if not isinstance(filter, Filter):
        raise InputError(f"the filter must be one such as Frankenfilter() or Bootstrap(1000), not {shown(filter)}.")
    if isinstance(filter, AliveThreshold):
        warn("the alive filter with a hard threshold is biased. The Frankenfilter has a cap and no bias.")
    return filter


def _prepare(model: Model, data: Data, filter: Filter | None, seed: int) -> tuple[Estimator, list[float]]:
    checked(model)
    point = [value for name, value in zip(model.network.parameters, model.point(), strict=True) if name in model.priors]
    observations = read_observations(model, data)
    flaws.try_process(model, observations, point)
    observations = tuning.with_peaks(model, observations, point, seed)
    return Estimator(model, observations, tuning.complete(requested(filter), model, observations, point, seed)), point


def estimate_likelihood(model: Model, data: Data, filter: Filter | None = None, *, seed: int | None = None) -> Estimate:
    """Run a filter once. The default is a Frankenfilter with settings chosen for these data."""
    seed = seeds.resolve(seed)
    estimator, point = _prepare(model, data, filter, seed)
    return estimator.estimate(point, seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), 1)[0])


def replicate_likelihood(
    model: Model, data: Data, filter: Filter | None = None, *, replicates: int = 100, seed: int | None = None
) -> Replicates:
    """Run a filter many times, for the mean estimate and its error. The first run is `estimate_likelihood`'s."""
    seed, replicates = seeds.resolve(seed), whole("replicates", replicates, most=1e7)
    estimator, point = _prepare(model, data, filter, seed)

    def keys() -> Iterator[int]:
        with progress_bar(replicates, "filtering", "run") as bar:
            for key in seeds.keys(seeds.generator(seed, seeds.Purpose.ESTIMATE), replicates):
                yield key
                bar.update()

    return estimator.replicate(point, keys())
