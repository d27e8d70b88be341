"""Tables that could be read as they stand, but almost surely mean something else."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..model import Model
from ..support.errors import InputError, shown, warn
from .cells import UNSAVED_FORMULA, as_text
from .dates import WEEKLY
from .table import Table

Series = Mapping[str | None, list[int]]  # each group's rows, in the table's order

_CODES = {
    "week or month codes": re.compile(r"((?:19|20)\d\d)(?:[0-4]\d|5[0-3])"),
    "dates": re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2]))(?:[0-2]\d|3[01])"),
}
_POINTED_WEEK = {"years and weeks": re.compile(r"((?:19|20)\d\d)(?:\.(?:[0-4]\d?|5[0-3]?))?")}
_PERIOD = re.compile(r"year|\byr|month|season", re.IGNORECASE)
_ONLY_PERIOD = re.compile(
    r"(iso|epi|mmwr|calendar|study|report\w*)?[\W_]*(year|yr|month|season|jahr|année|año|ano|anno|jaar)", re.IGNORECASE
)
_LAST_OF_PERIOD = {12, *range(28, 32), *range(50, 54), *range(359, 367)}
_AS_DATES = "Write dates as 2020-12-31, ISO weeks as 2020-W52 or months as 2020-12, and make [data] start a date too."


def group_labels(cells: Sequence[object], places: Sequence[str]) -> list[str]:
    """Labels that look the same are one label, however their accents and spaces are encoded. One may be NA."""
    first_spelling: dict[str, str] = {}
    texts = [as_text(cell) for cell in cells]
    if UNSAVED_FORMULA in texts:
        place = places[texts.index(UNSAVED_FORMULA)]
        raise InputError(f"{place}: the group is {UNSAVED_FORMULA}. Recalculate the workbook, and save it.")
    return [first_spelling.setdefault(" ".join(unicodedata.normalize("NFC", text).split()), text) for text in texts]


def check_spellings(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """Two labels that differ only in case, accents or punctuation, and share no time, are one series misspelt."""
    seen: dict[str, str] = {}
    for label in filter(None, series):
        letters = "".join(x for x in unicodedata.normalize("NFKD", label) if not unicodedata.combining(x))
        joined = re.sub(r"(?<=[^\W\d])[\s_.,'’–-]+(?=\w)|[*†‡]+$", "", letters.casefold())
        folded = re.sub(r"^0+(?=\d)|\.0*$", "", re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", joined))
        other = seen.setdefault(folded, label)
        named = isinstance(model.start, Mapping) and {label, other} <= model.start.keys()
        if other != label and not named and not set(times[series[label]]) & set(times[series[other]]):
            raise InputError(
                f"{table.places[series[label][0]]}: the group {shown(label)} looks like {shown(other)} of "
                f"{table.places[series[other][0]]}. Spell them alike, or if they are two series, rename one."
            )
    if len(series) > 2 and (total := seen.get("total") or seen.get("all")):
        warn(f"the group {shown(total)} is fitted as one more series. If it adds up the others, delete its rows.")


def check_packed(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """As plain numbers, 201852 and 201901 are 49 apart. A series that stays in one year, or one month, is unharmed."""
    for kind, pattern in (_CODES | (_POINTED_WEEK if WEEKLY.search(model.time) else {})).items():
        if not all(pattern.fullmatch(as_text(float(times[row]))) for rows in series.values() for row in rows):
            continue
        if kind in _POINTED_WEEK and not (times % 1 > 0).any():
            continue
        for label, rows in series.items():
            start = model.start.get(str(label), times[rows[0]]) if isinstance(model.start, Mapping) else model.start
            codes = [pattern.fullmatch(as_text(float(time))) for time in [*times[rows], start]]
            if len({code and code[1] for code in codes}) > 1 and sum(map(bool, codes)) > 1:
                raise InputError(
                    f"{table.places[rows[0]]}: times such as {times[rows[0]]:.12g} look like {kind}, and the gaps "
                    f"between them are not their differences. {_AS_DATES} If they are plain numbers, count them from "
                    "the start instead."
                )


def check_wrap(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """A week that goes back to 1 as another column gives a new year."""
    named = [heading for heading in table.others if _ONLY_PERIOD.fullmatch(heading.strip())]
    warning = None
    for rows in series.values():
        mine = times[rows].tolist()
        if len(rows) < 2 or min(mine) < 0 or max(mine) > 366:
            continue
        in_order = sorted(set(mine)) in (mine, mine[::-1])  # then a year of birth or a count may only seem to wrap
        for heading in named if in_order else table.others:
            cells = table.others[heading]
            if not (_PERIOD.search(heading) or heading in named or _is_year(cells[rows[0]])):
                continue
            years = _wrapping_years(mine, [cells[row] for row in rows])
            if years and (heading in named or len(years) < len(rows)):
                raise InputError(
                    f"{shown(model.time)} wraps: it starts again as {shown(heading)} rises from {years[0]} to "
                    f"{years[1]}. Make one column that keeps rising, such as the weeks since the start. "
                    f"{_AS_DATES} If each is a series of its own, set [data] group = {shown(heading)}."
                )
        if not (in_order or warning):
            warning = _fall(rows, mine, table) or _fall(rows[::-1], mine[::-1], table)
    if warning:
        warn(
            f"{warning[0]}: {shown(model.time)} falls from {warning[1]:g} to {warning[2]:g}, and the rows were sorted "
            f"by it. If it wraps at a new year or month, that is wrong. {_AS_DATES}"
        )


def _is_year(cell: object) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", as_text(cell)))


def _wrapping_years(times: list[float], cells: list[object]) -> list[int]:
    """The years in these cells, if they follow one another and the times start again in each. Otherwise none."""
    within: defaultdict[int, list[float]] = defaultdict(list)
    for time, text in zip(times, map(as_text, cells), strict=True):
        if re.fullmatch(r"[0-9]{1,4}", text):
            within[int(text)].append(time)
    years = sorted(within)
    wraps = [later == year + 1 and min(within[later]) <= max(within[year]) for year, later in pairwise(years)]
    return years if wraps and all(wraps) else []


def _fall(rows: list[int], times: list[float], table: Table) -> tuple[str, float, float] | None:
    """Where times that otherwise rise fall from the end of a year or a month, to stay below the first. Also by what."""
    falls = [i for i in range(1, len(times)) if times[i] < times[i - 1]]
    if len(falls) == 1 and times[falls[0] - 1] in _LAST_OF_PERIOD and times[-1] < times[0]:
        return table.places[rows[falls[0]]], times[falls[0] - 1], times[falls[0]]
    return None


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
