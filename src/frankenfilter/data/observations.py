"""A table's rows, ordered into series and intervals."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..model import Model
from ..model.calendar import from_days
from ..support.errors import InputError, first_true, located, shown, suggestion
from . import table as tables
from .dates import looks_like_date, read_dates

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]
MAX_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry a row, ordered by group and then by time. Each row ends an interval."""

    groups: tuple[str | None, ...]
    times: np.ndarray
    first: np.ndarray  # whether the row opens its group, so that its interval begins at the start
    durations: np.ndarray
    steps: np.ndarray  # the leaps that the interval is cut into; 0 for Gillespie's method
    values: np.ndarray  # a column for each observed one, with NaN for missing
    covariates: np.ndarray
    places: tuple[str, ...]  # where the row stood in the user's table
    dated: bool = False  # whether the times are days since 1970

    def __len__(self) -> int:
        return len(self.times)

    def label(self, row: int) -> str:
        group = self.groups[row]
        return _moment(self.times[row], self.dated) + ("" if group is None else f" of group {shown(group)}")

    def shown_times(self) -> Any:
        """The times as the user gave them: numbers or dates."""
        return pd.DatetimeIndex(map(from_days, self.times.tolist())).to_numpy() if self.dated else self.times

    def frame(self, model: Model) -> pd.DataFrame:
        """The observed values, with `time` and any group."""
        columns = dict(zip(model.network.columns, self.values.T, strict=True))
        return pd.DataFrame(
            columns | {"time": self.shown_times()} | ({model.group: self.groups} if model.group else {})
        )

    def following(self, rows: np.ndarray, begins: np.ndarray, step: float | None) -> "Observations":
        """The rows that a mask picks, as series of their own. `begins` has, for each, its group's new start."""
        groups, places = tuple(compress(self.groups, rows)), tuple(compress(self.places, rows))
        times, first = self.times[rows], _firsts(groups)
        durations = times - np.where(first, begins, np.roll(times, 1))
        steps = _steps(step, times, durations, places)
        return Observations(
            groups, times, first, durations, steps, self.values[rows], self.covariates[rows], places, self.dated
        )

    def digest(self) -> str:
        """A hash of the content, whatever file it came from."""
        content = [
            self.groups,
            *((part + 0.0).tolist() for part in (self.times, self.values, self.covariates)),
        ]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _moment(time: float, dated: bool) -> str:
    return from_days(time).isoformat(" ").removesuffix(" 00:00:00") if dated else f"time {time:.12g}"


def _firsts(groups: Sequence[str | None]) -> np.ndarray:
    return np.array([i == 0 or group != groups[i - 1] for i, group in enumerate(groups)])


def _numbers(model: Model, table: tables.Table, others: list[str]) -> np.ndarray:
    """The times, and then the other columns."""
    cells = table.columns[model.time]
    if model.dated:
        return np.column_stack([read_dates(cells, table.places), tables.read_numbers(table, others)])
    for cell, place in zip(cells, table.places, strict=True):
        if looks_like_date(cell):
            raise InputError(
                f"{place}: the time {shown(cell)} is a date, so the model needs one too. Set [data] start = YYYY-MM-DD."
            )
    return tables.read_numbers(table, [model.time, *others])


def source_name(data: Data) -> str:
    return "the data" if isinstance(data, pd.DataFrame) else os.fspath(data)


def read_design(model: Model, data: Data, columns: Sequence[str] = ()) -> Observations:
    """The times, groups and covariates of a table, and those observed columns that are named."""
    if not isinstance(data, pd.DataFrame | str | os.PathLike):
        raise InputError(f"the data must be a DataFrame or a CSV file's path, not {type(data).__name__}.")
    covariates = model.network.covariates
    wanted = [model.time, *covariates, *columns, *([model.group] if model.group else [])]
    with located(source_name(data)):
        table = tables.from_frame(data, wanted) if isinstance(data, pd.DataFrame) else tables.from_file(data, wanted)
        numbers = _numbers(model, table, [*covariates, *columns])
        labels = [_label(cell) for cell in table.columns[model.group]] if model.group else [None] * len(numbers)
        rows = [i for i, label in enumerate(labels) if label or not np.isnan(numbers[i]).all()]
        if not rows:
            raise InputError("there are no rows. Add one for each time.")
        for i in rows:
            absent = [*np.isnan(numbers[i, : 1 + len(covariates)]), labels[i] == ""]
            if any(absent):
                name = [model.time, *covariates, model.group][absent.index(True)]
                raise InputError(f"{table.places[i]}: {shown(name)} is missing. Only observed values may be.")
        rows.sort(key=lambda i: (labels[i] or "", numbers[i, 0]))
        values = np.full((len(rows), len(model.network.columns)), np.nan)
        values[:, : len(columns)] = numbers[rows, 1 + len(covariates) :]
        groups, places = tuple(labels[i] for i in rows), tuple(table.places[i] for i in rows)
        times = numbers[rows, 0]
        first, durations = _intervals(model, groups, times, places)
        steps = _steps(model.step, times, durations, places)
    settings = numbers[rows, 1 : 1 + len(covariates)]
    return Observations(groups, times, first, durations, steps, values, settings, places, model.dated)


def _label(cell: object) -> str:
    """A group's label as text, so that 1, 1.0 and "1" are one group. A group may be called NA."""
    if isinstance(cell, str):
        return cell.strip()
    if tables.is_missing(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _intervals(
    model: Model, groups: tuple[str | None, ...], times: np.ndarray, places: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    first, begins = _firsts(groups), np.roll(times, 1)
    for row in np.flatnonzero(first):
        if not isinstance(model.start, Mapping):
            begins[row] = model.start
        elif (group := str(groups[row])) in model.start:
            begins[row] = model.start[group]
        else:
            raise InputError(f"[data] start has no group {shown(group)}. {suggestion(group, model.start)}")
    if (i := first_true(times < begins)) is not None:
        raise InputError(
            f"{places[i]}: {_moment(times[i], model.dated)} is before the start, {_moment(begins[i], model.dated)}. "
            "Set [data] start to the time at which [initial] holds."
        )
    if (i := first_true((times == begins) & ~first)) is not None:
        raise InputError(
            f"{places[i - 1]} and {places[i]} both have {_moment(times[i], model.dated)}. Merge them, or if they are "
            'separate series, name the column that tells them apart: [data] group = "COLUMN".'
        )
    return first, times - begins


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
