"""beta(a, b), for priors only."""

import math

from .family import AsPrior, Family


def log_prior(x: float, a: float, b: float) -> float:
    scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return scale + (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)


FAMILY = Family(
    "beta",
    ("a", "b"),
    valid=lambda a, b: (a > 0) & (b > 0),
    needs="a > 0 and b > 0",
    prior=AsPrior(
        support=lambda a, b: (0.0, 1.0),
        typical=lambda a, b: a / (a + b),
        log_density=log_prior,
        draw=lambda rng, a, b: rng.beta(a, b),
    ),
    scipy=lambda stats, a, b: (stats.beta, (a, b)),
)
