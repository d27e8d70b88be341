"""What runs of a filter give."""

import html
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .filters import Filter


class _Shown:
    intervals: pd.DataFrame

    def _repr_html_(self) -> str:
        table = self.intervals.dropna(axis=1, how="all").to_html(
            index=False, border=0, max_rows=20, float_format="{:.4g}".format
        )
        return f"<p>{html.escape(repr(self))}</p>{table}"


@dataclass(frozen=True, eq=False)
class Estimate(_Shown):
    """One run of a filter.

    `intervals` has a row for each observation: `group`, `time`, `log_likelihood` (its factor of the
    estimate), `simulations`, `success` and `capped`. Rows after a zero are not run, and have no estimate.
    `explanation` says why the estimate is zero, if it is. For the exact filter, `lost_mass` is the probability
    that truncation dropped, summed over the intervals.
    """

    log_likelihood: float
    filter: Filter
    explanation: str | None
    intervals: pd.DataFrame = field(repr=False)
    lost_mass: float = field(default=0.0, repr=False)


@dataclass(frozen=True, eq=False)
class Replicates(_Shown):
    """Independent runs of a filter.

    `intervals` has, for each observation, the `runs` that reached it and their means: `log_likelihood` is the
    log of the mean factor, `success` is the success gathered, and
    `capped` is a share. `explanation` is that of the first zero estimate.
    The exact filter is run only once, and gives its `lost_mass`.
    """

    log_likelihoods: np.ndarray = field(repr=False)
    filter: Filter
    log_mean_likelihood: float
    standard_error: float  # of that log
    relative_variance: float
    zero_share: float
    mean_simulations: float
    cpu_seconds: float
    explanation: str | None
    intervals: pd.DataFrame = field(repr=False)
    lost_mass: float = field(default=0.0, repr=False)

    def measures(self) -> dict[str, float]:
        """The six summaries, by name."""
        names = ("log_mean_likelihood", "standard_error", "relative_variance", "zero_share", "mean_simulations")
        return {name: getattr(self, name) for name in (*names, "cpu_seconds")}


def moments(log_estimates: np.ndarray) -> tuple[float, float, float]:
    """The log of the estimates' mean, its standard error, and their relative variance."""
    top = float(log_estimates.max())
    if top == -math.inf:
        return top, math.nan, math.nan
    scaled = np.exp(log_estimates - top)
    variance = float(scaled.var(ddof=1) / scaled.mean() ** 2) if len(scaled) > 1 else math.nan
    return top + math.log(scaled.mean()), math.sqrt(variance / len(scaled)), variance
