"""Pseudo-marginal Metropolis-Hastings by a Gaussian random walk. It knows no filter, and of a model only priors.

It needs priors, and an `estimator(point, key)` that gives the log of a non-negative, unbiased estimate of the
likelihood, with all its randomness fixed by the integer `key`. The estimate at the current point is kept until
a proposal is accepted: to refresh it would bias the chain.

A chain may hold a tuple of keys instead, of which each proposal redraws one in turn. The others carry over, so the
two estimates that are compared share much of their noise. That is correlated PMMH, and its target is the same.

A chain's random numbers depend only on the seed, its number and the iteration, so it can be advanced in
pieces of any length, in any process, with the same result.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .model.distributions import Prior
from .support import seeds
from .support.errors import SimulationError

LikelihoodEstimator = Callable[..., float]
SPREAD = 2.2  # the length of a step, in posterior standard deviations
_BLOCK = 256  # iterations whose random numbers are drawn together
_SLACK = 1e-6  # keeps rounding from deciding an early rejection
_ACCEPTANCE = 0.2  # what the step size is steered towards while the posterior's shape is unknown


class Scale(NamedTuple):
    """A map from the real line onto (low, high): the identity, a shifted exponential or a logistic."""

    low: float
    high: float

    def free(self, value: float) -> float:
        if self.low == -math.inf:
            return value
        return math.log(value - self.low) - (0.0 if self.high == math.inf else math.log(self.high - value))

    def natural(self, free: float) -> tuple[float, float]:
        """The value, and the log of the Jacobian."""
        if self.low == -math.inf:
            return free, 0.0
        if self.high == math.inf:
            return self.low + (math.exp(free) if free < 709 else math.inf), free
        tail, span = math.exp(-abs(free)), self.high - self.low
        offset = span * tail / (1 + tail)
        return self.low + offset if free < 0 else self.high - offset, math.log(span) - abs(free) - 2 * math.log1p(tail)


@dataclass(frozen=True)
class Target:
    """The posterior. The walk is on `scales`, which are by default those of the priors' supports.

    With `early`, the estimator has a third argument: a log estimate below which the proposal will be rejected. It may
    give -inf for anything lower, which changes no draw.
    """

    estimator: LikelihoodEstimator
    priors: Sequence[Prior]
    scales: Sequence[Scale] = ()
    early: bool = False

    def __post_init__(self) -> None:
        if not self.scales:
            object.__setattr__(self, "scales", [Scale(*prior.support) for prior in self.priors])

    def admits(self, point: Sequence[float]) -> bool:
        return all(prior.support[0] < x < prior.support[1] for prior, x in zip(self.priors, point, strict=True))

    def position_of(self, point: Sequence[float]) -> tuple[float, ...]:
        return tuple(scale.free(x) for scale, x in zip(self.scales, point, strict=True))

    def locate(self, position: Sequence[float]) -> tuple[list[float], float]:
        """The point on the natural scale, and its log prior with the Jacobian: -inf outside the support."""
        point, log_prior = [], 0.0
        for free, scale, prior in zip(position, self.scales, self.priors, strict=True):
            value, log_jacobian = scale.natural(free)
            low, high = prior.support
            point.append(value)
            log_prior += prior.log_density(value) + log_jacobian if low < value < high else -math.inf
        return point, log_prior


@dataclass(frozen=True)
class State:
    """All that a chain carries from one iteration to the next."""

    seed: int
    chain: int
    position: tuple[float, ...]  # on the walk's scale
    log_likelihood: float
    iteration: int = 0
    log_step: float = 0.0  # multiplies the proposal, and moves only in warm-up
    key: seeds.Key = 0  # of the run that gave the estimate


class Draws(NamedTuple):
    """Consecutive iterations of one chain."""

    positions: np.ndarray
    points: np.ndarray
    log_likelihoods: np.ndarray
    accepted: np.ndarray
    keys: np.ndarray
    faults: tuple[str, ...] = ()  # the errors that proposals met

    @classmethod
    def join(cls, pieces: Sequence["Draws"]) -> "Draws":
        positions, points, logs, accepted, keys = (np.concatenate([piece[i] for piece in pieces]) for i in range(5))
        return cls(positions, points, logs, accepted, keys, tuple(fault for piece in pieces for fault in piece.faults))


def start(
    target: Target,
    point: Sequence[float],
    seed: int,
    chain: int,
    retries: int = 10,
    draws: int = 100,
    stage: int = 0,
    refresh: int = 1,
) -> tuple[State | None, str | None]:
    """A state with a non-zero estimate, at `point` or else at a draw from the prior; and the first fault met.

    A chain that starts afresh during warm-up gives a new `stage`, for new random numbers. It holds `refresh` keys.
    """
    path = (chain, stage) if stage else (chain,)
    rng, fault = seeds.generator(seed, seeds.Purpose.START, *path), None
    for attempt, first in enumerate(seeds.keys(rng, retries + draws)):
        key = first if refresh == 1 else (first, *seeds.keys(rng, refresh - 1))
        candidate = point if attempt < retries else [prior.draw(rng) for prior in target.priors]
        if not target.admits(candidate):
            continue
        position = target.position_of(candidate)
        try:
            if (log_likelihood := target.estimator(target.locate(position)[0], key)) > -math.inf:
                return State(seed, chain, position, float(log_likelihood), key=key), fault
        except SimulationError as error:
            fault = fault or str(error)
    return None, fault


def key_of(stored: np.ndarray) -> seeds.Key:
    """From an entry of `Draws.keys`."""
    return tuple(stored.tolist()) if stored.ndim else int(stored)


def redrawn(held: seeds.Key, new: int, iteration: int) -> seeds.Key:
    if isinstance(held, int):
        return new
    place = iteration % len(held)
    return (*held[:place], new, *held[place + 1 :])


def _noise(state: State, root: np.ndarray) -> Iterator[tuple[list[float], float, int]]:
    """Each iteration's jump, the log of its acceptance uniform, and its key."""
    block, skip = divmod(state.iteration, _BLOCK)
    while True:
        rng = seeds.generator(state.seed, seeds.Purpose.CHAIN, state.chain, block)
        jumps = (rng.standard_normal((_BLOCK, 1, len(root))) * root).sum(axis=2).tolist()
        noise = zip(jumps, (-rng.standard_exponential(_BLOCK)).tolist(), seeds.keys(rng, _BLOCK), strict=True)
        yield from list(noise)[skip:]
        block, skip = block + 1, 0


def advance(
    target: Target,
    state: State,
    covariance: np.ndarray,
    until: int,
    warming: bool = False,
    seconds: float = math.inf,
) -> tuple[State, Draws]:
    """Run to iteration `until`, or pause sooner once `seconds` have passed.

    While `warming`, the step size adapts, and a proposal that meets a SimulationError is rejected and noted.
    Afterwards such a rejection would bias the chain, so it halts before that iteration, with the fault noted.
    """
    position, log_likelihood, log_step = list(state.position), state.log_likelihood, state.log_step
    point, log_prior = target.locate(position)
    rows, keys, faults, held, deadline = [], [], [], state.key, time.monotonic() + seconds
    noise = _noise(state, np.linalg.cholesky(covariance))
    for iteration, (jump, log_uniform, fresh) in zip(range(state.iteration, until), noise, strict=False):
        step, key = math.exp(log_step), redrawn(held, fresh, iteration)
        proposed = [x + step * dx for x, dx in zip(position, jump, strict=True)]
        new_point, new_prior = target.locate(proposed)
        needed = [log_uniform + log_likelihood + log_prior - new_prior - _SLACK] if target.early else []
        try:
            new_likelihood = target.estimator(new_point, key, *needed) if new_prior > -math.inf else -math.inf
        except SimulationError as error:
            faults.append(str(error))
            if not warming:
                break
            new_likelihood = -math.inf
        if not new_likelihood < math.inf:
            raise SimulationError(f"the estimator gave {new_likelihood} at {new_point}. It must be finite or -inf.")
        accepted = log_uniform < new_likelihood + new_prior - log_likelihood - log_prior
        if accepted:
            position, point, log_prior, log_likelihood, held = proposed, new_point, new_prior, new_likelihood, key
        if warming:
            log_step = min(max(log_step + 0.1 * (accepted - _ACCEPTANCE), -1.5), 2.5)
        rows.append([*position, *point, log_likelihood, accepted])
        keys.append(held)
        if time.monotonic() > deadline:
            break
    size = len(position)
    table = np.array(rows, float).reshape(len(rows), 2 * size + 2)
    draws = Draws(
        table[:, :size], table[:, size:-2], table[:, -2], table[:, -1] > 0, np.array(keys, np.int64), tuple(faults)
    )
    return State(
        state.seed, state.chain, tuple(position), log_likelihood, state.iteration + len(rows), log_step, held
    ), draws


def windows(warmup: int) -> list[int]:
    """The iterations at which warm-up pauses to learn the proposal: often at first, and then after longer."""
    return sorted({round(warmup * share) for share in (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1)} - {0})


def first_covariance(target: Target, position: Sequence[float]) -> np.ndarray:
    """Steps of a tenth: in the log of a bounded parameter, and of the size of an unbounded one."""
    sizes = [
        min(abs(x) or math.inf, prior.arguments[1]) if scale.low == -math.inf else 1.0
        for x, scale, prior in zip(position, target.scales, target.priors, strict=True)
    ]
    return np.diag((0.1 * np.array(sizes)) ** 2)


def adapt(covariance: np.ndarray, states: Sequence[State], window: Sequence[Draws]) -> np.ndarray:
    """The next proposal covariance: SPREAD^2 / d times the spread within the chains over the last window.

    A noisy likelihood holds acceptance down whatever the step, so the spread is the better guide, where there
    is one. With few accepted moves the result leans on the last proposal, and so is never singular.
    """
    size = len(covariance)
    previous = covariance * math.exp(2 * np.mean([state.log_step for state in states]))
    moves = sum(int(draws.accepted.sum()) for draws in window)
    centred = np.concatenate([draws.positions - draws.positions.mean(axis=0) for draws in window])
    spread = (centred[:, :, None] * centred[:, None, :]).mean(axis=0)
    trust = moves / (moves + 5 * size * len(window))
    blend = trust * SPREAD**2 / size * spread + (1 - trust) * previous
    return blend + 1e-10 * np.diag(np.diag(blend))
