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
    """Independent runs of a `filter`, whose log estimates are `log_likelihoods`.

    `log_mean_likelihood` is the log of their mean estimate, which is the figure to report, and `standard_error` is its
    error. `relative_variance` is the estimates' variance over their squared mean, and `zero_share` the share that are
    zero. `mean_simulations` is the work of a run, and `cpu_seconds` the time of them all.

    `intervals` has, for each observation, the `runs` that reached it and their means: `log_likelihood` is the
    log of the mean factor, `success` is the success gathered, and
    `capped` is a share. `explanation` is that of the first zero estimate.
    Where the runs cannot support a `standard_error` it is infinite, and `doubt` says why and names the row to blame.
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
    doubt: str | None
    intervals: pd.DataFrame = field(repr=False)
    lost_mass: float = field(default=0.0, repr=False)

    def measures(self) -> dict[str, float]:
        """The six summaries, by name."""
        names = ("log_mean_likelihood", "standard_error", "relative_variance", "zero_share", "mean_simulations")
        return {name: getattr(self, name) for name in (*names, "cpu_seconds")}


def moments(log_estimates: np.ndarray) -> tuple[float, float, float]:
    """The log of the estimates' mean, its standard error, and their relative variance.

    When a few estimates outweigh the rest, the mean depends on larger ones that have not been seen, and the sample's
    variance says nothing of those. So the error is infinite unless the effective sample size passes a bar. The bar
    rises with the sample, since a tail that is too heavy to have a variance lets that size creep up too.
    """
    top, count = float(log_estimates.max()), len(log_estimates)
    if top == -math.inf or count == 1:
        return top, math.inf, math.nan
    scaled = np.exp(log_estimates - top)
    variance = float(scaled.var(ddof=1) / scaled.mean() ** 2)
    supported = count / (1 + variance) >= 1.5 * math.sqrt(count) + 1
    return top + math.log(scaled.mean()), math.sqrt(variance / count) if supported else math.inf, variance


def noisiest_row(log_factors: np.ndarray) -> int:
    """From the log factors of some runs at one point, by run and row, with NaN past a run's death.

    A row that few particles can follow leaves poor ancestors, and so spoils the next rows too. So this finds the first
    row that comes near the noisiest, and then the least likely in the stretch of unlikely rows that leads up to it.
    """
    factors = pd.DataFrame(log_factors)
    deaths = (factors == -math.inf).sum() / factors.count().clip(lower=1)
    noises = factors.where(factors > -math.inf).var().fillna(0) + 10 * deaths
    first = last = int(np.argmax(noises >= noises.max() / 4))
    usual = factors.median()
    while first and usual[first - 1] < usual.median():
        first -= 1
    return int(usual.loc[first:last].idxmin())
