"""The lines of a published table that are no rows of data: comments, totals and notes at the foot."""

import re
from collections.abc import Sequence

from ..support.errors import shown, warn
from .cells import as_text, is_missing
from .dates import looks_like_date
from .delimited import Line

_TOTAL = re.compile(r"((grand|sub)[- ]?)?totals?\b.*|sum|all", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+<≤=. ]*\d[-+\d.,' eE]*")
_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{4,})")


def without_remarks(rows: list[Line], numeric: Sequence[int], unit: str) -> list[Line]:
    """`numeric` has the places of the time and then of the other numbers. A message calls a line a `unit`."""
    time = numeric[0]
    rows = _without_comments(rows, time, 0 in numeric, unit)

    def is_total(cells: list) -> bool:
        untimed = not re.search(r"\d", _text(cells, time))
        return untimed and any(_TOTAL.fullmatch(_text(cells, place)) for place in (0, time))

    def is_note(cells: list) -> bool:
        """Words in the first cell, or a lone rule or sign, and no time or number where the model looks for one."""
        first = _text(cells, 0)
        alone = not any(map(as_text, cells[1:])) and not re.match(r"[-+.]?\d", first)
        wordy = (alone or re.match(r"\W*\d?\W*[^\W\d]{2}", first)) and not is_missing(first)
        cells_read = [cells[place] for place in numeric if place < len(cells)]
        return bool(wordy) and not any(looks_like_date(x) or _NUMERIC.fullmatch(as_text(x)) for x in cells_read)

    dropped = [row for row in rows if is_total(row[1])]
    rows = [row for row in rows if not is_total(row[1])] if dropped else rows
    while len(rows) > 1 and is_note(rows[-1][1]):
        dropped.append(rows.pop())
    if dropped:
        number, cells = min(dropped)
        more = f", as were {len(dropped) - 1} more" if len(dropped) > 1 else ""
        words = " ".join(filter(None, map(as_text, cells)))
        warn(f"{unit} {number} ({shown(words)}) was left out as a total or a note{more}. You may delete it.")
    return rows


def _text(cells: list, place: int) -> str:
    return as_text(cells[place]) if place < len(cells) else ""


def _without_comments(rows: list[Line], time: int, begins_with_number: bool, unit: str) -> list[Line]:
    """A line that begins with # is a comment, unless that could be the start of a label, as in #1."""

    def marked(cells: list) -> bool:
        first = _text(cells, 0)
        return first.startswith("#") and not (_EXCEL_ERROR.fullmatch(first) and any(map(as_text, cells[1:])))

    labels = {_text(cells, 0) for _, cells in rows if not marked(cells)}

    def is_comment(cells: list) -> bool:
        if begins_with_number or not (looks_like_date(_text(cells, time)) or re.match(r"[-+.\d]", _text(cells, time))):
            return True
        rest = cells[0].lstrip("# ")
        return (bool(rest) and rest in labels) or (bool(labels) and cells[0].startswith("# "))

    rows = [row for row in rows if not (marked(row[1]) and is_comment(row[1]))]
    if labels and (row := next((row for row in rows if marked(row[1])), None)):
        warn(
            f"{unit} {row[0]} begins with {shown(row[1][0])}, and was read as data. If it is a comment, put a space "
            "after the #. If it is a label, drop the #."
        )
    return rows
