"""The lines of a CSV file, and the ways in which their cells can slip from under their headings."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..support.errors import InputError, warn
from .cells import is_missing

Line = tuple[int, list[Any]]  # its number and its cells


def lines_of(text: str, separator: str, strict: bool = False) -> Iterator[Line]:
    """Each line that is not blank or a comment, with its number."""
    last = 0

    def lines() -> Iterator[str]:
        """A quote in a comment opens no cell."""
        for before, line in enumerate(io.StringIO(text)):
            yield line.replace('"', "") if before == last and _is_misquoted_comment(line, separator) else line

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
    text: str, separator: str, rows: list[Line], width: int, positions: Sequence[int], group: int | None
) -> list[Line]:
    """The rows, once it is sure that the cells at `positions` stand under the right ones of the `width` headings.

    The first position is the time's, and `group` is the one that holds labels.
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
        _check_split_numbers(rows, width, positions, group)
    return rows


def _check_split_numbers(rows: list[Line], width: int, positions: Sequence[int], group: int | None) -> None:
    """A comma inside a number makes it two cells. If the row ends in an empty cell, nothing is seen to spill over."""
    shortest = min(len(cells) for _, cells in rows)
    may_end_empty = any(len(cells) < width or (len(cells) == width and is_missing(cells[-1])) for _, cells in rows)
    cure = "Remove the commas inside numbers, and give each row one cell for each heading."
    time, numeric = positions[0], [place for place in positions if place != group]
    long_times = any(re.match(r"-?\d{3}", cells[time]) for _, cells in rows)
    in_every_row = set(range(max(positions) + 1))
    for line, cells in rows:
        if len(cells) == shortest <= width:
            in_every_row.clear()
            continue
        pairs = {i: ",".join(cells[i : i + 2]) for i in range(max(positions) + 1)}
        thousands = {i for i, pair in pairs.items() if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?", pair)}
        decimals = {i for i, pair in pairs.items() if re.fullmatch(r"-?\d+,\d+", pair) and len(cells) > width}
        suspects = [i for i in sorted(thousands) if cells[i + 1].startswith("0")]
        if len(cells) > shortest and may_end_empty:
            joins = sorted(thousands if long_times else thousands - {time}) + sorted(decimals, reverse=True)
            suspects += [i for i in joins if _could_join(cells, i, numeric)]
        if suspects:
            raise InputError(
                f"line {line} has {len(cells)} cells under {width} headings, and {pairs[suspects[0]]} could be one "
                f"number or two. {cure}"
            )
        in_every_row &= thousands
    if in_every_row and width - 1 not in positions:
        warn(
            f"every row has a spare cell, and {pairs[min(in_every_row)]} was read as two numbers. If it is one: {cure}"
        )


def _could_join(cells: list[str], i: int, numeric: Sequence[int]) -> bool:
    """Whether the row makes sense with cells i and i + 1 as one, which moves each later cell to the left.

    It does not if words take a number's place, or if a time takes in the number after it and leaves nothing there.
    """
    for place in numeric:
        if place > i and re.fullmatch(r"[-+.\d]+", cells[place]):
            moved = cells[place + 1] if place + 1 < len(cells) else ""
            if i == numeric[0] if is_missing(moved) else not re.search(r"\d", moved):
                return False
    return True


def _check_row_names(text: str, rows: list[Line]) -> None:
    """R writes row names, in quotes, with no heading. Any other spare cell could belong anywhere."""
    lines = text.split("\n")
    if not all(lines[line - 1].startswith('"') for line, _ in rows):
        raise InputError(
            f"from line {rows[0][0]} on, each row has one cell more than the header. Add the missing heading, "
            "or if commas mark decimals, separate the cells with semicolons."
        )
