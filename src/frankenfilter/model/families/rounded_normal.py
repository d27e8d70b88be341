"""rounded_normal(mean, sd): a normal rounded to a count, and 0 if below. Success is relative to the best mean."""

import math
from functools import cache
from typing import Any

import numpy as np

from .family import COUNT, Family, InModel, Lanes, Maths, Stream

_WIDE = 1e5  # past this sd, a unit's probability is the density at its middle, and a difference would lose digits


def draw(maths: Maths, stream: Stream, mean: Lanes, sd: Lanes) -> Lanes:
    return maths.most(maths.nearest(mean + sd * stream.normal()), 0.0)


def log_density(maths: Maths, y: Lanes, mean: Lanes, sd: Lanes) -> tuple[Lanes, Lanes]:
    """A normal is symmetric, so y's unit is taken above the mean, where the tail keeps its digits."""
    where, scale = maths.where, 1 / sd
    gap = where(y > 0, abs(y - mean), mean)
    beyond_near, beyond_far = (maths.log_normal_tail((gap + half) * scale) for half in (-0.5, 0.5))
    log_unit = beyond_near + maths.log(maths.one_less_exp(beyond_near - beyond_far))
    log_peak = maths.log(maths.one_less_exp(-math.log(2) - maths.log_normal_tail(0.5 * scale)))
    log_height = maths.log(scale / math.sqrt(math.tau))
    log_unit = where(sd > _WIDE, log_height - 0.5 * (gap * scale) * (gap * scale), log_unit)
    log_peak = where(y > 0, where(sd > _WIDE, log_height, log_peak), 0.0)
    log_f = where((y > 0) & (beyond_near > -math.inf), log_unit, beyond_near)
    log_match = where(maths.most(maths.nearest(mean), 0.0) == y, 0.0, -math.inf)
    sharp = sd < 1e-150
    return where(sharp, log_match, log_f), where(sharp, log_match, maths.least(log_f - log_peak, 0.0))


@cache
def _in_scipy(stats: Any) -> Any:
    class RoundedNormal(stats.rv_discrete):
        def _argcheck(self, mean: Any, sd: Any) -> Any:
            return sd >= 0

        def _logpmf(self, y: Any, mean: Any, sd: Any) -> Any:
            with np.errstate(all="ignore"):
                near, far = (stats.norm.logsf((np.where(y > 0, abs(y - mean), mean) + h) / sd) for h in (-0.5, 0.5))
                log_f = np.where((y > 0) & (near > -np.inf), near + np.log(-np.expm1(far - near)), near)
                return np.where(sd > 0, log_f, np.log(1.0 * (np.maximum(np.rint(mean), 0) == y)))

        def _pmf(self, y: Any, mean: Any, sd: Any) -> Any:
            return np.exp(self._logpmf(y, mean, sd))

        def _sf(self, y: Any, mean: Any, sd: Any) -> Any:
            return stats.norm.sf((y + 0.5 - mean) / np.maximum(sd, 1e-100))

    return RoundedNormal()


FAMILY = Family(
    "rounded_normal",
    ("mean", "sd"),
    valid=lambda mean, sd: sd >= 0,
    needs="sd >= 0",
    model=InModel(values=COUNT, centre="mean", draw=draw, log_density=log_density),
    scipy=lambda stats, mean, sd: (_in_scipy(stats), (mean, sd)),
)
