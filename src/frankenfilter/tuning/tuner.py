"""The tuner. A pilot run gives a filter's shape, and trial runs then size it for a log estimate of variance AIM."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap, Filter, Frankenfilter, filled, given, left_open, proposal_of
from ..filtering.results import noisiest_row
from ..model import Model
from ..support import seeds
from ..support.jobs import Workers
from . import lookahead, shapes
from .defaults import ceiling, guessed
from .noise import batches_of, noise_in_batches
from .pilot import Pilot
from .proposal import best_proposal, proposals
from .shapes import NOISE, Shape

AIM = 0.6
FAIR_WORK = 1e6  # up to which a filter that still dies goes on growing, in the units of `Pilot.costs`
FLOORS = (0, 3, 10)  # the values of min_sims that are tried, as multiples of a given target
TRIAL_RUNS, TRIAL_POINTS = 48, 6
TRIAL_WORK = 3e8  # in the units of `Pilot.costs`. A trial that would take more has fewer runs
DIED = "every pilot run died, so the limits are guesses"

Point = Sequence[float]


class Tuned(NamedTuple):
    shape: Shape
    size: float
    aids: Aids
    reasons: tuple[str, ...]
    work: float = 0.0  # of one run, in the units of `Pilot.costs`
    noise: float = AIM  # that is expected, as `noise_of` measures it
    noisiest_row: int = 0
    usual_noise: float = AIM  # the median over the points. One far out in a tail can make the mean much higher

    @property
    def filter(self) -> Filter:
        return self.shape(self.size)


class Trial(NamedTuple):
    shape: Shape
    size: float
    noise: float
    work: float  # of one run
    noisiest_row: int
    usual_noise: float
    died: bool  # whether any run did

    @property
    def cost(self) -> float:
        """The work that would bring the noise to 1, if noise falls as its inverse."""
        return self.work * self.noise


def _run(estimator: Estimator, point: Point, key: int) -> tuple[np.ndarray, int]:
    estimator(point, key)
    return estimator.log_factors(), estimator.simulations()


class Tuner(NamedTuple):
    """It tunes for some `points` of the posterior. Pilots run at the first, and trials at the first few."""

    model: Model
    observations: Observations
    aids: Aids
    points: Sequence[Point]
    rng: np.random.Generator
    workers: Workers
    most_work: float = math.inf  # of one run
    most_size: float = math.inf

    def tune(self, filter: Filter, outer_points: Sequence[Point] = ()) -> Tuned:
        """Choose the settings that are open.

        A look ahead is weighed if there are `outer_points`, which reach well into the posterior's tails.
        """
        model, observations = self.model, self.observations
        if not left_open(filter) - {"proposal"}:
            return Tuned(partial(_as_given, guessed(filter, model, observations)), 1, self.aids, ("as given",))
        if not (choice := best_proposal(filter, model, observations, self.aids, self.points[0], self.rng)):
            guess = guessed(filled(filter, proposal=proposals(filter, model)[-1]), model, observations)
            return Tuned(partial(_as_given, guess), 1, self.aids, (DIED,))
        filter, pilot, reasons = filled(filter, proposal=choice.name), choice.pilot, choice.reasons
        top, work = ceiling(model, choice.name), pilot.tamed().work(NOISE)
        size = min(1, self.most_work / work / 2)
        if isinstance(filter, Bootstrap):
            return self._settled(self._trial(shapes.fixed(filter, pilot, top), size, pilot), pilot, reasons)
        if "success" in given(filter):
            floors = FLOORS if pilot.hidden and "min_sims" in left_open(filter) else (0,)
            options = [shapes.alike(filter, pilot, top, given(filter)["success"], floor) for floor in floors]
            shape = self._best(options, 1, pilot).shape if len(options) > 1 else options[0]
            return Tuned(shape, 1, self.aids, (*reasons, "the target is as given"), work)
        reasons.append("each row has its own target, by the variance of its weights")
        if not pilot.hidden:  # the rows are then independent, and the pilot's variances already give the noise
            return Tuned(self._by_row(filter, pilot), size, self.aids, tuple(reasons), work * size)
        pilots = [pilot.tamed(), pilot] if pilot.work(NOISE) > 1.05 * work else [pilot]
        trial = self._best([self._by_row(filter, one) for one in pilots], size, pilot)
        tuner = self
        if outer_points and lookahead.may_pay(model, observations, self.aids, trial.noise, trial.work):
            tuner, trial, pilot = self._looking_ahead(filter, pilot, trial, outer_points)
        reasons += ["particles are also weighed by a look ahead"] * (tuner.aids.guides is not None)
        return tuner._settled(trial, pilot, reasons)

    def _looking_ahead(
        self, filter: Filter, pilot: Pilot, plain: Trial, outer_points: Sequence[Point]
    ) -> tuple["Tuner", Trial, Pilot]:
        """Learn guides, and keep them if they help. Far from the points at which it was learned, a guide misleads."""
        usual, kept = given(plain.shape(1)), lookahead.KEPT
        targets = np.clip(usual["success"], kept * np.median(pilot.rates), kept)
        learner = Frankenfilter(targets, 0, int(np.clip(usual["max_sims"], 2 * kept, 20 * kept)), usual["proposal"])
        estimator = Estimator(self.model, self.observations, learner, self.aids)
        guided = self._replace(aids=lookahead.learn(estimator, outer_points, self.rng, self.workers))
        if choice := best_proposal(filter, self.model, self.observations, guided.aids, self.points[0], self.rng):
            other = guided._trial(guided._by_row(filter, choice.pilot.tamed()), 1, choice.pilot)
            if other.cost < plain.cost:
                return guided, other, choice.pilot
        return self, plain, pilot

    def _by_row(self, filter: Filter, pilot: Pilot) -> Shape:
        return shapes.by_row(filter, pilot, ceiling(self.model, proposal_of(filter).name), least_cap=200)

    def _settled(self, trial: Trial, pilot: Pilot, reasons: list[str]) -> Tuned:
        """Resize it until the noise is near enough to fall in proportion, or more simulations no longer lower it."""
        while True:
            factor = min(max(trial.noise / AIM, 1 / 4), 4, self.most_work / trial.work, self.most_size / trial.size)
            if factor < 2.5:
                break
            larger = self._trial(trial.shape, factor * trial.size, pilot)
            measured = not larger.died or larger.work > FAIR_WORK  # runs that die hide any fall in the noise
            if (measured and larger.noise > trial.noise / math.sqrt(factor)) or larger.work < 1.2 * trial.work:
                trial, factor = larger, 1
                break
            trial = larger
        size, work, noise = factor * trial.size, factor * trial.work, trial.noise / factor
        why = (*reasons, "trial runs set its size")
        return Tuned(trial.shape, size, self.aids, why, work, noise, trial.noisiest_row, trial.usual_noise / factor)

    def _trial(self, shape: Shape, size: float, pilot: Pilot) -> Trial:
        estimator = Estimator(self.model, self.observations, shape(size), self.aids)
        batches, price = batches_of(self.observations.first), float(np.mean(pilot.costs))
        first = _run(estimator, self.points[0], seeds.keys(self.rng, 1)[0])
        count = int(np.clip(TRIAL_WORK / (price * max(first[1], 1)), max(5, TRIAL_RUNS / 2 / len(batches)), TRIAL_RUNS))
        points = self.points[: min(count // 4, TRIAL_POINTS)]
        calls = [(points[i % len(points)], key) for i, key in enumerate(seeds.keys(self.rng, count - 1), 1)]
        runs = [first, *self.workers.map(partial(_run, estimator), calls)]
        factors, simulations = map(np.array, zip(*runs, strict=True))
        by_point = [factors[i :: len(points)] for i in range(len(points))]
        noises = [noise_in_batches(own, batches) for own in by_point]
        row = noisiest_row(by_point[int(np.argmax(noises))])
        work, died = price * max(simulations.mean(), 1), bool(np.isneginf(factors).any())
        return Trial(shape, size, float(np.mean(noises)), work, row, float(np.median(noises)), died)

    def _best(self, options: Sequence[Shape], size: float, pilot: Pilot) -> Trial:
        return min((self._trial(shape, size, pilot) for shape in options), key=lambda trial: trial.cost)


def _as_given(filter: Filter, _size: float) -> Filter:
    return filter
