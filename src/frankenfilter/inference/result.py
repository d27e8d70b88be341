"""The result of a fit, and the folder that it is saved as."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import diagnostics
from ..errors import InputError, shown, suggestion
from ..filters import Filter
from ..model import Model
from ..text import to_csv, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
PLOTS = ("posterior", "trace")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Draws from a posterior.

    `draws` has `chain`, `draw`, each fitted parameter and derived quantity, and `log_likelihood`. `filter` has
    the settings that made them, and `run` is the content of `run.json`.
    """

    model: Model
    filter: Filter
    draws: pd.DataFrame
    run: dict[str, Any]

    @property
    def _names(self) -> list[str]:
        return [*self.model.priors, *self.model.derived]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self.draws, self._names)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity: mean, sd, quantiles, `mcse`, `ess` and `r_hat`."""
        return self._summary.copy()

    def plot(self, kind: str = "posterior") -> "Figure":
        """The "posterior" histograms, or the chains' "trace"."""
        from .. import plots  # matplotlib is slow to import

        if kind not in PLOTS:
            raise InputError(f"there is no plot {shown(kind)}. {suggestion(kind, PLOTS)}")
        return getattr(plots, kind)(self.draws, self._names)

    def __repr__(self) -> str:
        return f"{len(self.draws):,} draws by {self.filter}\n{self._summary.to_string(float_format='{:.4g}'.format)}"


def claim_folder(out: str | os.PathLike[str]) -> Path:
    """Make the folder before any work is done, and refuse one that holds a fit."""
    folder = Path(out)
    names = ["draws.csv", "summary.csv", "run.json", *(f"{kind}.png" for kind in PLOTS)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if found := [name for name in names if (folder / name).exists()]:
            raise InputError(f"{folder} already holds {found[0]}. Choose another folder, or delete this one.")
        write_text(folder / ".probe", "")
        (folder / ".probe").unlink()
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None
    return folder


def save_draws(fit: Fit, folder: Path) -> None:
    """The quick part of saving, which is all that an interrupted fit does."""
    versions = {name: version(name) for name in ("frankenfilter", "numba", "llvmlite", "numpy")}
    write_text(folder / "draws.csv", to_csv(fit.draws))
    write_text(folder / "run.json", json.dumps({"format": FORMAT, **fit.run, "versions": versions}, indent=2) + "\n")


def save_report(fit: Fit, folder: Path) -> None:
    write_text(folder / "summary.csv", to_csv(fit.summary().reset_index()))
    for kind in PLOTS:
        fit.plot(kind).savefig(folder / f"{kind}.png")
