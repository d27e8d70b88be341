"""log_uniform(low, high), whose log is uniform. It is for priors only."""

import math

from .family import AsPrior, Family

FAMILY = Family(
    "log_uniform",
    ("low", "high"),
    valid=lambda low, high: (low > 0) & (low < high),
    needs="0 < low < high",
    prior=AsPrior(
        support=lambda low, high: (low, high),
        typical=lambda low, high: math.sqrt(low) * math.sqrt(high),
        log_density=lambda x, low, high: -math.log(x) - math.log(math.log(high) - math.log(low)),
        draw=lambda rng, low, high: math.exp(rng.uniform(math.log(low), math.log(high))),
    ),
    scipy=lambda stats, low, high: (stats.loguniform, (low, high)),
)
