"""Figures of draws and paths, and the style that all the project's figures share."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from ..model.distributions import Prior

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
ACROSS = 4  # the most panels side by side
GROUP = " group"  # the column of labels in the tables of `paths`. No user's name begins with a space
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


def _styled(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """In the project's style, and with every plain font to try for a label. The Last Resort font has only boxes."""

    @wraps(draw)
    def drawn(*arguments: Any) -> Figure:
        with mpl.rc_context(STYLE):
            figure = draw(*arguments)
        plain = {font.name for font in fontManager.ttflist if (font.style, font.weight) == ("normal", 400)}
        for label in (text for text in figure.findobj(Text) if not text.get_text().isascii()):
            label.set_fontfamily([*label.get_fontfamily(), *sorted(plain, key=lambda name: ("Resort" in name, name))])
        return figure

    return drawn


def _grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """`count` panels of about this size, in rows."""
    rows = math.ceil(count / columns)
    figure = Picture(figsize=(min(1 + width * columns, 9), 0.7 + height * rows))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _legend(figure: Figure) -> Any:
    entries = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    return figure.legend(entries.values(), entries, loc="outside upper center", ncols=6)


@_styled
def trace(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each chain's path, one panel a quantity."""
    columns = min(math.ceil(len(names) / 8), ACROSS)
    figure, panels = _grid(len(names), columns, 6.5, 1.4)
    for panel, name in zip(panels, names, strict=True):
        for chain, part in draws.groupby("chain"):
            panel.plot(part["draw"], part[name], linewidth=0.5, alpha=0.8, label=f"chain {chain}")
        panel.set_ylabel(_literal(name))
    for panel in panels[:-columns]:
        panel.set_xticks([])
    for panel in panels[-columns:]:
        panel.set_xlabel("draw")
    for line in _legend(figure).get_lines():
        line.set_linewidth(2)
    return figure


@_styled
def posterior(draws: pd.DataFrame, names: Sequence[str], priors: Mapping[str, Prior]) -> Figure:
    """Each quantity's histogram, with its median and central 95% interval below, and its prior's density behind."""
    columns = min(len(names), 3 if len(names) <= 9 else 5)
    figure, panels = _grid(len(names), columns, 2.2 if columns > 1 else 3.5, 2.1 if columns <= 3 else 1.4)
    for place, (panel, name) in enumerate(zip(panels, names, strict=True)):
        values = draws[name][np.isfinite(draws[name])]
        if len(values):
            heights, edges, _ = panel.hist(
                values, 40, density=True, histtype="stepfilled", alpha=0.7, label="posterior"
            )
            low, median, high = values.quantile([0.025, 0.5, 0.975])
            spread, top = [[median - low], [high - median]], np.max(heights)
            panel.errorbar(median, -0.04 * top, xerr=spread, fmt="o", color="black", ms=4)
            if prior := priors.get(name):
                margin = 0.15 * (edges[-1] - edges[0])
                least, most = np.clip([edges[0] - margin, edges[-1] + margin], *prior.support)
                grid = np.linspace(least, most, 102)[1:-1]
                density = np.exp([prior.log_density(x) for x in grid.tolist()])
                panel.fill_between(grid, density, facecolor="0.88", edgecolor="0.45", lw=0.8, zorder=0, label="prior")
                panel.set_ylim(-0.1 * top, 1.15 * top)
        panel.set(xlabel=_literal(name), ylabel="" if place % columns else "density", yticks=[])
        panel.locator_params(axis="x", nbins=4 if columns <= 3 else 3)
    _legend(figure)
    return figure


@_styled
def pairs(draws: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each pair's draws and rank correlation, below each quantity's own histogram."""
    size, some = len(names), draws[:: len(draws) // 2000 + 1]
    correlations = draws[list(names)].corr("spearman")
    figure = Picture(figsize=(min(1.5 + 1.6 * size, 9),) * 2)
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        panel, x, y = figure.add_subplot(size, size, row * size + column + 1), names[column], names[row]
        if row == column:
            panel.hist(draws[x][np.isfinite(draws[x])], 30, histtype="stepfilled", alpha=0.7)
        else:
            panel.plot(some[x], some[y], ".", ms=2, alpha=0.3, mew=0.5, rasterized=True)
            panel.set_title(f"correlation {correlations[x][y]:.3f}".replace("-", "−"), fontsize=8, pad=2)
        panel.locator_params(nbins=3)
        panel.set(xlabel=_literal(x) * (row == size - 1), ylabel=_literal(y) * (row > column == 0))
        panel.tick_params(labelbottom=row == size - 1, labelleft=row > column == 0, left=row > column)
    return figure


@_styled
def residuals(rows: pd.DataFrame, names: Sequence[str], time: str) -> Figure:
    """Each value's share below against time, on a scale that stretches the tails. The three furthest out are named."""
    least, ticks = 2e-5, np.array([1e-4, 0.025, 0.5, 0.975, 1 - 1e-4])
    rows = rows.assign(height=scipy.special.ndtri(rows["share_below"].clip(least, 1 - least)))
    coloured = 1 < rows["group"].nunique() <= len(PALETTE)
    figure, panels = _grid(len(names), 1, 6.5, 2.4 if len(names) < 3 else 1.7)
    for panel, name in zip(panels, names, strict=True):
        own = rows[rows["column"] == name]
        panel.axhspan(*scipy.special.ndtri(ticks[[1, 3]]), color="0.92", label="central 95%")
        for group, part in own.groupby("group") if coloured else [("", own)]:
            panel.plot(part["time"], part["height"], "o", ms=3.5, alpha=0.85, label=_literal(group) or None)
        far = own[own["height"].abs() > 3].dropna(subset="group")
        for row in far.loc[far["height"].abs().nlargest(0 if coloured else 3).index].itertuples():
            place = row.time, row.height
            panel.annotate(_literal(row.group), place, (4, 0), textcoords="offset points", va="center", fontsize=8)
        panel.set_yticks(scipy.special.ndtri(ticks), [f"{tick:g}" for tick in ticks])
        panel.set(ylim=(-4.5, 4.5), ylabel=f"{_literal(name)}: share below")
        _tidy_dates(panel, own["time"])
    panels[-1].set_xlabel(_literal(time))
    _legend(figure)
    return figure


def _literal(text: object) -> str:
    """A user's label, with nothing in it read as mathematics."""
    return str(text).replace("$", r"\$")


@_styled
def intervals(rows: pd.DataFrame, time: str = "time") -> Figure:
    """For each observation: how likely it is, the work that it takes, and how often the cap is reached."""
    measures = {"log_likelihood": "log-likelihood", "simulations": "simulations", "capped": "share capped"}
    figure = Picture(figsize=(7.5, 4.6))
    panels = figure.subplots(3, 1, sharex=True)
    for panel, (column, label) in zip(panels, measures.items(), strict=True):
        for group, part in rows.groupby("group", dropna=False):
            panel.plot(part["time"], part[column], "o-", ms=3, lw=0.7, label=_literal(group))
        panel.set_ylabel(label)
    if rows["simulations"].max() > 30 * rows["simulations"].min() > 0:
        panels[1].set_yscale("log")
    panels[2].set(ylim=(-0.05, 1.05), xlabel=_literal(time))
    _tidy_dates(panels[2], rows["time"])
    if 1 < rows["group"].nunique() <= len(PALETTE):
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _tidy_dates(panel: Axes, times: pd.Series, most: int = 6) -> None:
    if times.dtype.kind == "M":
        panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=most))
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))


@_styled
def paths(samples: pd.DataFrame, names: Sequence[str], data: pd.DataFrame, groups: Sequence, time: str) -> Figure:
    """Bands of sampled paths, with the data: a row for each name, and a column for each group. Many groups wrap."""
    columns = min(len(groups), ACROSS)
    rows = len(names) * math.ceil(len(groups) / columns)
    figure = Picture(figsize=(7.5 if columns < 3 else 9, 0.8 + (2.4 if rows == 1 else 1.5) * rows))
    for place, group in enumerate(groups):
        mine, seen = (table if group is None else table[table[GROUP] == group] for table in (samples, data))
        band, column = divmod(place, columns)
        for row, name in enumerate(names):
            panel = figure.add_subplot(rows, columns, (band * len(names) + row) * columns + column + 1)
            _bands(panel, mine, seen, name)
            panel.set(ylabel="" if column else _literal(name), title="" if row or group is None else _literal(group))
            _tidy_dates(panel, seen["time"], 6 if columns == 1 else 4)
            if row < len(names) - 1:
                panel.tick_params(labelbottom=False)
                panel.xaxis.get_offset_text().set_visible(False)
            elif place >= len(groups) - columns:
                panel.set_xlabel(_literal(time))
    _legend(figure)
    return figure


def _bands(panel: Axes, samples: pd.DataFrame, data: pd.DataFrame, name: str) -> None:
    """A total is missing between its rows."""
    levels = samples[name].astype(float).groupby(samples["time"].to_numpy()).quantile([0.025, 0.25, 0.5, 0.75, 0.975])
    levels = levels.unstack().dropna()
    panel.fill_between(levels.index, levels[0.025], levels[0.975], color=PALETTE[0], alpha=0.2, lw=0, label="95%")
    panel.fill_between(levels.index, levels[0.25], levels[0.75], color=PALETTE[0], alpha=0.35, lw=0, label="50%")
    panel.plot(levels[0.5], color=PALETTE[0], label="median")
    if not (samples[name].dropna() % 1).any():  # a count has whole ticks, and only one if it never moves
        moves = levels[0.975].max() > levels[0.025].min()
        panel.locator_params(axis="y", integer=True, min_n_ticks=2 if moves else 1)
    if name in data:
        panel.plot(data["time"], data[name], "o", color="black", ms=3, label="data")
    if samples["time"].max() > data["time"].max():
        panel.axvline(data["time"].max(), color="0.4", ls=":", label="forecast begins")
