"""The reference from which a population sets out: wider than any posterior is likely to be."""

import numpy as np

from . import pmmh
from .mixture import Mixture

SCATTERED = 32  # components


def scattered(target: pmmh.Target, start: list[float], rng: np.random.Generator) -> Mixture:
    """The prior, the starting values, and values that are scattered over many orders of magnitude.

    The prior alone would not do. A vague one may give the real mode a billionth of its mass, and all the rest to a
    plateau, on which nothing shows the way.
    """
    low, centre, high = np.quantile(prior_positions(target, rng, 500), [0.16, 0.5, 0.84], axis=0)
    spread = np.maximum((high - low) / 2, 1e-9 * np.abs(centre) + 1e-100)
    typical = np.array(target.position_of([prior.typical for prior in target.priors]))
    logged = np.array([not scale.unbounded for scale in target.scales])
    decades = np.log(10) * rng.uniform(-5, 1, (SCATTERED, len(centre)))
    changed = rng.random(decades.shape) < 0.7
    means = np.where(changed, np.where(logged, typical + decades, 0), centre)
    spreads = np.where(changed, np.where(logged, 2, (spread + np.abs(centre)) * np.exp(decades) / 10), spread)
    position = np.array(target.position_of(start))
    near = np.minimum(spread, np.where(logged, 0.5, np.where(position, np.abs(position) / 2, np.inf)))
    return Mixture(
        weights=np.array([0.5, 0.1, *[0.4 / SCATTERED] * SCATTERED]),
        means=np.array([centre, position, *means]),
        covariances=np.array([np.diag(one**2) for one in (spread, near, *spreads)]),
    )


def prior_positions(target: pmmh.Target, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draws on the walk's scale. A value that rounds onto the end of its prior's range is replaced by a typical one."""
    columns = []
    for prior, scale in zip(target.priors, target.scales, strict=True):
        low, high = prior.support
        values = [prior.draw(rng) for _ in range(count)]
        columns.append([scale.free(x if low < x < high else prior.typical) for x in values])
    return np.transpose(columns)
