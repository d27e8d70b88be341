"""One long run of a filter, which shows how hard each row is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..filtering.estimator import Estimator
from ..filtering.filters import Frankenfilter
from ..model import Model

PILOT_SUCCESS = 30
PILOT_CAP = 1_000_000


class Pilot(NamedTuple):
    """For each row, one simulation's mean success, and the relative variance of its weight."""

    rates: np.ndarray
    spreads: np.ndarray
    hidden: bool  # whether the particles that a row keeps can differ

    @property
    def efforts(self) -> np.ndarray:
        """The simulations for one unit of success, up to a thousand times the pilot's own."""
        return 1 / np.maximum(self.rates, 1e-3 / PILOT_CAP)

    def simulations(self, noise: float) -> np.ndarray:
        """For each row, the fewest that make log(1 + relative variance) about `noise` in all.

        With n of them, a row adds about v / n, so n should be in proportion to sqrt(v). For weights of 0 or 1 this is
        the paper's optimum, `theory.optimal_targets`, over p. A hidden state adds noise even where weights are equal.
        """
        roots = np.sqrt(self.spreads + self.hidden)
        return 2 * (1 + self.spreads) + roots * roots.sum() / noise


def run_pilot(
    filter: Frankenfilter, model: Model, observations: Observations, point: Sequence[float], key: int
) -> Pilot | None:
    """None if the run died."""
    estimator = Estimator(model, observations, filter)
    run = estimator.estimate(point, key)
    if run.log_likelihood == -math.inf:
        return None
    simulations, shares, hidden = run.intervals["simulations"].to_numpy(), [], False
    for states, log_weights in estimator.particles(point, key):
        weights = np.exp(log_weights - log_weights.max())
        shares.append((weights**2).sum() / weights.sum() ** 2)
        hidden |= bool((states != states[0]).any())
    return Pilot(run.intervals["success"].to_numpy() / simulations, np.maximum(simulations * shares - 1, 0), hidden)
