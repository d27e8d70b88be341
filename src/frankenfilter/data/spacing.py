"""Times whose differences are not the time that passed. They are told by their spacing alone."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model import Model
from ..model.calendar import from_days
from ..support.errors import InputError, first_true, shown
from .cells import as_text
from .table import Table

WILD = 100  # times the longest of the other gaps
WILD_WINDOW = 5  # the same, for a first window in which events are counted
_PERIODS = (12, 28, 29, 30, 31, 52, 53, 365, 366)  # of months, days and weeks
_AS_DATES = "Write dates as 2020-12-31, ISO weeks as 2020-W52 or months as 2020-12, and make [data] start a date too."
_IF_MEANT = "If the gap is meant, end it with a row in which every observed value is NA."


def check_spacing(
    model: Model, table: Table, rows: Sequence[int], times: np.ndarray, seen: np.ndarray, start: float
) -> None:
    """One series' `rows`, in the table's order, with their `times` and whether anything is `seen` at each."""
    ordered, firsts = np.unique(times, return_index=True)
    if model.dated:
        odd = _jump(model, ordered, seen[firsts])
    else:
        _refuse_wrap(model, table, rows, times)
        odd = _odd_gap(model, ordered, seen[firsts], start)
    if odd:
        raise InputError(f"{table.places[rows[firsts[odd[0]]]]}: {odd[1]} {_IF_MEANT}")


def _jump(model: Model, times: np.ndarray, seen: np.ndarray) -> tuple[int, str] | None:
    """As `_odd_gap`, for times that are regular but for one gap. That alone can also be wrong with dates."""
    gaps = np.diff(times)
    if len(gaps) <= 2 or not seen[i := int(gaps.argmax()) + 1]:
        return None
    least, *_, usual, widest = np.sort(gaps)
    wraps = 1 < i < len(gaps) and not 28 <= times[-1] <= 31 and _restarts(times[-1], times[0], least)
    if not (usual < 2.5 * least < widest and (widest > WILD * usual or (wraps and not model.dated))):
        return None
    if model.dated:
        before, after = (from_days(day).date() for day in times[i - 1 : i + 1])
        return i, f"the dates are regular, but for a jump from {before} to {after}. Correct any slip in a year."
    jump = f"the times are regular, but for a jump from {times[i - 1]:.12g} to {times[i]:.12g}"
    return i, f"{jump}. Correct any slip. If they wrap at a new year: {_AS_DATES}"


def _odd_gap(model: Model, times: np.ndarray, seen: np.ndarray, start: float) -> tuple[int, str] | None:
    """The place among the ordered `times` at which it ends, and what is wrong."""
    begun, gaps = np.append(min(start or np.inf, times[0]), times), np.diff(times)
    if (i := first_true(_carries(begun) & (seen | ~seen.any()))) is not None:
        return i, f"{begun[i]:.12g} and {times[i]:.12g} look like week or month codes, or dates. {_AS_DATES}"
    if jump := _jump(model, times, seen):
        return jump
    most = WILD**2 if model.has_start else WILD_WINDOW if model.network.counts_events else WILD
    if start == 0 and seen[0] and len(gaps) and times[0] > most * gaps.max():
        far = f"[initial] holds at time 0, far before {times[0]:.12g} for rows that are at most {gaps.max():g} apart"
        return 0, f"{far}. Set [data] start to the time at which it holds, such as {times[0] - gaps[0]:.12g}."
    return None


def _restarts(before: float, after: float, step: float) -> bool:
    """Whether one `step` leads from the end of a year or a month to the beginning of the next."""
    return 0 <= after <= step <= before / 10 and before + step - after in _PERIODS


def _carries(times: np.ndarray) -> np.ndarray:
    """Which gaps are where a code's last digits start again, as from 201852 to 201901, or from 2019.12 to 2020.01."""
    found = np.zeros(len(times) - 1, bool)
    decimals = next((n for n in range(4) if np.allclose(times, times.round(n), rtol=0, atol=1e-9)), 9)
    codes = np.rint(times * 10**decimals)
    gaps = np.diff(codes)
    step = gaps[gaps > 0].min() if (gaps > 0).sum() > 1 else 1
    for base, least, most in ((10, 1, 4), (100, min(decimals, 1), 53), (1000, 1, 366)):
        heads, tails = np.divmod(codes, base)
        if codes.min() >= 1000 and least <= tails.min() <= tails.max() <= most:
            coded = (abs(heads[1:] - 2000) < 200) | np.isin(base - gaps + step, _PERIODS)
            dates = (abs(heads[1:] - 200_000) < 20_000) & (tails.min() > 0)  # a year and a month, and then a day
            found |= (np.diff(heads) > 0) & (dates | coded & (gaps >= 5 * step))
    return found


def _refuse_wrap(model: Model, table: Table, rows: Sequence[int], times: np.ndarray) -> None:
    """Weeks or days that go back to 1, down the table or up it, or as another column rises."""
    if len(rows) < 2 or times.min() < 0 or times.max() > 366:
        return
    distinct, steps, places = np.unique(times), np.diff(times), np.arange(len(rows))
    step = np.diff(distinct).min() if len(distinct) > 2 else 1
    orders = [("", places), ("", -places)] if len(rows) > 2 else []
    for heading, cells in table.others.items():
        if all(re.fullmatch(r"\d{1,4}", as_text(cells[row])) for row in rows):
            keys = np.array([int(as_text(cells[row])) for row in rows])
            # Any count may rise by 1. So it must be a year, or the only sign that two rows are in order.
            telling = 1800 < keys.min() < 2200 or (len(rows) == 2 and keys[0] < keys[1])
            orders += [(f" as {shown(heading)} rises", keys)] * bool(telling and set(np.diff(np.unique(keys))) == {1})
    for cause, keys in reversed(orders):
        order = np.lexsort([times, keys])
        falls = [(one, other) for one, other in pairwise(order) if times[other] < times[one]]
        restarts = len(distinct) == len(rows) and all(_restarts(times[one], times[other], step) for one, other in falls)
        years = keys.min() > 1800 and len(set(keys)) < len(rows) and not ((steps > 0).all() or (steps < 0).all())
        if falls and (restarts or years):
            one, other = falls[0]
            raise InputError(
                f"{table.places[rows[other]]}: {shown(model.time)} wraps: it falls from {times[one]:g} to "
                f"{times[other]:g}{cause}. {_AS_DATES} Or else sort the rows, and group any separate series."
            )
