"""Settings by the paper's own rules."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import seeds, theory
from ..data import Observations
from ..engine.run import can_miss, pool_limit
from ..filters import Filter, Frankenfilter
from ..likelihood import Estimator
from ..model import Model

PILOT_SUCCESS = 30
PILOT_CAP = 1_000_000
MIN_CAP, MAX_CAP = 1_000, 10_000_000


def _telling_rows(model: Model, observations: Observations) -> int:
    """The paper's T: the rows that say something which the model does not already fix."""
    random_start = not all(law.exact for _, law in model.network.initial)
    return int((~np.isnan(observations.values).all(axis=1) & (random_start | (observations.durations > 0))).sum())


def default_success(model: Model, observations: Observations) -> int:
    """The paper's target for a relative variance of 1, rounded up."""
    return math.ceil(theory.success_target(max(_telling_rows(model, observations), 1)))


def ceiling(model: Model) -> int:
    """The most simulations that a row is ever given unasked."""
    return MAX_CAP if can_miss(model) else min(MAX_CAP, pool_limit(model) // 8)


def pilot_efforts(
    filter: Filter, model: Model, observations: Observations, point: Sequence[float], seed: int, stage: int = 0
) -> np.ndarray | None:
    """Each row's simulations for one unit of success, in a pilot run; or None if it died."""
    success = max(PILOT_SUCCESS, getattr(filter, "success", None) or default_success(model, observations))
    pilot = Frankenfilter(success, 0, min(PILOT_CAP, ceiling(model)), getattr(filter, "proposal", None) or "forward")
    (key,) = seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT, stage), 1)
    rows = Estimator(model, observations, pilot).estimate(point, key).intervals.query("simulations > 0")
    if rows.empty or rows["log_likelihood"].min() == -math.inf:
        return None
    return (rows["simulations"] / rows["success"].clip(lower=1e-3)).to_numpy()


def complete(
    filter: Filter, model: Model, observations: Observations, point: Sequence[float] | None, seed: int
) -> Filter:
    """The filter with every setting given, by the paper's rules. With no `point` to try, its limits are guesses."""
    given, top = {name: value for name, value in asdict(filter).items() if value is not None}, ceiling(model)
    chosen: dict[str, Any] = {"success": default_success(model, observations), "min_sims": 0, "proposal": "forward"}
    chosen |= given
    limits = {"max_sims": min(PILOT_CAP, top), "particles": 10_000}
    wanted = limits.keys() & (asdict(filter).keys() - given.keys())
    if (
        point is not None
        and wanted
        and (efforts := pilot_efforts(filter, model, observations, point, seed)) is not None
    ):
        limits["max_sims"] = round_up(theory.cap(chosen["success"], 1 / efforts.max()), MIN_CAP, top)
        limits["particles"] = round_up((efforts - 1).sum() / math.log(2), 100, top)
    limits["max_sims"] = max(limits["max_sims"], chosen["min_sims"])
    return replace(filter, **{name: (limits | chosen)[name] for name in asdict(filter)})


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
    assert filter.success
    return theory.partial_observation_bound(filter.success, _telling_rows(model, observations), np.array(log_products))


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
        assert filter.success
        bound = partial_observation_bound(model, observations, filter, replicates, seed, steps)
        success = math.ceil(2 + (filter.success - 2) * min(math.log1p(bound) / math.log1p(variance), 10))
        filter = replace(filter, success=success)
    return success


def round_up(value: float, low: int, high: int) -> int:
    """To two significant figures, within bounds."""
    value = max(value, low)
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return min(math.ceil(value / unit) * unit, high)
