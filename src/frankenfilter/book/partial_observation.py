"""The paper's target for partial observations, from its Theorem 2. The book checks it, and a fit does not use it."""

import math
from dataclasses import replace

import numpy as np

from .. import theory
from ..data import Observations
from ..filtering.estimator import Estimator
from ..filtering.filters import Frankenfilter
from ..model import Model
from ..support import seeds
from ..tuning.defaults import telling_rows


def partial_observation_bound(
    model: Model, observations: Observations, filter: Frankenfilter, replicates: int, seed: int, steps: int = 1
) -> float:
    """Theorem 2's bound for a fully specified filter on one series, as the paper estimates it.

    Each ancestor's chance of a match is taken from the Langevin approximation in `steps` steps.
    Runs that die are left out.
    """
    network, estimator, log_products = model.network, Estimator(model, observations, filter), []
    point = [model.values[name] for name in model.priors]
    for key in seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT), replicates):
        pools, log_product = list(estimator.particles(point, key)), 0.0
        if len(pools) < len(observations) or not len(pools[-1][1]):
            continue
        for row, (states, log_weights) in enumerate(pools[:-1], 1):
            if not observations.first[row]:
                values = {**model.values, **dict(zip(network.covariates, observations.covariates[row], strict=True))}
                seen, duration = observations.values[row], observations.durations[row]
                log_matches = theory.langevin_log_match(network, values, states, seen, duration, steps)
                log_product += np.logaddexp.reduce(log_weights + log_matches) - np.logaddexp.reduce(log_weights)
        log_products.append(log_product)
    if not log_products:
        return math.inf
    assert isinstance(filter.success, float)
    return theory.partial_observation_bound(filter.success, telling_rows(model, observations), np.array(log_products))


def partial_observation_success(
    model: Model,
    observations: Observations,
    filter: Frankenfilter,
    replicates: int,
    seed: int,
    variance: float = 1.0,
    steps: int = 1,
) -> int:
    """The target at which that bound is the relative `variance`. The filter's own target is the first guess.

    log(1 + bound) falls about as 1 / (s - 2), so a few rounds of rescaling settle it.
    """
    for _ in range(3):
        assert isinstance(filter.success, float)
        bound = partial_observation_bound(model, observations, filter, replicates, seed, steps)
        success = math.ceil(2 + (filter.success - 2) * min(math.log1p(bound) / math.log1p(variance), 10))
        filter = replace(filter, success=success)
    return success
