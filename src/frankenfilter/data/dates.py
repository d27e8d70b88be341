"""Dates as times. Inside the package a date is its number of days since 1970."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ..model.calendar import to_days
from ..support.errors import InputError, first_true, shown
from .table import is_missing

_DAYS = ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d", "%d.%m.%Y", "%Y.%m.%d")
_NAMED = ("%d {} %Y", "%d-{}-%Y", "{} %d, %Y", "{} %d %Y")
_FORMS = [
    day + clock
    for day in (*_DAYS, *(form.format(month) for form in _NAMED for month in ("%b", "%B")))
    for clock in ("", " %H:%M", " %H:%M:%S")
]


def looks_like_date(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"\d+([-/.])\d+\1\d+|\d+[- ][A-Za-z]{3,}[- ]\d|[A-Za-z]{3,} \d+,? \d", cell.strip()))
    return not is_missing(cell) and to_days(cell) is not None


def _parsed(cell: object, form: str) -> float | None:
    try:
        return to_days(datetime.strptime(str(cell).strip(), form))
    except ValueError:
        return None


def read_dates(cells: Sequence[object], places: Sequence[str]) -> np.ndarray:
    """All the cells must follow one form. If two forms fit them all and disagree, that is an error."""
    plain = [np.nan if is_missing(cell) else to_days(cell) for cell in cells]
    if None not in plain:
        return np.array(plain)
    readings: dict[str, list[float]] = {form: [] for form in _FORMS}
    for cell, iso, place in zip(cells, plain, places, strict=True):
        found = {form: _parsed(cell, form) if iso is None else iso for form in readings}
        readings = {form: readings[form] for form, days in found.items() if days is not None}
        if not readings:
            raise InputError(
                f"{place}: {shown(cell)} is not a date, or not in the form of those above it. "
                "The model's start is a date, so write the times as YYYY-MM-DD."
            )
        for form, days in readings.items():
            days.append(found[form] or 0.0)
    first, *others = map(np.array, readings.values())
    for other in others:
        if (i := first_true(np.abs(first - other) > 0)) is not None:
            raise InputError(
                f"{places[i]}: in {shown(cells[i])}, the day or the month could come first. Write dates as YYYY-MM-DD."
            )
    return first
