"""Figures with sliders, and their still forms.

A chapter gives a function of a few settings, and `tabulate` calls it at every combination of the sliders' values. The
page carries all the results, and its script (sliders.js) only looks one up and draws it. So the figure works offline,
and shows no number that Python did not compute.

At each setting the function gives a `Panel` for each thing compared: a bar chart, and a few named numbers.
`show_still` draws chosen settings as an ordinary figure and table, which serve in print and where scripts do not run.
"""

import html
import json
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import outputs
from .records import as_csv

_DIGITS = 3  # significant figures of a bar's height, which is finer than a screen can show
_LEAST = 1e-4  # a lower bar on a linear axis is stored as 0, to keep the page small
_WITHOUT_SCRIPTS = "The figure above also comes with sliders, on the book's site or in a trusted notebook."


class Slider(NamedTuple):
    label: str
    values: Sequence[float]
    start: float  # one of the values


class Panel(NamedTuple):
    bars: np.ndarray  # a height for each of the chart's positions
    numbers: Mapping[str, float]
    mean: float | None = None  # marked on the x axis


class Axis(NamedTuple):
    """`ticks` has the text for each tick. On a y axis the first and last are its ends; with none, it fits the bars."""

    label: str
    ticks: Mapping[float, str]
    log: bool = False  # for a y axis with ticks


class Chart(NamedTuple):
    """What is the same at every setting."""

    positions: Sequence[float]  # of the bars, evenly spaced
    x: Axis
    y: Axis
    colours: Mapping[str, str]  # by the panel's name
    formats: Mapping[str, str]  # by the number's name, such as ",.0f"
    truth: float | None = None  # marked on the x axis by a dashed line


class Grid(NamedTuple):
    sliders: Mapping[str, Slider]
    panels: Mapping[tuple[float, ...], Mapping[str, Panel]]  # by the sliders' values; the last varies fastest

    def at(self, **moved: float) -> Mapping[str, Panel]:
        """The panels with these sliders moved, and the others at their starts."""
        setting = {name: slider.start for name, slider in self.sliders.items()} | moved
        return self.panels[tuple(setting.values())]


def tabulate(compute: Callable[..., Mapping[str, Panel]], **sliders: Slider) -> Grid:
    """Call `compute`, with an argument named after each slider, at every combination of their values."""
    for name, slider in sliders.items():
        if slider.start not in slider.values or len(set(slider.values)) < len(slider.values):
            raise ValueError(f"the slider {name!r} needs distinct values, and must start at one of them")
    settings = product(*(slider.values for slider in sliders.values()))
    return Grid(sliders, {values: compute(**dict(zip(sliders, values, strict=True))) for values in settings})


def show_sliders(grid: Grid, chart: Chart, caption: str) -> None:
    """Show the figure with its sliders. The caption is plain text. Call `show_still` first."""
    outputs.show({"text/html": as_html(grid, chart, caption)}, "sliders", data=as_csv(as_frame(grid, chart)))


def as_html(grid: Grid, chart: Chart, caption: str) -> str:
    """The script makes all the controls, so where it does not run there is only a sentence that says so."""
    # With "<" escaped, no label can close the script element.
    content = json.dumps(_content(grid, chart, caption), separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    style, script = (files(__package__).joinpath(f"sliders.{kind}").read_text("utf-8") for kind in ("css", "js"))
    return (
        f'<div class="sliders"><p class="sliders-absent"><em>{html.escape(_WITHOUT_SCRIPTS)}</em></p>'
        f'<style>{style}</style><script type="application/json">{content}</script><script>{script}</script></div>'
    )


def as_frame(grid: Grid, chart: Chart) -> pd.DataFrame:
    """A row for each panel at each setting, with its numbers and then a column for each bar."""
    columns = [f"{chart.y.label} at {position:g}" for position in chart.positions]
    rows = [
        dict(zip(grid.sliders, values, strict=True))
        | {"panel": name, **panel.numbers}
        | dict(zip(columns, _heights(panel, chart), strict=True))
        for values, panels in grid.panels.items()
        for name, panel in panels.items()
    ]
    return pd.DataFrame(rows)


def _heights(panel: Panel, chart: Chart) -> tuple[float, ...]:
    if len(panel.bars) != len(chart.positions) or not np.isfinite([*panel.bars, *panel.numbers.values()]).all():
        raise ValueError("a panel needs a bar at each of the chart's positions, and finite numbers")
    return tuple(float(f"{bar:.{_DIGITS}g}") if chart.y.log or bar >= _LEAST else 0 for bar in panel.bars)


def _content(grid: Grid, chart: Chart, caption: str) -> dict[str, Any]:
    """All that the script needs. Many settings share a panel, so each is stored once and `settings` has its index."""
    stored: dict[tuple, int] = {}

    def index(panel: Panel) -> int:
        texts = tuple(outputs._typeset(format(panel.numbers[name], spec)) for name, spec in chart.formats.items())
        mean = None if panel.mean is None else round(float(panel.mean), _DIGITS)
        return stored.setdefault((_heights(panel, chart), texts, mean), len(stored))

    def axis(one: Axis) -> dict[str, Any]:
        return {"label": one.label, "ticks": [[float(at), text] for at, text in one.ticks.items()], "log": one.log}

    settings = [[index(panels[name]) for name in chart.colours] for panels in grid.panels.values()]
    return {
        "caption": " ".join(caption.split()),
        "sliders": [
            {"name": name, "label": label, "values": [f"{v:,g}" for v in values], "start": list(values).index(start)}
            for name, (label, values, start) in grid.sliders.items()
        ],
        "positions": [float(position) for position in chart.positions],
        "x": axis(chart.x),
        "y": axis(chart.y),
        "truth": chart.truth,
        "names": list(chart.colours),
        "colours": list(chart.colours.values()),
        "numbers": list(chart.formats),
        "settings": settings,
        "panels": list(stored),
    }


def show_still(grid: Grid, chart: Chart, cases: Mapping[str, Mapping[str, float]], caption: str, *, alt: str) -> None:
    """An ordinary figure with a column for each case, and a table of its numbers.

    `cases` has, under each column's title, the sliders that are moved from their starts.
    """
    import matplotlib.pyplot as plt

    shape = len(chart.colours), len(cases)
    picture, axes = plt.subplots(*shape, sharex=True, sharey=True, squeeze=False, figsize=(7.5, 0.8 + 1.35 * shape[0]))
    bars, numbers = [], []
    for column, (title, moved) in zip(axes.T, cases.items(), strict=True):
        column[0].set_title(title)
        for place, name in zip(column, chart.colours, strict=True):
            panel, keys = grid.at(**moved)[name], {"case": title, "filter": name}
            _draw(place, panel, chart, chart.colours[name])
            bars.append(pd.DataFrame(keys | {chart.x.label: chart.positions, chart.y.label: panel.bars}))
            numbers.append(keys | dict(panel.numbers))
    for place, name in zip(axes[:, 0], chart.colours, strict=True):
        place.set_ylabel(name)
    picture.supxlabel(chart.x.label, fontsize="medium")
    picture.supylabel(chart.y.label, fontsize="medium")
    outputs.figure(picture, caption, alt=alt, data=pd.concat(bars))
    outputs.table(pd.DataFrame(numbers), 4, data=None, **chart.formats)


def _draw(place: Any, panel: Panel, chart: Chart, colour: str) -> None:
    filled = 0.85 if len(chart.positions) < 40 else 1  # gaps thinner than a pixel would show as false stripes
    width = filled * (chart.positions[1] - chart.positions[0])
    place.bar(chart.positions, panel.bars, width, color=colour, log=chart.y.log)
    place.set_xticks(list(chart.x.ticks), list(chart.x.ticks.values()))
    if chart.y.ticks:
        place.set_yticks(list(chart.y.ticks), list(chart.y.ticks.values()))
        place.set_ylim(min(chart.y.ticks), max(chart.y.ticks))
        place.minorticks_off()
    if chart.truth is not None:
        place.axvline(chart.truth, color="0.35", ls="--", lw=1)
    if panel.mean is not None:
        place.plot(panel.mean, 0.94, "v", color="black", transform=place.get_xaxis_transform())
