"""poisson(mean). Success is relative to the best mean, which is the count itself."""

import math

from .family import COUNT, MAX_COUNT, Family, InModel, Lanes, Maths, Stream


def draw(maths: Maths, stream: Stream, mean: Lanes) -> Lanes:
    return maths.where(mean <= MAX_COUNT, stream.poisson(maths.least(mean, MAX_COUNT)), math.nan)


def log_density(maths: Maths, y: Lanes, mean: Lanes) -> tuple[Lanes, Lanes]:
    log_peak, log_success = maths.log_poisson_peak(y), -maths.deviance(y, mean)
    return log_peak + log_success, log_success


FAMILY = Family(
    "poisson",
    ("mean",),
    valid=lambda mean: mean >= 0,
    needs="mean >= 0",
    model=InModel(
        values=COUNT,
        centre="mean",
        draw=draw,
        log_density=log_density,
        zero_at_zero=True,
    ),
    scipy=lambda stats, mean: (stats.poisson, (mean,)),
)
