"""Adding up independent runs of a filter."""

import math
import time
from collections.abc import Sequence

import numpy as np

from .estimator import Estimator
from .filters import Exact
from .results import Replicates, moments, noisiest_row

_ADDED = ("simulations", "success", "capped")
_KEPT = 200  # runs whose factors are kept, to find the row that their noise comes from


class Tally:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, rows = estimator, len(estimator.observations)
        self.log_likelihoods: list[float] = []
        self._factors: list[np.ndarray] = []
        self._totals = {"log_likelihood": np.full(rows, -math.inf), **{name: np.zeros(rows) for name in _ADDED}}
        self._runs = np.zeros(rows, int)  # that reached each row
        self._explanation: str | None = None
        self._seconds = 0.0

    def run(self, point: Sequence[float], key: int) -> None:
        began = time.thread_time()
        log_likelihood = self._estimator(point, key)
        self._seconds += time.thread_time() - began
        report = self._estimator.report()
        reached, logs = slice(len(report)), self._totals["log_likelihood"]
        logs[reached] = np.logaddexp(logs[reached], report["log_likelihood"])
        for name in _ADDED:
            self._totals[name][reached] += report[name]
        self._runs[reached] += 1
        if len(self._factors) < _KEPT:
            self._factors.append(self._estimator.log_factors())
        if self._explanation is None and log_likelihood == -math.inf:
            self._explanation = self._estimator.explain()
        self.log_likelihoods.append(log_likelihood)

    def moments(self) -> tuple[float, float, float]:
        if isinstance(self._estimator.filter, Exact):
            return self.log_likelihoods[0], 0.0, 0.0
        return moments(np.array(self.log_likelihoods))

    def result(self) -> Replicates:
        estimator, logs = self._estimator, np.array(self.log_likelihoods)
        with np.errstate(divide="ignore", invalid="ignore"):
            means = {"log_likelihood": self._totals["log_likelihood"] - np.log(self._runs)}
            means |= {name: self._totals[name] / self._runs for name in _ADDED}
        mean, error, variance = self.moments()
        return Replicates(
            logs,
            estimator.filter,
            mean,
            error,
            variance,
            zero_share=float(np.mean(logs == -math.inf)),
            mean_simulations=float(self._totals["simulations"].sum() / len(logs)),
            cpu_seconds=self._seconds,
            explanation=self._explanation,
            doubt=self._doubt() if error == math.inf and mean > -math.inf else None,
            intervals=estimator.by_row(means).assign(runs=self._runs),
            lost_mass=estimator.lost_mass(),
        )

    def _doubt(self) -> str:
        if len(self._factors) < 5:
            return "so few runs can give no standard error. Ask for more replicates."
        place = self._estimator.observations.label(noisiest_row(np.array(self._factors)))
        return (
            "a few runs outweigh the rest, so there is no standard error, and the value is probably too low. Most of "
            f"the noise begins at {place}. Check that row and the parameters' values, or use more simulations."
        )
