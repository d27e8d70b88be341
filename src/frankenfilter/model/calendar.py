"""Between dates and the days since 1970, in which dated models keep time."""

import re
from datetime import UTC, date, datetime, timedelta

_EPOCH = datetime(1970, 1, 1)


def to_days(value: object) -> float | None:
    """For a date, a moment, or either in ISO 8601 text; otherwise None."""
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value.strip()):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            return None
    if not isinstance(value, date):
        return None
    if not isinstance(value, datetime):
        return float((value - _EPOCH.date()).days)
    moment = value.astimezone(UTC) if value.tzinfo else value
    return (datetime(*moment.timetuple()[:6]) - _EPOCH) / timedelta(days=1)


def from_days(days: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(days * 86_400))
