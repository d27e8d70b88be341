"""The lines of a CSV file, and the ways in which their cells can slip from under their headings."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from ..support.errors import InputError
from .cells import is_missing

Line = tuple[int, list[Any]]  # its number and its cells

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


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
    text: str, separator: str, rows: list[Line], width: int, positions: Collection[int], numeric: Sequence[int]
) -> list[Line]:
    """The rows, once it is sure that the cells at `positions` stand under the right ones of the `width` headings.

    The `numeric` ones hold no labels, and the first of those is the time's.
    """
    if rows and all(len(cells) == width + 1 and cells[-1] for _, cells in rows):
        lines = text.split("\n")
        if not all(lines[line - 1].startswith('"') for line, _ in rows):  # R quotes its row names, which lack a heading
            raise InputError(
                f"from line {rows[0][0]} on, each row has one cell more than the header. Add the missing heading, "
                "or if commas mark decimals, separate the cells with semicolons."
            )
        rows = [(line, cells[1:]) for line, cells in rows]
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < (width if separator == " " else max(positions) + 1):
            raise InputError(
                f"line {line} has {len(cells)} cells under {width} headings. Give each row one cell "
                "for each heading, empty or NA if it is missing, and remove any notes."
            )
    if rows and separator == ",":
        _refuse_split_numbers(rows, width, max(positions), numeric)
    return rows


def _refuse_split_numbers(rows: list[Line], width: int, last: int, numeric: Sequence[int]) -> None:
    """A comma inside a number makes it two cells. If the row ends in an empty cell, nothing is seen to spill over.

    So a row with more cells than the header, or than another row, is searched for the two halves of a number, as
    far as the `last` position that is read.
    """

    def splits(cells: list[str], number: re.Pattern[str] = _THOUSANDS) -> set[int]:
        return {i for i in range(last + 1) if number.fullmatch(",".join(cells[i : i + 2]))}

    shortest = min(len(cells) for _, cells in rows)
    may_end_empty = any(len(cells) < width or (len(cells) == width and is_missing(cells[-1])) for _, cells in rows)
    short_times = not any(re.match(r"-?\d{3}", cells[numeric[0]]) for _, cells in rows)  # which have no thousands
    everywhere = set.intersection(*(splits(cells) for _, cells in rows)) if shortest > width > last + 1 else ()
    for line, cells in (row for row in rows if len(row[1]) > min(shortest, width)):
        doubtful = set(everywhere)
        if len(cells) > shortest and may_end_empty:
            doubtful = splits(cells, _DECIMAL_COMMA) if len(cells) > width else set()
            doubtful |= splits(cells) - ({numeric[0]} if short_times else set())
        suspects = [i for i in splits(cells) if cells[i + 1].startswith("0")]  # as in 1,050
        suspects += [i for i in doubtful if _could_join(cells, i, numeric)]
        if suspects:
            i = max(suspects, key=lambda i: (i in splits(cells), i))
            raise InputError(
                f"line {line} has {len(cells)} cells under {width} headings, and {cells[i]},{cells[i + 1]} could be "
                "one number or two. Remove the commas inside numbers, and give each row one cell for each heading."
            )


def _could_join(cells: list[str], i: int, numeric: Sequence[int]) -> bool:
    """Whether the row makes sense with cells i and i + 1 as one, which moves each later cell to the left.

    It does not if words would take a number's place, or the time would take in a number and leave nothing there.
    """
    moved = ([*cells, ""][place + 1] for place in numeric if place > i and re.fullmatch(r"[-+.\d]+", cells[place]))
    return all(i != numeric[0] if is_missing(cell) else re.search(r"\d", cell) for cell in moved)
