"""uniform(low, high). Success is 1 inside and 0 outside."""

import math

from .family import REAL, AsPrior, Family, InModel, Lanes, Maths, rounding_slack


def log_inside(maths: Maths, y: Lanes, low: Lanes, high: Lanes) -> Lanes:
    slack = rounding_slack(y, maths.least)
    return maths.where((low <= y + slack) & (y - slack <= high), 0.0, -math.inf)


def log_density(maths: Maths, y: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    log_success = log_inside(maths, y, low, high)
    return log_success - maths.log(high - low), log_success


FAMILY = Family(
    "uniform",
    ("low", "high"),
    valid=lambda low, high: low < high,
    needs="low < high",
    prior=AsPrior(
        support=lambda low, high: (low, high),
        typical=lambda low, high: (low + high) / 2,
        log_density=lambda x, low, high: -math.log(high - low),
        draw=lambda rng, low, high: rng.uniform(low, high),
    ),
    model=InModel(
        values=REAL,
        centre="(low + high) / 2",
        draw=lambda maths, stream, low, high: low + (high - low) * stream.uniform(),
        log_density=log_density,
        collapse=lambda low, high: ((low == high) & (abs(low) < math.inf), low),
        flat=True,
    ),
    scipy=lambda stats, low, high: (stats.uniform, (low, high - low)),
)
