"""An approximation to a posterior in which groups have parameters of their own.

Given the shared parameters, the groups are independent. A mixture would have to learn that from its points, and twenty
groups would need thousands. Here it is built in: the shared parameters have a mixture, and each group's own are a
regression on those. Like a mixture, it only proposes points.
"""

import math
from dataclasses import dataclass

import numpy as np

from .mixture import Mixture, fitted

DEGREES = 20  # of each own parameter's t. Their excess widths multiply, so the tails are lighter than a mixture's
PLAIN_SHARE = 0.1  # of the draws come from the plain mixture, which can follow what a regression cannot


@dataclass(frozen=True, eq=False)
class Grouped:
    plain: Mixture  # over all the parameters
    own: np.ndarray  # whether each parameter is a group's own
    shared: Mixture | None  # over the others, if there are any
    centre: np.ndarray
    spread: np.ndarray  # with the centre, it standardises the shared parameters
    means: np.ndarray  # the own parameters' coefficients, on a quadratic in the shared ones
    log_scales: np.ndarray  # and on its linear terms
    root: np.ndarray  # of the scaled residuals' covariance, which is 0 between groups

    @property
    def dimension(self) -> int:
        return len(self.own)

    def _given(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The own parameters' means and log scales."""
        terms = _quadratic((shared - self.centre) / self.spread)
        return terms @ self.means, terms[:, : len(self.log_scales)] @ self.log_scales

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        points = np.empty((count, self.dimension))
        if self.shared:
            points[:, ~self.own] = self.shared.draw(rng, count)
        means, log_scales = self._given(points[:, ~self.own])
        points[:, self.own] = means + np.exp(log_scales) * (rng.standard_t(DEGREES, means.shape) @ self.root.T)
        return np.where(rng.random((count, 1)) < PLAIN_SHARE, self.plain.draw(rng, count), points)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        means, log_scales = self._given(points[:, ~self.own])
        standard = np.linalg.solve(self.root, ((points[:, self.own] - means) / np.exp(log_scales)).T).T
        peak = math.lgamma((DEGREES + 1) / 2) - math.lgamma(DEGREES / 2) - math.log(DEGREES * math.pi) / 2
        each = peak - (DEGREES + 1) / 2 * np.log1p(standard**2 / DEGREES) - log_scales - np.log(np.diag(self.root))
        regression = each.sum(axis=1) + (self.shared.log_density(points[:, ~self.own]) if self.shared else 0)
        return np.logaddexp(
            math.log(1 - PLAIN_SHARE) + regression, math.log(PLAIN_SHARE) + self.plain.log_density(points)
        )


def _quadratic(standard: np.ndarray) -> np.ndarray:
    """A column of ones, the values, and their products. Far from the points that were fitted, they level off."""
    values, (one, other) = 2 * np.tanh(standard / 2), np.triu_indices(standard.shape[1])
    return np.column_stack([np.ones(len(values)), values, values[:, one] * values[:, other]])


def _regression(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares. The slopes are drawn towards 0, by as much as one point would."""
    ridge = np.diag([0.0, *[weights @ weights] * (terms.shape[1] - 1)])
    return np.linalg.solve((terms.T * weights) @ terms + ridge, (terms.T * weights) @ values)


def grouped(points: np.ndarray, weights: np.ndarray, groups: np.ndarray, plain: Mixture) -> Grouped:
    """`groups` has each parameter's group, or -1 if it is shared."""
    own = groups >= 0
    shared, values = points[:, ~own], points[:, own]
    marginal = Mixture(plain.weights, plain.means[:, ~own], plain.covariances[:, ~own][:, :, ~own])
    centre = weights @ shared
    spread = np.sqrt(weights @ (shared - centre) ** 2) + 1e-100
    terms = _quadratic((shared - centre) / spread)
    means = _regression(terms, values, weights)
    residuals, linear = values - terms @ means, terms[:, : 1 + shared.shape[1]]
    least = 0.1 * np.sqrt(weights @ residuals**2) + 1e-100  # so that a residual near 0 does not rule its log
    log_scales = _regression(linear, np.log(np.abs(residuals) + least), weights)
    scaled = residuals / np.exp(linear @ log_scales)
    covariance = (scaled.T * weights) @ scaled * (groups[own] == groups[own, None])
    root = np.linalg.cholesky(covariance + 0.01 * np.eye(len(covariance)))
    mixture = None if own.all() else fitted(shared, weights, marginal).cautious()
    return Grouped(plain, own, mixture, centre, spread, means, log_scales, root)
