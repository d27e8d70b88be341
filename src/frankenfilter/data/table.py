"""Finding the wanted columns of a CSV file, a workbook or a DataFrame."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import narwhals.stable.v1 as narwhals
import pandas as pd

from ..support.errors import InputError, shown, suggestion
from ..support.files import read_text, unescape
from .dates import looks_like_date
from .delimited import Line, aligned, lines_of
from .remarks import without_remarks
from .workbook import read_sheets

MAX_FILE_BYTES = 50_000_000
MAX_ROWS = 200_000
_HEADER_SEARCH = 31  # the header, and the lines that may stand above it
_MOST_OTHERS = 50  # of the columns that are not wanted, those that are kept to explain a fault


class Table(NamedTuple):
    """The wanted columns' cells, those of the others by their headings, and for each row the words that locate it."""

    columns: dict[str, list[object]]
    others: dict[str, list[object]]
    places: list[str]
    european: bool = False  # separated by semicolons, so a point may well group thousands
    own: bool = False  # whether the package printed it


def read_table(data: Any, wanted: Sequence[str], groups: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The first of the `wanted` columns is the time. The `optional` ones are read too, if the table has them."""
    if not isinstance(data, str | os.PathLike):
        return _from_frame(_as_pandas(data), wanted, optional)
    if os.fspath(data).lower().endswith((".xlsx", ".xlsm")):
        return _from_workbook(data, wanted, optional, groups)
    return _from_text(read_text(data, MAX_FILE_BYTES), wanted, optional, groups)


def _folded(heading: object) -> str:
    return re.sub(r"[\s_.]+", "_", unescape(str(heading).strip()).lstrip("# ")).casefold()


def _matching(headings: Sequence[object], name: str) -> list[int]:
    exact = [i for i, heading in enumerate(headings) if unescape(str(heading).strip()) == name]
    return exact or [i for i, heading in enumerate(headings) if _folded(heading) == _folded(name)]


def _is_own(headings: Sequence[object]) -> bool:
    return list(headings[:1]) in (["replicate"], ["sample"])


def _positions(headings: Sequence[object], wanted: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Where each column is, by name. The first is the time.

    The package's own tables always head it "time". That is also what "t" stands for, while "T" may well be a species.
    """
    positions: dict[str, int] = {}
    spelt_out = wanted[0] == "t" or _is_own(headings)
    for name in [*wanted, *optional]:
        found, is_time = _matching(headings, name), not positions
        if is_time and spelt_out and name not in headings:
            found = _matching(headings, "time") or found
        if not found or found[0] in positions.values():
            if name in optional:
                continue
            raise _no_column(name, headings, is_time)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed {shown(name)}. Remove or rename all but one.")
        positions[name] = found[0]
    return positions


def _no_column(name: str, headings: Sequence[object], is_time: bool) -> InputError:
    if sum(looks_like_date(heading) or str(heading).isdigit() for heading in headings) >= 2:
        return InputError(
            f"there is no column {shown(name)}, and the headings look like dates or times. Give each time a "
            "row, with one column for the time and one for the counts, as pandas' melt does. If the table only lacks "
            "its headings, add a first line that names the columns."
        )
    hint = suggestion(name, [str(heading)[:40] for heading in headings])
    where = '[data] time = "..."' if is_time else "[observe] or [data]"
    return InputError(f"there is no column {shown(name)}. {hint} The model names it in {where}.")


def _table(headings: Sequence[object], rows: list[list[Any]], positions: Mapping[str, int], places: list[str]) -> Table:
    def column(position: int) -> list[object]:
        return [cells[position] if position < len(cells) else "" for cells in rows]

    others = [i for i in range(len(headings)) if i not in positions.values()][:_MOST_OTHERS]
    columns = {name: column(i) for name, i in positions.items()}
    return Table(columns, {str(headings[i]): column(i) for i in others}, places, own=_is_own(headings))


def _as_pandas(data: Any) -> pd.DataFrame:
    """From the DataFrame of any library that Narwhals knows, such as Polars."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "column_names"):  # PyArrow's, which may have a heading twice
        _check_length(len(data))
        return pd.DataFrame([column.to_pylist() for column in data.columns], data.column_names, dtype=object).T
    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.head(MAX_ROWS + 1).collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise InputError(f"they must be a DataFrame or a CSV file's path, not {type(data).__name__}.")
    _check_length(len(frame))
    return pd.DataFrame(frame.to_dict(as_series=False), dtype=object)


def _from_frame(frame: pd.DataFrame, wanted: Sequence[str], optional: Sequence[str]) -> Table:
    _check_length(len(frame))
    places = [f"row {label}" for label in frame.index]
    has_time = any(_matching(list(frame.columns), name) for name in (wanted[0], "time"))
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None and not has_time:
        frame = frame.rename_axis(wanted[0])
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headings, rows = list(frame.columns), frame.astype(object).to_numpy().tolist()
    return _table(headings, rows, _positions(headings, wanted, optional), places)


def _check_length(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"there are more than {MAX_ROWS:,} rows, which is the limit. Fit fewer at a time.")


def _header(sources: Mapping[str, Iterable[Line]], wanted: Sequence[str]) -> tuple[str, int, list[Any]]:
    """The early line, in any of the sources, with the most wanted headings: its source, its rank and its cells.

    A comment is the header only if no other line does as well. If no line has any, it is the widest, which is the one
    to show in the error.
    """
    candidates = [
        (sum(bool(_matching(cells, name)) for name in {*wanted, "time"}), source, skip, cells)
        for source, lines in sources.items()
        for skip, (_, cells) in enumerate(islice(lines, _HEADER_SEARCH), 1)
    ]
    if not candidates:
        raise InputError(f"the file is empty. It needs a header with {', '.join(wanted)}, and then the rows.")
    best = max(candidates, key=lambda found: (min(found[0], len(wanted)), str(found[3][0])[:1] != "#", found[0]))
    return (best if best[0] else max(candidates, key=lambda found: len(found[3]) * (found[1] != " ")))[1:]


def _from_workbook(
    path: str | os.PathLike[str], wanted: Sequence[str], optional: Sequence[str], groups: Sequence[str]
) -> Table:
    sheets = read_sheets(path, MAX_ROWS + _HEADER_SEARCH + 1)
    name, skip, headings = _header(sheets, wanted)
    positions, rows = _positions(headings, wanted, optional), sheets.pop(name)[skip:]
    _check_length(len(rows))
    for other, lines in sheets.items():
        if any(all(_matching(cells, column) for column in wanted) for _, cells in lines[:_HEADER_SEARCH]):
            raise InputError(
                f"the sheets {shown(name)} and {shown(other)} both have the model's columns. Keep one of them."
            )
    unit = f"sheet {shown(name)}, row"
    rows = without_remarks(rows, [place for name, place in positions.items() if name not in groups], unit)
    return _table(headings, [cells for _, cells in rows], positions, [f"{unit} {number}" for number, _ in rows])


def _from_text(text: str, wanted: Sequence[str], optional: Sequence[str], groups: Sequence[str]) -> Table:
    separator, skip, headings = _header({mark: lines_of(text[:100_000], mark) for mark in ",;\t| "}, wanted)
    _positions(headings, wanted, optional)  # a missing column explains more than a fault in the rows
    rows = list(islice(lines_of(text, separator, strict=True), skip, skip + MAX_ROWS + 1))
    _check_length(len(rows))
    if separator == " ":  # the # of a comment, or of the header that NumPy writes, has become a cell
        rows = [row for row in rows if set(row[1][0]) != {"#"}]
        if headings[0] == "#" and all(len(cells) != len(headings) for _, cells in rows[:1]):
            headings = headings[1:]
    positions = _positions(headings, wanted, optional)
    numeric = [place for name, place in positions.items() if name not in groups]
    rows = aligned(text, separator, without_remarks(rows, numeric, "line"), len(headings), positions.values(), numeric)
    unescaped = [list(map(unescape, cells)) for _, cells in rows]
    table = _table(headings, unescaped, positions, [f"line {number}" for number, _ in rows])
    return table._replace(european=separator == ";")
