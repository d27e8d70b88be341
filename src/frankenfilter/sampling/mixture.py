"""A mixture of multivariate t distributions, as an approximation to a posterior.

It only proposes points, so a poor one costs time and causes no bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MOST_COMPONENTS = 16
EM_STEPS = 6
HEAVY = 0.06  # a share of the weight that no one point should hold
SOFTNESS = 0.65  # the power of the densities by which components share a point


def degrees(dimension: int) -> int:
    """Of freedom. Such tails cover the exponential ones of a log scale, and waste few draws in many dimensions."""
    return 7 + dimension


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
        standard, freedom = rng.standard_normal((count, self.dimension)), degrees(self.dimension)
        standard /= np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
        return self.means[which] + np.einsum("nij,nj->ni", self.roots[which], standard)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """By component and point, the squared distance from the centre in standard deviations."""
        standard = self._inverse_roots @ (points.T - self.means[:, :, None])
        return np.einsum("kin,kin->kn", standard, standard)

    def log_terms(self, distances: np.ndarray) -> np.ndarray:
        """Each component's part of the density, at points with these `distances`."""
        size, freedom = self.dimension, degrees(self.dimension)
        constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
        return constant + self.log_heights - (freedom + size) / 2 * np.log1p(distances / freedom)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        pieces = np.array_split(points, len(points) // 1000 + 1)  # to keep the arrays in the cache
        return np.concatenate([log_sum(self.log_terms(self.distances(piece))) for piece in pieces])

    def near(self, points: np.ndarray, strides: np.ndarray, picks: np.ndarray, noises: np.ndarray) -> np.ndarray:
        """The offers of `moves`. A t is a normal with a random scale. Scale and component are drawn given the point."""
        distances = self.distances(points)
        terms = self.log_terms(distances)
        sums = np.exp(terms - terms.max(axis=0)).cumsum(axis=0)
        which = (sums < picks[:, 0] * sums[-1]).sum(axis=0)
        scales = np.sqrt(degrees(self.dimension) + distances[which, np.arange(len(which))])[:, None]
        fresh, centres = scales * np.einsum("nij,nj->ni", self.roots[which], noises), self.means[which]
        return centres + np.sqrt(1 - strides**2) * (points - centres) + strides * fresh

    def cautious(self, leading: np.ndarray | bool = True) -> "Mixture":
        """A proposal does more harm by being too narrow than too wide. So this has a copy of each component that is
        twice as wide in the `leading` directions, and in which the small components count for more.
        """
        evened = np.sqrt(self.weights) / np.sqrt(self.weights).sum()
        widths = np.where(leading, 2, math.sqrt(1 + 3 / self.dimension))
        return Mixture.blend([self, Mixture(evened, self.means, np.outer(widths, widths) * self.covariances)], [4, 1])


def fitted(
    points: np.ndarray, weights: np.ndarray, earlier: Mixture | None = None, leading: np.ndarray | bool = True
) -> Mixture:
    """A mixture for distinct points, whose weights add up to 1. It spends its components on the `leading` directions.

    A point grows heavy when no move can leave it, as in a mode that is far narrower than the `earlier` mixture. So it
    gets a component of its own, which is narrower than the one that it lay in.
    """
    heavy, earlier = weights > HEAVY, earlier or _maximised(points, weights[None])
    light = _split_and_settled(points[~heavy], weights[~heavy], earlier, leading) if not heavy.all() else earlier
    if not heavy.any():
        return light
    owners = earlier.log_terms(earlier.distances(points[heavy])).argmax(axis=0)
    narrow = Mixture(weights[heavy], points[heavy], earlier.covariances[owners] / 16 + _floor(points[heavy]))
    return Mixture.blend([light, narrow], [max(weights[~heavy].sum(), 0.3), 1])


def _floor(centres: np.ndarray) -> np.ndarray:
    """The least covariance that rounding leaves room for."""
    return np.eye(centres.shape[1]) * ((1e-13 * centres[:, None]) ** 2 + 1e-200)


def _split_and_settled(
    points: np.ndarray, weights: np.ndarray, earlier: Mixture, leading: np.ndarray | bool
) -> Mixture:
    """Every component is split in two, for as long as there are points enough, and the EM algorithm settles the halves.

    It shares points out more evenly than their densities would, so that components overlap and do not follow chance
    clumps. If the points are too few even for one component, the `earlier` mixture stands.
    """
    weights = weights / weights.sum()
    worth = 1 / (weights @ weights)
    if worth < 3 * (earlier.dimension + 1):
        return earlier
    mixture = _maximised(points, weights[None])
    spreads = np.sqrt(np.diag(mixture.covariances[0])) * np.where(leading, 1, 2)
    needed = 3 * (earlier.dimension + 1) + np.count_nonzero(mixture.covariances) / 2  # by one component
    for _ in range(int(math.log2(min(worth / needed, MOST_COMPONENTS)))):
        mixture = _maximised(points, _halved(points, _owned(mixture, points, weights), spreads))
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


def _moments(points: np.ndarray, owned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shares = owned / (owned.sum(axis=1, keepdims=True) + 1e-300)
    means = shares @ points
    gaps = points.T - means[:, :, None]
    return means, (gaps * shares[:, None]) @ gaps.transpose(0, 2, 1)


def correlations_gain(covariances: np.ndarray, worth: np.ndarray | float) -> np.ndarray:
    """What its correlations add to twice a normal's mean log density, less Akaike's penalty for estimating them.

    Twenty parameters have 190 of them, and to estimate those where there are none would spoil most proposals.
    """
    size = covariances.shape[-1]
    uncorrelated = np.log(np.diagonal(covariances, axis1=-2, axis2=-1)).sum(axis=-1)
    return uncorrelated - np.linalg.slogdet(covariances)[1] - size * (size - 1) / worth


def _maximised(points: np.ndarray, owned: np.ndarray) -> Mixture:
    """Its second step: each component's moments. One that has too few points to give them is dropped."""
    size, totals = points.shape[1], owned.sum(axis=1)
    distinct = totals**2 / (np.einsum("kn,kn->k", owned, owned) + 1e-300)
    kept = (distinct > size + 2) | (distinct == distinct.max())
    (means, covariances), distinct = _moments(points, owned[kept]), distinct[kept, None, None]
    covariances += np.eye(size) * 1e-9 * covariances + _floor(means)  # never singular
    covariances = np.where(  # each is widened, since few points seem to spread less than they do
        correlations_gain(covariances, distinct.ravel())[:, None, None] > 0,
        covariances * (1 + (size + 1) / distinct),
        np.eye(size) * covariances * (1 + 3 / distinct),
    )
    return Mixture(totals[kept] / totals[kept].sum(), means, covariances)


def _halved(points: np.ndarray, owned: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """What each component `owned`, cut in two across its longest axis. Lengths are in units of the `spreads`."""
    means, covariances = _moments(points, owned)
    axes = np.linalg.eigh(covariances / np.outer(spreads, spreads))[1][:, :, -1] / spreads
    beyond = axes @ points.T > (axes * means).sum(axis=1, keepdims=True)
    return np.concatenate([owned * beyond, owned * ~beyond])
