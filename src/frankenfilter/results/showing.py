"""Expressions along a fit's paths, such as incidence or Rt.

They are worked out from the table of paths. That lacks the reactions' counts, so the filter's runs are replayed to get
any that are wanted.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..fitting.state import Checkpoint
from ..model import Model, sections
from ..model.expressions import NAME, Count, Expression, Name, Total, evaluate, named, parse, substitute, symbols
from ..model.groups import labels_in
from ..model.model import altered
from ..support.errors import InputError, located, shown


def parsed(model: Model, show: object) -> dict[str, Expression]:
    network, found = model.network, {}
    general = model.general()
    derived: dict = named(general.derived)
    taken = [*network.species, *network.passing, *network.covariates]
    names = [*taken, *general.network.parameters, "time"]
    counts = [*(reaction.name for reaction in network.reactions if reaction.name), *dict(network.updates)]
    for name, text in sections.as_table("show", show).items():
        with located(f"show {shown(name)}"):
            if not re.fullmatch(NAME, name) or name in (
                *taken,
                *network.columns,
                *model.group_columns,
                *sections.HEADINGS,
            ):
                raise InputError("the table of paths cannot have a new column of that name. Choose another.")
            expression = parse(str(text))
            for symbol in reversed(derived):  # each may use the earlier ones
                expression = substitute(expression, {symbol: derived[symbol]})
            if any(isinstance(symbol, Total) for symbol in symbols(expression)):
                raise InputError("total() belongs to an observed column. Use count(), and add up its rows.")
            sections.check_symbols([expression], names, counts)
            found[name] = expression
    return found


def tracking(checkpoint: Checkpoint, show: Mapping[str, Expression]) -> Checkpoint:
    """The fit, with a model whose paths hold the counts that are needed."""
    model = checkpoint.request.model
    if not (counts := tuple(dict.fromkeys(s for s in symbols(*show.values()) if isinstance(s, Count)))):
        return checkpoint
    request = replace(checkpoint.request, model=altered(model, network=replace(model.network, tracked=counts)))
    return replace(checkpoint, request=request, paths=checkpoint.paths[:0])


def with_shown(model: Model, paths: pd.DataFrame, values: np.ndarray, show: Mapping[str, Expression]) -> pd.DataFrame:
    """`values` has every parameter's value at each row of the `paths`."""
    network, groups = model.network, labels_in(paths, model.group_columns)
    scope: dict = {Name("time"): _clock(model, paths["time"], groups)}
    scope |= named(dict(zip(network.parameters, values.T, strict=True)))
    for name in network.by_group:
        scope[Name(name)] = values[range(len(paths)), network.first_place(name) + network.places_of(groups)]
    for name in network.species + network.passing + network.covariates:
        scope[Name(name)] = paths[name].to_numpy(float, na_value=np.nan)
    scope |= {count: paths.pop(f"count({count.name})").to_numpy(float) for count in network.tracked}
    for name, expression in show.items():
        column = np.broadcast_to(evaluate(expression, scope), len(paths))
        whole = np.isfinite(column).all() and not (column % 1).any() and np.abs(column).max() < 2**53
        paths.insert(paths.columns.get_loc("kind"), name, column.astype(int) if whole else column)
    return paths


def _clock(model: Model, times: pd.Series, groups: list) -> np.ndarray:
    """The model's `time`, which with dates is the days since the group's start."""
    if not model.dated:
        return times.to_numpy(float)
    starts = [model.start[group] for group in groups] if isinstance(model.start, Mapping) else model.start
    return (times.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") - starts
