"""Finding the wanted columns of a CSV file, a workbook or a DataFrame, and reading their cells as numbers."""

import csv
import io
import math
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.errors import InputError, shown, suggestion
from ..support.files import read_text, unescape
from .workbook import read_sheets

Line = tuple[int, list[Any]]  # its number and its cells
MAX_FILE_BYTES = 50_000_000
MAX_ROWS = 200_000
_HEADER_SEARCH = 30  # lines that may stand above the header
_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>"}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in (",", ".", r"\s'")}


class Table(NamedTuple):
    """The wanted columns' cells, and for each row the words that locate it."""

    columns: dict[str, list[object]]
    places: list[str]
    european: bool = False  # separated by semicolons, so a point may well group thousands


def _folded(heading: object) -> str:
    return re.sub(r"[\s_.]+", "_", unescape(str(heading).strip())).casefold()


def _matching(headings: Sequence[object], name: str) -> list[int]:
    exact = [i for i, heading in enumerate(headings) if unescape(str(heading).strip()) == name]
    return exact or [i for i, heading in enumerate(headings) if _folded(heading) == _folded(name)]


def _positions(headings: Sequence[object], wanted: Sequence[str]) -> list[int]:
    """Where each wanted column is. The first is the time, which `simulate` always calls "time"."""
    positions: list[int] = []
    for name in wanted:
        found = _matching(headings, name)
        if not positions and name not in headings and ("time" in headings or not found):
            found = _matching(headings, "time")
        if not found or found[0] in positions:
            hint = suggestion(name, [str(heading)[:40] for heading in headings])
            where = "[observe] or [data]" if positions else '[data] time = "..."'
            raise InputError(f"there is no column {shown(name)}. {hint} The model names it in {where}.")
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed {shown(name)}. Remove or rename all but one.")
        positions.append(found[0])
    return positions


def from_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Table:
    _check_length(len(frame))
    places = [f"row {label}" for label in frame.index]
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    positions = _positions(list(frame.columns), wanted)
    return Table({name: frame.iloc[:, i].tolist() for name, i in zip(wanted, positions, strict=True)}, places)


def _check_length(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"there are more than {MAX_ROWS:,} rows, which is the limit. Fit fewer at a time.")


def _lines(text: str, separator: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each line that is not blank or a comment, with its number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    last = 0
    try:
        for cells in reader:
            last = reader.line_num
            if any(map(str.strip, cells)) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield last, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"the row after line {last} is not CSV ({error}). Look for a stray or unclosed quote."
        ) from None


def _header(sources: Mapping[str, Iterable[Line]], wanted: Sequence[str]) -> tuple[str, int, list[Any]]:
    """The early line, in any of the sources, with the most wanted headings: its source, its rank and its cells."""
    candidates = [
        (sum(bool(_matching(cells, name)) for name in {*wanted, "time"}), source, skip, cells)
        for source, lines in sources.items()
        for skip, (_, cells) in enumerate(islice(lines, _HEADER_SEARCH), 1)
    ]
    if not candidates:
        raise InputError(f"the file is empty. It needs a header with {', '.join(wanted)}, and then the rows.")
    return max(candidates, key=lambda found: found[0])[1:]


def _from_workbook(path: str | os.PathLike[str], wanted: Sequence[str]) -> Table:
    sheets = read_sheets(path, MAX_ROWS + _HEADER_SEARCH + 1)
    name, skip, headings = _header(sheets, wanted)
    positions, rows = _positions(headings, wanted), sheets.pop(name)[skip:]
    _check_length(len(rows))
    for other, lines in sheets.items():
        if any(all(_matching(cells, column) for column in wanted) for _, cells in lines[:_HEADER_SEARCH]):
            raise InputError(
                f"the sheets {shown(name)} and {shown(other)} both have the model's columns. Keep one of them."
            )
    columns = {
        column: [cells[i] if i < len(cells) else "" for _, cells in rows]
        for column, i in zip(wanted, positions, strict=True)
    }
    return Table(columns, [f"sheet {shown(name)}, row {number}" for number, _ in rows])


def from_file(path: str | os.PathLike[str], wanted: Sequence[str]) -> Table:
    if os.fspath(path).lower().endswith((".xlsx", ".xlsm")):
        return _from_workbook(path, wanted)
    text = read_text(path, MAX_FILE_BYTES)
    separator, skip, headings = _header({mark: _lines(text[:100_000], mark) for mark in ",;\t| "}, wanted)
    positions = _positions(headings, wanted)
    rows = list(islice(_lines(text, separator, strict=True), skip, skip + MAX_ROWS + 1))
    _check_length(len(rows))
    if rows and all(len(cells) == len(headings) + 1 and cells[-1] for _, cells in rows):
        _check_row_names(text, rows)
        rows = [(line, cells[1:]) for line, cells in rows]
    for line, cells in rows:
        if any(cells[len(headings) :]) or len(cells) < (len(headings) if separator == " " else max(positions) + 1):
            raise InputError(
                f"line {line} has {len(cells)} cells under {len(headings)} headings. Give each row one cell "
                "for each heading, empty or NA if it is missing, and remove any notes."
            )
    columns: dict[str, list[object]] = {
        name: [unescape(cells[i]) for _, cells in rows] for name, i in zip(wanted, positions, strict=True)
    }
    return Table(columns, [f"line {line}" for line, _ in rows], separator == ";")


def _check_row_names(text: str, rows: list[tuple[int, list[str]]]) -> None:
    """R writes row names, in quotes, with no heading. Any other spare cell could belong anywhere."""
    lines = text.split("\n")
    if not all(lines[line - 1].startswith('"') for line, _ in rows):
        raise InputError(
            f"from line {rows[0][0]} on, each row has one cell more than the header. Add the missing heading, "
            "or if commas mark decimals, separate the cells with semicolons."
        )


def is_missing(cell: object) -> bool:
    return cell.strip().casefold() in _MISSING if isinstance(cell, str) else pd.isna(cell) is True


def read_numbers(table: Table, names: Sequence[str]) -> np.ndarray:
    """The named columns side by side, with NaN for what is missing."""
    texts = [cell.strip() for name in names for cell in table.columns[name] if isinstance(cell, str)]
    marks = {
        text[max(text.rfind(","), text.rfind("."))]
        for text in texts
        if re.search("[.,]", text) and not any(pattern.fullmatch(text) for pattern in _GROUPED.values())
    }
    values = np.empty((len(table.places), len(names)))
    for j, name in enumerate(names):
        for i, cell in enumerate(table.columns[name]):
            try:
                values[i, j] = _number(cell, marks, table.european)
            except InputError as error:
                raise InputError(f"{table.places[i]}, column {shown(name)}: {error}") from None
    return values


def _number(cell: object, marks: set[str], european: bool) -> float:
    """`marks` are the decimal marks that the table has been seen to use."""
    if is_missing(cell):
        return math.nan
    value = math.inf
    if isinstance(cell, numbers.Real):
        value = float(cell)
    elif isinstance(cell, str):
        text = cell.strip().replace("−", "-")
        text = {"true": "1", "false": "0"}.get(text.casefold(), text)
        if _GROUPED[r"\s'"].fullmatch(text):
            text = re.sub(r"[\s']", "", text)
        for mark, other in (",.", ".,"):
            if _GROUPED[mark].fullmatch(text.split(other)[0]):
                if other in text or text.count(mark) > 1 or (marks == {other} and (mark == "," or european)):
                    text = text.replace(mark, "")
                elif marks != {mark} and (mark == "," or european or marks):
                    raise InputError(
                        f"{shown(cell)} could be {text.replace(mark, '')} or {text.replace(',', '.')}. "
                        "Save it with commas between cells, a decimal point and no thousands separator."
                    )
                break
        if _NUMBER.fullmatch(text := text.replace(",", ".")):
            value = float(text)
    if math.isinf(value):
        raise InputError(f"{shown(cell)} is not a finite number. Correct it, or write NA if it is missing.")
    return value
