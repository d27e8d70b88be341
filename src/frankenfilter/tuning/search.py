"""Looking for every mode of the posterior, before any chain starts.

1. Screen many points on the blurred model. Some come from the prior. Others are spread over many orders of magnitude,
   since a vague prior may give the real mode a billionth of its mass.
2. Send climbers up the blurred posterior from the best of them, from the starting values and from prior draws.
3. Let those that end high enough climb the real posterior, which gives each mode's shape and mass.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import pmmh
from ..data import Observations
from ..filtering.estimator import Estimator
from ..filtering.filters import Filter
from ..mixture import MOST_COMPONENTS, Mixture
from ..model import Model
from ..support import seeds
from ..support.errors import EventLimit
from ..support.jobs import Workers
from .blur import Blurred
from .climb import Climber, Scores, climb, is_real, score
from .measured import rough_filter

SCREENED, PRIOR_DRAWS = 120, 100  # the first is for each parameter
DECADES = (-6, 2)  # the range of a scattered value, about its prior's typical one
STARTS, MOST_BATCHES = 8, 4  # climbers come in batches, for as long as some mode has been reached only once or twice
BLURS = (0.25, 0.06, 0.015, 0.004)  # it is narrowed only while the real filter dies
PARTICLES = (32, 128, 512)  # of the blurred filter
LEAST_EVENTS = 5000  # that a path may have in one interval of the search
# In log units below the best mode: how far a blurred mode may lie and still be tried, and a real one and be kept.
ROUGH_MARGIN, MARGIN = 25, 12
_RIVAL = 3  # a mode this near the best, and seldom reached, suggests that there are more like it
_PRIOR_POWER = 0.25  # in screening. The prior must not hide a narrow mode, which a scattered point only comes near
_UNTHINKABLE = 80  # a scattered point whose log prior is this far below the usual is left out


class Found(NamedTuple):
    modes: Mixture | None  # weighted by their masses. None if the real filter died everywhere
    best: list[float]  # the best point found, on the walk's scale
    screened: int
    starts: int
    faulty: float  # the share of prior draws at which the model cannot be simulated
    fault: str | None  # the first of those


class _Search:
    def __init__(self, model: Model, observations: Observations, given: Sequence[float], seed: int, workers: Workers):
        self.rng, self._workers = seeds.generator(seed, seeds.Purpose.SEARCH), workers
        most = np.abs(np.nan_to_num(observations.values)).max()
        events = min(max(LEAST_EVENTS, int(20 * most)), model.max_events)
        self.blurred = Blurred(model, observations, BLURS[0], events, PARTICLES[0])
        self.target = pmmh.Target(self.blurred, list(model.priors.values()))
        self.given = np.array([self.target.position_of(given)])
        # Scattered rates can be explosive, so the events are limited. The starting values show if more are needed.
        for _ in range(2):
            if isinstance(self.score(self.blurred, self.given).faults[0], EventLimit):
                self.blurred = replace(self.blurred, max_events=min(10 * self.blurred.max_events, model.max_events))

    def score(self, estimator: pmmh.LikelihoodEstimator, positions: np.ndarray, needed: object = -math.inf) -> Scores:
        return score(replace(self.target, estimator=estimator), positions, self.rng, self._workers, needed)

    def from_prior(self, count: int) -> np.ndarray:
        """A value that rounds onto the end of its prior's range is replaced by a typical one."""
        columns = []
        for prior, scale in zip(self.target.priors, self.target.scales, strict=True):
            (low, high), values = prior.support, [prior.draw(self.rng) for _ in range(count)]
            columns.append([scale.free(x if low < x < high else prior.typical) for x in values])
        return np.transpose(columns)

    def scattered(self, count: int) -> np.ndarray:
        columns = []
        for prior, scale in zip(self.target.priors, self.target.scales, strict=True):
            decades = self.rng.uniform(*DECADES, count)
            if scale.unbounded:
                columns.append(
                    self.rng.choice([-1, 1], count) * (abs(prior.typical) + prior.spread) * 10 ** (decades - 1)
                )
            else:
                columns.append(scale.free(prior.typical) + math.log(10) * decades)
        return np.transpose(columns)

    def promise(self, estimator: Blurred, positions: np.ndarray, least_prior: float) -> np.ndarray:
        """The log-likelihood, with a little of the log prior."""
        promises = np.full(len(positions), -math.inf)
        tried = np.array([self.target.locate(position)[1] > least_prior for position in positions.tolist()])
        if tried.any():
            found = self.score(estimator, positions[tried])
            promises[tried] = found.log_likelihoods + _PRIOR_POWER * found.log_priors
        return promises

    def choose_particles(self, positions: np.ndarray) -> None:
        """Too few may all die out or explode before the data can guide them. Then more give a far higher estimate."""
        options = [replace(self.blurred, particles=count) for count in PARTICLES]
        heights = [self.promise(option, np.repeat(positions, 2, axis=0), -math.inf) for option in options]
        best = [pairs.reshape(-1, 2).min(axis=1).max() for pairs in heights]
        enough = max(best) - 5 - len(self.blurred.observations) / 3
        self.blurred = next(option for option, height in zip(options, best, strict=True) if height >= enough)

    def improved(self, positions: np.ndarray, least_prior: float, tries: int = 10) -> np.ndarray:
        """Scatter one parameter at a time, and keep the best change if it clearly helps. That finds a noise's size."""
        count, size = positions.shape
        changed = np.repeat(np.eye(size, dtype=bool), tries, axis=0)
        options = np.where(changed, self.scattered(count * size * tries).reshape(count, -1, size), positions[:, None])
        options = np.concatenate([positions[:, None], options], axis=1)
        promises = self.promise(self.blurred, options.reshape(-1, size), least_prior).reshape(count, -1)
        promises[:, 0] += 3
        return options[np.arange(count), promises.argmax(axis=1)]

    def climbers(self, positions: np.ndarray) -> list[Climber]:
        return [Climber(position, 9 * pmmh.first_covariance(self.target, position)) for position in positions]

    def climb(self, estimator: pmmh.LikelihoodEstimator, climbers: Sequence[Climber]) -> list[Climber]:
        """A real filter's runs are dearer, so it is given fewer."""
        rounds, patience = (40, 3) if isinstance(estimator, Blurred) else (25, 2)
        return climb(partial(self.score, estimator), climbers, self.rng, rounds, patience, ROUGH_MARGIN)


def _again(climbers: Sequence[Climber]) -> list[Climber]:
    """As they stand, but on another posterior."""
    return [Climber(climber.mean, climber.covariance) for climber in climbers[:MOST_COMPONENTS]]


def search(
    model: Model, observations: Observations, requested: Filter, given: Sequence[float], seed: int, workers: Workers
) -> Found:
    state = _Search(model, observations, given, seed, workers)
    plain, prior = replace(state.blurred, own_noise=False), state.from_prior(PRIOR_DRAWS)
    at_prior, count = state.score(plain, prior), SCREENED * len(given)
    faults = [str(fault) for fault in at_prior.faults if is_real(fault)]
    least_prior = np.median(at_prior.log_priors) - _UNTHINKABLE
    others = np.where(state.rng.random((count, len(given))) < 0.7, state.scattered(count), state.from_prior(count))
    promises = [
        at_prior.log_likelihoods + _PRIOR_POWER * at_prior.log_priors,
        state.promise(plain, others, least_prior),
    ]
    ranked = np.concatenate([prior, others])[np.argsort(-np.concatenate(promises), kind="stable")]

    state.choose_particles(np.concatenate([ranked[:3], state.given]))
    rough: list[Climber] = []
    starts = 0
    for batch in range(MOST_BATCHES):
        best = state.improved(ranked[batch * STARTS : (batch + 1) * STARTS], least_prior)
        positions = np.concatenate([best, prior[2 * batch : 2 * batch + 2], state.given[: batch == 0]])
        rough, starts = state.climb(state.blurred, [*rough, *state.climbers(positions)]), starts + len(positions)
        if rough and all(mode.starts > 2 for mode in rough if mode.height > rough[0].height - _RIVAL):
            break

    found = Found(
        None, state.given[0].tolist(), len(ranked), starts, len(faults) / PRIOR_DRAWS, next(iter(faults), None)
    )
    for blur in BLURS:
        if blur < BLURS[0] and rough:
            rough = state.climb(replace(state.blurred, blur=blur), _again(rough))
        # The starting values are tried too, in case the blurred model has misled.
        for candidates in filter(None, [rough, state.climbers(state.given[: blur == BLURS[-1]])]):
            centres = (state.target.locate(climber.mean.tolist())[0] for climber in candidates)
            filters = (rough_filter(requested, model, observations, centre, state.rng) for centre in centres)
            cheap = next(filter(None, filters), None)
            if cheap and (real := state.climb(Estimator(model, observations, cheap), _again(candidates))):
                return found._replace(modes=_as_mixture(real), best=real[0].mean.tolist())
    return found._replace(best=rough[0].mean.tolist()) if rough else found


def _as_mixture(climbers: Sequence[Climber]) -> Mixture:
    masses = np.array([climber.log_mass for climber in climbers])
    kept = [climber for climber in climbers if climber.log_mass > masses.max() - MARGIN]
    weights = np.exp([climber.log_mass - masses.max() for climber in kept])
    means, covariances = zip(*((climber.mean, climber.covariance) for climber in kept), strict=True)
    return Mixture(weights / weights.sum(), np.array(means), np.array(covariances))
