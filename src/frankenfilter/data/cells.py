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

from ..model.families.family import MAX_COUNT
from ..support.errors import InputError, shown

UNSAVED_FORMULA = "(a formula with no saved value)"  # stands in a workbook's cell
_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "."}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in (",", ".", r"\s'")}
_BEYOND = re.compile(r"([<>＜＞]=?|[≤≦≥≧]) *([0-9]{1,15})|([0-9]{1,15})\+")
_BETWEEN = re.compile(r"([0-9]{1,15}) *(?:-|–|to) *([0-9]{1,15})")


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
    """The least and the greatest count that a cell such as <5, ≤4, 1-4, >300 or 300+ covers. None for any other."""
    text = cell.strip() if isinstance(cell, str) else ""
    if beyond := _BEYOND.fullmatch(text):
        sign, end = beyond[1] or "≥", int(beyond[2] or beyond[3])
        strict = sign in "<>＜＞"
        low, high = (0, end - strict) if sign[0] in "<＜≤≦" else (end + strict, int(MAX_COUNT))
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


def number(cell: object, marks: set[str], european: bool, cure: str) -> float:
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
        raise InputError(f"{shown(cell)} is not a finite number. {_cure(cell) or cure}")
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


def _cure(cell: object) -> str | None:
    """For a cell whose type shows what went wrong."""
    if isinstance(cell, timedelta | np.timedelta64):
        return "Give a length of time as a number, as by dividing it by pd.Timedelta(days=1)."
    if isinstance(cell, date | pd.Period):
        return "If a spreadsheet made a date of a range such as 1-4, write it as 1 to 4."
    if as_text(cell) == UNSAVED_FORMULA:
        return "Open the workbook in a spreadsheet, recalculate it and save it, or store values in place of formulas."
    return None
