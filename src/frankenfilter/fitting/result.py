"""The result of a fit."""

import html
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import pmmh
from ..data import Data
from ..model.expressions import evaluate, named
from ..support import seeds
from ..support.errors import InputError, shown, suggestion, warn, whole
from . import diagnostics, doubts, evidence, prediction
from .checkpoint import Checkpoint, load
from .evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAMPLES = 200
PLOTS = ("posterior", "trace", "intervals", "predict", "replicate")


class Fit:
    """Draws from a posterior.

    `draws` has `chain`, `draw`, each fitted parameter and derived quantity, and `log_likelihood`. `model` is what was
    fitted, `filter` has the settings that were used, and `run` is what `run.json` says of the fit.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.model, self.filter = checkpoint, checkpoint.model, checkpoint.filter
        self._names = [*checkpoint.model.priors, *checkpoint.model.derived]
        chains = checkpoint.chains()
        self._all = pmmh.Draws.join(list(chains.values()))
        columns: dict[str, Any] = {
            "chain": np.concatenate([np.full(len(draws.keys), chain) for chain, draws in chains.items()]),
            "draw": np.concatenate([np.arange(len(draws.keys)) for draws in chains.values()]),
            **dict(zip(checkpoint.model.priors, self._all.points.T, strict=True)),
        }
        for name, expression in checkpoint.model.derived.items():
            columns[name] = evaluate(expression, named({**checkpoint.model.values, **columns}))
        self.draws = pd.DataFrame(columns | {"log_likelihood": self._all.log_likelihoods})
        settings = {
            "seed": checkpoint.seed,
            "chains": len(checkpoint.states),
            "warmup": checkpoint.warmup,
            "refresh": checkpoint.refresh,
        }
        self.run: dict[str, Any] = {
            "complete": checkpoint.outcome is not None,
            "outcome": checkpoint.outcome,
            "model": checkpoint.model.to_dict(),
            "data_sha256": checkpoint.observations.digest(),
            "settings": settings | {"iterations": int(self.draws["draw"].max()) + 1} | checkpoint.filter.settings(),
            "tuning": [*checkpoint.notes, *filter(None, [doubts.regions(checkpoint)])],
            "proposal_covariance": checkpoint.covariance.tolist(),
            "acceptance_rate": float(self._all.accepted.mean()),
            "cpu_seconds": checkpoint.cpu_seconds,
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self.draws, self._names)

    @cached_property
    def _intervals(self) -> pd.DataFrame:
        return prediction.intervals(self.checkpoint, SAMPLES // 2)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity: mean, sd, quantiles, `mcse`, `ess` and `r_hat`."""
        return self._summary.copy()

    def intervals(self) -> pd.DataFrame:
        """How hard each observation is, over 100 runs of the filter at posterior draws. See `Replicates`."""
        return self._intervals.copy()

    def predict(
        self,
        times: Iterable[object] | None = None,
        *,
        like: Data | None = None,
        samples: int = SAMPLES,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Hidden states given all the data, with observations drawn from them, in the form that `simulate` gives.

        By default these are at the data's own times, and their `kind` is "smoothed". Later `times`, or later rows
        of a table `like` with their covariates, are of kind "forecast": each `sample` goes on from its own last
        state, with its own parameters. The `seed` is by default the fit's, and changes only forecasts.
        """
        return prediction.predicted(self.checkpoint, times, like, whole("samples", samples), seed)

    def replicate(self, *, samples: int = SAMPLES, seed: int | None = None) -> pd.DataFrame:
        """Whole new outbreaks at the data's times, one for each posterior draw: a posterior predictive check."""
        return prediction.replicated(self.checkpoint, whole("samples", samples), seed)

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
        however many data there are. A fit by `Alive` or `AliveThreshold` is refused.
        """
        samples, seed = whole("samples", samples, 2, 1e7), seeds.resolve(seed)
        _, log_weights = evidence.weigh(self.checkpoint, samples, seed, workers, progress)
        if poor := diagnostics.poor_mixing(self._summary.loc[list(self.model.priors)]):
            warn(
                f"{poor}. If they missed part of the posterior, the evidence is probably too low, by more than its "
                "standard error shows. Fit with more iterations."
            )
        doubts.warn_of_model(self.checkpoint)
        return evidence.summarise(log_weights)

    def plot(self, kind: str = "posterior", **options: Any) -> "Figure":
        """Plot "posterior", "trace" or "intervals"; or "predict" or "replicate", with that method's options."""
        from . import plots  # matplotlib is slow to import

        if kind not in PLOTS:
            raise InputError(f"there is no plot {shown(kind)}. {suggestion(kind, PLOTS)}")
        if options and kind not in ("predict", "replicate"):
            raise InputError(f"the {kind} plot takes no options. Change the Figure that it returns instead.")
        if kind == "intervals":
            return plots.intervals(self.intervals(), self.model.time)
        if kind in ("posterior", "trace"):
            return getattr(plots, kind)(self.draws, self._names)
        network, paths = self.model.network, getattr(self, kind)(**options)
        if kind == "predict" and (options.get("times") is not None or options.get("like") is not None):
            smooth = self.predict(samples=options.get("samples", SAMPLES))
            paths = pd.concat([smooth, paths[paths["kind"] == "forecast"]])
        names = dict.fromkeys([*network.columns, *(network.species if kind == "predict" else ())])
        return plots.paths(
            paths, list(names), self.checkpoint.observations.frame(self.model), self.model.group, self.model.time
        )

    def to_arviz(self) -> Any:
        """The draws as ArviZ's InferenceData (before its version 1) or DataTree (since)."""
        arviz = diagnostics.import_arviz()
        table = self.draws.assign(**{" accepted": self._all.accepted})
        statistics = {"log_likelihood_estimate": "log_likelihood", "accepted": " accepted"}
        groups = {
            "posterior": {name: diagnostics.by_chain(table, name) for name in self._names},
            "sample_stats": {name: diagnostics.by_chain(table, column) for name, column in statistics.items()},
        }
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _heading(self) -> str:
        return f"{self.checkpoint.flags()}: {self.checkpoint.outcome or f'unfinished, with {len(self.draws):,} draws'}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._summary.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        table = self._summary.reset_index().to_html(index=False, border=0, float_format="{:.4g}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"


def load_fit(folder: str | os.PathLike[str]) -> Fit:
    """The fit that was saved in a folder, finished or not."""
    checkpoint = load(Path(folder))
    if checkpoint.warming or not checkpoint.chains():
        raise InputError(f"the fit in {folder} stopped in warm-up, and has no draws yet. Go on with --resume.")
    return Fit(checkpoint)
