"""How many events a fit lets a path have.

At some parameter values a path explodes, and to follow it would take for ever. A fit gives such a path weight 0. That
is harmless so long as the paths that fit the data stay far below the limit. So those are watched, and the limit is
raised to stay well above them. When it can rise no further, an explosion is an error again.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..support.jobs import Workers
from .blur import Blurred

LEAST_LIMIT = 5000
ROOM = 20  # the limit, over the events of the busiest path that fits the data
NEAR = 1 / 3  # a path with this share of the limit is too near it


def first_limit(model: Model, observations: Observations) -> int:
    """From the largest count in the data. It is higher if every path needs more at the model's own values."""
    least = min(max(LEAST_LIMIT, int(ROOM * np.abs(np.nan_to_num(observations.values)).max())), model.max_events)
    if model.network.method == "gillespie" and model.priors.keys() <= model.values.keys():
        for limit in (min(least * ROOM**power, model.max_events) for power in range(3)):
            try:
                if Blurred(model, observations, limit)([model.values[k] for k in model.priors], 0) > -math.inf:
                    return limit
            except SimulationError:
                break  # it is reported if the fit cannot do without these values
    return least


def _load(estimator: Estimator, point: Sequence[float], key: seeds.Key) -> float:
    path = estimator.trace_back(point, key, np.random.default_rng(0))[1]
    return 0.0 if path is None else float(path[:, -1].max())


def load(estimator: Estimator, runs: Sequence[tuple[Sequence[float], seeds.Key]], workers: Workers) -> float:
    """The greatest share of a limit that a path reaches, with one path drawn by weight from each run."""
    if isinstance(estimator.filter, Exact) or not (estimator.model.network.reactions and estimator.aids.event_limit):
        return 0.0
    return max(workers.map(partial(_load, estimator), runs))


def with_room(
    estimator: Estimator, points: Sequence[Sequence[float]], rng: np.random.Generator, workers: Workers
) -> Aids:
    """The estimator's aids, with a limit that leaves room for the paths that fit the data at these points."""
    model, limit = estimator.model, estimator.aids.event_limit
    share = load(estimator, list(zip(points, seeds.keys(rng, len(points)), strict=True)), workers)
    if limit and model.network.method == "gillespie":
        raised = min(max(limit, int(ROOM * share * limit)), model.max_events)
        limit, share = raised, share * limit / raised
    return replace(estimator.aids, event_limit=limit if share < NEAR else None)


def was_near(earlier: int | None, later: int | None) -> bool:
    """Whether paths came near the `earlier` limit, given the one that `with_room` put in its place."""
    return earlier is not None and (later is None or later > ROOM * NEAR * earlier)
