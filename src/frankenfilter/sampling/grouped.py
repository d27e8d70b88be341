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

    def _standard(self, points: np.ndarray) -> np.ndarray:
        """The own parameters, as independent t variables."""
        means, log_scales = self._given(points[:, ~self.own])
        return np.linalg.solve(self.root, ((points[:, self.own] - means) / np.exp(log_scales)).T).T

    def _points(self, shared: np.ndarray, standard: np.ndarray) -> np.ndarray:
        points, (means, log_scales) = np.empty((len(shared), self.dimension)), self._given(shared)
        points[:, ~self.own], points[:, self.own] = shared, means + np.exp(log_scales) * (standard @ self.root.T)
        return points

    def draw(self, rng: np.random.Generator, count: int, plain: np.ndarray | bool = True) -> np.ndarray:
        """Only where `plain` is true may a draw come from the plain mixture."""
        shared = self.shared.draw(rng, count) if self.shared else np.empty((count, 0))
        points = self._points(shared, rng.standard_t(DEGREES, (count, len(self.root))))
        return np.where((plain & (rng.random(count) < PLAIN_SHARE))[:, None], self.plain.draw(rng, count), points)

    def crossed(self, points: np.ndarray, draws: np.ndarray, taken: np.ndarray) -> np.ndarray:
        """The points, with the parts that are `taken` from draws of the regression. The shared ones go together.

        The regression makes the parts independent, so this move is reversible with respect to it.
        """
        shared = np.where(taken[:, ~self.own][:, :1], draws[:, ~self.own], points[:, ~self.own])
        return self._points(shared, np.where(taken[:, self.own], self._standard(draws), self._standard(points)))

    def log_regression(self, points: np.ndarray) -> np.ndarray:
        """The log density without the plain mixture's share."""
        peak = math.lgamma((DEGREES + 1) / 2) - math.lgamma(DEGREES / 2) - math.log(DEGREES * math.pi) / 2
        each = peak - (DEGREES + 1) / 2 * np.log1p(self._standard(points) ** 2 / DEGREES)
        each -= self._given(points[:, ~self.own])[1] + np.log(np.diag(self.root))
        return each.sum(axis=1) + (self.shared.log_density(points[:, ~self.own]) if self.shared else 0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        regression, plain = self.log_regression(points), self.plain.log_density(points)
        return np.logaddexp(math.log(1 - PLAIN_SHARE) + regression, math.log(PLAIN_SHARE) + plain)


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
