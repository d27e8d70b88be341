"""Climbing a noisy posterior by adaptive importance sampling.

A *climber* is a normal distribution on the walk's scale. In each round it draws points, weighs each by the estimated
posterior over its own density, and moves to their weighted mean and covariance. While it is far from a mode, one weight
would outweigh the rest, so all are first raised to a power below 1. It comes to rest on a mode, with that mode's shape,
and its mean weight is then the mode's mass.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import pmmh
from ..support import seeds
from ..support.errors import EventLimit, SimulationError
from ..support.jobs import Workers

_POWERS = 2.0 ** -np.arange(0, 60, 0.5)
_KEPT = 1 / 3  # the weights' effective size, as a share of the points
_NEGLIGIBLE = 60  # a point whose log weight is this far below its climber's usual one need not be simulated
_SAME_PATH, _SAME_MODE = 0.25, 1.0  # Bhattacharyya distances within which two moving or resting climbers are one


class Scores(NamedTuple):
    log_likelihoods: np.ndarray
    log_priors: np.ndarray  # on the walk's scale
    faults: list[SimulationError | None]  # a point with a fault has a log-likelihood of -inf


def _score(target: pmmh.Target, calls: Sequence[tuple[list[float], int, float]]) -> list[tuple]:
    rows = []
    for position, key, needed in calls:
        (point, log_prior), log_likelihood, fault = target.locate(position), -math.inf, None
        try:
            if log_prior > -math.inf:
                log_likelihood = target.estimator(point, key, needed - log_prior)
        except SimulationError as error:
            fault = error.with_traceback(None)
        rows.append((log_likelihood, log_prior, fault))
    return rows


def score(
    target: pmmh.Target, positions: np.ndarray, rng: np.random.Generator, workers: Workers, needed: object = -math.inf
) -> Scores:
    """One run at each position. A run may stop once its log posterior is sure to be below what is `needed`."""
    neededs = np.broadcast_to(np.asarray(needed), len(positions)).tolist()
    calls = list(zip(positions.tolist(), seeds.keys(rng, len(positions)), neededs, strict=True))
    log_likelihoods, log_priors, faults = zip(*workers.spread(partial(_score, target), calls), strict=True)
    return Scores(np.array(log_likelihoods), np.array(log_priors), list(faults))


def is_real(fault: SimulationError | None) -> bool:
    """Whether it is the model's own fault, and not a limit on the work."""
    return fault is not None and not isinstance(fault, EventLimit)


class Climber(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    heights: tuple[float, ...] = ()  # each round's median log weight
    log_mass: float = -math.inf  # the log of the last round's mean weight
    resting: bool = False
    starts: int = 1  # how many climbers have merged into it

    @property
    def height(self) -> float:
        return self.heights[-1] if self.heights else -math.inf

    @property
    def pace(self) -> float:
        """How much the height rose in the last three rounds."""
        return 0.0 if self.resting else math.inf if len(self.heights) < 4 else max(self.height - self.heights[-4], 0)


def _moved(climber: Climber, points: np.ndarray, log_weights: np.ndarray, patience: int) -> Climber:
    """It rests once its height has not clearly risen for `patience` rounds."""
    alive = log_weights > -math.inf
    if alive.sum() < 3:
        mean = points[log_weights.argmax()] if alive.any() else climber.mean
        heights = (*climber.heights, -math.inf)
        lost = heights[-4:] == (-math.inf,) * 4
        return climber._replace(mean=mean, covariance=climber.covariance / 4, heights=heights, resting=lost)
    points, log_weights = points[alive], log_weights[alive]
    tempered = np.exp(_POWERS[:, None] * (log_weights - log_weights.max()))
    sizes = tempered.sum(axis=1) ** 2 / (tempered**2).sum(axis=1)
    power = int(np.argmax(sizes >= min(_KEPT * len(points), sizes[-1])))
    weights, trust = tempered[power] / tempered[power].sum(), sizes[power] / (sizes[power] + 2 * len(climber.mean))
    gaps = points - climber.mean  # from the old mean, so that a climber that keeps moving one way takes longer strides
    covariance = trust * np.einsum("n,ni,nj->ij", weights, gaps, gaps) + (1 - trust) * climber.covariance
    lower, median, upper = np.quantile(log_weights, [0.25, 0.5, 0.75])
    heights = (*climber.heights, median + math.log(alive.mean()))
    chance = 0.5 + 2 * (upper - lower) / math.sqrt(len(points))  # the rise that noise alone could give
    return climber._replace(
        mean=weights @ points,
        covariance=covariance + 1e-10 * np.diag(np.diag(covariance)),
        heights=heights,
        log_mass=float(np.logaddexp.reduce(log_weights)) - math.log(len(alive)),
        resting=len(heights) > patience and heights[-1] - heights[-1 - patience] < chance,
    )


def _apart(one: Climber, other: Climber) -> float:
    """The Bhattacharyya distance. For equal covariances, it is an eighth of the squared gap in standard deviations."""
    gap, both = one.mean - other.mean, (one.covariance + other.covariance) / 2
    mine, theirs, shared = np.linalg.slogdet([one.covariance, other.covariance, both])[1]
    return float(gap @ np.linalg.solve(both, gap) / 8 + shared / 2 - (mine + theirs) / 4)


def _thinned(climbers: Sequence[Climber], margin: float) -> list[Climber]:
    """The highest first, without those that coincide with a higher one or cannot come within `margin` of the best."""
    kept: list[Climber] = []
    for climber in sorted(climbers, key=lambda climber: -climber.height):
        if kept and climber.height + 3 * climber.pace < kept[0].height - margin:
            continue
        for place, other in enumerate(kept):
            if _apart(climber, other) < (_SAME_MODE if other.resting else _SAME_PATH):
                kept[place] = other._replace(starts=other.starts + climber.starts)
                break
        else:
            kept.append(climber)
    return kept


def climb(
    scorer: Callable[..., Scores],
    climbers: Sequence[Climber],
    rng: np.random.Generator,
    rounds: int,
    patience: int,
    margin: float,
) -> list[Climber]:
    """Move them until all rest. Gives those that found some posterior mass, the highest first."""
    size = len(climbers[0].mean)
    for _ in range(rounds):
        if not (moving := [climber for climber in climbers if not climber.resting]):
            break
        normals = rng.standard_normal((len(moving), 8 + 4 * size, size))
        normals = np.concatenate([normals, -normals], axis=1)  # mirrored pairs, whose own mean is exactly the climber's
        roots = np.linalg.cholesky([climber.covariance for climber in moving])
        points = np.array([climber.mean for climber in moving])[:, None] + np.einsum("kij,knj->kni", roots, normals)
        log_scales = np.log(math.sqrt(math.tau) * np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        log_densities = -(normals**2).sum(axis=2) / 2 - log_scales[:, None]
        needed = np.array([climber.height for climber in moving])[:, None] - _NEGLIGIBLE + log_densities
        found = scorer(points.reshape(-1, size), needed=needed.ravel())
        log_weights = (found.log_likelihoods + found.log_priors).reshape(log_densities.shape) - log_densities
        moved = [_moved(*parts, patience) for parts in zip(moving, points, log_weights, strict=True)]
        climbers = _thinned([*moved, *(climber for climber in climbers if climber.resting)], margin)
    return [climber for climber in climbers if climber.height > -math.inf]
