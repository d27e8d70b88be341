"""Settings that need no trial: the paper's target, and the limits on any cap."""

import math

from .. import theory
from ..data import Observations
from ..engine.layout import pool_limit
from ..engine.proposals import PROPOSALS
from ..filtering.filters import Filter, filled, proposal_of
from ..model import Model

MIN_CAP, MAX_CAP = 1_000, 10_000_000
PILOT_CAP = 1_000_000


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


def guessed(filter: Filter, model: Model, observations: Observations) -> Filter:
    """The filter with every setting given: the paper's target, and generous limits."""
    proposal = proposal_of(filter).name
    limits = {"min_sims": 0, "max_sims": min(PILOT_CAP, ceiling(model, proposal)), "particles": 10_000}
    return filled(filter, success=default_success(model, observations), proposal=proposal, **limits)


def round_up(value: float, low: int, high: int) -> int:
    """To two significant figures, within bounds."""
    value = min(max(value, low), high)
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return min(math.ceil(value / unit) * unit, high)
