"""Whether a chain should keep most of its random numbers from step to step, and how much smaller its filter may be."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..filtering.estimator import Estimator
from ..sampling import pmmh
from ..support import seeds
from ..support.jobs import Workers
from .tuner import Tuned, Tuner

STEPS, PAIRS = 12, 10
LEAST_WORK = 20_000  # of a run, in the units of `Pilot.costs`. With less, there is too little to save
LEAST_CORRELATION = 0.5
KEYS = 8  # with more, a chain's proposals could be noisier, but its luck would last so long that it gained nothing


def correlated(tuner: Tuner, tuned: Tuned, covariance: np.ndarray, refresh: int | None) -> tuple[Tuned, int]:
    """For a chain whose steps have this `covariance`. Also gives its number of keys, which `refresh` may fix."""
    keys = refresh or min(KEYS, len(tuner.observations))
    if keys == 1 or (not refresh and tuned.work < LEAST_WORK):
        return tuned, 1
    estimator = Estimator(tuner.model, tuner.observations, tuned.shape(tuned.size / KEYS), tuned.aids)
    target = pmmh.Target(estimator, list(tuner.model.priors.values()))
    shared = correlation(target, tuner.points[0], covariance, keys, tuner.rng, tuner.workers)
    if shared < LEAST_CORRELATION:
        return tuned, refresh or 1
    reason = f"keeping random numbers gives a correlation of {shared:.2f}, so the targets are then lowered"
    return tuned._replace(size=tuned.size * max(1 - shared, 1 / KEYS), reasons=(*tuned.reasons, reason)), keys


def correlation(
    target: pmmh.Target,
    point: Sequence[float],
    covariance: np.ndarray,
    refresh: int,
    rng: np.random.Generator,
    workers: Workers | None = None,
) -> float:
    """Between the estimates at `point` and at a typical proposal, when one of `refresh` keys is redrawn.

    It is of their ranks within each step, so that zeros count and the likelihood's own change does not.
    """
    steps = rng.multivariate_normal(target.position_of(point), covariance, STEPS, method="cholesky")
    ends = [end for end, log_prior in map(target.locate, steps.tolist()) if log_prior > -math.inf]
    held = [tuple(seeds.keys(rng, refresh)) for _ in range(len(ends) * PAIRS)]
    if not ends:
        return 0.0
    calls: list[tuple[Sequence[float], seeds.Key]] = []
    for i, key in enumerate(held):
        calls += [(point, key), (ends[i // PAIRS], pmmh.redrawn(key, seeds.keys(rng, 1)[0], i))]
    logs = (workers or Workers(1, 1)).map(target.estimator, calls)
    ranks = pd.DataFrame(np.reshape(logs, (-1, 2))).groupby(np.arange(len(held)) // PAIRS).rank()
    here, there = (ranks - (PAIRS + 1) / 2).to_numpy().T
    return float(here @ there / (np.linalg.norm(here) * np.linalg.norm(there) or 1))
