"""The cells of an Excel workbook."""

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from ..support.errors import InputError
from .cells import UNSAVED_FORMULA
from .delimited import Line

MAX_UNPACKED_BYTES = 100_000_000
MAX_COLUMNS = 1000
_MONTH_FORMAT = re.compile(r"(\[.*\])?(?=.*m)(?=.*y)[^dh]*", re.IGNORECASE)  # such as mmm-yy


def read_sheets(path: str | os.PathLike[str], max_rows: int) -> dict[str, list[Line]]:
    """Each visible sheet's rows that are not blank, with their numbers."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"it unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB, the limit. Save the sheet as CSV."
                )
            # A program that computes no formula stores 0 for each, and asks for them all to be computed on opening.
            uncomputed = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read("xl/workbook.xml")))
        load = partial(openpyxl.load_workbook, os.fspath(path), read_only=True)
        with closing(load(data_only=True)) as values, closing(load()) as formulas:
            visible = (sheet for sheet in values.worksheets if sheet.sheet_state == "visible")
            sheets = {one.title: islice(_rows(one, formulas[one.title], uncomputed), max_rows) for one in visible}
            return {title: _with_months(list(lines)) for title, lines in sheets.items()}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, in the zip and XML readers
        raise InputError(f"cannot be read as a workbook ({error}). Check the path, or save it as CSV.") from None


def _rows(values: Any, formulas: Any, uncomputed: bool) -> Iterator[Line]:
    """From the sheet of saved values and that of formulas, so that an uncomputed cell is not taken as missing."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record them wrongly
    for number, (saved, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        cells = [_value(*pair, uncomputed) for pair in zip(saved[:MAX_COLUMNS], written, strict=False)]
        if any(cell != "" for cell in cells):
            yield number, cells


def _value(cell: Any, formula: object, uncomputed: bool) -> object:
    value = cell.value
    if uncomputed and value == 0 and formula != 0:
        return UNSAVED_FORMULA
    if value is None:
        return "" if formula is None or cell.data_type == "str" else UNSAVED_FORMULA
    if isinstance(value, datetime) and _MONTH_FORMAT.fullmatch(cell.number_format):
        return _ShownAsMonth(value)
    return value.strip() if isinstance(value, str) else value


class _ShownAsMonth(NamedTuple):
    date: datetime


def _with_months(lines: list[Line]) -> list[Line]:
    """Jan 2021 is stored as 1 January. But a column that hides any other day behind a month holds real dates."""
    places = [(cells, i) for _, cells in lines for i, cell in enumerate(cells) if isinstance(cell, _ShownAsMonth)]
    real = {i for cells, i in places if cells[i].date.day > 1}
    for cells, i in places:
        cells[i] = cells[i].date if i in real else pd.Period(cells[i].date, "M")
    return lines
