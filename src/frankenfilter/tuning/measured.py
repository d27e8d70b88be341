"""Tuning a fit's filter by trial runs. Of the settings with a relative variance of about 1, it takes the cheapest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import pmmh
from ..data import Observations
from ..engine.layout import pool_limit
from ..engine.proposals import PROPOSALS, Forward
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap, Filter, Frankenfilter, filled, given, left_open, proposal_of
from ..model import Model
from ..support import seeds
from . import shapes
from .defaults import MIN_CAP, ceiling, complete, default_success
from .noise import correlation, noise_of
from .pilot import PILOT_CAP, PILOT_SUCCESS, Pilot, run_pilot
from .shapes import MARGIN, NOISE, Shape

FLOORS = (0, 3, 10)  # the values of min_sims that are tried, as multiples of the target
REPLICATES, ROUNDS = 120, 5
TRIAL_SIMULATIONS = 1e8  # a trial that would take more has fewer replicates
PILOT_FLOOR, RIVAL_CAP = 2_000, 30_000
REFRESH = 8  # the keys of a correlated chain
LEAST_CORRELATION = 0.3  # between successive estimates, for a correlated chain to be worth using
# A correlated chain's targets are divided by this at most. With still fewer simulations, an estimate that was high by
# luck could last for so long that the diagnostics missed it.
MOST_SAVING = 4


class Tuned(NamedTuple):
    filter: Filter
    reason: str
    refresh: int


class _Trial(NamedTuple):
    shape: Shape
    size: float
    noise: float
    relative_variance: float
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


def proposals(filter: Filter, model: Model) -> list[str]:
    """The proposals that a fit chooses from, with the one whose estimate is least often zero first.

    There is no choice if the user gave a target, since a target means something different for each proposal.
    """
    if not {"proposal", "success"} <= left_open(filter):
        return [proposal_of(filter).name]
    fits = max(given(filter).get(setting, 0) for setting in ("min_sims", "max_sims")) <= pool_limit(model.network)
    rivals = [
        name
        for name, kind in reversed(PROPOSALS.items())
        if model.network.method in kind.automatic
        and not kind.refusal(model.network)
        and (fits or not kind.mostly_matches)
    ]
    return [*rivals, Forward.name]


def tune(
    filter: Filter,
    model: Model,
    observations: Observations,
    point: Sequence[float],
    seed: int,
    stage: int,
    covariance: np.ndarray | None = None,
    refresh: int | None = None,
) -> Tuned:
    """Choose the open settings at `point`. Those that the user gave are kept.

    Given the `covariance` of a chain's steps, it also weighs correlated PMMH, which needs fewer simulations.
    """
    if not needs_tuning(filter):
        return Tuned(complete(filter, model, observations, None, seed), "as given", refresh or 1)
    tuner = Tuner(model, observations, point, seeds.generator(seed, seeds.Purpose.PILOT, stage, 1))
    pilots = tuner.pilots(proposals(filter, model))
    if not pilots:
        guess = complete(filled(filter, proposal=proposals(filter, model)[0]), model, observations, None, seed)
        return Tuned(guess, "the pilot run died, so the limits are generous guesses", refresh or 1)
    work = {name: PROPOSALS[name].price * pilot.simulations(NOISE).sum() for name, pilot in pilots.items()}
    proposal = min(work, key=work.__getitem__)
    if len(proposals(filter, model)) > 1:
        tuner.reasons.append(f"the {proposal} proposal needs the less work")
    shape, size = tuner.choose(filled(filter, proposal=proposal), pilots[proposal])
    if tuner.too_noisy:
        spreads = pilots[proposal].spreads
        place = observations.label(int(np.argmax(spreads >= spreads.max() / 10)))  # an outlier spoils later rows too
        tuner.reasons.append(f"it is still far too noisy, above all at {place}: check that row, or allow it more noise")
    elif covariance is not None and "success" in left_open(filter) and refresh != 1:
        keys = refresh or min(REFRESH, len(observations))
        target = pmmh.Target(Estimator(model, observations, shape(size)), list(model.priors.values()))
        shared = correlation(target, point, covariance, keys, tuner.rng) if keys > 1 else 0.0
        if shared >= LEAST_CORRELATION:
            saving = 1 / max(1 - shared, 1 / MOST_SAVING)
            tuner.reasons.append(
                f"keeping random numbers gives a correlation of {shared:.2f}, so the targets are then lowered"
            )
            size, refresh = size / saving, keys
    if "max_sims" in left_open(filter):
        tuner.reasons.append(f"the cap is {MARGIN} times what the hardest row needs, or at least {MIN_CAP:,}")
    return Tuned(shape(size), "; ".join(tuner.reasons) or "every row fixes the whole state", refresh or 1)


class Tuner:
    """Pilots and trials at one point. `reasons` gathers what to tell the user."""

    def __init__(
        self, model: Model, observations: Observations, point: Sequence[float], rng: np.random.Generator
    ) -> None:
        self._model, self._observations, self._point, self.rng = model, observations, point, rng
        self.reasons: list[str] = []
        self.too_noisy = False

    def pilots(self, names: Sequence[str]) -> dict[str, Pilot]:
        """A pilot run for each proposal whose estimate is not zero.

        After one succeeds, the rest get a lower cap: one that needs more simulations than that would not be chosen.
        """
        found: dict[str, Pilot] = {}
        for name in names:
            cap = min(RIVAL_CAP if found else PILOT_CAP, ceiling(self._model, name))
            success = max(PILOT_SUCCESS, default_success(self._model, self._observations))
            filter, (key,) = Frankenfilter(success, min(PILOT_FLOOR, cap), cap, name), seeds.keys(self.rng, 1)
            if pilot := run_pilot(filter, self._model, self._observations, self._point, key):
                found[name] = pilot
        return found

    def choose(self, filter: Filter, pilot: Pilot) -> tuple[Shape, float]:
        top = ceiling(self._model, proposal_of(filter).name)
        if isinstance(filter, Bootstrap):
            return self.settle([shapes.fixed(filter, pilot, top)], 1)
        usual = given(filter).get("success", default_success(self._model, self._observations))
        floors = FLOORS if pilot.hidden and "min_sims" in left_open(filter) else (0,)
        alike = [shapes.alike(filter, pilot, top, usual, floor) for floor in floors]
        if "success" not in left_open(filter):
            return (self._best(alike, 1).shape if len(alike) > 1 else alike[0]), 1
        by_row, exact = shapes.by_row(filter, pilot, top), all(law.exact for law in self._model.network.observations)
        if exact and not pilot.hidden and proposal_of(filter) is Forward:
            self.reasons.append("every row fixes the whole state, so the paper's formula gives the target for each")
            return by_row, 1
        hopeless = np.minimum(usual * pilot.efforts, top).sum() > 10 * pilot.simulations(NOISE).sum()
        shape, size = self.settle([by_row] if hopeless else [by_row, *alike], 1 + pilot.hidden)
        self.reasons.append(f"{'a target for each row' if shape is by_row else 'one target'} needs the least work")
        return shape, size

    def settle(self, candidates: Sequence[Shape], size: float) -> tuple[Shape, float]:
        """The shape that does best for its work at that size, and its size for the noise wanted."""
        latest = self._best(candidates, size)
        for _ in range(ROUNDS):
            size = latest.size * min(max(latest.noise / NOISE, 0.25), 4)
            if 0.8 < size / latest.size < 1.25 or latest.shape(size) == latest.shape(latest.size):
                break
            trial = self._trial(latest.shape, size)
            if size == 4 * latest.size and trial.cap == latest.cap and trial.noise > 0.8 * latest.noise:
                break  # the noise comes from a row that is at a cap which cannot rise
            latest = trial
        self.too_noisy = latest.noise > 4 * NOISE
        self.reasons.append(f"the relative variance measured {latest.relative_variance:.2g} in {latest.runs} runs")
        return latest.shape, latest.size

    def _trial(self, shape: Shape, size: float) -> _Trial:
        estimator = Estimator(self._model, self._observations, shape(size))
        keys = seeds.keys(self.rng, REPLICATES)
        estimator(self._point, keys[0])
        keys = keys[: max(int(TRIAL_SIMULATIONS / estimator.simulations()), REPLICATES // 6)]
        runs = estimator.replicate(self._point, keys)
        noise = noise_of(runs.log_likelihoods, runs.relative_variance)
        return _Trial(shape, size, noise, runs.relative_variance, runs.mean_simulations, len(keys))

    def _best(self, candidates: Sequence[Shape], size: float) -> _Trial:
        return min((self._trial(shape, size) for shape in candidates), key=lambda trial: trial.cost)
