"""lognormal(mu, sigma), whose log is normal(mu, sigma). Success is relative to the best mu."""

import math

import numpy as np

from .family import POSITIVE, AsPrior, Family, InModel, Lanes, Maths


def log_prior(x: float, mu: float, sigma: float) -> float:
    z = (math.log(x) - mu) / sigma
    return -math.log(x) - 0.5 * z * z - math.log(sigma * math.sqrt(math.tau))


def log_density(maths: Maths, y: Lanes, mu: Lanes, sigma: Lanes) -> tuple[Lanes, Lanes]:
    z = (maths.log(y) - mu) * (1 / sigma)
    log_peak, log_success = -maths.log(y) - maths.log(sigma * math.sqrt(math.tau)), -0.5 * z * z
    return log_peak + log_success, log_success


FAMILY = Family(
    "lognormal",
    ("mu", "sigma"),
    valid=lambda mu, sigma: sigma > 0,
    needs="sigma > 0",
    prior=AsPrior(
        support=lambda mu, sigma: (0.0, math.inf),
        typical=lambda mu, sigma: math.exp(min(mu, 700)),  # the median, since a vague prior's mean is huge
        log_density=log_prior,
        draw=lambda rng, mu, sigma: rng.lognormal(mu, sigma),
    ),
    model=InModel(
        values=POSITIVE,
        centre="exp(mu)",
        draw=lambda maths, stream, mu, sigma: maths.exp(mu + sigma * stream.normal()),
        log_density=log_density,
        collapse=lambda mu, sigma: ((mu == -math.inf) & (sigma > 0), 0.0),
    ),
    scipy=lambda stats, mu, sigma: (stats.lognorm, (sigma, 0, np.exp(mu))),
)
