"""Figures of draws, and the style that all the project's figures share."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLOURS = {
    "franken": PALETTE[0],
    "bootstrap": PALETTE[1],
    "alive": PALETTE[2],
    "alive-threshold": PALETTE[3],
    "exact": PALETTE[6],
}
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.figsize": (7.5, 3.2),
    "figure.dpi": 130,
    "font.size": 10,
    "legend.frameon": False,
}


class Picture(Figure):
    """A figure that pyplot does not hold, and that a notebook still shows."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def trace(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each chain's path, one panel a quantity."""
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(7.5, 0.6 + 1.4 * len(names)))
        panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
        for panel, name in zip(panels, names, strict=True):
            for chain, part in draws.groupby("chain"):
                panel.plot(part["draw"], part[name], linewidth=0.5, alpha=0.8, label=f"chain {chain}")
            panel.set_ylabel(name)
        panels[-1].set_xlabel("draw")
        legend = figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        for line in legend.get_lines():
            line.set_linewidth(2)
    return figure


def posterior(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each quantity's histogram, with its median and central 95% interval marked below."""
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(1.5 + 2 * columns, 2.5 * rows))
        for place, name in enumerate(names, 1):
            panel = figure.add_subplot(rows, columns, place)
            values = draws[name][np.isfinite(draws[name])]
            if len(values):
                heights = panel.hist(values, bins=40, density=True, alpha=0.7)[0]
                low, median, high = values.quantile([0.025, 0.5, 0.975])
                spread = [[median - low], [high - median]]
                panel.errorbar(median, -0.04 * np.max(heights), xerr=spread, fmt="o", color="black", ms=4)
            panel.set(xlabel=name, ylabel="posterior density" if (place - 1) % columns == 0 else "", yticks=[])
            panel.locator_params(axis="x", nbins=4)
    return figure
