"""The series of a table: their labels, and rows that are not the separate series that they seem."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..model import Model
from ..model.groups import joined
from ..support.errors import InputError, shown
from .cells import UNSAVED_FORMULA, as_text
from .dates import looks_like_date
from .table import Table

BY_CHANCE = 1e-3  # counts that would add up more often than this may have done so by chance


def group_labels(model: Model, table: Table) -> list[str]:
    """Labels that look the same are one label, however their accents and spaces are encoded. One may be NA."""
    first_spelling: dict[str, str] = {}
    labels = []
    for place, *cells in zip(table.places, *(table.columns[name] for name in model.group_columns), strict=True):
        if UNSAVED_FORMULA in (parts := list(map(as_text, cells))):
            raise InputError(f"{place}: the group is {UNSAVED_FORMULA}. Recalculate the workbook, and save it.")
        label = joined(parts) if all(parts) else ""
        labels.append(first_spelling.setdefault(" ".join(unicodedata.normalize("NFC", label).split()), label))
    return labels


def _folded(label: str) -> str:
    """Without case, accents, punctuation, marks of footnotes or padding zeros. 1-2 and 12 stay different."""
    text = "".join(x for x in unicodedata.normalize("NFKD", label) if not unicodedata.combining(x)).casefold()
    text = re.sub(r"(?<=[^\W\d])[\s_.,'’–-]+(?=\w)|[*†‡]+$", "", text)  # St. John's* is stjohns
    text = re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", text)  # 1-2 is 1_2
    return re.sub(r"^0+(?=\d)|\.0*$", "", text)  # 01 and 1.0 are 1


def check_spellings(model: Model, series: Mapping[str | None, list[int]], times: np.ndarray, table: Table) -> None:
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


def refuse_totals(groups: Sequence[str | None], times: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> None:
    """Refuse a group that could be the sum of the others at every time, if chance would seldom make it so.

    Each value lies from its entry in `lows` to that in `highs`, which differ if it is censored.
    """
    if not 3 <= len(set(groups)) <= 1e7 / len(set(times.tolist())):
        return
    for ends in zip(lows.T, highs.T, strict=True):
        wide = pd.DataFrame(np.transpose(ends), pd.MultiIndex.from_arrays([times, groups])).unstack()
        wide = wide.dropna().drop_duplicates()
        low, high = wide[0].to_numpy(), wide[1].to_numpy()
        others_low, others_high = (end.sum(axis=1, keepdims=True) - end for end in (low, high))
        slack = 1e-9 * (1 + abs(low))
        sums = ((low <= others_high + slack) & (others_low - slack <= high)).all(axis=0)
        log_odds = np.log1p(abs(low)) - np.log1p((high - low).sum(axis=1, keepdims=True))  # against each agreement
        unlikely = log_odds.clip(min=0).sum(axis=0) > -np.log(BY_CHANCE)
        if totals := list(map(shown, wide[0].columns[sums & unlikely])):  # two, if they are equal and the rest are 0
            raise InputError(
                f"the group {' or '.join(totals)} is the sum of the others, so to fit it too would count "
                "everything twice. Delete the rows of the total."
            )


def cure_for_repeats(model: Model, table: Table, rows: Sequence[int], places: Sequence[tuple]) -> str:
    """`places` has each of the `rows`' group and time. The cure depends on the column that tells the repeats apart."""
    texts = {heading: [as_text(cells[row]) for row in rows] for heading, cells in table.others.items()}
    telling = [name for name, own in texts.items() if len(set(zip(own, places, strict=True))) == len(rows)]
    if dated := [name for name in telling if all(map(looks_like_date, set(texts[name])))]:
        return f"The dates in {shown(dated[0])} tell them apart, as revisions. Keep only the latest version of each."
    column = min(telling, key=lambda name: len(set(texts[name])), default="COLUMN")
    group = [*model.group_columns, column] if model.group else column
    return f"The column {shown(column)} tells them apart. " * bool(telling) + (
        "If they are repeated measurements of one population, give each replicate a column, here and in [observe]. "
        "If one is a copy or a revision, keep only the latest. Only if they are separate populations, set [data] "
        f"group = {shown(group)}."
    )
