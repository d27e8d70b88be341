"""Figures of draws and paths, and the style that all the project's figures share."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from ..support.errors import warn

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MAX_PANELS = 24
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


def with_fonts(figure: Figure) -> Figure:
    """Let Matplotlib look in every plain font for a label's characters. Its Last Resort font has only boxes."""
    plain = {font.name for font in fontManager.ttflist if (font.style, font.weight) == ("normal", 400)}
    for label in figure.findobj(Text):
        if not label.get_text().isascii():
            label.set_fontfamily([*label.get_fontfamily(), *sorted(plain, key=lambda name: ("Resort" in name, name))])
    return figure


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
    return with_fonts(figure)


def posterior(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each quantity's histogram, with its median and central 95% interval marked below."""
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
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
    return with_fonts(figure)


def _literal(text: object) -> str:
    """A user's label, with nothing in it read as mathematics."""
    return str(text).replace("$", r"\$")


def intervals(rows: pd.DataFrame, time: str = "time") -> Figure:
    """For each observation: how likely it is, the work that it takes, and how often the cap is reached."""
    measures = {"log_likelihood": "log-likelihood", "simulations": "simulations", "capped": "share capped"}
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(7.5, 4.6))
        panels = figure.subplots(3, 1, sharex=True)
        for panel, (column, label) in zip(panels, measures.items(), strict=True):
            for group, part in rows.groupby("group", dropna=False):
                panel.plot(part["time"], part[column], "o-", ms=3, lw=0.7, label=f"group {_literal(group)}")
            panel.set_ylabel(label)
        if rows["simulations"].max() > 30 * rows["simulations"].min() > 0:
            panels[1].set_yscale("log")
        panels[2].set(ylim=(-0.05, 1.05), xlabel=_literal(time))
        _tidy_dates(panels[2], rows["time"])
        if 1 < rows["group"].nunique() <= len(PALETTE):
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return with_fonts(figure)


def _tidy_dates(panel: Axes, times: pd.Series) -> None:
    if times.dtype.kind == "M":
        panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def paths(
    samples: pd.DataFrame, names: Sequence[str], data: pd.DataFrame, group: str | None, time: str = "time"
) -> Figure:
    """The median and the central 50% and 95% of sampled paths, with the data, for up to MAX_PANELS series."""
    series = [(name, label) for name in names for label in (data[group].unique() if group else [None])]
    if len(series) > MAX_PANELS:
        warn(f"the plot shows the first {MAX_PANELS} of {len(series)} series. The table of paths has them all.")
    series = series[:MAX_PANELS]
    columns = min(len(series), 2)
    rows = math.ceil(len(series) / columns)
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(7.5, 0.6 + 2.1 * rows))
        for place, (name, label) in enumerate(series, 1):
            panel = figure.add_subplot(rows, columns, place)
            mine, seen = (table[table[group] == label] if group else table for table in (samples, data))
            mine = mine.dropna(subset=name)  # a total is missing between its rows
            by_time = mine[name].astype(float).groupby(mine["time"])
            low, lower, median, upper, high = (by_time.quantile(q) for q in (0.025, 0.25, 0.5, 0.75, 0.975))
            panel.fill_between(median.index, low, high, color=PALETTE[0], alpha=0.2, lw=0, label="95%")
            panel.fill_between(median.index, lower, upper, color=PALETTE[0], alpha=0.35, lw=0, label="50%")
            panel.plot(median, color=PALETTE[0], label="median")
            if name in seen:
                panel.plot(seen["time"], seen[name], "o", color="black", ms=3, label="data")
            if mine["time"].max() > seen["time"].max():
                panel.axvline(seen["time"].max(), color="0.4", ls=":", label="forecast begins")
            panel.set(xlabel=_literal(time), ylabel=_literal(name), title=_literal(f"{group} {label}") if group else "")
            _tidy_dates(panel, seen["time"])
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return with_fonts(figure)
