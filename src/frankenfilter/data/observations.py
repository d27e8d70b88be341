"""A table's rows, ordered into series and intervals."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..model import Model
from ..model.calendar import from_days
from ..model.expressions import Name, symbols
from ..support.errors import InputError, first_true, located, shown, suggestion
from . import cells
from .dates import looks_like_date, on_one_clock, read_moments, refuse_first_days
from .groups import check_spellings, cure_for_repeats, group_labels
from .spacing import check_spacing
from .table import Table, read_table

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]  # or the DataFrame of another library, such as Polars
Censored: TypeAlias = Mapping[tuple[int, int], tuple[int, int]]
MAX_STEPS = 1_000_000
_CURES = {  # for a cell that is no number, by its column's job
    "time": "Write each time as a plain number, all in one unit. If the row is a note, delete it.",
    "covariate": "Write it as a number, such as 1 for yes and 0 for no. Give each further category a column.",
    "observed": "If it stands for a count that was too large or too small to give, write what that could be, as in "
    ">300, <5 or 10-200: NA would bias the fit. Otherwise correct it, or leave it empty if nothing was measured.",
}


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry a row, ordered by group and then by time. Each row ends an interval."""

    groups: tuple[str | None, ...]
    times: np.ndarray
    first: np.ndarray  # whether the row opens its group, so that its interval begins at the start
    durations: np.ndarray
    steps: np.ndarray  # that the interval is cut into; 0 if the model has no step
    values: np.ndarray  # a column for each observed one, with NaN for what is missing or censored
    covariates: np.ndarray
    places: tuple[str, ...]  # where the row stood in the user's table
    dated: bool = False  # whether the times are days since 1970
    censored: Censored = field(default_factory=dict)  # by row and column, the least and the most that a count could be

    def __len__(self) -> int:
        return len(self.times)

    @property
    def censored_columns(self) -> tuple[int, ...]:
        return tuple(sorted({column for _, column in self.censored}))

    def seen(self) -> np.ndarray:
        """By row and column, whether the data say anything there."""
        seen = ~np.isnan(self.values)
        for place in self.censored:
            seen[place] = True
        return seen

    def pattern(self, model: Model) -> "Observations":
        """As rows to simulate, with a 0 wherever a total() closes: where its column has a value, or always if none."""
        seen = self.seen()
        for total in model.network.totals:
            seen[:, total.column] |= not seen[:, total.column].any()
        return replace(self, values=np.where(seen, 0.0, np.nan), censored={})

    def label(self, row: int) -> str:
        group = self.groups[row]
        return moment(self.times[row], self.dated) + ("" if group is None else f" of group {shown(group)}")

    def shown_times(self) -> Any:
        """The times as the user gave them: numbers or dates."""
        return pd.DatetimeIndex(map(from_days, self.times.tolist())).to_numpy() if self.dated else self.times

    def frame(self, model: Model) -> pd.DataFrame:
        """The observed values, with `time` and any group."""
        labels = {"time": self.shown_times()} | ({model.group: self.groups} if model.group else {})
        return pd.DataFrame(dict(zip(model.network.columns, self.values.T, strict=True)) | labels)

    def following(self, rows: np.ndarray, begins: np.ndarray, step: float | None) -> "Observations":
        """The rows that a mask picks, as series to simulate. `begins` has, for each, its group's new start."""
        groups, places = tuple(compress(self.groups, rows)), tuple(compress(self.places, rows))
        times, first = self.times[rows], _firsts(groups)
        durations = times - np.where(first, begins, np.roll(times, 1))
        steps = _steps(step, times, durations, places)
        return Observations(
            groups, times, first, durations, steps, self.values[rows], self.covariates[rows], places, self.dated
        )

    def digest(self) -> str:
        """A hash of the content, whatever file it came from."""
        numbers = ((part + 0.0).tolist() for part in (self.times, self.values, self.covariates))
        return hashlib.sha256(json.dumps([self.groups, *numbers, *sorted(self.censored.items())]).encode()).hexdigest()


def moment(time: float, dated: bool) -> str:
    return from_days(time).isoformat(" ").removesuffix(" 00:00:00") if dated else f"time {time:.12g}"


def _firsts(groups: Sequence[str | None]) -> np.ndarray:
    return np.array([i == 0 or group != groups[i - 1] for i, group in enumerate(groups)])


def source_name(data: Data) -> str:
    return os.fspath(data) if isinstance(data, str | os.PathLike) else "the data"


def read_pattern(model: Model, data: Data, source: str | None = None) -> Observations:
    """The rows to simulate. A column with a total() is read too if the table has it, to see where it is missing."""
    network = model.network
    with_totals = dict.fromkeys(network.columns[total.column] for total in network.totals)
    return read_design(model, data, optional=list(with_totals), source=source).pattern(model)


def read_design(
    model: Model, data: Data, columns: Sequence[str] = (), optional: Sequence[str] = (), source: str | None = None
) -> Observations:
    """A table's times, groups and covariates, its observed `columns`, and those of the `optional` ones that it has.

    An observed column that is not read is missing in every row. `source` is what an error calls the table.
    """
    covariates = model.network.covariates
    with located(source or source_name(data)):
        wanted = [model.time, *covariates, *columns, *model.group_columns]
        table = read_table(data, wanted, model.group_columns, optional)
        labels: Sequence[str | None] = group_labels(model, table) if model.group else [None] * len(table.places)
        numbers, censored = _numbers(model, table, labels)
        rows = _in_order(model, table, labels, numbers, {row for row, _ in censored}, bool(columns))
        groups, places = tuple(labels[i] for i in rows), tuple(table.places[i] for i in rows)
        times, first = numbers[rows, 0], _firsts(groups)
        settings, values = np.hsplit(numbers[rows, 1:], [len(covariates)])
        begins = np.roll(times, 1)
        if (i := first_true(~first & (times == begins))) is not None:
            when = moment(times[i], model.dated) + ("" if groups[i] is None else f" in the group {shown(groups[i])}")
            cure = cure_for_repeats(model, table, rows, list(zip(groups, times, strict=True)))
            raise InputError(f"{places[i - 1]} and {places[i]} both have {when}. {cure}")
        begins[first] = [_start(model, group) for group in compress(groups, first)]
        if (i := first_true(times < begins)) is not None:
            raise InputError(
                f"{places[i]}: {moment(times[i], model.dated)} is before the start, {moment(begins[i], model.dated)}. "
                "Set [data] start to the time at which [initial] holds."
            )
        new_row = {old: new for new, old in enumerate(rows)}
        censored = {(new_row[row], column): ends for (row, column), ends in censored.items()}
        steps = _steps(model.step, times, times - begins, places)
        observations = Observations(
            groups, times, first, times - begins, steps, values, settings, places, model.dated, censored
        )
        _check_covariates(model, observations)
    return observations


def _numbers(model: Model, table: Table, labels: Sequence[str | None]) -> tuple[np.ndarray, Censored]:
    """The times, covariates and observed values side by side, in the table's order. Also the censored counts."""
    observed = model.network.columns
    names = [model.time, *model.network.covariates, *observed]
    numbers, censored = np.full((len(labels), len(names)), math.nan), {}
    if model.dated:
        numbers[:, 0] = _days(model, table, labels)
    numeric = [name for name in (names[1:] if model.dated else names) if name in table.columns]
    marks = cells.decimal_marks(cell for name in numeric for cell in table.columns[name])
    for name in numeric:
        j = names.index(name)
        cure = _CURES["observed" if name in observed else "covariate" if j else "time"]
        for i, cell in enumerate(table.columns[name]):
            try:
                if name in observed and (ends := cells.censored_range(cell)):
                    censored[i, observed.index(name)] = ends
                else:
                    numbers[i, j] = cells.number(cell, marks, table.european, cure)
            except InputError as error:
                if name == model.time and looks_like_date(cell):
                    raise InputError(
                        f"{table.places[i]}: the time {shown(cell)} is a date, so the model needs one too. "
                        "Set [data] start = YYYY-MM-DD."
                    ) from None
                raise InputError(f"{table.places[i]}, column {shown(name)}: {error}") from None
        if j and (stray := _stand_in(numbers[:, j], name in observed)) is not None:
            raise InputError(
                f"{table.places[stray]}, column {shown(name)}: {numbers[stray, j]:.12g} is far from the other values, "
                "and may mean that it is missing. If so, leave an observed value empty, and give a covariate an "
                "estimate. If it is real, change it by a trifle."
            )
    return numbers, censored


def _stand_in(values: np.ndarray, observed: bool) -> int | None:
    """The row of a value such as -99 or 999.9 that lies far outside the rest. A high count may be a true outlier."""
    codes = [x for x in np.unique(values) if re.fullmatch(r"-?99+(\.9+)?", f"{x:.12g}") and (x < 0 or not observed)]
    rest = np.setdiff1d(values[~np.isnan(values)], codes)
    if len(rest) == 1:  # a whole number above a constant may well be a pulse, such as 99 doses
        codes = [x for x in codes if x < 0 or x % 1]
    far = [x for x in codes if len(rest) and abs(x - rest).min() > 2 * np.ptp(rest)]
    return first_true(np.isin(values, far))


def _series(labels: Sequence[str | None], rows: Iterable[int]) -> dict[str | None, list[int]]:
    series: dict[str | None, list[int]] = {}
    for row in rows:
        series.setdefault(labels[row], []).append(row)
    return series


def _days(model: Model, table: Table, labels: Sequence[str | None]) -> np.ndarray:
    start = min(model.start.values()) if isinstance(model.start, Mapping) else model.start
    moments = read_moments(table.columns[model.time], table.places, from_days(start), model.time)
    dated = {row: moment for row, moment in enumerate(moments) if moment}
    days = np.full(len(moments), math.nan)
    for rows in _series(labels, dated).values():
        days[rows] = on_one_clock([dated[row] for row in rows], model.zone)
    return days


def _in_order(
    model: Model,
    table: Table,
    labels: Sequence[str | None],
    numbers: np.ndarray,
    censored_rows: set[int],
    observed: bool,
) -> list[int]:
    """The rows that are not blank, by group and then by time. Unless they are `observed`, their values are marks."""
    times, blank = numbers[:, 0], np.isnan(numbers).all(axis=1)
    rows = [i for i, label in enumerate(labels) if label or not blank[i] or i in censored_rows]
    if not rows:
        raise InputError("there are no rows. Add one for each time.")
    for i in rows:
        if math.isnan(times[i]) or labels[i] == "":
            name = model.time if math.isnan(times[i]) else model.group
            raise InputError(f"{table.places[i]}: {shown(name)} is missing. Fill it in, or delete the row.")
    series = _series(labels, rows)
    check_spellings(model, series, times, table)
    seen = ~np.isnan(numbers[:, 1 + len(model.network.covariates) :]).all(axis=1)
    seen[list(censored_rows)] = True
    seen &= observed
    for label, own in series.items():
        check_spacing(model, table, own, times[own], seen[own], _start(model, label))
        if model.dated and model.network.counts_events and seen.any() and not table.own:
            others = ([cells[i] for i in own] for cells in table.others.values())
            refuse_first_days(table.places[own[0]], times[own], others)
    return sorted(rows, key=lambda i: (labels[i] or "", times[i]))


def _check_covariates(model: Model, observations: Observations) -> None:
    """A covariate may be missing where nothing uses it, as when it serves only an observation that is missing too."""
    network, seen = model.network, observations.seen()
    for name, values in zip(network.covariates, observations.covariates.T, strict=True):
        needed = np.zeros(len(observations), bool)
        if Name(name) in network.used_between_rows:
            needed |= observations.durations > 0
        if any(Name(name) in symbols(*law.arguments) for _, law in network.initial):
            needed |= observations.first
        for law, present in zip(network.observations, seen.T, strict=True):
            needed |= present & (Name(name) in symbols(*law.arguments))
        if (i := first_true(needed & np.isnan(values))) is not None:
            raise InputError(
                f"{observations.places[i]}: {shown(name)} is missing, and the model needs it there. Fill it in."
            )


def _start(model: Model, group: str | None) -> float:
    if not isinstance(model.start, Mapping):
        return model.start
    if group not in model.start:
        raise InputError(f"[data] start has no group {shown(group)}. {suggestion(group, model.start)}")
    return model.start[str(group)]


def _steps(step: float | None, times: np.ndarray, durations: np.ndarray, places: tuple[str, ...]) -> np.ndarray:
    if step is None:
        return np.zeros(len(times))
    rounding = 1e-9 * durations + 4 * np.spacing(np.abs(times) + durations)
    steps = np.maximum(np.ceil((durations - rounding) / step), durations > 0)
    if (i := first_true(steps > MAX_STEPS)) is not None:
        raise InputError(
            f"{places[i]}: the interval up to it takes {steps[i]:.3g} steps, and the limit is {MAX_STEPS:,}. "
            "Lengthen [simulator] step, or check [data] start."
        )
    return steps
