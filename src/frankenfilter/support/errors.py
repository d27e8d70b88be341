"""The errors and warnings that the package raises, and the checks of plain arguments."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np


class InputError(ValueError):
    """A model, data set or setting is wrong. The message names the place and the cure."""


class SimulationError(RuntimeError):
    """A simulation or a chain cannot go on, and to skip it would bias the result."""


class InvalidEstimate(SimulationError):
    """A likelihood estimator gave NaN or infinity."""


class ProcessError(SimulationError):
    """One of the user's own functions raised an exception."""


class FrankenfilterWarning(UserWarning):
    """A result was produced, but it may not mean what the user expects."""


def warn(message: str) -> None:
    """The warning points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__package__")).split(".")[0] == "frankenfilter":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FrankenfilterWarning, stacklevel=level)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """Lists the known words, after offering the nearest if one is near."""
    known = list(known)
    by_folded = {name.casefold(): name for name in known}
    folded = str(word).casefold()[:100]
    close = sorted(difflib.get_close_matches(folded, by_folded), key=lambda name: name[:4] != folded[:4])
    more = ", ..." if len(known) > 20 else ""
    choices = f"Choose from: {', '.join(known[:20])}{more}." if known else "There are none."
    return f"Did you mean {by_folded[close[0]]!r}? {choices}" if close else choices


def first_true(mask: np.ndarray) -> int | None:
    """The place of the first true entry, or None: the row that a message should name."""
    return int(np.argmax(mask)) if mask.any() else None


def real(name: str, value: object) -> float:
    """A finite number. Text such as "1e4" counts, since YAML and shells hand numbers over that way."""
    if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        try:
            if math.isfinite(number := float(value)):
                return number
        except (ValueError, OverflowError):
            pass
    raise InputError(f"{name} must be a finite number, not {shown(value)}.")


def positive(name: str, value: object) -> float:
    if (number := real(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {shown(value)}.")
    return number


def whole(name: str, value: object, least: int = 1, most: float = 1e15) -> int:
    """A whole number within bounds: 1e4, "1e4" and 10000.0 all give 10000."""
    number = real(name, value)
    if not (number.is_integer() and least <= number <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,.0f}, not {shown(value)}.")
    return int(number)
