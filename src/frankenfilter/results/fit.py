"""The result of a fit."""

import html
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data import Data
from ..filtering.simulation import whole_columns
from ..fitting import diagnostics, evidence
from ..fitting.assessment import table_of
from ..fitting.evidence import Evidence
from ..fitting.state import Checkpoint
from ..model import Process
from ..support import seeds
from ..support.errors import InputError, shown, suggestion, warn, whole
from ..support.jobs import Workers
from . import prediction, residuals
from .checkpoint import load, with_code

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAMPLES = 200
PLOTS = ("posterior", "trace", "pairs", "intervals", "residuals", "predict", "replicate")


class Fit:
    """Draws from a posterior.

    `draws` has `chain`, `draw`, each fitted parameter and derived quantity, and `log_likelihood`. `model` is what was
    fitted, `filter` has the settings that were used, and `run` is what `run.json` says of the fit.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        request, learned, assessment = checkpoint.request, checkpoint.tuning, checkpoint.assessment
        self.checkpoint, self.model, self.filter = checkpoint, request.model, learned.filter
        self.draws = table_of(checkpoint)
        self._names = [*request.model.priors, *request.model.derived]
        self._accepted = checkpoint.chains.draws().accepted
        settings = {
            "seed": request.seed,
            "chains": request.chains,
            "warmup": learned.warmup,
            "refresh": checkpoint.chains.refresh,
            "iterations": int(self.draws["draw"].max()) + 1,
        }
        self.run: dict[str, Any] = {
            "complete": assessment is not None,
            "outcome": assessment and assessment.outcome,
            "warnings": [*learned.warnings, *(assessment.warnings if assessment else ())],
            "model": request.model.to_dict(),
            "data_sha256": request.observations.digest(),
            "settings": settings | learned.filter.settings(),
            "tuning": [*learned.notes, *(assessment.notes if assessment else ())],
            "proposal_covariance": learned.covariance.tolist(),
            "acceptance_rate": float(self._accepted.mean()),
            "cpu_seconds": checkpoint.cpu_seconds,
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self.draws, self._names)

    @cached_property
    def _intervals(self) -> pd.DataFrame:
        return prediction.intervals(self.checkpoint, SAMPLES // 2)

    @cached_property
    def _residuals(self) -> pd.DataFrame:
        return residuals.residuals(self.checkpoint, residuals.DRAWS)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity: mean, sd, quantiles, `mcse`, `ess` and `r_hat`."""
        return self._summary.copy()

    def intervals(self) -> pd.DataFrame:
        """How hard each observation is, over 100 runs of the filter at posterior draws. See `Replicates`."""
        return self._intervals.copy()

    def residuals(self) -> pd.DataFrame:
        """Where each observed value falls in what the earlier rows predicted, averaged over 100 posterior draws.

        The columns are `group`, `time`, `column`, `observed` and `share_below`: the chance of a smaller value, plus
        half that of an equal one. Under a good model those spread evenly from 0 to 1, and one very near either end is
        a surprise. They are shares of 25,600 simulated values. A censored count has none.
        """
        return self._residuals.copy()

    def predict(
        self,
        times: Iterable[object] | None = None,
        *,
        like: Data | None = None,
        samples: int = SAMPLES,
        seed: int | None = None,
        values: Mapping[str, float] | None = None,
        show: Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """`samples` paths of the hidden states given all the data, with observations, in the form of `simulate`.

        By default these are at the data's own times, and their `kind` is "smoothed". Later `times`, or later rows
        of a table `like` with their covariates, are of kind "forecast": each `sample` goes on from its own last
        state, with its own parameters. The `seed` is by default the fit's, and changes only forecasts.

        `values` gives parameters new values from the last row on, for a forecast under another scenario. `show`
        adds columns, as {"incidence": "count(infection)"}. Each is an expression such as [observe] may have, without
        total() or dt, and may use derived quantities.
        """
        return prediction.predicted(self.checkpoint, times, like, whole("samples", samples), seed, values, show)

    def replicate(
        self, *, samples: int = SAMPLES, seed: int | None = None, show: Mapping[str, str] | None = None
    ) -> pd.DataFrame:
        """Whole new outbreaks at the data's times, one for each posterior draw: a posterior predictive check.

        `samples`, `seed` and `show` are as for `predict`.
        """
        return prediction.replicated(self.checkpoint, whole("samples", samples), seed, show)

    def evidence(
        self,
        *,
        samples: int = evidence.SAMPLES,
        seed: int | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> Evidence:
        """The model's marginal likelihood, by importance sampling with `samples` fresh runs of the filter.

        The result depends on the seed, and not on the number of `workers`. It also depends on the priors' widths,
        however many data there are. `progress=False` leaves only warnings.
        """
        samples, seed = whole("samples", samples, 2, 1e7), seeds.resolve(seed)
        with Workers(workers, samples) as pool:
            result = evidence.estimate(self.checkpoint, samples, seed, pool, progress)
        for warning in self.checkpoint.assessment.doubts if self.checkpoint.assessment else ():
            warn(f"the evidence may be too low, since {warning}.")
        return result

    def plot(
        self,
        kind: str = "posterior",
        *,
        quantities: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        **options: Any,
    ) -> "Figure":
        """A Matplotlib figure, of this `kind`.

        - "posterior": each parameter's histogram, with its prior behind it.
        - "trace": each chain's draws, in order.
        - "pairs": each pair of parameters, with their rank correlation. Of many, it takes the most correlated.
        - "intervals" and "residuals": those methods' tables, against time.
        - "predict" and "replicate": bands of those methods' paths, with the data. It takes their `options`. There is
          a row for each quantity that is not constant, and a column for each group. With over four groups, it shows
          only the observed columns and those of `show`.

        `quantities` chooses the parameters or the columns, and `groups` the groups, in order.
        """
        from . import figures  # matplotlib is slow to import

        if kind not in PLOTS:
            raise InputError(f"there is no plot {shown(kind)}. {suggestion(kind, PLOTS)}")
        if options and kind not in ("predict", "replicate"):
            raise InputError(f"the {kind} plot has no option {next(iter(options))}. Change the Figure that it returns.")
        if kind in ("posterior", "trace", "pairs"):
            return figures.of_draws(kind, self.model, self.draws, quantities)
        if kind in ("intervals", "residuals"):
            return figures.of_rows(kind, self.model, getattr(self, kind)(), quantities, groups)
        paths, show = getattr(self, kind)(**options), options.get("show") or {}
        if kind == "predict" and (options.get("times") is not None or options.get("like") is not None):
            smooth = self.predict(samples=options.get("samples", SAMPLES), show=show)
            paths = pd.concat([smooth, paths[paths["kind"] == "forecast"]])
        data = self.checkpoint.request.observations.frame(self.model)
        return figures.of_paths(self.model, paths, data, list(show), quantities, groups)

    def to_arviz(self) -> Any:
        """The fit as ArviZ's InferenceData (before its version 1) or DataTree (since).

        Beside the draws it has `observed_data`, and as `posterior_predictive` the outbreaks of `replicate`, so that
        ArviZ's predictive plots work. It has no `log_likelihood`, because `loo` does not apply. That needs rows that
        are independent given the parameters, and each one's exact likelihood. Here the hidden state ties the rows
        together, and the likelihood is only estimated. Compare models by `evidence`.
        """
        import arviz  # which is slow

        table = self.draws.assign(**{" accepted": self._accepted})
        statistics = {"log_likelihood_estimate": "log_likelihood", "accepted": " accepted"}
        groups = {
            "posterior": {name: diagnostics.by_chain(table, name) for name in self._names},
            "sample_stats": {name: diagnostics.by_chain(table, column) for name, column in statistics.items()},
        }
        data, columns = self.checkpoint.request.observations, self.model.network.columns
        labels = np.array([data.label(row) for row in range(len(data))]) if self.model.group else data.shown_times()
        rows = {name: seen for name, seen in zip(columns, ~np.isnan(data.values.T), strict=True) if seen.any()}
        kinds = {
            name: int if counts else float for name, counts in zip(columns, whole_columns(self.model), strict=True)
        }
        groups["observed_data"] = {
            name: data.values[seen, columns.index(name)].astype(kinds[name]) for name, seen in rows.items()
        }
        if len(drawn := prediction.replicated_columns(self.checkpoint, SAMPLES)):
            groups["posterior_predictive"] = {
                name: drawn[None, :, seen, columns.index(name)].astype(kinds[name]) for name, seen in rows.items()
            }
        axes = {
            "coords": {f"{name} row": labels[seen] for name, seen in rows.items()},
            "dims": {name: [f"{name} row"] for name in rows if name not in self._names},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **axes)
        return arviz.from_dict(groups, **axes)

    def _heading(self) -> str:
        outcome = self.run["outcome"] or f"unfinished, with {len(self.draws):,} draws"
        return f"{self.filter.flags(self.checkpoint.chains.refresh)}: {outcome}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._summary.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        table = self._summary.reset_index().to_html(index=False, border=0, float_format="{:.4g}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"


def load_fit(folder: str | os.PathLike[str], process: Process | None = None) -> Fit:
    """The fit that was saved in a folder, with its warnings again. An unfinished fit opens too, and warns of that.

    The fit of a `Process` needs that `process` again, to simulate.
    """
    checkpoint = load(Path(folder))
    if process is not None:
        checkpoint = with_code(checkpoint, process)
    if not checkpoint.chains.each():
        raise InputError(f"the fit in {folder} stopped in warm-up, and has no draws yet. Go on with --resume.")
    fit = Fit(checkpoint)
    if not checkpoint.assessment:
        warn(f"the fit in {folder} is unfinished, so nothing has checked its draws. Go on with --resume.")
    for warning in fit.run["warnings"]:
        warn(warning)
    return fit
