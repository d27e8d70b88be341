"""Between dates and the days since 1970, in which dated models keep time."""

import calendar
import re
from datetime import date, datetime, timedelta, timezone, tzinfo

import pandas as pd

_EPOCH = datetime(1970, 1, 1)
# Stata's weeks, as in 2021w1, are not ISO's: they begin on 1 January.
_WEEK = re.compile(r"(\d{4})(?:[-_ ][Ww]|W)(\d\d?)(?:-([1-7]))?")
_MONTH = re.compile(r"(\d{4})(?:-(?=\d\d)|-?[Mm])(\d\d?)")


def end_of_month(year: int, month: int) -> datetime:
    return datetime(year, month, calendar.monthrange(year, month)[1])


def to_moment(value: object) -> datetime | None:
    """A date, a moment, or either in ISO 8601 text; otherwise None. A week or a month stands for its last day."""
    if value is pd.NaT:  # which passes for a datetime
        return None
    if isinstance(value, datetime):
        offset = value.utcoffset()
        return datetime(*value.timetuple()[:6], tzinfo=None if offset is None else timezone(offset))
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    text = value.strip() if isinstance(value, str) else ""
    try:
        if week := _WEEK.fullmatch(text):
            return datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 7))
        if month := _MONTH.fullmatch(text):
            return end_of_month(int(month[1]), int(month[2]))
        return datetime.fromisoformat(text).replace(microsecond=0) if re.match(r"\d{4}-\d\d-\d\d", text) else None
    except ValueError:
        return None


def to_days(moment: datetime, zone: tzinfo | None = None) -> float:
    """By the clock of `zone`, a fixed offset. If it or the moment has no zone, the moment is read as it is written."""
    since = moment.replace(tzinfo=None) - _EPOCH
    if zone and moment.tzinfo:
        since = moment - _EPOCH.replace(tzinfo=zone)
    return since / timedelta(days=1)


def from_days(days: float) -> datetime:
    """Never before the year 1, with which some databases mark a missing date."""
    return _EPOCH + max(timedelta(seconds=round(days * 86_400)), datetime.min - _EPOCH)
