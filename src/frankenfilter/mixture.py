"""A mixture of multivariate t distributions, as an approximation to a posterior. It proposes points and nothing more,
so a poor one costs time and causes no bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

DEGREES = 8  # of freedom. Tails as heavy as these cover the exponential ones that a log or logit scale gives
MOST_COMPONENTS = 8
_RESTARTS, _EM_STEPS, _MOST_POINTS = 3, 20, 1500
_VALLEY = 1.5  # in log density, below the lower of two centres
_PENALTY = 1.5  # the log-likelihood that each further number in a mixture must earn


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k has the share weights[k], the centre means[k] and the scale matrix covariances[k]."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def blend(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        weights = np.concatenate([share * part.weights for part, share in zip(parts, shares, strict=True)])
        means, covariances = zip(*((part.means, part.covariances) for part in parts), strict=True)
        return cls(weights / weights.sum(), np.concatenate(means), np.concatenate(covariances))

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _inverse_roots(self) -> np.ndarray:
        return np.linalg.inv(self._roots)

    @cached_property
    def _log_heights(self) -> np.ndarray:
        return np.log(self.weights) - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    @property
    def within(self) -> np.ndarray:
        """The components' mean covariance, which leaves out the gaps between them."""
        return np.einsum("k,kij->ij", self.weights, self.covariances)

    @property
    def centre(self) -> np.ndarray:
        """That of the heaviest component. The mean of the whole may lie between two modes."""
        return self.means[self.weights.argmax()]

    def draw(self, rng: np.random.Generator, count: int, degrees: float = DEGREES) -> np.ndarray:
        which = rng.choice(len(self.weights), count, p=self.weights)
        standard = rng.standard_normal((count, self.means.shape[1]))
        standard /= np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
        return self.means[which] + np.einsum("nij,nj->ni", self._roots[which], standard)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """By point and component, the squared distance from the centre in standard deviations."""
        return (np.einsum("kij,nkj->nki", self._inverse_roots, points[:, None] - self.means) ** 2).sum(axis=2)

    def log_terms(self, distances: np.ndarray, degrees: float = DEGREES) -> np.ndarray:
        """Each component's part of the density, at points with these `distances`."""
        size = self.means.shape[1]
        constant = math.lgamma((degrees + size) / 2) - math.lgamma(degrees / 2) - size / 2 * math.log(degrees * math.pi)
        return constant + self._log_heights - (degrees + size) / 2 * np.log1p(distances / degrees)

    def log_density(self, points: np.ndarray, degrees: float = DEGREES) -> np.ndarray:
        return np.logaddexp.reduce(self.log_terms(self.distances(points), degrees), axis=1)

    def peaks(self) -> np.ndarray:
        """For each component, the heaviest to which it is joined with no deep valley. A ridge is then one peak."""
        labels, shares = np.argsort(np.argsort(-self.weights, kind="stable")), np.linspace(0, 1, 21)[:, None]
        for one, other in combinations(range(len(labels)), 2):
            heights = self.log_density(self.means[one] + shares * (self.means[other] - self.means[one]))
            if heights.min() > min(heights[0], heights[-1]) - _VALLEY:
                labels[np.isin(labels, labels[[one, other]])] = labels[[one, other]].min()
        return np.argsort(-self.weights, kind="stable")[labels]

    def widened(self, factor: float) -> "Mixture":
        """Each peak is stretched about its own mean, so a ridge grows longer and separate modes stay where they are."""
        peaks = self.peaks()
        shares = (peaks[:, None] == peaks) * self.weights
        centres = shares @ self.means / shares.sum(axis=1, keepdims=True)
        return Mixture(self.weights, centres + factor * (self.means - centres), factor**2 * self.covariances)

    def component_of(self, points: np.ndarray) -> np.ndarray:
        """The component that is likeliest to have given each point."""
        return self.log_terms(self.distances(points)).argmax(axis=1)


def fitted(draws: np.ndarray, earlier: Mixture, rng: np.random.Generator) -> Mixture:
    """A mixture for chains' draws, with as many components as they support.

    A point that a chain held for long counts for more, but such holds also make the draws worth fewer. With few,
    each covariance leans on that of the nearest `earlier` component, and so is never singular.
    """
    points, holds = np.unique(draws, axis=0, return_counts=True)
    if len(points) > _MOST_POINTS:
        some = rng.choice(len(points), _MOST_POINTS, replace=False)
        points, holds = points[some], holds[some]
    counts, size = holds * holds.sum() / (holds @ holds), points.shape[1]
    best, best_score, misses = earlier, -math.inf, 0
    for components in range(1, min(MOST_COMPONENTS, len(points)) + 1):
        tries = [
            _maximised(points, counts, earlier, components, rng) for _ in range(_RESTARTS if components > 1 else 1)
        ]
        mixture, score = max(tries, key=lambda found: found[1])
        score -= _PENALTY * components * (size + 1) * (size + 2) / 2
        if score > best_score:
            best, best_score, misses = mixture, score, 0
        elif (misses := misses + 1) == 2:
            break
    return best


def _maximised(
    points: np.ndarray, counts: np.ndarray, earlier: Mixture, components: int, rng: np.random.Generator
) -> tuple[Mixture, float]:
    """The EM algorithm for a mixture of normals, from random centres. Also gives the log-likelihood."""
    centres = points[rng.choice(len(points), components, replace=False, p=counts / counts.sum())]
    mixture = Mixture(np.ones(components) / components, centres, earlier.covariances[earlier.component_of(centres)])
    leaning = points.shape[1] + 2  # the draws that an earlier covariance is worth
    for _ in range(_EM_STEPS if components > 1 else 1):
        terms = mixture._log_heights - mixture.distances(points) / 2
        owned = counts[:, None] * np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True)) + 1e-12
        totals = owned.sum(axis=0)
        means = np.einsum("nk,ni->ki", owned, points) / totals[:, None]
        gaps = points[:, None] - means
        scatter = np.einsum("nki,nkj->kij", owned[:, :, None] * gaps, gaps)
        scatter += leaning * earlier.covariances[earlier.component_of(means)]
        mixture = Mixture(totals / totals.sum(), means, scatter / (totals + leaning)[:, None, None])
    terms = mixture._log_heights - mixture.distances(points) / 2
    return mixture, float(counts @ np.logaddexp.reduce(terms, axis=1))
