"""The steps of a fit's tuning, for the chapters that take them one at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import Data, read_observations
from ..engine.aids import Aids
from ..filtering.filters import Filter, Frankenfilter
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..support.jobs import Workers
from ..tuning import defaults, shapes
from ..tuning.correlated import correlated, correlation
from ..tuning.pilot import Pilot, run_pilot
from ..tuning.tuner import Tuner
from .replay import unobserved

__all__ = ["Survey", "choose", "correlation", "survey", "survey_key", "usual_target"]


def usual_target(model: Model, data: Data) -> int:
    """The paper's, for a relative variance of 1."""
    return defaults.default_success(model, read_observations(model, data))


def survey_key(seed: int) -> int:
    return seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT), 1)[0]


def survey(model: Model, data: Data, proposal: str, point: Sequence[float], key: int, seed: int) -> dict[str, Any]:
    """A job: one long run, which measures each row. `key` fixes it and not `seed`, so a build repeats all of it."""
    with unobserved():
        found = run_pilot(Frankenfilter(100, 2000, 10**6, proposal), model, read_observations(model, data), point, key)
    if found is None:
        raise SimulationError("a row matched in none of a million simulations.")
    return {"rates": found.rates, "spreads": found.spreads, "hidden": found.hidden}


class Survey(NamedTuple):
    """The filters that follow from what `survey` has `found`. A `size` of 1 aims at a relative variance of 1."""

    model: Model
    data: Data
    proposal: str
    found: dict[str, Any]

    @property
    def pilot(self) -> Pilot:
        return Pilot(np.array(self.found["rates"]), np.array(self.found["spreads"]), self.found["hidden"])

    def by_row(self, size: float) -> Filter:
        """With a target for each row."""
        most = defaults.ceiling(self.model, self.proposal)
        return shapes.by_row(Frankenfilter(proposal=self.proposal), self.pilot, most)(size)

    def one_target(self, size: float = 1, floor: float = 0) -> Filter:
        """Its floor is `floor` times its target."""
        most, usual = defaults.ceiling(self.model, self.proposal), usual_target(self.model, self.data)
        return shapes.alike(Frankenfilter(proposal=self.proposal), self.pilot, most, usual, floor)(size)


def choose(model: Model, data: Data, centre: Sequence[float], covariance: Any, seed: int) -> dict[str, Any]:
    """The `filter` and the `refresh` that a fit chooses at one point, for steps of this `covariance`."""
    rng, observations = np.random.default_rng(seed), read_observations(model, data)
    tuner = Tuner(model, observations, Aids(ordered=True), [centre], rng, Workers(1, 1))
    tuned, refresh = correlated(tuner, tuner.tune(Frankenfilter()), np.array(covariance), None)
    return {"filter": vars(tuned.filter), "refresh": refresh}
