"""Paths and observations drawn from a model."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from . import seeds
from .data import Data, read_design
from .engine.run import draw_paths
from .errors import InputError, real, shown, warn, whole
from .model import Model
from .model.distributions import EXACT, FAMILIES, Distribution
from .model.expressions import Name

MAX_CELLS = 200_000_000


def simulate(
    model: Model,
    times: Iterable[float] | None = None,
    *,
    like: Data | None = None,
    replicates: int = 1,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate at the given `times`, or at the times, groups and covariates of the data set `like`.

    The result has a row for each replicate and time: `replicate` (from 0), the group column if there is one,
    `time`, each species, each observed column not named as a species, and each covariate.
    """
    if (times is None) == (like is None):
        raise InputError("give either the times (--times) or a data set to take them from (--like).")
    network, replicates = model.network, whole("replicates", replicates)
    design = read_design(model, _design(model, times) if like is None else like)
    names = [*network.species, *network.columns]
    if replicates * (len(design) + 2) * (len(names) + 3) > MAX_CELLS:
        raise InputError(f"the result would pass the limit of {MAX_CELLS:,} cells. Ask for fewer replicates.")
    (key,) = seeds.keys(seeds.generator(seeds.resolve(seed), seeds.Purpose.SIMULATE), 1)
    paths = draw_paths(model, design, replicates, key)
    _warn_of_losses(model, paths)

    table: dict[str, object] = {"replicate": np.repeat(np.arange(replicates), len(design))}
    if model.group:
        table[model.group] = list(design.groups) * replicates
    table["time"] = np.tile(design.times, replicates)
    for name, values, counts in zip(names, paths.reshape(-1, len(names)).T, _whole(model), strict=True):
        column = pd.Series(values)
        table.setdefault(name, column.astype("Int64" if column.hasnans else "int64") if counts else column)
    table |= dict(zip(network.covariates, np.tile(design.covariates.T, replicates), strict=True))
    return pd.DataFrame(table)


def _design(model: Model, times: object) -> pd.DataFrame:
    if model.network.covariates:
        raise InputError("the model has covariates, so it needs their values. Give a table of them with --like.")
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(f"times must be a list of numbers, such as [1, 2, 3], not {shown(times)}.")
    design = pd.DataFrame({model.time: [real("each time", time) for time in times]})
    if model.group is None:
        return design
    groups = list(model.start) if isinstance(model.start, Mapping) else ["1"]
    return design.merge(pd.DataFrame({model.group: groups}), how="cross")


def _whole(model: Model) -> list[bool]:
    """Which species and observed columns hold whole numbers."""
    network = model.network
    counted = {linear.column for linear in network.counted}
    columns = [
        j in counted if law.exact else FAMILIES[law.family].discrete for j, law in enumerate(network.observations)
    ]
    return [network.method != "langevin"] * len(network.species) + columns


def _warn_of_losses(model: Model, paths: np.ndarray) -> None:
    network = model.network
    if (lost := np.isnan(paths[:, :, 0]).any(axis=1)).any():
        warn(
            f"{lost.sum()} of {len(lost)} paths ({lost.mean():.1%}) went below zero, and are missing from there "
            'on. Use a smaller [simulator] step, or method = "gillespie".'
        )
    for column, law in zip(network.columns, network.observations, strict=True):
        if column in network.species and law != Distribution(EXACT, (Name(column),)):
            warn(f"the column {column!r} holds the species. To see its observed values too, rename it in [observe].")
