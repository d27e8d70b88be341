"""Warm-up: a population closes in on the posterior, the filter is tuned over it, and the chains start from it.

The population goes through *levels*, each tempered from the last one's mixture. The first is the blurred model. The
next is the real model. If its filter proves too noisy to reach the posterior, it is tuned again for a further level.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.aids import Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact, Filter, Frankenfilter, given, left_open
from ..sampling import pmmh
from ..sampling.bends import Bent
from ..sampling.mixture import Mixture, fitted_to_draws
from ..sampling.population import Population, Sizes, scores, temper
from ..sampling.scatter import prior_positions, scattered
from ..support import seeds
from ..support.jobs import Workers
from ..tuning import explosions
from ..tuning.blur import Blurred, has_fitted_noise
from ..tuning.correlated import correlated
from ..tuning.defaults import PILOT_CAP
from ..tuning.pilot import with_peaks
from ..tuning.tuner import AIM, DIED, TRIAL_POINTS, Tuned, Tuner
from . import refusals
from .state import Chains, Checkpoint, Learned, Request

MOST_LEVELS = 4  # of the real model
TOO_NOISY = 4.0  # with this noise a chain accepts one proposal in six at best, and sticks for very long
# A cheap model gets more points. These are budgets, in the units of `Pilot.costs`: for the very first draws, and for
# one sweep of the blurred model and of the real one. The first takes many more sweeps.
FIRST_WORK, BLURRED_WORK, REAL_WORK = 1.5e8, 3e6, 2e7


class Found(NamedTuple):
    population: Population
    tuned: Tuned  # over the population


class WarmUp:
    """One round of it. A later round has a larger population and a quieter filter."""

    def __init__(self, request: Request, round: int, workers: Workers, say: Callable[[str], None]) -> None:
        self._request, self._round, self._workers, self._say = request, round, workers, say
        self._rng = seeds.generator(request.seed, seeds.Purpose.WARM_UP, round)
        # A mixture's component has about half the square of the parameters to learn. Groups are learned side by side.
        parameters, groups = len(request.model.general().priors), max(len(request.model.network.groups), 1)
        self._wanted = int(8 * (parameters + 1) * (parameters + 2) * groups**0.5 * 2 ** (round - 1))

    def first(self) -> Checkpoint:
        warnings = self._faults_in_prior()
        return self._started(self.find(), 0, warnings=warnings)

    def again(self, checkpoint: Checkpoint) -> Checkpoint:
        """The draws so far are dropped. The population sets out from them, and from where it stood before."""
        learned, done = checkpoint.tuning, checkpoint.chains.states[0].iteration
        assert learned.population and checkpoint.assessment
        earlier = learned.population.mixture
        reference = Mixture.blend([earlier, fitted_to_draws(checkpoint.chains.draws().positions, earlier)], [1, 1])
        population = learned.population._replace(mixture=reference)
        found = self._real(population, self.quiet_filter(population, learned.aids))
        note = f"warm-up ran again, since {checkpoint.assessment.doubts[0]}"
        return self._started(found, done, (*learned.notes[:-2], note), learned.warnings)

    def find(self) -> Found:
        """From scratch, and again with a higher event limit for as long as paths that fit the data come near it."""
        limit: int | None = explosions.first_limit(self._request.model, self._request.observations)
        while True:
            found = self._real(*self._blurred(limit))
            if not explosions.was_near(limit, found.tuned.aids.event_limit):
                return found
            limit = found.tuned.aids.event_limit

    def quiet_filter(self, population: Population, aids: Aids) -> Tuned:
        """One for independent runs across the posterior."""
        return self._sized(self._tuner(population, aids).tune(self._own_filter()))

    def _blurred(self, limit: int | None) -> Found:
        """It gets more particles while noise holds the population back, and less blur while the real filter dies."""
        self._say("finding the posterior, from the prior and from scattered values")
        request, start = self._request, refusals.starting_values(self._request.model)
        blurred = Blurred(request.model, request.observations, limit)
        reference = scattered(request.target(blurred), start, self._rng)
        if has_fitted_noise(request.model):  # which can explain any data if it is wide, and so hide the way
            scouts = self._climbed(replace(blurred, own_noise=False), reference)
            reference = Mixture.blend([reference, scouts.mixture.cautious()], [1, 1])
        while True:
            population = self._climbed(blurred, reference)
            reference = population.mixture.cautious()
            if population.power < 0.3 and blurred.particles < 500:
                blurred = replace(blurred, particles=4 * blurred.particles)
                continue
            tuner = self._tuner(population, Aids(limit, ordered=True))._replace(most_size=2)
            if DIED not in (tuned := tuner.tune(self._own_filter(), self._outer_points(population))).reasons:
                return Found(population, tuned)
            if blurred.blur < 0.01:
                raise refusals.no_start(request, tuner.points[0])
            blurred = replace(blurred, blur=blurred.blur / 4)

    def _climbed(self, blurred: Blurred, reference: Mixture) -> Population:
        size = self._size(BLURRED_WORK / blurred.work)
        climbs = 1 + has_fitted_noise(blurred.model)  # which share the first draws
        first = int(np.clip(FIRST_WORK / blurred.work / climbs, 4 * size, 6000 * reference.dimension))
        return self._tempered(blurred, reference, Sizes(first, size, size))

    def _real(self, population: Population, tuned: Tuned) -> Found:
        """A filter that is known to be noisy only brings the population nearer, for the next to be tuned over."""
        request = self._request
        for level in range(1, MOST_LEVELS + 1):
            estimator = Estimator(request.model, request.observations, tuned.filter, tuned.aids)
            size, rough = self._size(REAL_WORK / (tuned.work or REAL_WORK)), tuned.noise > 3 * AIM and level == 1
            sizes = Sizes(3 * size, size, size // 2 if rough else max(size, self._wanted))
            population = self._tempered(estimator, population.proposal().mixture, sizes)
            points = request.points(population.draw(self._rng, 24))
            aids = explosions.with_room(estimator, points, self._rng, self._workers)
            self._say("tuning the filter")
            tuned = self._sized(self._tuner(population, aids).tune(self._own_filter(), self._outer_points(population)))
            if tuned.usual_noise > TOO_NOISY and "success" in left_open(request.filter):
                raise refusals.too_noisy(request, tuned.noisiest_row)
            if population.power == 1 and not rough:
                break
        return Found(population, tuned)

    def _size(self, affordable: float) -> int:
        """What a population must be worth on its way."""
        parameters = len(self._request.model.priors)
        return int(np.clip(affordable, 40 + 12 * parameters, 150 + 40 * parameters))

    def _sized(self, tuned: Tuned) -> Tuned:
        return tuned._replace(size=tuned.size * 1.5 ** (self._round - 1))

    def _tempered(self, estimator: pmmh.LikelihoodEstimator, reference: Mixture | Bent, sizes: Sizes) -> Population:
        request = self._request
        population = temper(request.target(estimator), reference, sizes, self._rng, self._workers)
        if population is None:
            raise refusals.no_start(request, refusals.starting_values(request.model))
        refusals.refuse_collapse(request, np.min(request.points(population.positions), axis=0))
        return population

    def _own_filter(self) -> Filter:
        """The population has a filter of its own, so that it can show up a poor choice of the chains'."""
        asked = self._request.filter
        if isinstance(asked, Exact):
            return asked
        cap = given(asked).get("max_sims", 0)
        return Frankenfilter(max_sims=cap if cap > PILOT_CAP else None, proposal=given(asked).get("proposal"))

    def _tuner(self, population: Population, aids: Aids) -> Tuner:
        request = self._request
        points = request.points(population.far_apart(self._rng, TRIAL_POINTS))
        aids = with_peaks(request.model, request.observations, aids, points[0], self._rng)
        return Tuner(request.model, request.observations, aids, points, self._rng, self._workers)

    def _outer_points(self, population: Population) -> list[list[float]]:
        """They spread somewhat further than the population."""
        count, within = 8 * (population.mixture.dimension + 1), population.mixture.within
        steps = self._rng.multivariate_normal(0 * within[0], within, count, method="cholesky")
        return self._request.points(population.draw(self._rng, count) + steps)

    def _started(
        self, found: Found, done: int, notes: tuple[str, ...] = (), warnings: tuple[str, ...] = ()
    ) -> Checkpoint:
        """Tune the chains' filter, and start them from the population after `done` iterations."""
        request, (population, tuned) = self._request, found
        covariance, refresh = 2 * population.mixture.within, request.refresh or 1
        if request.filter != self._own_filter():
            tuned = self._tuner(population, replace(tuned.aids, guides=None, knots=None)).tune(request.filter)
        if isinstance(request.filter, Frankenfilter) and "success" in left_open(request.filter):
            tuned, refresh = correlated(self._tuner(population, tuned.aids), tuned, covariance, request.refresh)
        target = request.target(Estimator(request.model, request.observations, tuned.filter, tuned.aids))
        starts = request.points(population.draw(self._rng, request.chains))
        start = partial(pmmh.start, target, seed=request.seed, retries=100, draws=0, stage=self._round, refresh=refresh)
        states = [start(point, chain=chain)[0] for chain, point in enumerate(starts)]
        if not (living := next(filter(None, states), None)):
            raise refusals.no_start(replace(request, filter=tuned.filter), starts[0])
        notes += (
            f"population: worth {population.worth:.0f} independent points. The chains start from it, and propose "
            f"from a mixture of {len(population.mixture.weights)} t distributions that is fitted to it",
            f"filter: {tuned.filter.flags(refresh)} ({'; '.join(tuned.reasons)})",
        )
        warmup = done + 10 + 5 * refresh if request.warmup is None else request.warmup
        return Checkpoint(
            request,
            Learned(population, tuned.filter, tuned.aids, covariance, warmup, self._round, notes, warnings),
            Chains(
                states=tuple(replace(state or living, chain=k, iteration=done) for k, state in enumerate(states)),
                pieces=((),) * request.chains,
            ),
        )

    def _faults_in_prior(self) -> tuple[str, ...]:
        """A warning, if the model cannot be simulated at a fair share of the prior's draws."""
        request = self._request
        limit = explosions.first_limit(request.model, request.observations)
        target = request.target(Blurred(request.model, request.observations, limit))
        found = scores(target, prior_positions(target, self._rng, 100), self._rng, self._workers)
        if len(faults := [one.fault for one in found if one.fault]) < 2:
            return ()
        return (
            f"the model cannot be simulated at {len(faults)}% of the prior's draws. Such values are left out, and the "
            "fit must stop if the posterior comes near them. Cut the priors with `min` and `max`, or mend the model. "
            f"At one draw, {faults[0]}",
        )
