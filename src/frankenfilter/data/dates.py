"""Dates as people write them. Inside the package a date is its number of days since 1970."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from ..model.calendar import end_of_month, from_days, to_days, to_moment
from ..support.errors import InputError, shown
from .cells import as_text, is_missing

# A form gives the order of the day, the month and the year. A small y is a year of two digits.
_FORMS = ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd", "mY", "Ym")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MONTH_NAME = re.compile(rf"(?<![a-z]){_MONTH}", re.IGNORECASE)
_CLOCK = re.compile(r"[ T:,]+(\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)$", re.I)
_ORNAMENTS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|[年月日]", re.IGNORECASE)
_YEAR_AND_NUMBER = re.compile(r"(\d{4})([-_/ ]|[-_ ]?W)(\d\d?)", re.IGNORECASE)
_HINTS = {
    r"\d{4}[-_/]?\d\d": "Write an ISO week as 2020-W52, and a month as 2020-12.",
    r"\d{4}w\d\d?": "Stata's weeks are not ISO's. Write the last day of each, or an ISO week as 2020-W52.",
    r"\d{5}(\.\d+)?": "If it is a program's count of days, format the column as dates and save it again.",
    rf"(?i){_MONTH}[- ]\d\d?": "Give the year all four digits, as in Mar 2021 or 21 Mar 2021.",
}


def _unambiguous(cell: object) -> datetime | None:
    """The moment in a cell that can be read in only one way. A period of a day or more stands for its last day."""
    if isinstance(cell, pd.Period):
        last = cell.asfreq("D", "end")
        return datetime(last.year, last.month, last.day, cell.hour, cell.minute, cell.second)
    return to_moment(cell)


def _fields(day: str, form: str) -> dict[str, str] | None:
    """The parts of a date by the letters of a form, or None if nobody who meant that form would write it so."""
    if re.fullmatch(r"(1[5-9]|20)\d{6}", day):
        day = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    parts, names_month = re.findall(r"\d+|[^\d\s,./-]+", day), _MONTH_NAME.search(day)
    if len(parts) != len(form):
        return None
    if form.startswith("md") and "." in day and not names_month:  # 03.04.2021 has the day first
        return None
    if "d" not in form and re.fullmatch(r"[\d.,]+", day):  # 2021.5 is a decimal year, or a week
        return None
    if form == "ymd" and names_month:  # 21-Mar-20 is in 2020
        return None
    return dict(zip(form, parts, strict=True))


@lru_cache(maxsize=10_000)
def _parse(text: str, form: str, near: int = 2050) -> datetime | None:
    """The moment that text gives in one form, or None. A year of two digits is in the century `near` this year."""
    clock = _CLOCK.search(text)
    day = _ORNAMENTS.sub(" ", text[: clock.start()] if clock else text).strip(" ,")
    if not (fields := _fields(day, form)):
        return None
    year, month = fields.get("Y") or fields["y"], re.sub("(?i)^sept$", "Sep", fields["m"])
    if "y" in fields:
        year = f"{round((near - int(year)) / 100):02}{year}" if re.fullmatch(r"\d\d", year) else ""
    month_format = "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B"
    try:
        moment = datetime.strptime(f"{year} {month} {fields.get('d', 1)}", f"%Y {month_format} %d")
        if "d" not in fields:
            return end_of_month(moment.year, moment.month)
        return to_moment(pd.Timestamp(f"{moment.date()} {clock[1].upper()}")) if clock else moment
    except ValueError:
        return None


def looks_like_date(cell: object) -> bool:
    """A plain number never does, although a model whose start is a date reads 20200930 as one."""
    if is_missing(cell) or re.fullmatch(r"[-+\d]\d*", as_text(cell)):
        return False
    return bool(_unambiguous(cell) or (isinstance(cell, str) and any(_parse(cell.strip(), form) for form in _FORMS)))


def read_moments(cells: Sequence[object], places: Sequence[str], start: datetime, name: str) -> list[datetime | None]:
    """None for a missing cell. `name` is the column's. Each text is read once, however many groups repeat it."""
    first_with: dict[str, int] = {}
    originals = [first_with.setdefault(cell, row) if isinstance(cell, str) else row for row, cell in enumerate(cells)]
    rows = [row for row in dict.fromkeys(originals) if not is_missing(cells[row])]
    _refuse_two_readings({places[row]: as_text(cells[row]) for row in rows}, start, name)
    certain = {row: moment for row in rows if (moment := _unambiguous(cells[row]))}
    rest = [row for row in rows if row not in certain]
    inferred = _in_one_form([cells[row] for row in rest], [places[row] for row in rest], start)
    _check_swapped({places[row]: moment for row, moment in certain.items()}, inferred)
    moments = certain | dict(zip(rest, inferred, strict=True))
    return [moments.get(row) for row in originals]


def _refuse_two_readings(texts: dict[str, str], start: datetime, name: str) -> None:
    """2021-01 is read as a month, and 2015-W01 as an ISO week, unless the start or the other rows say otherwise."""
    found = [_YEAR_AND_NUMBER.fullmatch(re.sub(r"^(\d\d?)([-/ ])(\d{4})$", r"\3\2\1", text)) for text in texts.values()]
    if not found or not all(found):
        return
    labels = sorted({(int(one[1]), int(one[3]), "w" in one[2].lower()) for one in found if one})
    (year, number, is_week), (place, text) = labels[0], next(iter(texts.items()))
    fourth = datetime(max(year, 2), 1, 4)  # week 1 holds it, whether weeks end on a Sunday (ISO) or a Saturday (MMWR)
    iso, mmwr = (
        (fourth.date() - start.date()).days + (last - fourth.weekday()) % 7 + 7 * number - 7 for last in (6, 5)
    )
    between_months = start.day == 1 or start.date() == end_of_month(start.year, start.month).date()
    if is_week:
        other = "MMWR weeks, since the start is the Saturday before the first" * (mmwr == 7)
    elif len(labels) > 1 and all(number == (year + 1) % 100 for year, number, _ in labels):
        other = "seasons, and not months"
    else:
        weekly = "week" in name.casefold() or (not between_months and {iso, mmwr} & {6, 7})
        other = "weeks, and not months" * bool(weekly)
    if other:
        raise InputError(
            f"{place}: times such as {shown(text)} may be {other}. Write each as the date of its last day, "
            "YYYY-MM-DD. An ISO week may also be 2020-W52-7, and a month Dec 2020."
        )


def refuse_first_days(place: str, days: np.ndarray, others: Iterable[Sequence[object]]) -> None:
    """For counts of events. Either each day is a month's first, or another column has the last days."""
    if len(days) < 3 or np.diff(days := np.sort(days)).min() < 2:
        return
    other_days = (sorted(to_days(one) for one in map(to_moment, cells) if one)[:-1] for cells in others)
    if all(from_days(day).day == 1 and day % 1 == 0 for day in days) or (days[1:] - 1).tolist() in other_days:
        raise InputError(
            f"{place}: the dates look like the first days of their periods, but a count is dated by its last day. Give "
            "those, and make [data] start the day before the first period. If the counts do end at midnight on these "
            "dates, write the day before each."
        )


def _in_one_form(cells: Sequence[object], places: Sequence[str], start: datetime) -> list[datetime]:
    """All must follow one form, and if two forms fit them all they must agree."""
    if not cells:
        return []
    readings: dict[str, list[datetime]] = {form: [] for form in _FORMS}
    for cell, place in zip(cells, places, strict=True):
        for form in list(readings):
            if moment := _parse(as_text(cell), form, start.year):
                readings[form].append(moment)
            else:
                del readings[form]
        if not readings:
            hints = (hint for pattern, hint in _HINTS.items() if re.fullmatch(pattern, as_text(cell)))
            raise InputError(
                f"{place}: {shown(cell)} is not a date, or not in the form of those above it. The model's start is a "
                f"date, so write the times as YYYY-MM-DD. {next(hints, 'If the row is a note, delete it.')}"
            )
    first, *others = _plausible(readings, start)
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


def _plausible(readings: dict[str, list[datetime]], start: datetime) -> list[list[datetime]]:
    """The readings that are left, once the start has told whether a year of two digits comes first or last.

    27/03/21 could be in 2021 or 2027, and the one meant begins within a year after the start. But days that are taken
    for years scatter the rows, so a reading is never set aside for one that spans more time, unless it begins too soon.
    """
    year_first, others = readings.get("ymd"), [moments for form, moments in readings.items() if form != "ymd"]
    if year_first and others:
        wait, *waits = (min(map(to_days, moments)) - to_days(start) for moments in (year_first, *others))
        near, others_near = 0 <= wait <= 366, any(0 <= days <= 366 for days in waits)
        longer = _span(year_first) - min(map(_span, others))
        if near and not others_near and longer <= 0:
            return [year_first]
        if others_near and not near and (longer >= 0 or wait < 0):
            return others
    return list(readings.values())


def _check_swapped(certain: dict[str, datetime], inferred: list[datetime]) -> None:
    """A spreadsheet that expects the month first makes 3 November of 11/03/2021, and leaves 13/03/2021 as text."""
    if not (certain and inferred and max(x.day for x in certain.values()) <= 12 < min(x.day for x in inferred)):
        return
    swapped = {place: moment.replace(month=moment.day, day=moment.month) for place, moment in certain.items()}
    if _span([*swapped.values(), *inferred]) < _span([*certain.values(), *inferred]):
        place = next(place for place in certain if certain[place] != swapped[place])
        raise InputError(
            f"{place}: {certain[place]:%d %B %Y} may be {swapped[place]:%d %B %Y}. Only the dates after the 12th are "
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
