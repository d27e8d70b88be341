"""A plain expression, as the distribution that always takes its value. A model file does not name it."""

import math

from .family import REAL, Family, InModel, Lanes, Maths, rounding_slack


def matches(maths: Maths, value: Lanes, wanted: Lanes) -> Lanes:
    return abs(value - wanted) <= rounding_slack(wanted, maths.least)


def log_density(maths: Maths, y: Lanes, value: Lanes) -> tuple[Lanes, Lanes]:
    log_match = maths.where(matches(maths, value, y), 0.0, -math.inf)
    return log_match, log_match


FAMILY = Family(
    "exact",
    ("value",),
    valid=lambda value: True,
    needs="a finite value",
    model=InModel(
        values=REAL,
        centre="value",
        draw=lambda maths, stream, value: value,
        log_density=log_density,
        flat=True,
    ),
    scipy=lambda stats, value: (stats.uniform, (value, 0)),  # never called: the exact filter compares the values
)
