"""A change of variables that straightens a posterior's curved ridges and funnels, so that a mixture can follow it.

A few parameters are *drivers*. Each of the others has its mean, a quadratic in the drivers, taken off, and is divided
by its spread, whose log is linear in them. A mixture alone would need several components for each curve, and their
product for several curves. In a hierarchical model, the drivers turn out to be the shared parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from .mixture import Mixture, correlations_gain, fitted

MOST_DRIVERS = 5


class Bend(NamedTuple):
    drivers: list[int]
    centre: np.ndarray  # of the drivers
    spread: np.ndarray
    means: np.ndarray  # a column of coefficients for each parameter, which for a driver is all 0
    log_scales: np.ndarray

    def straightened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new variables, and the log of the Jacobian."""
        quadratic, linear = _terms((points[:, self.drivers] - self.centre) / self.spread)
        log_scales = linear @ self.log_scales
        return (points - quadratic @ self.means) / np.exp(log_scales), -log_scales.sum(axis=1)

    def bent(self, straight: np.ndarray) -> np.ndarray:
        """The inverse, which is as simple because the drivers are not changed."""
        quadratic, linear = _terms((straight[:, self.drivers] - self.centre) / self.spread)
        return quadratic @ self.means + straight * np.exp(linear @ self.log_scales)


class Bent(NamedTuple):
    """It serves as a mixture does. Most of it is a mixture in the straightened variables."""

    bend: Bend
    straight: Mixture
    plain: Mixture

    @property
    def share(self) -> float:
        """That of the plain mixture. It can follow any curve in a few dimensions, and hardly one in many."""
        return 1 / self.plain.dimension

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        bent = self.bend.bent(self.straight.draw(rng, count))
        return np.where(rng.random((count, 1)) < self.share, self.plain.draw(rng, count), bent)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        straight, log_jacobians = self.bend.straightened(points)
        bent = math.log(1 - self.share) + self.straight.log_density(straight) + log_jacobians
        return np.logaddexp(bent, math.log(self.share) + self.plain.log_density(points))

    def near(self, points: np.ndarray, strides: np.ndarray, picks: np.ndarray, noises: np.ndarray) -> np.ndarray:
        """A move is made in one of the two parts, by the chance that the part gave the point."""
        plain = picks[:, 1] < self.share * np.exp(self.plain.log_density(points) - self.log_density(points))
        bent = self.bend.bent(self.straight.near(self.bend.straightened(points)[0], strides, picks, noises))
        return np.where(plain[:, None], self.plain.near(points, strides, picks, noises), bent)


def approximation(points: np.ndarray, weights: np.ndarray, plain: Mixture) -> Mixture | Bent:
    """A cautious one, for points to which the `plain` mixture was fitted. Drivers are added while they pay."""
    size, bend = points.shape[1], None
    best, enough = _merit(points, weights), 1 / (weights @ weights) > 10 * (size + 1)  # to tell a curve from chance
    for _ in range(min(size - 1, MOST_DRIVERS) if enough else 0):
        drivers: list[int] = bend.drivers if bend else []
        tried = (_tried(points, weights, [*drivers, place]) for place in range(size) if place not in drivers)
        merit, better = max(tried, key=lambda pair: pair[0])
        if not merit > best:
            break
        best, bend = merit, better
    if bend is None:
        return plain.cautious()
    leading = np.isin(range(size), bend.drivers)
    straight = fitted(bend.straightened(points)[0], weights, leading=leading)
    return Bent(bend, straight.cautious(leading), plain.cautious())


def _terms(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic ones and the linear ones, each with 1 first. They level off far out, so that nothing overflows."""
    linear = np.column_stack([np.ones(len(standard)), 15 * np.tanh(standard / 15)])
    return (linear[:, :, None] * linear[:, None])[:, np.tri(linear.shape[1], dtype=bool)], linear


def _tried(points: np.ndarray, weights: np.ndarray, drivers: list[int]) -> tuple[float, Bend]:
    """Its merit, less Akaike's penalty for its coefficients; and the bend with these drivers."""
    centre = weights @ points[:, drivers]
    spread = np.sqrt(weights @ (points[:, drivers] - centre) ** 2) + 1e-100
    quadratic, linear = _terms((points[:, drivers] - centre) / spread)
    follows = ~np.isin(range(points.shape[1]), drivers)
    means, log_scales = (np.zeros((terms.shape[1], len(follows))) for terms in (quadratic, linear))
    means[:, follows] = _regression(quadratic, points[:, follows], weights)
    sizes = np.abs(points - quadratic @ means)[:, follows]
    least = 0.3 * weights @ sizes + 1e-100  # so that a residual near 0 does not rule its log
    log_scales[:, follows] = _regression(linear, np.log(sizes + least), weights)
    bend = Bend(drivers, centre, spread, means, log_scales)
    straight, log_jacobians = bend.straightened(points)
    penalty = follows.sum() * (len(means) - 1) * (weights @ weights)
    return _merit(straight, weights) + weights @ log_jacobians - penalty, bend


def _merit(points: np.ndarray, weights: np.ndarray) -> float:
    """Their mean log density under a normal, up to a constant. It has correlations only if they repay their penalty."""
    gaps, size = points - weights @ points, points.shape[1]
    covariance = (gaps.T * weights) @ gaps + 1e-200 * np.eye(size)
    gain = max(float(correlations_gain(covariance, 1 / (weights @ weights))), 0)
    return (gain - np.log(np.diag(covariance)).sum()) / 2


def _regression(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares, less the terms that chance could explain: far out, their errors would rule."""
    weighted, slopes = terms.T * weights, np.arange(terms.shape[1]) > 0
    inverse = np.linalg.inv(weighted @ terms + 1e-9 * np.diag(slopes))
    found = inverse @ weighted @ values
    variances = np.outer(np.diag(inverse), weights @ (values - terms @ found) ** 2) * (weights @ weights)
    kept = ~slopes | ((found**2 / (variances + 1e-300)).mean(axis=1) > 3)
    return np.linalg.solve(weighted @ terms + np.diag(np.where(kept, 1e-9 * slopes, 1e9)), weighted @ values)
