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

# Dates that are packed into one number. Each pattern's group is the year or month, within which the codes count evenly.
_WEEK_OR_MONTH_CODE = re.compile(r"((?:19|20)\d\d)(?:[0-4]\d|5[0-3])")  # 201852
_DATE_CODE = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2]))(?:[0-2]\d|3[01])")  # 20181231
_YEAR_POINT_WEEK = re.compile(r"((?:19|20)\d\d)(?:\.(?:[0-4]\d?|5[0-3]?))?")  # 2018.52

_MENTIONS_PERIOD = re.compile(r"year|\byr|month|season", re.IGNORECASE)
_IS_PERIOD = re.compile(
    r"(iso|epi|mmwr|calendar|study|report\w*)?[\W_]*(year|yr|month|season|jahr|année|año|ano|anno|jaar)", re.IGNORECASE
)
_LAST_OF_PERIOD = {12, *range(28, 32), *range(50, 54), *range(359, 367)}  # months, days, weeks, days of a year
_AS_DATES = "Write dates as 2020-12-31, ISO weeks as 2020-W52 or months as 2020-12, and make [data] start a date too."


def group_labels(cells: Sequence[object], places: Sequence[str]) -> list[str]:
    """Labels that look the same are one label, however their accents and spaces are encoded. One may be NA."""
    first_spelling: dict[str, str] = {}
    texts = [as_text(cell) for cell in cells]
    if UNSAVED_FORMULA in texts:
        place = places[texts.index(UNSAVED_FORMULA)]
        raise InputError(f"{place}: the group is {UNSAVED_FORMULA}. Recalculate the workbook, and save it.")
    return [first_spelling.setdefault(" ".join(unicodedata.normalize("NFC", text).split()), text) for text in texts]


def _folded(label: str) -> str:
    """Without case, accents, punctuation, marks of footnotes or padding zeros. 1-2 and 12 stay different."""
    text = "".join(x for x in unicodedata.normalize("NFKD", label) if not unicodedata.combining(x)).casefold()
    text = re.sub(r"(?<=[^\W\d])[\s_.,'’–-]+(?=\w)|[*†‡]+$", "", text)  # St. John's* is stjohns
    text = re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", text)  # 1-2 is 1_2
    return re.sub(r"^0+(?=\d)|\.0*$", "", text)  # 01 and 1.0 are 1


def check_spellings(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """Two labels that differ only in case, accents or punctuation, and share no time, are one series misspelt."""
    seen: dict[str, str] = {}
    for label in filter(None, series):
        other = seen.setdefault(_folded(label), label)
        both_have_starts = isinstance(model.start, Mapping) and {label, other} <= model.start.keys()
        if other != label and not both_have_starts and not set(times[series[label]]) & set(times[series[other]]):
            raise InputError(
                f"{table.places[series[label][0]]}: the group {shown(label)} looks like {shown(other)} of "
                f"{table.places[series[other][0]]}. Spell them alike, or if they are two series, rename one."
            )
    if len(series) > 2 and (total := seen.get("total") or seen.get("all")):
        warn(f"the group {shown(total)} is fitted as one more series. If it adds up the others, delete its rows.")


def check_packed(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """As plain numbers, 201852 and 201901 are 49 apart. A series that stays in one year, or one month, is unharmed."""
    patterns = {"week or month codes": _WEEK_OR_MONTH_CODE, "dates": _DATE_CODE}
    if WEEKLY.search(model.time) and (times % 1 > 0).any():
        patterns["years and weeks"] = _YEAR_POINT_WEEK
    for kind, pattern in patterns.items():
        if not all(pattern.fullmatch(as_text(float(times[row]))) for rows in series.values() for row in rows):
            continue
        for label, rows in series.items():
            start = model.start.get(str(label), times[rows[0]]) if isinstance(model.start, Mapping) else model.start
            codes = [pattern.fullmatch(as_text(float(time))) for time in [*times[rows], start]]
            periods = {code[1] if code else None for code in codes}  # None for a start that is no such code
            if len(periods) > 1 and sum(code is not None for code in codes) > 1:
                raise InputError(
                    f"{table.places[rows[0]]}: times such as {times[rows[0]]:.12g} look like {kind}, and the gaps "
                    f"between them are not their differences. {_AS_DATES} If they are plain numbers, count them from "
                    "the start instead."
                )


def check_wrap(model: Model, series: Series, times: np.ndarray, table: Table) -> None:
    """Weeks or days that go back to 1 in a new year are refused if another column gives the year, and else doubted."""
    fall = None
    for rows in series.values():
        own = times[rows].tolist()
        if len(rows) < 2 or min(own) < 0 or max(own) > 366:
            continue
        in_order = sorted(set(own)) in (own, own[::-1])
        _refuse_wrap(model, rows, own, in_order, table)
        if not (in_order or fall):
            fall = _fall(rows, own, table) or _fall(rows[::-1], own[::-1], table)
    if fall:
        place, before, after = fall
        warn(
            f"{place}: {shown(model.time)} falls from {before:g} to {after:g}, and the rows were sorted by it. If it "
            f"wraps at a new year or month, that is wrong. {_AS_DATES}"
        )


def _refuse_wrap(model: Model, rows: list[int], times: list[float], in_order: bool, table: Table) -> None:
    """A year of birth or a count may seem to wrap by chance. So a column that is not headed plainly as a year or month
    is believed only if the times are out of order, and its values repeat.
    """
    for heading, cells in table.others.items():
        sure = _IS_PERIOD.fullmatch(heading.strip())
        possible = not in_order and (_MENTIONS_PERIOD.search(heading) or _is_year(cells[rows[0]]))
        years = _wrapping_years(times, [cells[row] for row in rows]) if sure or possible else []
        if years and (sure or len(years) < len(rows)):
            raise InputError(
                f"{shown(model.time)} wraps: it starts again as {shown(heading)} rises from {years[0]} to "
                f"{years[1]}. Make one column that keeps rising, such as the weeks since the start. "
                f"{_AS_DATES} If each is a series of its own, set [data] group = {shown(heading)}."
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
    """The place, and the times before and at it, where rising times fall once from the end of a year or a month.

    None unless they then stay below the first.
    """
    falls = [i for i in range(1, len(times)) if times[i] < times[i - 1]]
    if len(falls) == 1 and times[falls[0] - 1] in _LAST_OF_PERIOD and times[-1] < times[0]:
        return table.places[rows[falls[0]]], times[falls[0] - 1], times[falls[0]]
    return None


def distinguishing_column(table: Table, groups: Sequence[str | None], times: np.ndarray, rows: list[int]) -> str | None:
    """Of the other columns that tell apart every pair of rows with one group and time, the one with fewest values."""
    counts = {}
    for heading, cells in table.others.items():
        seen: defaultdict[str, list[tuple]] = defaultdict(list)
        for row, group, time in zip(rows, groups, times, strict=True):
            seen[as_text(cells[row])].append((group, time))
        if all(len(set(pairs)) == len(pairs) for pairs in seen.values()):
            counts[heading] = len(seen)
    return min(counts, key=counts.__getitem__, default=None)
