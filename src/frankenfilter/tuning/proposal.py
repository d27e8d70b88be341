"""Choosing a fit's proposal, by a pilot run of each that might be the cheapest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..engine.layout import pool_limit
from ..engine.proposals import PROPOSALS
from ..filtering.filters import Filter, Frankenfilter, given, left_open, proposal_of
from ..model import Model
from ..support import seeds
from .defaults import PILOT_CAP, ceiling, default_success
from .pilot import Pilot, run_pilot
from .shapes import NOISE

PILOT_SUCCESS, PILOT_FLOOR, FIRST_CAP = 30, 1000, 30_000


class Choice(NamedTuple):
    name: str
    pilot: Pilot
    reasons: list[str]


def proposals(filter: Filter, model: Model) -> list[str]:
    """The proposals that a fit chooses from, with the one whose estimate is least often zero last.

    There is no choice if the user gave a target, since a target means something different for each proposal.
    """
    if not {"proposal", "success"} <= left_open(filter):
        return [proposal_of(filter).name]
    fits = max(given(filter).get(setting, 0) for setting in ("min_sims", "max_sims")) <= pool_limit(model.network)
    return [
        name
        for name, kind in PROPOSALS.items()
        if not kind.refusal(model.network) and (fits or not kind.mostly_matches)
    ]


def best_proposal(
    filter: Filter,
    model: Model,
    observations: Observations,
    aids: Aids,
    point: Sequence[float],
    rng: np.random.Generator,
) -> Choice | None:
    """None if every pilot died. The pilots have a low cap, and a high one only if that was not enough."""
    names, method = proposals(filter, model), model.network.method
    success = min(max(default_success(model, observations), PILOT_SUCCESS), 100)
    pilots: dict[str, Pilot] = {}
    died: list[str] = []

    def work(name: str, pilot: Pilot) -> float:
        return PROPOSALS[name].prices.get(method, 1) * pilot.tamed().work(NOISE)

    def attempt(name: str, cap: int) -> None:
        trial, (key,) = Frankenfilter(success, min(PILOT_FLOOR, cap), cap, name), seeds.keys(rng, 1)
        if pilot := run_pilot(trial, model, observations, point, key, aids):
            pilots[name] = pilot
        elif name not in died:
            died.append(name)

    def could_win(name: str) -> bool:
        """Even with equal weights, it must pay its price for the simulations that any filter needs."""
        ideal = (work(name, pilot._replace(spreads=0 * pilot.spreads)) / work(n, pilot) for n, pilot in pilots.items())
        return max(ideal, default=-math.inf) < 1

    def highest(name: str) -> int:
        return max(min(PILOT_CAP, ceiling(model, name)), given(filter).get("max_sims", 0))

    for name in names:
        if (name == names[0] or PROPOSALS[name].automatic) and could_win(name):
            attempt(name, min(FIRST_CAP, highest(name)))
    for name in reversed(names):
        if not pilots:
            attempt(name, highest(name))
    if not pilots:
        return None
    best = min(pilots, key=lambda name: work(name, pilots[name]))
    if best not in died and PILOT_SUCCESS * pilots[best].efforts.max() > 3 * FIRST_CAP:
        attempt(best, highest(best))  # its hardest row gathered too little to be measured
    if others := [name for name in died if name not in pilots]:
        return Choice(best, pilots[best], [f"the pilot died with the {' and the '.join(others)} proposal"])
    return Choice(best, pilots[best], [f"the {best} proposal needs the least work"] * (len(names) > 1))
