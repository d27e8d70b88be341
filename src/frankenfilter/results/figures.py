"""What each plot of a fit shows, by default or as its caller chooses. `plots` draws it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..model import Model
from ..model.groups import general_name, labels_in
from ..support.errors import InputError, shown, suggestion, warn
from . import plots

MOST_PAIRED, MOST_PANELS = 5, 60


def _chosen(what: str, wanted: Sequence[str] | None, known: Sequence) -> list:
    """All that are `known`, if none is `wanted`. The name z stands for z[east] and the like."""
    found = []
    for name in [wanted] if isinstance(wanted, str) else wanted or ():
        if not (own := [one for one in known if str(name) in (one, general_name(str(one)))]):
            raise InputError(f"this plot has no {what} {shown(name)}. {suggestion(name, filter(None, known))}")
        found += own
    return list(dict.fromkeys(found or known))


def _at_most(most: int, names: list, what: str) -> list:
    if len(names) > most:
        warn(f"the plot shows the first {most} of {len(names)} {what}. Choose others with `{what}`.")
    return names[:most]


def _by_number(label: str | None) -> str:
    """For sorting, so that ward 2 comes before ward 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label or "")


def of_draws(kind: str, model: Model, draws: pd.DataFrame, quantities: Sequence[str] | None) -> Figure:
    names = _chosen("quantity", quantities, [*model.priors, *model.derived])
    if kind == "pairs":
        return plots.pairs(draws, _at_most(8, names, "quantities") if quantities else _most_correlated(draws, model))
    names = _at_most(MOST_PANELS, names, "quantities")
    return plots.trace(draws, names) if kind == "trace" else plots.posterior(draws, names, model.priors)


def _most_correlated(draws: pd.DataFrame, model: Model) -> list[str]:
    names = list(model.priors)
    strongest = (draws[names].corr("spearman").abs() - np.eye(len(names))).max().nlargest(MOST_PAIRED)
    return [name for name in names if name in strongest.index or len(names) <= MOST_PAIRED]


def of_rows(
    kind: str, model: Model, rows: pd.DataFrame, quantities: Sequence[str] | None, groups: Sequence[str] | None
) -> Figure:
    if groups:
        rows = rows[rows["group"].isin(_chosen("group", groups, rows["group"].unique().tolist()))]
    if kind == "intervals":
        _chosen("quantity", quantities, ())
        return plots.intervals(rows, model.time)
    if rows.empty:
        raise InputError("there are no residuals to plot: a missing or censored count has none. Plot another kind.")
    names = _chosen("quantity", quantities, rows["column"].unique().tolist())
    return plots.residuals(rows, _at_most(MOST_PANELS, names, "quantities"), model.time)


def of_paths(
    model: Model,
    paths: pd.DataFrame,
    data: pd.DataFrame,
    added: Sequence[str],
    quantities: Sequence[str] | None,
    groups: Sequence[str] | None,
) -> Figure:
    network = model.network
    paths = paths.assign(**{plots.GROUP: labels_in(paths, model.group_columns)})
    data = data.assign(**{plots.GROUP: data[model.group] if model.group else None})
    labels = _chosen("group", groups, sorted(data[plots.GROUP].unique(), key=_by_number))
    names = [name for name in dict.fromkeys([*network.columns, *added]) if name in paths]
    hidden = [name for name in network.species + network.passing if name not in names]
    if quantities:
        names = _chosen("quantity", quantities, names + hidden)
    elif paths["kind"].iloc[0] != "replicated" and len(labels) <= plots.ACROSS:
        moves = paths.groupby(["sample", plots.GROUP], dropna=False)[hidden].nunique().max() > 1
        names += [name for name in hidden if moves[name] or paths["time"].nunique() == 1]
    if not names:
        raise InputError("the process draws no observations. Give it an `observe` function.")
    names = _at_most(MOST_PANELS // min(len(labels), plots.ACROSS), names, "quantities")
    return plots.paths(paths, names, data, _at_most(MOST_PANELS // len(names), labels, "groups"), model.time)
