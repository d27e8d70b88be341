"""Particle marginal Metropolis-Hastings (PMMH) by a Gaussian random walk, as in the paper.

`sample` runs one chain in one call, and tunes nothing. Its parts, `Target`, `start` and `advance`, work with any
estimator of a likelihood. For a posterior with no settings to choose, use `fit`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .data import Data
from .filtering.estimator import Estimator
from .filtering.filters import Filter
from .model import Model
from .model.distributions import Prior
from .sampling import pmmh as parts
from .sampling.pmmh import LOG, SPREAD, Draws, Scale, State, Target, advance, start, warm_up
from .support import seeds
from .support.errors import InputError, SimulationError, real, whole

__all__ = ["LOG", "SPREAD", "Chain", "Draws", "Prior", "State", "Target", "advance", "sample", "start", "warm_up"]

step = parts.step  # one iteration, which the book prints
_TRIES = 1000  # for a first estimate that is not zero


class Chain(NamedTuple):
    """What `sample` gives.

    `draws` has a row for each iteration and a column for each parameter. `log_likelihoods` has the log of the estimate
    that the chain held at each, and `accepted` says whether it moved. `simulations` is the cost of the whole chain.
    """

    draws: pd.DataFrame
    log_likelihoods: np.ndarray
    accepted: np.ndarray
    simulations: int


def sample(
    model: Model,
    data: Data,
    filter: Filter,
    start: Mapping[str, float] | Sequence[float],
    step: Any,
    iterations: int,
    seed: int | None = None,
) -> Chain:
    """Run one chain of this many `iterations`, for the posterior of a `model` given its `data`.

    The `filter` needs all its settings, as in `Frankenfilter(success=50, max_sims=400)`. `start` has a value for each
    parameter with a prior, by name or in the model's order. The chain walks on the log of each parameter, unless its
    prior allows negative values. `step` is the standard deviation of a step on that scale, or a list with one for each
    parameter, or their covariance matrix. The same `seed` gives the same chain.
    """
    estimator = Estimator(model, data, filter)
    priors = estimator.model.priors
    point, covariance = _point(start, priors), _covariance(step, len(priors))
    iterations = whole("iterations", iterations)
    scales = [LOG if prior.support[0] >= 0 else Scale(-math.inf, math.inf) for prior in priors.values()]
    target = Target(estimator, list(priors.values()), scales)

    state, fault = parts.start(target, point, seeds.resolve(seed), chain=0, retries=_TRIES, draws=0)
    if state is None:
        raise SimulationError(f"the chain cannot start: {fault or estimator.explain()}")
    _, draws = advance(target, state, covariance, until=iterations)
    if draws.faults:
        raise SimulationError(draws.faults[0])
    frame = pd.DataFrame(draws.points, columns=list(priors))
    return Chain(frame, draws.log_likelihoods, draws.accepted, estimator.total_simulations)


def _point(given: Any, priors: Mapping[str, Prior]) -> list[float]:
    if not priors:
        raise InputError("no parameter has a prior, so there is nothing to sample. Give one a prior.")
    named = hasattr(given, "keys")
    values = [given[name] for name in priors if name in given] if named else np.atleast_1d(given).tolist()
    if len(values) != len(priors):
        raise InputError(f"start needs one value for each of {', '.join(priors)}.")
    point = [real(f"the start of {name}", value) for name, value in zip(priors, values, strict=True)]
    for (name, prior), value in zip(priors.items(), point, strict=True):
        low, high = prior.support
        if not low < value < high:
            raise InputError(f"the start of {name} is {value:g}, but its prior needs it between {low:g} and {high:g}.")
    return point


def _covariance(step: Any, size: int) -> np.ndarray:
    try:
        given = np.asarray(step, float)
        covariance = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size) ** 2)
        if np.isfinite(np.linalg.cholesky(covariance)).all():
            return covariance
    except (TypeError, ValueError):
        pass
    raise InputError(f"step must be a positive number, a list of {size} of them, or a covariance matrix.")
