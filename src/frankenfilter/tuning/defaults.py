"""Settings by the paper's own rules."""

import math
from collections.abc import Sequence

import numpy as np

from .. import theory
from ..data import Observations
from ..engine.layout import pool_limit
from ..engine.proposals import PROPOSALS
from ..filtering.filters import Filter, Frankenfilter, filled, given, left_open, proposal_of
from ..model import Model
from ..support import seeds
from .pilot import PILOT_CAP, PILOT_SUCCESS, run_pilot

MIN_CAP, MAX_CAP = 1_000, 10_000_000


def telling_rows(model: Model, observations: Observations) -> int:
    """The paper's T: the rows that say something which the model does not already fix."""
    random_start = bool(model.network.code) or not all(law.exact for _, law in model.network.initial)
    return int((observations.seen().any(axis=1) & (random_start | (observations.durations > 0))).sum())


def default_success(model: Model, observations: Observations) -> int:
    """The paper's target for a relative variance of 1, rounded up."""
    return math.ceil(theory.success_target(max(telling_rows(model, observations), 1)))


def ceiling(model: Model, proposal: str) -> int:
    """The most simulations that a row is ever given unasked. It is lower where most of them are kept."""
    few_kept = model.network.can_miss and not PROPOSALS[proposal].mostly_matches
    return MAX_CAP if few_kept else min(MAX_CAP, pool_limit(model.network) // 8)


def complete(
    filter: Filter, model: Model, observations: Observations, point: Sequence[float] | None, seed: int
) -> Filter:
    """The filter with every setting given, by the paper's rules. With no `point` to try, its limits are guesses."""
    success, proposal = given(filter).get("success", default_success(model, observations)), proposal_of(filter).name
    top = ceiling(model, proposal)
    limits = {"max_sims": min(PILOT_CAP, top), "particles": 10_000}
    if point is not None and limits.keys() & left_open(filter):
        trial = Frankenfilter(max(PILOT_SUCCESS, np.median(success)), 0, limits["max_sims"], proposal)
        (key,) = seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT, 0), 1)
        if pilot := run_pilot(trial, model, observations, point, key):
            limits["max_sims"] = round_up(theory.cap(np.max(success), 1 / pilot.efforts.max()), MIN_CAP, top)
            limits["particles"] = round_up((pilot.efforts - 1).sum() / math.log(2), 100, top)
    return filled(filter, success=success, min_sims=0, proposal=proposal, **limits)


def round_up(value: float, low: int, high: int) -> int:
    """To two significant figures, within bounds."""
    value = min(max(value, low), high)
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return min(math.ceil(value / unit) * unit, high)
