"""One long run of a filter, which shows how hard each row is."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..engine.aids import NO_AIDS, Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap, Frankenfilter
from ..model import Model
from ..model.expressions import Name, evaluate
from ..support import seeds
from .defaults import PILOT_CAP

_UNTAMED = 300  # times a usual row's variance


class Pilot(NamedTuple):
    """For each row, one simulation's mean success, and the relative variance of its weight."""

    rates: np.ndarray
    spreads: np.ndarray
    hidden: bool  # whether the particles that a row keeps can differ
    costs: np.ndarray | float = 1.0  # of a simulation, in events or in leaps of one reaction

    @property
    def efforts(self) -> np.ndarray:
        """The simulations for one unit of success, up to a thousand times the pilot's own."""
        return 1 / np.maximum(self.rates, 1e-3 / PILOT_CAP)

    def tamed(self) -> "Pilot":
        """With a hidden state, a row may be hard because few of its ancestors suit it, which more simulations from
        them cannot mend. This takes that view of the hardest rows, and so gives the other rows more of the work.
        """
        most = _UNTAMED * (1 + np.median(self.spreads)) if self.hidden else math.inf
        return self._replace(spreads=np.minimum(self.spreads, most))

    def simulations(self, noise: float) -> np.ndarray:
        """For each row, the fewest that make log(1 + relative variance) about `noise` in all.

        With n of them, a row adds about v / n, so n should be in proportion to sqrt(v / cost). For weights of 0 or 1
        and equal costs, this is the paper's optimum, `theory.optimal_targets`, over p. A hidden state adds noise even
        where weights are equal.
        """
        roots, price = np.sqrt(self.spreads + self.hidden), np.sqrt(self.costs)
        return 2 * (1 + self.spreads) + roots / price * (roots * price).sum() / noise

    def work(self, noise: float) -> float:
        """The cost of those simulations."""
        return float((self.costs * self.simulations(noise)).sum())


def run_pilot(
    filter: Frankenfilter,
    model: Model,
    observations: Observations,
    point: Sequence[float],
    key: int,
    aids: Aids = NO_AIDS,
) -> Pilot | None:
    """None if the run died."""
    estimator = Estimator(model, observations, filter, aids)
    run = estimator.estimate(point, key)
    if run.log_likelihood == -math.inf:
        return None
    simulations, shares, hidden = run.intervals["simulations"].to_numpy(), [], False
    means = []
    for states, log_weights in estimator.particles(point, key):
        weights = np.exp(log_weights - log_weights.max())
        shares.append((weights**2).sum() / weights.sum() ** 2)
        hidden |= bool((states != states[0])[:, : len(model.network.carried)].any())
        means.append(weights @ states / weights.sum())
    rates, spreads = run.intervals["success"].to_numpy() / simulations, np.maximum(simulations * shares - 1, 0)
    return Pilot(rates, spreads, hidden, _costs(model, observations, point, np.array(means)))


def with_peaks(
    model: Model, observations: Observations, aids: Aids, point: Sequence[float], rng: np.random.Generator
) -> Aids:
    """For a Process with no `log_peak`, the highest log density that a pilot run meets at each row takes its place.

    Rows that the pilot does not reach keep a peak of -inf, which gives success 1 to any path that has some weight.
    """
    if not model.network.code or model.network.code.log_peak:
        return aids
    (key,), peaks = seeds.keys(rng, 1), np.full(len(observations), -np.inf)
    for row, (_, log_weights) in enumerate(Estimator(model, observations, Bootstrap(1000)).particles(point, key)):
        peaks[row] = log_weights.max(initial=-np.inf)
    return replace(aids, log_peaks=peaks)


def _costs(model: Model, observations: Observations, point: Sequence[float], means: np.ndarray) -> np.ndarray:
    """Each row's leaps, or the events that its mean states would have. To start and store a path costs a few more."""
    network = model.network
    if network.method != "gillespie":
        return (1 + observations.steps) * max(len(network.reactions), 1)
    names = [*map(Name, network.parameters + network.covariates), *network.stored]
    middles = np.where(observations.first[:, None], means, (means + np.roll(means, 1, axis=0)) / 2)
    scope = dict(zip(names, [*model.point_with(point), *observations.covariates.T, *middles.T], strict=True))
    places, values = network.places_of(observations.groups), np.array(model.point_with(point))
    scope |= {Name(name): values[network.first_place(name) + places] for name in network.by_group}
    rate = sum(evaluate(reaction.hazard, scope) for reaction in network.reactions)
    return 4 + 2 * observations.steps + np.clip(np.nan_to_num(rate * observations.durations), 0, model.max_events)
