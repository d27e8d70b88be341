"""gamma(shape, rate). Success is relative to the best rate."""

import math

from .family import POSITIVE, AsPrior, Family, InModel, Lanes, Maths


def log_prior(x: float, shape: float, rate: float) -> float:
    return shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * math.log(x) - rate * x


def log_density(maths: Maths, y: Lanes, shape: Lanes, rate: Lanes) -> tuple[Lanes, Lanes]:
    """It is shape / y times the Poisson probability of `shape` when the mean is rate * y."""
    log_peak, log_success = maths.log_poisson_peak(shape) + maths.log(shape / y), -maths.deviance(shape, rate * y)
    return log_peak + log_success, log_success


FAMILY = Family(
    "gamma",
    ("shape", "rate"),
    valid=lambda shape, rate: (shape > 0) & (rate > 0),
    needs="shape > 0 and rate > 0",
    prior=AsPrior(
        support=lambda shape, rate: (0.0, math.inf),
        typical=lambda shape, rate: shape / rate,
        log_density=log_prior,
        draw=lambda rng, shape, rate: rng.gamma(shape, 1 / rate),
    ),
    model=InModel(
        values=POSITIVE,
        centre="shape / rate",
        draw=lambda maths, stream, shape, rate: stream.gamma(shape) / rate,
        log_density=log_density,
        collapse=lambda shape, rate: (((rate == math.inf) & (shape > 0)) | ((shape == 0) & (rate > 0)), 0.0),
    ),
    scipy=lambda stats, shape, rate: (stats.gamma, (shape, 0, 1 / rate)),
)
