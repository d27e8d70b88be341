"""Dates as people write them. Inside the package a date is its number of days since 1970."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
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


def _nearest_century(moment: datetime, start: datetime) -> datetime:
    return moment.replace(year=moment.year + 100 * round((start.year - moment.year) / 100))


def read_moments(cells: Sequence[object], places: Sequence[str], start: datetime) -> list[datetime | None]:
    """None for a missing cell. All must follow one form, and if two forms fit them all they must agree."""
    readings: dict[str, list[datetime | None]] = {form: [] for form in _FORMS}
    for cell, place in zip(cells, places, strict=True):
        plain = None if is_missing(cell) else _plain(cell)
        for form in list(readings):
            if plain or is_missing(cell):
                readings[form].append(plain)
            elif moment := _written(as_text(cell), form):
                readings[form].append(_nearest_century(moment, start) if "y" in form else moment)
            else:
                del readings[form]
        if not readings:
            weeks = re.fullmatch(r"\d{4}[-_/]?\d\d", as_text(cell))
            raise InputError(
                f"{place}: {shown(cell)} is not a date, or not in the form of those above it. The model's start is a "
                f"date, so write {'an ISO week as 2020-W52, a month as 2020-12, or ' * bool(weeks)}the times as "
                "YYYY-MM-DD. If the row is a note, delete it."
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


def _likely(readings: dict[str, list[datetime | None]], start: datetime) -> list[list[datetime | None]]:
    """27/03/21 could be in 2021 or 2027. If just one of those is within a year after the start, it is the one meant."""

    def begins_near_start(moments: list[datetime | None]) -> bool:
        gaps = [moment.replace(tzinfo=None) - start for moment in moments if moment]
        return bool(gaps) and timedelta(0) <= min(gaps) <= timedelta(days=366)

    near = {form for form, moments in readings.items() if begins_near_start(moments)}
    if near == {"ymd"}:
        return [readings["ymd"]]
    return [moments for form, moments in readings.items() if form != "ymd" or "ymd" in near or not near]


def on_one_clock(moments: Sequence[datetime], zone: tzinfo | None) -> list[float]:
    """One series' moments, in days by the clock of the model's start, which may have a `zone`.

    A start with no zone is on the series' own clock. If that changes, as for summer time, then rows that are all at one
    time of day stay whole days apart, and any others are put on the clock of the first.
    """
    zoned = [moment for moment in moments if moment.tzinfo]
    if zone is None and zoned and len({moment.time() for moment in moments}) > 1:
        zone = min(zoned).tzinfo
    return [to_days(moment, zone) for moment in moments]
