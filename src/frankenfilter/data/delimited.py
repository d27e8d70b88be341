"""The lines of a CSV file, and the ways in which their cells can slip from under their headings."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..support.errors import InputError, warn
from .cells import is_missing

Line = tuple[int, list[Any]]  # its number and its cells

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_REMOVE_COMMAS = "Remove the commas inside numbers, and give each row one cell for each heading."


def lines_of(text: str, separator: str, strict: bool = False) -> Iterator[Line]:
    """Each line that is not blank or a comment, with its number."""
    last = 0  # the line at which the latest row ended. A quoted cell can span lines

    def lines() -> Iterator[str]:
        """Without the stray quotes of comments, which would open a cell."""
        for number, line in enumerate(io.StringIO(text), 1):
            begins_row = number == last + 1
            yield line.replace('"', "") if begins_row and _is_misquoted_comment(line, separator) else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            last = reader.line_num
            if any(map(str.strip, cells)) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield last, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"the row after line {last} is not CSV ({error}). Look for a stray or unclosed quote."
        ) from None


def _is_misquoted_comment(line: str, separator: str) -> bool:
    try:
        if line.startswith("# "):
            next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False


def aligned(
    text: str, separator: str, rows: list[Line], width: int, positions: Sequence[int], groups: Sequence[int]
) -> list[Line]:
    """The rows, once it is sure that the cells at `positions` stand under the right ones of the `width` headings.

    The first position is the time's, and `groups` are those that hold labels.
    """
    if rows and all(len(cells) == width + 1 and cells[-1] for _, cells in rows):
        _check_row_names(text, rows)
        rows = [(line, cells[1:]) for line, cells in rows]
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < (width if separator == " " else max(positions) + 1):
            raise InputError(
                f"line {line} has {len(cells)} cells under {width} headings. Give each row one cell "
                "for each heading, empty or NA if it is missing, and remove any notes."
            )
    if rows and separator == ",":
        _refuse_split_numbers(rows, width, positions, groups)
        _warn_of_spare_cells(rows, width, positions)
    return rows


def _joined(cells: list[str], i: int) -> str:
    return ",".join(cells[i : i + 2])


def _splits(cells: list[str], number: re.Pattern[str], last: int) -> list[int]:
    """Each position up to `last` whose cell, with a comma and the next cell, spells such a number."""
    return [i for i in range(last + 1) if number.fullmatch(_joined(cells, i))]


def _refuse_split_numbers(rows: list[Line], width: int, positions: Sequence[int], groups: Sequence[int]) -> None:
    """A comma inside a number makes it two cells. If the row ends in an empty cell, nothing is seen to spill over.

    So a row with more cells than the header, or than another row, is searched for the two halves of a number.
    """
    time, last = positions[0], max(positions)
    numeric = [place for place in positions if place not in groups]
    shortest = min(len(cells) for _, cells in rows)
    may_end_empty = any(len(cells) < width or (len(cells) == width and is_missing(cells[-1])) for _, cells in rows)
    long_times = any(re.match(r"-?\d{3}", cells[time]) for _, cells in rows)  # only those could have thousands
    for line, cells in rows:
        if len(cells) <= min(shortest, width):
            continue
        thousands = _splits(cells, _THOUSANDS, last)
        suspects = [i for i in thousands if cells[i + 1].startswith("0")]  # as in 1,050
        if len(cells) > shortest and may_end_empty:
            candidates = [i for i in thousands if long_times or i != time]
            if len(cells) > width:
                candidates += reversed(_splits(cells, _DECIMAL_COMMA, last))
            suspects += [i for i in candidates if _could_join(cells, i, numeric)]
        if suspects:
            raise InputError(
                f"line {line} has {len(cells)} cells under {width} headings, and {_joined(cells, suspects[0])} could "
                f"be one number or two. {_REMOVE_COMMAS}"
            )


def _could_join(cells: list[str], i: int, numeric: Sequence[int]) -> bool:
    """Whether the row makes sense with cells i and i + 1 as one, which moves each later cell to the left."""
    joins_time = i == numeric[0]
    for place in numeric:
        if place > i and re.fullmatch(r"[-+.\d]+", cells[place]):
            moved = cells[place + 1] if place + 1 < len(cells) else ""
            if is_missing(moved):
                if joins_time:  # the time would take in the number after it, and leave nothing there
                    return False
            elif not re.search(r"\d", moved):  # words would take a number's place
                return False
    return True


def _warn_of_spare_cells(rows: list[Line], width: int, positions: Sequence[int]) -> None:
    """Rows that all have a spare cell may just end in a comma. Or they all hold a split number, in one column."""
    if width - 1 in positions or any(len(cells) <= width for _, cells in rows):
        return
    if in_every_row := set.intersection(*(set(_splits(cells, _THOUSANDS, max(positions))) for _, cells in rows)):
        example = _joined(rows[-1][1], min(in_every_row))
        warn(f"every row has a spare cell, and {example} was read as two numbers. If it is one: {_REMOVE_COMMAS}")


def _check_row_names(text: str, rows: list[Line]) -> None:
    """R writes row names, in quotes, with no heading. Any other spare cell could belong anywhere."""
    lines = text.split("\n")
    if not all(lines[line - 1].startswith('"') for line, _ in rows):
        raise InputError(
            f"from line {rows[0][0]} on, each row has one cell more than the header. Add the missing heading, "
            "or if commas mark decimals, separate the cells with semicolons."
        )
