"""A mixture of multivariate t distributions, as an approximation to a posterior.

It only proposes points, so a poor one costs time and causes no bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

DEGREES = 8  # of freedom. Tails as heavy as these cover the exponential ones that a log or logit scale gives
MOST_COMPONENTS = 16
EM_STEPS = 6
HEAVY = 0.06  # a share of the weight that no one point should hold
SOFTNESS = 0.65  # the power of the densities by which components share a point


def log_sum(logs: np.ndarray) -> np.ndarray:
    """The log of the sum of their exponentials, over the first axis."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k has the share weights[k], the centre means[k] and the scale matrix covariances[k]."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def blend(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        weights = np.concatenate([share * part.weights for part, share in zip(parts, shares, strict=True)])
        means = np.concatenate([part.means for part in parts])
        return cls(weights / weights.sum(), means, np.concatenate([part.covariances for part in parts]))

    @cached_property
    def roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _inverse_roots(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_heights(self) -> np.ndarray:
        """A column with each component's log density at its centre, up to a constant."""
        return (np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1))[:, None]

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def within(self) -> np.ndarray:
        """The components' mean covariance, which leaves out the gaps between them."""
        return np.einsum("k,kij->ij", self.weights, self.covariances)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        which = rng.choice(len(self.weights), count, p=self.weights)
        standard = rng.standard_normal((count, self.dimension))
        standard /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        return self.means[which] + np.einsum("nij,nj->ni", self.roots[which], standard)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """By component and point, the squared distance from the centre in standard deviations."""
        standard = self._inverse_roots @ (points.T - self.means[:, :, None])
        return np.einsum("kin,kin->kn", standard, standard)

    def log_terms(self, distances: np.ndarray) -> np.ndarray:
        """Each component's part of the density, at points with these `distances`."""
        half = (DEGREES + self.dimension) / 2
        constant = math.lgamma(half) - math.lgamma(DEGREES / 2) - self.dimension / 2 * math.log(DEGREES * math.pi)
        return constant + self.log_heights - half * np.log1p(distances / DEGREES)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        pieces = np.array_split(points, len(points) // 1000 + 1)  # to keep the arrays in the cache
        return np.concatenate([log_sum(self.log_terms(self.distances(piece))) for piece in pieces])

    def widened(self, factor: float) -> "Mixture":
        return Mixture(self.weights, self.means, factor**2 * self.covariances)

    def cautious(self) -> "Mixture":
        """A proposal does more harm by being too narrow than too wide. So this has a wide copy of each component,
        in which the small ones count for more.
        """
        evened = np.sqrt(self.weights) / np.sqrt(self.weights).sum()
        return Mixture.blend([self, Mixture(evened, self.means, 4 * self.covariances)], [0.88, 0.12])


def fitted(points: np.ndarray, weights: np.ndarray, earlier: Mixture) -> Mixture:
    """A mixture for distinct points, whose weights add up to 1.

    A point grows heavy when no move can leave it, as in a mode that is far narrower than the `earlier` mixture. So it
    gets a component of its own, which is narrower than the one that it lay in.
    """
    heavy = weights > HEAVY
    light = _split_and_settled(points[~heavy], weights[~heavy], earlier) if not heavy.all() else earlier
    if not heavy.any():
        return light
    owners = earlier.log_terms(earlier.distances(points[heavy])).argmax(axis=0)
    narrow = Mixture(weights[heavy], points[heavy], earlier.covariances[owners] / 16 + _floor(points[heavy]))
    return Mixture.blend([light, narrow], [max(weights[~heavy].sum(), 0.3), 1])


def _floor(centres: np.ndarray) -> np.ndarray:
    """The least covariance that rounding leaves room for."""
    return np.eye(centres.shape[1]) * ((1e-13 * centres[:, None]) ** 2 + 1e-200)


def _split_and_settled(points: np.ndarray, weights: np.ndarray, earlier: Mixture) -> Mixture:
    """Every component is split in two, for as long as there are points enough, and the EM algorithm settles the halves.

    It shares points out more evenly than their densities would, so that components overlap and do not follow chance
    clumps. If the points are too few even for one component, the `earlier` mixture stands.
    """
    weights = weights / weights.sum()
    most = min(1 / (weights @ weights) / (3 * (earlier.dimension + 1)), MOST_COMPONENTS)
    if most < 1:
        return earlier
    mixture = _maximised(points, weights[None])
    spreads = np.sqrt(np.diag(mixture.covariances[0]))
    for _ in range(int(math.log2(most))):
        mixture = _maximised(points, _halved(mixture, points, weights, spreads))
        for _ in range(EM_STEPS):
            mixture = _maximised(points, _owned(mixture, points, weights))
    return mixture


def fitted_to_draws(draws: np.ndarray, earlier: Mixture) -> Mixture:
    """A chain's draws repeat, and are worth fewer for it."""
    points, holds = np.unique(draws[:: len(draws) // 4000 + 1], axis=0, return_counts=True)
    return fitted(points, holds / holds.sum(), earlier)


def _owned(mixture: Mixture, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The EM algorithm's first step: by component and point, the part of the point's weight that it explains.

    The components are taken to be normal, so that as t distributions they are a little too wide.
    """
    terms = SOFTNESS * (mixture.log_heights - mixture.distances(points) / 2)
    shares = np.exp(terms - terms.max(axis=0))
    return shares * (weights / shares.sum(axis=0))


def _maximised(points: np.ndarray, owned: np.ndarray) -> Mixture:
    """Its second step: each component's moments. One that has too few points to give them is dropped."""
    size, totals = points.shape[1], owned.sum(axis=1)
    distinct = totals**2 / (np.einsum("kn,kn->k", owned, owned) + 1e-300)
    kept = (distinct > size + 2) | (distinct == distinct.max())
    owned, totals, distinct = owned[kept], totals[kept], distinct[kept]
    shares = owned / totals[:, None]
    means = shares @ points
    gaps = points.T - means[:, :, None]
    covariances = (gaps * shares[:, None]) @ gaps.transpose(0, 2, 1)
    covariances *= (1 + (size + 1) / distinct)[:, None, None]  # few points seem to spread less than they do
    covariances += np.eye(size) * 1e-9 * covariances + _floor(means)  # never singular
    return Mixture(totals / totals.sum(), means, covariances)


def _halved(mixture: Mixture, points: np.ndarray, weights: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """As `_owned`, with each component cut across its longest axis. Lengths are in units of the `spreads`."""
    axes = np.linalg.eigh(mixture.covariances / np.outer(spreads, spreads))[1][:, :, -1] / spreads
    beyond = axes @ points.T > (axes * mixture.means).sum(axis=1, keepdims=True)
    owned = _owned(mixture, points, weights)
    return np.concatenate([owned * beyond, owned * ~beyond])
