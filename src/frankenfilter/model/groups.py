"""A group's label. If the group is told by several columns, the label is their cells with a / between them."""

import csv
import io
from collections.abc import Iterable, Sequence

import pandas as pd


def joined(cells: Sequence[str]) -> str:
    if len(cells) == 1:
        return cells[0]
    csv.writer(line := io.StringIO(), delimiter="/").writerow(cells)  # it quotes a cell that has a / of its own
    return line.getvalue().removesuffix("\r\n")


def split(columns: Sequence[str], labels: Iterable[str | None]) -> dict[str, list]:
    """The cells that made these labels, by column."""
    rows = list(csv.reader(map(str, labels), delimiter="/")) if len(columns) > 1 else [[label] for label in labels]
    return {name: [row[i] for row in rows] for i, name in enumerate(columns)}


def labels_in(table: pd.DataFrame, columns: Sequence[str]) -> list:
    """Each row's label, or None if there are no groups."""
    return [joined(cells) if cells else None for cells in table[list(columns)].to_numpy().tolist()]


def own_name(parameter: str, group: str | None) -> str:
    """That of one group's value of a parameter that is `by_group`."""
    return f"{parameter}[{group}]"


def general_name(name: str) -> str:
    return name.partition("[")[0]
