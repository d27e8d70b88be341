"""normal(mean, sd). Success is relative to the best mean."""

import math

from .family import REAL, AsPrior, Family, InModel, Lanes, Maths


def log_prior(x: float, mean: float, sd: float) -> float:
    z = (x - mean) / sd
    return -0.5 * z * z - math.log(sd * math.sqrt(math.tau))


def log_density(maths: Maths, y: Lanes, mean: Lanes, sd: Lanes) -> tuple[Lanes, Lanes]:
    z = (y - mean) * (1 / sd)
    log_peak, log_success = -maths.log(sd * math.sqrt(math.tau)), -0.5 * z * z
    return log_peak + log_success, log_success


FAMILY = Family(
    "normal",
    ("mean", "sd"),
    valid=lambda mean, sd: sd > 0,
    needs="sd > 0",
    prior=AsPrior(
        support=lambda mean, sd: (-math.inf, math.inf),
        typical=lambda mean, sd: mean,
        log_density=log_prior,
        draw=lambda rng, mean, sd: rng.normal(mean, sd),
        spread=lambda mean, sd: sd,
    ),
    model=InModel(
        values=REAL,
        centre="mean",
        draw=lambda maths, stream, mean, sd: mean + sd * stream.normal(),
        log_density=log_density,
        collapse=lambda mean, sd: ((sd == 0) & (abs(mean) < math.inf), mean),
    ),
    scipy=lambda stats, mean, sd: (stats.norm, (mean, sd)),
)
