"""Dates as people write them. Inside the package a date is its number of days since 1970."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import lru_cache

import pandas as pd

from ..model.calendar import end_of_month, to_days, to_moment
from ..support.errors import InputError, shown
from .cells import as_text, is_missing

# A form gives the order of the day, the month and the year. A small y has two digits. Points put the day first.
_FORMS = ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd", "mY", "Ym")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED = re.compile(rf"(?<![a-z]){_MONTH}", re.IGNORECASE)
_CLOCK = re.compile(r"[ T:,]+(\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)$", re.I)
_ORNAMENTS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|[年月日]", re.IGNORECASE)
WEEKLY = re.compile(r"week|wk|woche|semaine|semana|settimana|\bkw\b", re.IGNORECASE)  # in a heading
_WEEK_OR_MONTH = re.compile(r"\d{4}[-_/ ]\d\d?|\d\d?[-/ ]\d{4}")
_HINTS = {
    r"\d{4}[-_/]?\d\d": "Write an ISO week as 2020-W52, and a month as 2020-12.",
    r"\d{4}w\d\d?": "Stata's weeks are not ISO's. Write the last day of each, or an ISO week as 2020-W52.",
    r"\d{5}(\.\d+)?": "If it is a program's count of days, format the column as dates and save it again.",
    rf"(?i){_MONTH}[- ]\d\d?": "Give the year all four digits, as in Mar 2021 or 21 Mar 2021.",
}


def _plain(cell: object) -> datetime | None:
    """The moment in a cell that can be read in only one way. A period of a day or more stands for its last day."""
    if isinstance(cell, pd.Period):
        return to_moment(max(cell.end_time.normalize(), cell.start_time))
    return to_moment(cell)


@lru_cache(maxsize=10_000)
def _written(text: str, form: str) -> datetime | None:
    """The moment that text gives in one form, or None. A year of two digits is put in the 2000s for now."""
    clock = _CLOCK.search(text)
    day = _ORNAMENTS.sub(" ", text[: clock.start()] if clock else text).strip(" ,")
    if re.fullmatch(r"(1[5-9]|20)\d{6}", day):
        day = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    parts = re.findall(r"\d+|[^\d\s,./-]+", day)
    if len(parts) != len(form) or (form[:2] == "md" and "." in day and not _NAMED.search(day)):
        return None
    if len(form) == 2 and re.fullmatch(r"[\d.,]+", day):  # a decimal year, or a week
        return None
    if form == "ymd" and _NAMED.search(day):  # 21-Mar-20 is in 2020
        return None
    field = dict(zip(form, parts, strict=True))
    year, month = field.get("Y") or f"20{field['y']}", re.sub("(?i)^sept$", "Sep", field["m"])
    named = "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B"
    try:
        moment = datetime.strptime(f"{year} {month} {field.get('d', 1)}", f"%Y {named} %d")
        if "d" not in field:
            return end_of_month(moment.year, moment.month)
        return to_moment(pd.Timestamp(f"{moment.date()} {clock[1].upper()}")) if clock else moment
    except ValueError:
        return None


def looks_like_date(cell: object) -> bool:
    """A plain number never does, although a model whose start is a date reads 20200930 as one."""
    if is_missing(cell) or re.fullmatch(r"[-+\d]\d*", as_text(cell)):
        return False
    return bool(_plain(cell) or (isinstance(cell, str) and any(_written(cell.strip(), form) for form in _FORMS)))


def _in_form(text: str, form: str, start: datetime) -> datetime | None:
    """A year of two digits is in the century nearest the start."""
    moment = _written(text, form)
    if moment is None or "y" not in form:
        return moment
    try:
        return moment.replace(year=moment.year + 100 * round((start.year - moment.year) / 100))
    except ValueError:  # 29 February 1900
        return None


def read_moments(cells: Sequence[object], places: Sequence[str], start: datetime, name: str) -> list[datetime | None]:
    """None for a missing cell. `name` is the column's. Each text is read once, however many groups repeat it."""
    keys = [cell if isinstance(cell, str) else row for row, cell in enumerate(cells)]
    first_rows: dict[str | int, int] = {}
    for row, key in enumerate(keys):
        if key not in first_rows and not is_missing(cells[row]):
            first_rows[key] = row
    plain = {row: _plain(cells[row]) for row in first_rows.values()}
    for row in plain if WEEKLY.search(name) else ():
        if _WEEK_OR_MONTH.fullmatch(as_text(cells[row])):
            raise InputError(
                f"{places[row]}: {shown(cells[row])} is written as a month is, but the column is {shown(name)}. Write "
                "an ISO week as 2020-W52, and any other week as its last day. If they are months, rename the column."
            )
    rest = [row for row, moment in plain.items() if moment is None]
    written = _in_one_form([cells[row] for row in rest], [places[row] for row in rest], start)
    _check_swapped({places[row]: moment for row, moment in plain.items() if moment}, written)
    moments = plain | dict(zip(rest, written, strict=True))
    return [moments[first_rows[key]] if key in first_rows else None for key in keys]


def _in_one_form(cells: Sequence[object], places: Sequence[str], start: datetime) -> list[datetime]:
    """All must follow one form, and if two forms fit them all they must agree."""
    if not cells:
        return []
    readings: dict[str, list[datetime]] = {form: [] for form in _FORMS}
    for cell, place in zip(cells, places, strict=True):
        for form in list(readings):
            if moment := _in_form(as_text(cell), form, start):
                readings[form].append(moment)
            else:
                del readings[form]
        if not readings:
            hints = (hint for pattern, hint in _HINTS.items() if re.fullmatch(pattern, as_text(cell)))
            raise InputError(
                f"{place}: {shown(cell)} is not a date, or not in the form of those above it. The model's start is a "
                f"date, so write the times as YYYY-MM-DD. {next(hints, 'If the row is a note, delete it.')}"
            )
    first, *others = _likely(readings, start)
    for other in others:
        for cell, place, one, another in zip(cells, places, first, other, strict=True):
            if one != another:
                raise InputError(
                    f"{place}: in {shown(cell)}, the day or the month or the year could come first, for "
                    f"{one:%d %B %Y} or {another:%d %B %Y}. Write dates as YYYY-MM-DD."
                )
    return first


def _span(moments: Sequence[datetime]) -> float:
    days = list(map(to_days, moments))
    return max(days) - min(days)


def _likely(readings: dict[str, list[datetime]], start: datetime) -> list[list[datetime]]:
    """27/03/21 could be in 2021 or 2027. The one meant begins within a year after the start.

    Days that are taken for years scatter the rows, so a reading is not set aside for one that spans more time.
    """
    others = [moments for form, moments in readings.items() if form != "ymd"]
    if "ymd" not in readings or not others:
        return list(readings.values())

    def wait(moments: list[datetime]) -> float:
        return min(map(to_days, moments)) - to_days(start)

    year_first = readings["ymd"]
    near, others_near = 0 <= wait(year_first) <= 366, any(0 <= wait(moments) <= 366 for moments in others)
    excess = _span(year_first) - min(map(_span, others))
    if near and not others_near and excess <= 0:
        return [year_first]
    if others_near and not near and (excess >= 0 or wait(year_first) < 0):
        return others
    return list(readings.values())


def _check_swapped(plain: dict[str, datetime], written: list[datetime]) -> None:
    """A spreadsheet that expects the month first makes 3 November of 11/03/2021, and leaves 13/03/2021 as text."""
    if not (plain and written) or max(x.day for x in plain.values()) > 12 or min(x.day for x in written) <= 12:
        return
    swapped = {place: moment.replace(month=moment.day, day=moment.month) for place, moment in plain.items()}
    if _span([*swapped.values(), *written]) < _span([*plain.values(), *written]):
        place = next(place for place in plain if plain[place] != swapped[place])
        raise InputError(
            f"{place}: {plain[place]:%d %B %Y} may be {swapped[place]:%d %B %Y}. Only the dates after the 12th are "
            "in another form, as when a spreadsheet has swapped days and months. Write them all as YYYY-MM-DD."
        )


def on_one_clock(moments: Sequence[datetime], zone: tzinfo | None) -> list[float]:
    """One series' moments, in days by the clock of the model's start, which may have a `zone`.

    A start with no zone is on the series' own clock. If that changes, as for summer time, then rows that are all at one
    time of day stay whole days apart, and any others are put on the clock of the first.
    """
    zoned = [moment for moment in moments if moment.tzinfo]
    if zone is None and zoned and len({moment.time() for moment in moments}) > 1:
        zone = min(zoned).tzinfo
    return [to_days(moment, zone) for moment in moments]
