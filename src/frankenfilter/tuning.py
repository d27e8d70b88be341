"""Filling in the settings that a user left out. A pilot run has its own random numbers, so it biases nothing."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from . import seeds, theory
from .data import Observations
from .engine.run import can_miss, pool_limit
from .filters import Filter, Frankenfilter
from .likelihood import Estimator
from .model import Model

MARGIN = 10  # the paper's kappa: the cap is this many times what the hardest row is expected to need
PILOT_SUCCESS = 30
PILOT_CAP = 1_000_000
MIN_CAP, MAX_CAP = 1_000, 10_000_000


def default_success(model: Model, observations: Observations) -> float:
    """The paper's target for a relative variance of 1, rounded up, counting the rows that tell something."""
    random_start = not all(law.exact for _, law in model.network.initial)
    telling = ~np.isnan(observations.values).all(axis=1) & (random_start | (observations.durations > 0))
    return math.ceil(theory.success_target(max(int(telling.sum()), 1)))


def needs_pilot(filter: Filter) -> bool:
    return any(asdict(filter).get(setting, 0) is None for setting in ("max_sims", "particles"))


def complete(
    filter: Filter,
    model: Model,
    observations: Observations,
    point: Sequence[float] | None,
    seed: int,
    stage: int = 0,
) -> Filter:
    """The filter with every setting given. With no `point` to run a pilot at, its limits are generous guesses."""
    given = {name: value for name, value in asdict(filter).items() if value is not None}
    chosen: dict[str, Any] = {
        "success": default_success(model, observations),
        "min_sims": 0,
        "proposal": "forward",
    } | given
    if needs_pilot(filter):
        ceiling = MAX_CAP if can_miss(model) else min(MAX_CAP, pool_limit(model) // 8)
        chosen["max_sims"], chosen["particles"] = min(PILOT_CAP, ceiling), 10_000
        if point is not None:
            pilot = Frankenfilter(max(PILOT_SUCCESS, chosen["success"]), 0, chosen["max_sims"], chosen["proposal"])
            (key,) = seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT, stage), 1)
            rows = Estimator(model, observations, pilot).estimate(point, key).intervals.query("simulations > 0")
            if len(rows) and rows["success"].min() > 0:
                effort = rows["simulations"] / rows["success"].clip(lower=1e-3)
                chosen["max_sims"] = _round_up(MARGIN * chosen["success"] * effort.max(), MIN_CAP, ceiling)
                chosen["particles"] = _round_up((effort - 1).sum() / math.log(2), 100, ceiling)
        chosen["max_sims"] = max(chosen["max_sims"], chosen["min_sims"])
    return replace(filter, **{name: chosen[name] for name in asdict(filter)})


def _round_up(value: float, low: int, high: int) -> int:
    """To two significant figures, within bounds."""
    value = max(value, low)
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return min(math.ceil(value / unit) * unit, high)
