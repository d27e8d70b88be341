"""What a table's cell holds: nothing, a number, or a censored count."""

import math
import numbers
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd

from ..support.errors import InputError, shown

UNSAVED_FORMULA = "(a formula with no saved value)"  # stands in a workbook's cell
_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "."}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in (",", ".", r"\s'")}
_BELOW = re.compile(r"(<|＜|<=|≤|≦) *([0-9]{1,15})")
_BETWEEN = re.compile(r"([0-9]{1,15}) *(?:-|–|to) *([0-9]{1,15})")
_WITHHELD = re.compile(r"[<>≤≥].*|\d+\+|\*+|\[?[cx]\]?|supp.*|masked|redacted|withheld", re.IGNORECASE)


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip().casefold() in _MISSING
    return pd.isna(cell) is True


def as_text(cell: object) -> str:
    """So that 1, 1.0 and "1" are one text. Text is kept as it is, even NA, and any other missing cell is empty."""
    if isinstance(cell, str):
        return cell.strip()
    if is_missing(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def censored_range(cell: object) -> tuple[int, int] | None:
    """The least and the greatest count that a cell such as <5, ≤4 or 1-4 covers. None for any other cell."""
    text = cell.strip() if isinstance(cell, str) else ""
    if below := _BELOW.fullmatch(text):
        low, high = 0, int(below[2]) - 1 if below[1] in ("<", "＜") else int(below[2])
    elif between := _BETWEEN.fullmatch(text):
        low, high = int(between[1]), int(between[2])
    else:
        return None
    if low > high:
        raise InputError(f"{shown(cell)} covers no count. Correct it.")
    return low, high


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that these cells use in a way that only a decimal mark could be used."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    return {
        text[max(text.rfind(","), text.rfind("."))]
        for text in texts
        if re.search("[.,]", text) and not any(pattern.fullmatch(text) for pattern in _GROUPED.values())
    }


def number(cell: object, marks: set[str], european: bool) -> float:
    """NaN if it is missing. `marks` are the table's decimal marks, and a `european` one is separated by semicolons."""
    if is_missing(cell):
        return math.nan
    value = math.inf
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, np.timedelta64):
        with suppress(OverflowError):
            value = float(cell)
    elif isinstance(cell, str) and _NUMBER.fullmatch(text := _in_plain_digits(cell, marks, european)):
        value = float(text)
    if math.isinf(value):
        raise InputError(f"{shown(cell)} is not a finite number. {_cure(cell)}")
    return value


def _in_plain_digits(cell: str, marks: set[str], european: bool) -> str:
    """With a decimal point and no thousands separator. It refuses a cell such as 1,234 if that could have either."""
    text = cell.strip().replace("−", "-")
    text = {"true": "1", "false": "0"}.get(text.casefold(), text)
    if _GROUPED[r"\s'"].fullmatch(text):
        text = re.sub(r"[\s']", "", text)
    for mark, other in ((",", "."), (".", ",")):
        if _GROUPED[mark].fullmatch(text.split(other)[0]):
            often_groups = mark == "," or european
            if other in text or text.count(mark) > 1 or (marks == {other} and often_groups):
                text = text.replace(mark, "")
            elif marks != {mark} and (often_groups or marks):
                raise InputError(
                    f"{shown(cell)} could be {text.replace(mark, '')} or {text.replace(',', '.')}. "
                    "Save it with commas between cells, a decimal point and no thousands separator."
                )
            break
    return text.replace(",", ".")


def _cure(cell: object) -> str:
    if isinstance(cell, timedelta | np.timedelta64):
        return "Give a length of time as a number, as by dividing it by pd.Timedelta(days=1)."
    if isinstance(cell, date):
        return "If a spreadsheet made a date of a range such as 1-4, write it as 1 to 4."
    text = as_text(cell)
    if text == UNSAVED_FORMULA:
        return "Open the workbook in a spreadsheet, recalculate it and save it, or store values in place of formulas."
    if _WITHHELD.fullmatch(text):
        return (
            "If a count was withheld for its size, NA would bias the fit. In an observed column, write the whole "
            "counts that it could be, as in <5 or 10-200."
        )
    return "Correct it, or write NA if it is missing. If the row is a note, delete it."
