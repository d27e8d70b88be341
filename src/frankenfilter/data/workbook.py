"""The cells of an Excel workbook."""

import os
import re
import zipfile
from datetime import datetime
from itertools import islice

import pandas as pd

from ..support.errors import InputError
from .cells import UNSAVED_FORMULA

MAX_UNPACKED_BYTES = 100_000_000
MAX_COLUMNS = 1000
_MONTH_FORMAT = re.compile(r"(\[.*\])?(?=.*m)(?=.*y)[^dh]*", re.IGNORECASE)  # such as mmm-yy


def read_sheets(path: str | os.PathLike[str], max_rows: int) -> dict[str, list[tuple[int, list[object]]]]:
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
        books = [openpyxl.load_workbook(os.fspath(path), read_only=True, data_only=saved) for saved in (True, False)]
        try:
            return {
                sheets[0].title: _rows(sheets, max_rows, uncomputed)
                for sheets in zip(*(book.worksheets for book in books), strict=True)
                if sheets[0].sheet_state == "visible"
            }
        finally:
            for book in books:
                book.close()
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, in the zip and XML readers
        raise InputError(f"cannot be read as a workbook ({error}). Check the path, or save it as CSV.") from None


def _rows(sheets: tuple, max_rows: int, uncomputed: bool) -> list[tuple[int, list[object]]]:
    """From the sheet of saved values and that of formulas, so that an uncomputed cell is not taken as missing."""
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
    pairs = zip(sheets[0].iter_rows(), sheets[1].iter_rows(values_only=True), strict=True)
    rows = (
        (number, [_value(*pair, uncomputed) for pair in zip(cells[:MAX_COLUMNS], formulas, strict=False)])
        for number, (cells, formulas) in enumerate(pairs, 1)
    )
    return list(islice((row for row in rows if any(cell != "" for cell in row[1])), max_rows))


def _value(cell: object, formula: object, uncomputed: bool) -> object:
    value = getattr(cell, "value", None)
    if uncomputed and value == 0 and formula != 0:
        return UNSAVED_FORMULA
    if value is None:
        return "" if formula is None or getattr(cell, "data_type", "") == "str" else UNSAVED_FORMULA
    if isinstance(value, datetime) and value.day == 1 and _MONTH_FORMAT.fullmatch(getattr(cell, "number_format", "")):
        return pd.Period(value, "M")  # Jan 2021 is stored as 1 January
    return value.strip() if isinstance(value, str) else value
