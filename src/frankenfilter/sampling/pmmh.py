"""Particle marginal Metropolis-Hastings (PMMH): a Gaussian random walk on an estimated likelihood.

The sampler knows no filter. It needs priors, and an `estimator(point, key)` that gives the log of a non-negative,
unbiased estimate of the likelihood at `point`, with all its random numbers fixed by the integer `key`. The estimate at
the current point is kept until a proposal is accepted, since to estimate it again would bias the chain.

A chain may hold a tuple of keys instead, of which each proposal redraws one in turn. The others carry over, so the
two estimates that are compared share much of their noise. That is correlated PMMH, and its posterior is the same.

A chain's random numbers depend only on the seed, the chain's number and the iteration. So it can be advanced in
pieces of any length, in any process, with the same result.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..model.distributions import Prior
from ..support import seeds
from ..support.errors import InputError, InvalidEstimate, SimulationError, whole

LikelihoodEstimator = Callable[..., float]
SPREAD = 2.2  # the length of a step, in posterior standard deviations
_BLOCK = 256  # iterations whose random numbers are drawn together
_SLACK = 1e-6  # keeps rounding from deciding an early rejection
_ACCEPTANCE = 0.2  # what the step size is steered towards while the posterior's shape is unknown


class Scale(NamedTuple):
    """A map from the real line onto (low, high): the identity, a shifted exponential or a logistic."""

    low: float
    high: float

    @property
    def unbounded(self) -> bool:
        return (self.low, self.high) == (-math.inf, math.inf)

    def free(self, value: float) -> float:
        if self.low == -math.inf:
            return value if self.high == math.inf else math.log(self.high - value)
        return math.log(value - self.low) - (0.0 if self.high == math.inf else math.log(self.high - value))

    def natural(self, free: float) -> tuple[float, float]:
        """The value, and the log of the Jacobian."""
        if self.unbounded:
            return free, 0.0
        if self.high == math.inf or self.low == -math.inf:
            distance = math.exp(free) if free < 709 else math.inf  # from the one end
            return self.low + distance if self.high == math.inf else self.high - distance, free
        tail, span = math.exp(-abs(free)), self.high - self.low
        offset = span * tail / (1 + tail)
        return self.low + offset if free < 0 else self.high - offset, math.log(span) - abs(free) - 2 * math.log1p(tail)


LOG = Scale(0.0, math.inf)


@dataclass(frozen=True)
class Target:
    """The posterior to sample: an `estimator` of the likelihood, and `priors`, with one for each parameter.

    By default the walk is on the log of a positive parameter, the logit of a bounded one, and any other as it is.
    `scales=pmmh.LOG` walks on the log of every parameter, as the paper does, and rejects what leaves a prior's range.

    With `early`, the estimator has a third argument: a log estimate below which the proposal will be rejected. It may
    give -inf for anything lower, which changes no draw.
    """

    estimator: LikelihoodEstimator
    priors: Sequence[Prior]
    scales: Sequence[Any] = ()  # a Scale, or one for each parameter
    early: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.scales, Scale):
            object.__setattr__(self, "scales", [self.scales] * len(self.priors))
        elif not self.scales:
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

    def estimate(self, point: Sequence[float], key: seeds.Key, needed: float) -> float:
        found = self.estimator(point, key, needed - _SLACK) if self.early else self.estimator(point, key)
        if not found < math.inf:
            raise InvalidEstimate(f"the estimator gave {found} at {point}. It must be finite or -inf.")
        return found


class Visit(NamedTuple):
    """A point that a chain is at or proposes, with its likelihood estimate."""

    position: list[float]  # on the walk's scale
    point: list[float]
    log_prior: float  # with the Jacobian of the scale
    log_likelihood: float
    key: seeds.Key


@dataclass(frozen=True)
class State:
    """All that a chain carries from one iteration to the next. `iteration` counts those that are done.

    `seed` and `chain` fix its random numbers. It is at `position`, on the walk's scale, where the run with this `key`
    gave the estimate `log_likelihood`. `log_step` is the log of a factor on its steps, which moves only in warm-up.
    Only a fit's chains use the `phase`.
    """

    seed: int
    chain: int
    position: tuple[float, ...]
    log_likelihood: float
    iteration: int = 0
    log_step: float = 0.0
    key: seeds.Key = 0
    phase: float = 0.5

    def moved(self, to: Visit, iterations: int) -> "State":
        done = self.iteration + iterations
        return replace(self, position=tuple(to.position), log_likelihood=to.log_likelihood, iteration=done, key=to.key)


class Draws(NamedTuple):
    """Consecutive iterations of one chain, one in each row of each array.

    `points` are the parameters, and `positions` the same on the walk's scale. `log_likelihoods` are the estimates that
    the chain held, and `keys` fix the runs that gave them. `accepted` marks the moves, and `faults` has the errors that
    proposals met.
    """

    positions: np.ndarray
    points: np.ndarray
    log_likelihoods: np.ndarray
    accepted: np.ndarray
    keys: np.ndarray
    faults: tuple[str, ...] = ()

    @classmethod
    def of(cls, visits: Sequence[Visit], moves: Sequence[bool], faults: Sequence[str], parameters: int) -> "Draws":
        return cls(
            positions=np.array([visit.position for visit in visits], float).reshape(-1, parameters),
            points=np.array([visit.point for visit in visits], float).reshape(-1, parameters),
            log_likelihoods=np.array([visit.log_likelihood for visit in visits], float),
            accepted=np.array(moves, bool),
            keys=np.array([visit.key for visit in visits], np.int64),
            faults=tuple(faults),
        )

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
    """A chain's first state, or None if every estimate was zero; and the first simulation error met, or None.

    `seed` and the number `chain` fix all the random numbers of this chain on the `target`.
    It tries `point` up to `retries` times, and then up to `draws` points from the prior. A `refresh` above 1 makes a
    correlated chain with that many keys. A chain that starts again in warm-up gives a new `stage`, for new keys.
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


def step(target: Target, here: Visit, jump: Sequence[float], log_uniform: float, key: seeds.Key) -> Visit:
    """One iteration, given its random numbers: the proposal if it is accepted, and otherwise `here`."""
    position = [x + dx for x, dx in zip(here.position, jump, strict=True)]
    point, log_prior = target.locate(position)
    if log_prior == -math.inf:
        return here
    # The estimate at `here` is the stored one. It is never made again.
    needed = log_uniform + here.log_likelihood + here.log_prior - log_prior
    log_likelihood = target.estimate(point, key, needed)
    if log_uniform < log_likelihood + log_prior - here.log_likelihood - here.log_prior:
        return Visit(position, point, log_prior, log_likelihood, key)
    return here


def advance(
    target: Target,
    state: State,
    covariance: np.ndarray,
    until: int,
    warming: bool = False,
    seconds: float = math.inf,
) -> tuple[State, Draws]:
    """Run a chain on the `target` from its `state` to iteration `until`. Gives the new state and the draws.

    Its steps have this `covariance`, on the walk's scale.
    It pauses sooner once `seconds` have passed. While `warming`, the step size adapts, and a proposal that meets a
    SimulationError is rejected and noted in `Draws.faults`. Afterwards such a rejection would bias the chain, so the
    chain halts before that iteration, with the fault noted: check `faults`.
    """
    if state is None:
        raise InputError(
            "the chain has no state, since every estimate was zero. Start it again with a less noisy filter."
        )
    if np.shape(covariance) != (size := len(state.position), size):
        raise InputError(f"the covariance must be a {size} by {size} matrix, with a row for each parameter.")
    here = Visit(list(state.position), *target.locate(state.position), state.log_likelihood, state.key)
    visits, moves, faults = [], [], []
    log_step, deadline = state.log_step, time.monotonic() + seconds
    noise = _noise(state, np.linalg.cholesky(covariance))
    for iteration, (jump, log_uniform, fresh) in zip(range(state.iteration, until), noise, strict=False):
        before = here
        if log_step:
            jump = [math.exp(log_step) * dx for dx in jump]
        try:
            here = step(target, here, jump, log_uniform, redrawn(here.key, fresh, iteration))
        except InvalidEstimate:
            raise
        except SimulationError as error:
            faults.append(str(error))
            if not warming:
                break
        visits.append(here)
        moves.append(here is not before)
        if warming:
            log_step = min(max(log_step + 0.1 * (moves[-1] - _ACCEPTANCE), -1.5), 2.5)
        if time.monotonic() > deadline:
            break
    return replace(state.moved(here, len(visits)), log_step=log_step), Draws.of(visits, moves, faults, size)


def warm_up(target: Target, state: State, iterations: int) -> tuple[Draws, np.ndarray]:
    """An adaptive pilot run on the `target`, of this many `iterations` from a new `state`.

    It gives its last 40% of draws, and a covariance for `advance`.
    The covariance is about SPREAD^2 / d times the posterior's, for d parameters, where SPREAD is 2.2. A chain that
    adapts does not have the exact posterior, so use these draws only to start and tune another.
    """
    if state is None or state.iteration:
        raise InputError("a warm-up needs a new state, as `start` gives when it finds an estimate that is not zero.")
    covariance = first_covariance(target, state.position) / 4
    for until in windows(whole("iterations", iterations)):
        state, draws = advance(target, state, covariance, until, warming=True)
        state, covariance = replace(state, log_step=0.0), adapt(covariance * math.exp(2 * state.log_step), draws)
    return draws, covariance


def windows(warmup: int) -> list[int]:
    """The iterations at which warm-up pauses to learn the covariance: often at first, and then after longer."""
    return sorted({round(warmup * share) for share in (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1)} - {0})


def first_covariance(target: Target, position: Sequence[float]) -> np.ndarray:
    """Steps of a tenth: in the log of a bounded parameter, and of the size of an unbounded one."""
    sizes = [
        min(abs(x) or math.inf, prior.spread) if scale.unbounded else 1.0
        for x, scale, prior in zip(position, target.scales, target.priors, strict=True)
    ]
    return np.diag((0.1 * np.array(sizes)) ** 2)


def adapt(previous: np.ndarray, window: Draws) -> np.ndarray:
    """The steps' next covariance: SPREAD^2 / d times the spread of the draws in the last window.

    A noisy likelihood holds acceptance down whatever the step, so the spread is the better guide, where there
    is one. With few accepted moves the result leans on the `previous` covariance, and so is never singular.
    """
    size, moves = len(previous), int(window.accepted.sum())
    centred = window.positions - window.positions.mean(axis=0)
    spread = (centred[:, :, None] * centred[:, None, :]).mean(axis=0)
    trust = moves / (moves + 5 * size)
    blend = trust * SPREAD**2 / size * spread + (1 - trust) * previous
    return blend + 1e-10 * np.diag(np.diag(blend))
