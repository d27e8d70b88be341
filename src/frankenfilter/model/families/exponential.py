"""exponential(rate). Success is relative to the best rate."""

import math

from .family import NOT_NEGATIVE, AsPrior, Family, InModel, Lanes, Maths


def log_density(maths: Maths, y: Lanes, rate: Lanes) -> tuple[Lanes, Lanes]:
    """The best rate is 1 / y. At y = 0 there is no best, and success is 1."""
    log_f = maths.log(rate) - rate * y
    return log_f, maths.where(y > 0, log_f + maths.log(y) + 1, 0.0)


FAMILY = Family(
    "exponential",
    ("rate",),
    valid=lambda rate: rate > 0,
    needs="rate > 0",
    prior=AsPrior(
        support=lambda rate: (0.0, math.inf),
        typical=lambda rate: 1 / rate,
        log_density=lambda x, rate: math.log(rate) - rate * x,
        draw=lambda rng, rate: rng.exponential(1 / rate),
    ),
    model=InModel(
        values=NOT_NEGATIVE,
        centre="1 / rate",
        draw=lambda maths, stream, rate: -maths.log(stream.uniform()) / rate,
        log_density=log_density,
        collapse=lambda rate: (rate == math.inf, 0.0),
    ),
    scipy=lambda stats, rate: (stats.expon, (0, 1 / rate)),
)
