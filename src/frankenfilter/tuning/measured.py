"""Tuning a fit's filter by trial runs. Of the settings with a relative variance of about 1, it takes the cheapest."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import pmmh
from ..data import Observations
from ..filtering.estimator import Estimator, OrderedEstimator
from ..filtering.filters import Bootstrap, Exact, Filter, Frankenfilter, filled, given, left_open, proposal_of
from ..mixture import Mixture
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..support.jobs import Workers
from . import lookahead, shapes
from .defaults import MIN_CAP, ceiling, complete
from .noise import batches_of, correlation, noise_in_batches
from .pilot import Pilot
from .proposal import best_proposal, proposals
from .shapes import MARGIN, NOISE, Shape

FLOORS = (0, 3, 10)  # the values of min_sims that are tried, as multiples of a given target
# The noise that trials aim at. It is below NOISE, since it is measured at the centre and the tails are noisier.
AIM = 0.5
SPREAD_OVER = 6  # the points of the posterior among which a costly model's trials are shared
REPLICATES, ROUNDS = 48, 5
LEAST_SAVING = 0.95  # a tamed pilot gets a trial of its own only if it needs less than this share of the work
TRIAL_SIMULATIONS = 3e7  # a trial that would take more has fewer replicates
FEWEST_RUNS, FEWEST_IN_BATCHES = 16, 6  # even so. The second holds where each run measures several batches of groups
REFRESH, LONG_REFRESH, LONG = 8, 32, 256  # the keys of a correlated chain: usually, and for that many rows or more
LEAST_CORRELATED = 2000  # simulations in a run. With fewer, there is too little to save
# A look ahead is tried if a run's events or leaps, times the square of the number of parameters, are this many; and
# if the rows times the states are few enough.
LEAST_GUIDED, MOST_GUIDED, GUIDING_RUNS = 5e6, 5000, 8  # the last is for each parameter, and one more
GUIDING_REACH = 1.5  # the spread of those runs' points, over the posterior's. At 2, the guide is worse in the centre
LIGHT_TAILS = 100  # degrees of freedom, for points that are about normal
LEAST_CORRELATION = 0.3  # between successive estimates, for a correlated chain to be worth using


class Tuned(NamedTuple):
    filter: Filter
    reason: str
    refresh: int
    observations: Observations  # with any guides that the filter was tuned for


class _Trial(NamedTuple):
    shape: Shape
    size: float
    noise: float
    simulations: float
    runs: int

    @property
    def cap(self) -> int | None:
        settings = given(self.shape(self.size))
        return settings.get("max_sims") or settings.get("particles")

    @property
    def cost(self) -> float:
        """The simulations that would bring the noise to 1, since noise falls about as their inverse."""
        return self.simulations * self.noise


def needs_tuning(filter: Filter) -> bool:
    return bool(left_open(filter) - {"proposal"})


def rough_filter(
    requested: Filter, model: Model, observations: Observations, point: Sequence[float], rng: np.random.Generator
) -> Filter | None:
    """A cheap filter for the search, from a pilot alone. None if the pilot died.

    It always has a cap, since the search visits poor values.
    """
    if isinstance(requested, Exact):
        return requested
    blank = Frankenfilter(proposal=given(requested).get("proposal"))
    try:
        choice = best_proposal(blank, model, observations, point, rng)
    except SimulationError:
        return None
    if choice is None:
        return None
    shape = shapes.by_row(Frankenfilter(proposal=choice.name), choice.pilot.tamed(), ceiling(model, choice.name))
    # A climber bears much noise, so a long series gets a smaller filter. With far more, the chains would start astray.
    return shape(min(1, 100 / len(observations)) ** 0.5)


def tune(
    filter: Filter,
    model: Model,
    observations: Observations,
    point: Sequence[float],
    seed: int,
    stage: int,
    covariance: np.ndarray | None = None,
    refresh: int | None = None,
    workers: Workers | None = None,
    caution: float = 1.0,
    posterior: Mixture | None = None,
) -> Tuned:
    """Choose the open settings at `point`. Those that the user gave are kept.

    Given the `covariance` of a chain's steps, it also weighs correlated PMMH; and given an approximation to the
    `posterior`, a look ahead. Both need fewer simulations.
    `caution` multiplies the simulations.
    """
    if not needs_tuning(filter):
        return Tuned(complete(filter, model, observations, None, seed), "as given", refresh or 1, observations)
    rng = seeds.generator(seed, seeds.Purpose.PILOT, stage, 1)
    if (choice := best_proposal(filter, model, observations, point, rng)) is None:
        guess = complete(filled(filter, proposal=proposals(filter, model)[-1]), model, observations, None, seed)
        return Tuned(guess, "every pilot run died, so the limits are generous guesses", refresh or 1, observations)
    tuner = Tuner(model, observations, point, rng, workers or Workers(1, 1))
    filter, pilot = filled(filter, proposal=choice.name), choice.pilot
    if posterior is not None and "success" in left_open(filter):
        pilot = tuner.look_ahead(filter, pilot, posterior)
    shape, size = tuner.choose(filter, pilot)
    reasons, observations = [*choice.reasons, *tuner.reasons], tuner.observations
    costly = size * pilot.simulations(NOISE).sum() >= LEAST_CORRELATED
    if tuner.too_noisy:
        spreads = pilot.spreads
        place = observations.label(int(np.argmax(spreads >= spreads.max() / 10)))  # an outlier spoils later rows too
        reasons.append(f"it is still far too noisy, above all at {place}: check that row, or allow it more noise")
    elif covariance is not None and "success" in left_open(filter) and (refresh or 1 + costly) > 1:
        keys = refresh or min(LONG_REFRESH if len(observations) >= LONG else REFRESH, len(observations))
        # With fewer simulations than this, an estimate that was high by luck could outlast the diagnostics.
        most_saving = max(min(keys, LONG_REFRESH), REFRESH) / 2
        estimator = OrderedEstimator(model, observations, shape(size / most_saving))
        target = pmmh.Target(estimator, list(model.priors.values()))
        shared = correlation(target, point, covariance, keys, rng, tuner.workers) if keys > 1 else 0.0
        if not refresh and keys > REFRESH and 1 - shared > 1 / REFRESH:
            # The step itself loses more than a key's share. So many keys would save little, and be slow to renew.
            keys, most_saving = REFRESH, REFRESH / 2
        if shared >= LEAST_CORRELATION:
            reasons.append(
                f"keeping random numbers gives a correlation of {shared:.2f}, so the targets are then lowered"
            )
            size, refresh = size * max(1 - shared, 1 / most_saving), keys
    if "max_sims" in left_open(filter):
        reasons.append(f"the cap is {MARGIN} times what the hardest row needs, or at least {MIN_CAP:,}")
    return Tuned(shape(size * caution), "; ".join(reasons), refresh or 1, observations)


def _runs(estimator: Estimator, calls: Sequence[tuple[Sequence[float], int]]) -> list[tuple[np.ndarray, int]]:
    runs = []
    for point, key in calls:
        estimator(point, key)
        runs.append((estimator.log_factors(), estimator.simulations()))
    return runs


class Tuner:
    """Trials at or about one point. `reasons` gathers what to tell the user."""

    def __init__(
        self,
        model: Model,
        observations: Observations,
        point: Sequence[float],
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self._model, self.observations, self._point, self._rng, self.workers = model, observations, point, rng, workers
        self.reasons: list[str] = []
        self.too_noisy = False
        self._points: Sequence[Sequence[float]] = [point]  # where trials are made

    def look_ahead(self, filter: Filter, pilot: Pilot, posterior: Mixture) -> Pilot:
        """For a costly model, learn guides, and keep them if they help. Gives the pilot to go by.

        Far from the points at which it was learned, a guide misleads. So those points cover every mode, and reach
        past the ends of a ridge. From here on, trials too are made across the posterior.
        """
        model, earlier, proposal = self._model, self.observations, proposal_of(filter)
        fields, top = len(model.network.carried), ceiling(model, proposal.name)
        work = pilot.tamed().work(NOISE) * proposal.prices.get(model.network.method, 1)
        costly = earlier.guides is not None or (pilot.hidden and work * len(self._point) ** 2 >= LEAST_GUIDED)
        size = fields * (4 if model.network.reals or model.network.continuous else 1)  # reals take more memory
        if not costly or model.network.code or len(earlier) * size > MOST_GUIDED:
            return pilot
        shape = shapes.by_row(filter, pilot.tamed(), top)
        if earlier.guides is None and self._trial(shape, 1).noise < 2 * NOISE:
            return pilot  # about the noise that independent rows would have, which leaves a guide little to remove
        targets = np.maximum(given(shape(1))["success"], lookahead.KEPT * np.median(pilot.rates))
        estimator = Estimator(model, earlier, Frankenfilter(targets, 0, 20 * lookahead.KEPT, proposal.name))
        target = pmmh.Target(estimator, list(model.priors.values()))
        outer = GUIDING_RUNS * (len(self._point) + 1) - SPREAD_OVER
        positions = np.concatenate(  # the first are also the trials' points
            [
                posterior.draw(self._rng, SPREAD_OVER, LIGHT_TAILS),
                posterior.widened(GUIDING_REACH).draw(self._rng, outer, LIGHT_TAILS),
            ]
        )
        points = [point for point, log_prior in map(target.locate, positions.tolist()) if log_prior > -np.inf]
        calls = list(zip(points, seeds.keys(self._rng, len(points)), strict=True))
        runs = self.workers.spread(partial(lookahead.births, estimator), calls)
        if (
            len(lived := [point for point, run in zip(points, runs, strict=True) if len(run) == len(earlier)])
            > SPREAD_OVER
        ):
            self._points = lived[:SPREAD_OVER]
        before = self._trial(shape, 2)
        self.observations = lookahead.guided(earlier, fields, points, runs)
        choice = best_proposal(filter, model, self.observations, self._point, self._rng)
        if not choice or self._trial(shapes.by_row(filter, choice.pilot.tamed(), top), 2).cost > before.cost:
            self.observations, choice = earlier, None
        if self.observations.guides is not None:
            self.reasons.append("particles are also weighed by a look ahead, which trial runs gave")
        return choice.pilot if choice else pilot

    def choose(self, filter: Filter, pilot: Pilot) -> tuple[Shape, float]:
        top = ceiling(self._model, proposal_of(filter).name)
        if isinstance(filter, Bootstrap):
            return self.settle([shapes.fixed(filter, pilot, top)], 1)
        if "success" in left_open(filter):
            self.reasons.append("each row has its own target, by the variance of its weights")
            saves = pilot.tamed().work(NOISE) < LEAST_SAVING * pilot.work(NOISE)
            pilots = [pilot.tamed(), pilot] if saves else [pilot]
            candidates = [shapes.by_row(filter, one, top) for one in pilots]
            # Without a hidden state the rows are independent, and the pilot's variances already give the noise.
            return self.settle(candidates, 2) if pilot.hidden else (candidates[0], 1)
        floors = FLOORS if pilot.hidden and "min_sims" in left_open(filter) else (0,)
        alike = [shapes.alike(filter, pilot, top, given(filter)["success"], floor) for floor in floors]
        if len(alike) == 1:
            self.reasons.append("the target is as given")
            return alike[0], 1
        self.reasons.append("the target is as given, and the floor is the best of three in trials")
        return self._best(alike, 1).shape, 1

    def settle(self, candidates: Sequence[Shape], size: float) -> tuple[Shape, float]:
        """The shape that does best for its work at that size, and its size for the noise wanted."""
        latest = self._best(candidates, size)
        for _ in range(ROUNDS):
            size = latest.size * min(max(latest.noise / AIM, 0.25), 4)
            if 0.4 < size / latest.size < 2.5 or latest.shape(size) == latest.shape(latest.size):
                break  # so near that the noise will fall in proportion
            trial = self._trial(latest.shape, size)
            if size == 4 * latest.size and trial.cap == latest.cap and trial.noise > 0.8 * latest.noise:
                size = latest.size  # the noise comes from a row that is at a cap which cannot rise
                break
            if self.observations.guides is not None and size > latest.size and trial.cost > 2 * latest.cost:
                size = latest.size  # the noise comes from a poor guide, which is cheaper to learn again than to outrun
                break
            latest = trial
        self.too_noisy = latest.noise > 4 * NOISE
        self.reasons.append(f"they are scaled by the noise of {latest.runs} trial runs")
        return latest.shape, size

    def _trial(self, shape: Shape, size: float) -> _Trial:
        estimator, keys = Estimator(self._model, self.observations, shape(size)), seeds.keys(self._rng, REPLICATES)
        points, batches = self._points, batches_of(self.observations.first)
        calls = [(points[i % len(points)], key) for i, key in enumerate(keys)]
        runs = _runs(estimator, calls[:1])
        fewest = FEWEST_RUNS if len(batches) < 3 else FEWEST_IN_BATCHES
        count = max(int(TRIAL_SIMULATIONS / max(runs[0][1], 1)), fewest, 4 * len(points))
        runs += self.workers.spread(partial(_runs, estimator), calls[1:count])
        factors, simulations = map(np.array, zip(*runs, strict=True))
        noises = [noise_in_batches(factors[i :: len(points)], batches) for i in range(len(points))]
        return _Trial(shape, size, float(np.mean(noises)), simulations.mean(), len(runs))

    def _best(self, candidates: Sequence[Shape], size: float) -> _Trial:
        return min((self._trial(shape, size) for shape in candidates), key=lambda trial: trial.cost)
