"""What a notebook imports from the book: `begin`, the checks of its parameters, and its ways of showing results."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.core.getipython import get_ipython

from ..data import read_observations
from ..model import Model
from ..results.plots import COLOURS, PALETTE, STYLE
from ..support.errors import positive, real, whole
from .claims import claim
from .outputs import check, figure, listed, listing, prose, scientific, table, with_errors
from .settings import Chapter, read_chapter, several

__all__ = [
    "COLOURS",
    "OTHER_COLOURS",
    "PALETTE",
    "begin",
    "check",
    "claim",
    "figure",
    "listed",
    "listing",
    "positive",
    "prose",
    "read_counts",
    "real",
    "scientific",
    "several",
    "table",
    "whole",
    "with_errors",
]

# For whatever is not a filter, so that each of COLOURS means one filter throughout the book.
OTHER_COLOURS = (PALETTE[4], "#5E3C99", PALETTE[5])

# Without a box, a legend's markers can be taken for data.
_BOXED_LEGENDS: dict[Any, Any] = {
    "legend.frameon": True,
    "legend.edgecolor": "0.8",
    "legend.framealpha": 1,
    "legend.fontsize": 9,
}


def begin(name: str, variables: Mapping[str, Any]) -> Chapter:
    """Call it as `begin("death", globals())`. It sets the style, and tells a reader which settings were changed."""
    chapter = read_chapter(name, variables)
    if shell := get_ipython():
        shell.run_line_magic("matplotlib", "inline")
    plt.rcParams.update(STYLE | _BOXED_LEGENDS)
    if chapter.changed:
        changes = ", ".join(f"`{key} = {str(value).replace('`', '')}`" for key, value in chapter.changed.items())
        prose(
            f"**This run has your settings:** {' '.join(changes.split())}. Its figures, tables and computed numbers "
            "are yours. The sentences and captions around them were written for the book's own settings, and a note "
            "marks each checked statement that your run does not bear out.",
            "note",
            lead=True,
        )
    return chapter


def read_counts(model: Model, file: object) -> pd.DataFrame:
    """A reader's file, as a fit would read it: `time`, `group`, the observed columns and the covariates."""
    read, network = read_observations(model, str(file)), model.network
    columns = dict(zip(network.columns, read.values.T, strict=True))
    columns |= dict(zip(network.covariates, read.covariates.T, strict=True))
    return pd.DataFrame({"time": read.times, "group": read.groups} | columns)
