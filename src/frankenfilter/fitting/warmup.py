"""Warm-up: a population closes in on the posterior, the filter is tuned over it, and the chains start from it.

The population goes through *levels*, each tempered from the last one's mixture. The first is the blurred model. The
next is the real model with a rough filter. If that is too noisy to reach the posterior, a tuned filter takes over.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import pmmh
from ..engine.aids import Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact, Filter, Frankenfilter, given, left_open
from ..sampling.mixture import Mixture, fitted_to_draws
from ..sampling.population import Population, scores, temper
from ..sampling.scatter import prior_positions, scattered
from ..support import seeds
from ..support.jobs import Workers
from ..tuning import explosions
from ..tuning.blur import BLURS, Blurred
from ..tuning.correlated import correlated
from ..tuning.defaults import PILOT_CAP
from ..tuning.pilot import with_peaks
from ..tuning.tuner import TRIAL_POINTS, Tuned, Tuner
from . import refusals
from .state import Chains, Checkpoint, Learned, Request

MOST_LEVELS = 4  # of the real model
FIRST_WORK = 1e7  # for the first draws, in the units of `Blurred.work`
ROUGH_SIZE = 0.5  # of a filter for the population, over one for a chain


class Found(NamedTuple):
    population: Population
    aids: Aids


class WarmUp:
    """One round of it. A later round has a larger population and a quieter filter."""

    def __init__(self, request: Request, round: int, workers: Workers, say: Callable[[str], None]) -> None:
        self._request, self._round, self._workers, self._say = request, round, workers, say
        self._rng = seeds.generator(request.seed, seeds.Purpose.WARM_UP, round)
        self._size = (100 + 30 * len(request.model.priors)) * round  # what a population must be worth

    def first(self) -> Checkpoint:
        warnings = self._faults_in_prior()
        return self._started(self.find(), 0, warnings=warnings)

    def again(self, checkpoint: Checkpoint) -> Checkpoint:
        """The draws so far are dropped. The population sets out from them, and from where it stood before."""
        learned, done = checkpoint.tuning, checkpoint.chains.states[0].iteration
        assert learned.population and checkpoint.assessment
        earlier = learned.population.mixture
        reference = Mixture.blend([earlier, fitted_to_draws(checkpoint.chains.draws().positions, earlier)], [1, 1])
        found = self._real(learned.population._replace(mixture=reference), learned.aids)
        note = f"warm-up ran again, since the fit had {checkpoint.assessment.outcome}"
        return self._started(found, done, (*learned.notes[:-2], note), learned.warnings)

    def find(self) -> Found:
        """From scratch, and again with a higher event limit for as long as paths that fit the data come near it."""
        request, start = self._request, refusals.starting_values(self._request.model)
        limit: int | None = explosions.first_limit(request.model, request.observations)
        while True:
            found = self._real(self._blurred(start, limit), Aids(limit, ordered=True))
            if not explosions.was_near(limit, found.aids.event_limit):
                return found
            limit = found.aids.event_limit

    def quiet_filter(self, population: Population, aids: Aids) -> Tuned:
        """One for independent runs across the posterior."""
        return self._tuner(population, aids).tune(self._own_filter())

    def _blurred(self, start: list[float], limit: int | None) -> Population:
        self._say("finding the posterior, from the prior and from scattered values")
        blurred = Blurred(self._request.model, self._request.observations, *BLURS[0], limit)
        first = int(np.clip(FIRST_WORK / blurred.work, 4 * self._size, 6000 * len(start)))
        target = self._request.target(blurred)
        return self._tempered(blurred, scattered(target, start, self._rng), first)

    def _real(self, population: Population, aids: Aids) -> Found:
        request = self._request
        population, tuned = self._first_filter(population, aids)
        for level in range(1, MOST_LEVELS + 1):
            estimator = Estimator(request.model, request.observations, tuned.filter, tuned.aids)
            population = self._tempered(estimator, population.mixture.widened(1.2).cautious(), 3 * self._size)
            points = request.points(population.draw(self._rng, 24))
            aids = explosions.with_room(estimator, points, self._rng, self._workers)
            if population.power == 1 or level == MOST_LEVELS:
                break
            self._say("tuning a filter with less noise")
            tuned = self._tuned(self._own_filter(), population, aids, patient=level == 1)
        return Found(population, aids)

    def _first_filter(self, population: Population, aids: Aids) -> tuple[Population, Tuned]:
        """While the pilot dies at the population's best point, the blur is narrowed."""
        request, own = self._request, self._own_filter()
        if isinstance(own, Exact):
            return population, self._tuner(population, aids).tune(own)
        for blur in (*BLURS[1:], None):
            if tuned := self._tuner(population, aids).rough(own, ROUGH_SIZE):
                return population, tuned
            if blur:
                blurred = Blurred(request.model, request.observations, *blur, aids.event_limit)
                population = self._tempered(blurred, population.mixture.cautious(), 3 * self._size)
        raise refusals.no_start(request, request.points(population.positions[:1])[0])

    def _tempered(self, estimator: pmmh.LikelihoodEstimator, reference: Mixture, first: int) -> Population:
        request = self._request
        population = temper(request.target(estimator), reference, first, self._size, self._rng, self._workers)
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
        best = population.positions[population.mixture.log_density(population.positions[:10]).argmax()]
        points = request.points(np.array([best, *population.draw(self._rng, TRIAL_POINTS - 1)]))
        aids = with_peaks(request.model, request.observations, aids, points[0], self._rng)
        return Tuner(request.model, request.observations, aids, points, self._rng, self._workers)

    def _tuned(self, filter: Filter, population: Population, aids: Aids, patient: bool = False) -> Tuned:
        """Unless it is `patient`, it gives up on a filter that cannot be made quiet."""
        request, count = self._request, 8 * (population.mixture.dimension + 1)
        inner = population.draw(self._rng, count)
        outer = inner + self._rng.multivariate_normal(0 * inner[0], population.mixture.within, count, method="cholesky")
        tuned = self._tuner(population, aids).tune(filter, request.points(outer))
        if tuned.blamed_row is not None and not patient and "success" in left_open(request.filter):
            raise refusals.too_noisy(request, tuned.blamed_row)
        return tuned._replace(size=tuned.size * 1.5 ** (self._round - 1))

    def _started(
        self, found: Found, done: int, notes: tuple[str, ...] = (), warnings: tuple[str, ...] = ()
    ) -> Checkpoint:
        """Tune the chains' filter, and start them from the population after `done` iterations."""
        request, (population, aids) = self._request, found
        covariance, refresh = 2 * population.mixture.within, request.refresh or 1
        self._say("tuning the filter")
        if "success" in left_open(request.filter) and isinstance(request.filter, Frankenfilter):
            tuned = self._tuned(request.filter, population, aids)
            tuned, refresh = correlated(self._tuner(population, aids), tuned, covariance, request.refresh)
        else:
            tuned = self._tuner(population, replace(aids, guides=None, knots=None)).tune(request.filter)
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
        target = request.target(Blurred(request.model, request.observations, *BLURS[0], limit))
        found = scores(target, prior_positions(target, self._rng, 100), self._rng, self._workers)
        if len(faults := [one.fault for one in found if one.fault]) < 2:
            return ()
        return (
            f"the model cannot be simulated at {len(faults)}% of the prior's draws. Such values are left out, and the "
            "fit must stop if the posterior comes near them. Cut the priors with `min` and `max`, or mend the model. "
            f"At one draw, {faults[0]}",
        )
