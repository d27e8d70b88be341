"""The lines of a published table that are no rows of data: comments, totals and notes at the foot."""

import re
from collections.abc import Mapping, Sequence

from ..support.errors import shown, warn
from .cells import as_text, is_missing
from .dates import looks_like_date
from .delimited import Line

_TOTAL = re.compile(r"((grand|sub)[- ]?)?totals?\b.*|sum|all", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+<≤=. ]*\d[-+\d.,' eE]*")
_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{4,})")


def without_remarks(rows: list[Line], positions: Mapping[str, int], groups: Sequence[str], unit: str) -> list[Line]:
    """`positions` has each wanted column's place, with the time first. `unit` is what a line is called in a message."""
    time = next(iter(positions.values()))
    numeric = [place for name, place in positions.items() if name not in groups]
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
    totals = {number for number, _ in dropped}
    rows = [row for row in rows if row[0] not in totals]
    while len(rows) > 1 and is_note(rows[-1][1]):
        dropped.append(rows.pop())
    if dropped:
        number, cells = min(dropped, key=lambda row: row[0])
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

    if not any(marked(cells) for _, cells in rows):
        return rows
    labels = {_text(cells, 0) for _, cells in rows if not marked(cells)}

    def is_comment(cells: list) -> bool:
        if begins_with_number or not (looks_like_date(_text(cells, time)) or re.match(r"[-+.\d]", _text(cells, time))):
            return True
        rest = cells[0].lstrip("# ")
        return (bool(rest) and rest in labels) or (bool(labels) and cells[0].startswith("# "))

    rows = [row for row in rows if not (marked(row[1]) and is_comment(row[1]))]
    doubtful = [row for row in rows if marked(row[1])]
    if doubtful and labels:
        number, cells = doubtful[0]
        warn(
            f"{unit} {number} begins with {shown(cells[0])}, and was read as data. If it is a comment, put a space "
            "after the #. If it is a label, drop the #."
        )
    return rows
