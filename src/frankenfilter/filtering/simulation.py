"""Paths and observations drawn from a model."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..data import Data, Observations, read_pattern
from ..data.checks import warn_of_cut_steps
from ..engine.paths import draw_paths
from ..model import Model, checked
from ..model.checks import warn_of_idle_reactants
from ..model.distributions import EXACT, Distribution
from ..model.expressions import Name
from ..model.groups import joined, split
from ..support import seeds
from ..support.errors import InputError, real, shown, warn, whole

MAX_CELLS = 200_000_000


def simulate(
    model: Model,
    times: Iterable[object] | None = None,
    *,
    like: Data | None = None,
    replicates: int = 1,
    seed: int | None = None,
    prior: bool = False,
) -> pd.DataFrame:
    """Simulate at the given `times`, or at the times, groups and covariates of the data set `like`.

    It makes this many `replicates`, which the `seed` fixes.
    The result has a row for each replicate and time: `replicate` (from 0), any group columns,
    `time`, each name in [initial] and [update], each observed column not named as one of those, and each covariate.

    With `prior`, each replicate draws the fitted parameters from their priors, and they are the last columns. That is
    a prior predictive check: it shows what data the model expects before it has seen any.
    """
    warn_of_idle_reactants(checked(model).network)
    groups = list(model.start) if isinstance(model.start, Mapping) else [joined(["1"] * len(model.group_columns))]
    design, replicates = design_of(model, times, like, groups), whole("replicates", replicates)
    model = model.for_groups(design.groups)
    check_size(model, design, replicates)
    warn_of_cut_steps(model, design)
    rng = seeds.generator(seeds.resolve(seed), seeds.Purpose.SIMULATE)
    if not prior:
        return tabulate(model, design, draw_paths(model, design, replicates, seeds.keys(rng, 1)[0]), "replicate")
    if not model.priors:
        raise InputError('no parameter has a prior to draw from. Write k = { prior = "gamma(2, 2)" }, or drop --prior.')
    points = np.array([[law.draw(rng) for law in model.priors.values()] for _ in range(replicates)])
    runs = zip(points, seeds.keys(rng, replicates), strict=True)
    paths = np.concatenate([draw_paths(model, design, 1, key, model.point_with(point)) for point, key in runs])
    table = tabulate(model, design, paths, "replicate")
    for name, values in zip(model.priors, points.T, strict=True):
        table[f"{name} (parameter)" if name in table else name] = np.repeat(values, len(design))
    return table


def design_of(model: Model, times: object, like: Data | None, groups: Iterable[str | None]) -> Observations:
    """The rows that are wanted: those of `like`, or the `times` for each group."""
    if (times is None) == (like is None):
        raise InputError("give either the times (--times) or a data set to take them from (--like).")
    if like is not None:
        return read_pattern(model, like)
    if model.network.covariates:
        raise InputError("the model has covariates, so it needs their values. Give a table of them with --like.")
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(f"times must be a list, such as [1, 2, 3], not {shown(times)}.")
    if hasattr(times, "columns"):
        raise InputError("times must be a list, not a table. To take the times from a table, give it as `like`.")
    design = pd.DataFrame({model.time: [_time(model, time) for time in times]})
    if len(repeated := design[model.time][design[model.time].astype(str).duplicated()]):
        raise InputError(f"the time {repeated.iloc[0]} is asked for twice. Give each once.")
    places = np.arange(1, len(design) + 1)  # so that a message counts the times from 1, in every group
    if model.group:
        labels = list(dict.fromkeys(groups))
        design = design.merge(pd.DataFrame(split(model.group_columns, labels)), how="cross")
        places = places.repeat(len(labels))
    return read_pattern(model, design.set_axis(places), source="the times asked for")


def _time(model: Model, time: object) -> object:
    if not model.dated:
        return real("each time, as in 1,2,3,", time)
    if re.fullmatch(r"-?\d{1,3}(\.\d*)?", str(time).strip()):
        raise InputError(f"the model's start is a date, so give each time as YYYY-MM-DD, not as {time}.")
    return time


def check_size(model: Model, design: Observations, paths: int) -> None:
    if paths * (len(design) + 2) * (len(model.network.stored) + len(model.network.columns) + 3) > MAX_CELLS:
        raise InputError(
            f"the result would pass the limit of {MAX_CELLS:,} cells. Ask for fewer replicates or samples."
        )


def tabulate(model: Model, design: Observations, paths: np.ndarray, counter: str) -> pd.DataFrame:
    """Paths by number, row and field, as a tidy table whose first column is `counter`."""
    _warn_of_hidden_columns(model)
    network, count = model.network, len(paths)
    table: dict[str, object] = {counter: np.repeat(np.arange(count), len(design))}
    table |= {name: cells * count for name, cells in split(model.group_columns, design.groups).items()}
    table["time"] = np.tile(design.shown_times(), count)
    fields = paths.reshape(-1, paths.shape[2]).T
    for name, (place, counts) in _shown_fields(model).items():
        column = pd.Series(fields[place])
        table.setdefault(name, column.round().astype("Int64" if column.hasnans else "int64") if counts else column)
    table |= dict(zip(network.covariates, np.tile(design.covariates.T, count), strict=True))
    return pd.DataFrame(table)


def whole_columns(model: Model) -> list[bool]:
    """Which observed columns hold whole numbers."""
    counted = {linear.column for linear in model.network.whole}
    return [j in counted if law.exact else law.family.discrete for j, law in enumerate(model.network.observations)]


def _shown_fields(model: Model) -> dict[str, tuple[int, bool]]:
    """Each column of a table of paths: its place among a path's fields, and whether it holds whole numbers."""
    network = model.network
    fields = {
        name: (network.stored.index(Name(name)), not (network.continuous or Name(name) in network.fractional))
        for name in network.species + network.passing
    }
    fields |= {f"count({count.name})": (network.stored.index(count), False) for count in network.tracked}
    for j, (name, counts) in enumerate(zip(network.columns, whole_columns(model), strict=True)):
        if not network.code or network.code.observe:
            fields.setdefault(name, (len(network.stored) + j, counts))
    return fields


def _warn_of_hidden_columns(model: Model) -> None:
    network = model.network
    for column, law in zip(network.columns, network.observations, strict=True):
        if (
            column in network.species + network.passing
            and (not network.code or network.code.observe)
            and law != Distribution(EXACT, (Name(column),))
        ):
            warn(f"the column {column!r} holds the species. To see its observed values too, rename it in [observe].")
