"""Tables that could be read as they stand, but almost surely mean something else."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..model import Model
from ..support.errors import InputError, shown, warn
from .cells import UNSAVED_FORMULA, as_text
from .table import Table

_CODES = {
    "week or month codes": re.compile(r"((?:19|20)\d\d)(?:0[1-9]|[1-4]\d|5[0-3])"),
    "dates": re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2]))(?:0[1-9]|[12]\d|3[01])"),
}
_PERIOD = re.compile(r"year|\byr|month|season", re.IGNORECASE)
_AS_DATES = "Write dates as 2020-12-31, ISO weeks as 2020-W52 or months as 2020-12, and make [data] start a date too."


def group_labels(cells: Sequence[object], places: Sequence[str]) -> list[str]:
    """Labels that look the same are one label, however their accents and spaces are encoded. One may be NA."""
    first_spelling: dict[str, str] = {}
    texts = [as_text(cell) for cell in cells]
    if UNSAVED_FORMULA in texts:
        place = places[texts.index(UNSAVED_FORMULA)]
        raise InputError(f"{place}: the group is {UNSAVED_FORMULA}. Recalculate the workbook, and save it.")
    return [first_spelling.setdefault(" ".join(unicodedata.normalize("NFC", text).split()), text) for text in texts]


def check_spellings(model: Model, series: Mapping[str | None, list[int]], times: np.ndarray, table: Table) -> None:
    """Two labels that differ only in case, accents or punctuation, and share no time, are one series misspelt."""
    seen: dict[str, str] = {}
    for label in filter(None, series):
        letters = "".join(x for x in unicodedata.normalize("NFKD", label) if not unicodedata.combining(x))
        folded = re.sub(r"^0+(?=\d)|\.0*$", "", re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", letters.casefold()))
        other = seen.setdefault(folded, label)
        named = isinstance(model.start, Mapping) and {label, other} <= model.start.keys()
        if other != label and not named and not set(times[series[label]]) & set(times[series[other]]):
            raise InputError(
                f"{table.places[series[label][0]]}: the group {shown(label)} looks like {shown(other)} of "
                f"{table.places[series[other][0]]}. Spell them alike, or if they are two series, rename one."
            )
    if len(series) > 2 and (total := seen.get("total")):
        warn(f"the group {shown(total)} is fitted as one more series. If it adds up the others, delete its rows.")


def check_packed(model: Model, times: np.ndarray, places: Sequence[str]) -> None:
    """As plain numbers, 201852 and 201901 are 49 apart. Codes that stay in one year, or one month, do no harm."""
    starts = list(model.start.values()) if isinstance(model.start, Mapping) else [model.start]
    for kind, pattern in _CODES.items():
        if not all(pattern.fullmatch(as_text(time)) for time in times.tolist()):
            continue
        codes = [pattern.fullmatch(as_text(float(time))) for time in [*times.tolist(), *starts]]
        if len({code and code[1] for code in codes}) > 1 and sum(map(bool, codes)) > 1:
            raise InputError(
                f"{places[0]}: times such as {times[0]:.0f} look like {kind}, and the gaps between them are not "
                f"their differences. {_AS_DATES} If they are plain numbers, count them from the start instead."
            )


def check_wrap(model: Model, rows: list[int], times: np.ndarray, table: Table) -> None:
    """A week that goes back to 1 as another column gives a new year. `rows` are one series', in the table's order."""
    mine = times[rows]
    if len(rows) < 2 or mine.min() < 0 or mine.max() > 366:
        return
    for heading, cells in table.others.items():
        if not (_PERIOD.search(heading) or re.fullmatch(r"(19|20)\d\d", as_text(cells[rows[0]]))):
            continue
        years = pd.to_numeric(pd.Series([as_text(cells[row]) for row in rows]), errors="coerce")
        spans = pd.Series(mine).groupby(years).agg(["min", "max"])
        steady = len(spans) < len(rows) or _PERIOD.search(heading)  # so that a column of counts is not taken for years
        wraps = (spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]) & (np.diff(spans.index) == 1)
        if steady and len(wraps) and wraps.all() and not years.hasnans:
            raise InputError(
                f"{shown(model.time)} wraps: it starts again as {shown(heading)} rises from {spans.index[0]:g} to "
                f"{spans.index[1]:g}. Make one column that keeps rising, such as the weeks since the start. "
                f"{_AS_DATES} If each is a series of its own, set [data] group = {shown(heading)}."
            )
    falls = np.flatnonzero(np.diff(mine) < 0)
    if len(falls) == 1 and len(rows) > 2 and mine[falls[0]] in (12, 52, 53, 365, 366) and mine[-1] < mine[0] - 1:
        warn(
            f"{table.places[rows[falls[0] + 1]]}: {shown(model.time)} falls from {mine[falls[0]]:g} to "
            f"{mine[falls[0] + 1]:g}, and the rows were sorted by it. If it wraps at a new year, that is wrong. "
            + _AS_DATES
        )


def telling_column(table: Table, groups: Sequence[str | None], times: np.ndarray, rows: list[int]) -> str | None:
    """Of the other columns that tell apart every pair of rows with one group and time, the one with fewest values."""
    counts = {}
    for heading, cells in table.others.items():
        seen: defaultdict[str, list[tuple]] = defaultdict(list)
        for row, group, time in zip(rows, groups, times, strict=True):
            seen[as_text(cells[row])].append((group, time))
        if all(len(set(pairs)) == len(pairs) for pairs in seen.values()):
            counts[heading] = len(seen)
    return min(counts, key=counts.__getitem__, default=None)
