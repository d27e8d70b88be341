"""The record that describes a family of distributions. Each family's file fills in one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# A family may not import the engine, which imports the model. So the engine passes it these, as arguments.
Lanes = Any  # a number for each simulation of a block: see engine/codegen/lanes.py
Maths = Any  # the module engine/codegen/maths.py, with `where`, `log`, `exp` and so on for lanes
Stream = Any  # the random numbers of engine/codegen/random.py: `uniform()`, `normal()`, `gamma(shape)`, ...

MAX_COUNT = 1e15  # doubles hold whole numbers exactly up to 9e15


def rounding_slack(value: Any, minimum: Callable[..., Any] = np.minimum) -> Any:
    """How far an expression may be from `value` and still equal it, so that 0.1 * 3 matches 0.3."""
    return minimum(abs(value) * 1e-12, 1e-3)


class Range(NamedTuple):
    """The values that a data column may hold."""

    words: str  # completes "... should be"
    excludes: Callable[[np.ndarray], np.ndarray]  # must be false at NaN, which is a missing value


REAL = Range("a number", lambda y: np.zeros(len(y), bool))
POSITIVE = Range("above 0, as this distribution's values are", lambda y: y <= 0)
NOT_NEGATIVE = Range("0 or more", lambda y: y < 0)
WHOLE = Range(f"a whole number of size up to {MAX_COUNT:g}", lambda y: (y % 1 > 0) | (np.abs(y) > MAX_COUNT))
COUNT = Range(f"a count, a whole number from 0 to {MAX_COUNT:g}", lambda y: WHOLE.excludes(y) | (y < 0))


class AsPrior(NamedTuple):
    """What a prior needs. Each function takes the family's arguments last, as plain floats."""

    support: Callable[..., tuple[float, float]]  # an interval
    typical: Callable[..., float]  # where a fit starts, if it is given no value
    log_density: Callable[..., float]  # (x, ...), normalised, for x inside the support
    draw: Callable[..., float]  # (rng, ...), with a NumPy Generator
    spread: Callable[..., float] | None = None  # its sd, which sizes the first steps if the support has no ends


class InModel(NamedTuple):
    """What [initial], [update] and [observe] need. Each function takes the family's arguments last.

    `draw` and `log_density` are traced into vector code, so they use `maths` in place of `math` or NumPy, `maths.where`
    in place of `if`, and & and | in place of `and` and `or`. They see only valid arguments, and y in `values`.
    """

    values: Range
    centre: str  # an expression in the arguments' names for its mean or median, which the search for a start aims at
    draw: Callable[..., Lanes]  # (maths, stream, ...)
    # (maths, y, ...) gives log f(y), and the log of the success. The success is f(y) over the most that it could be,
    # were the mean (or whatever the state sets) free to move: for a normal, exp(-z^2 / 2). Any success from 0 to 1 is
    # unbiased. For a discrete family it must also be at least f(y), as this one is, since early rejection needs that.
    log_density: Callable[..., tuple[Lanes, Lanes]]
    # Noise that scales with a species, as in normal(X, 0.1 * X), shrinks to one point when the species dies out.
    # (...) gives where that happens, and the point. It serves both lanes and arrays.
    collapse: Callable[..., tuple[Any, Any]] | None = None
    flat: bool = False  # equally likely from its first argument to its last, so that a simulation hits or misses
    zero_at_zero: bool = False  # sure to be 0 if its first argument is


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    name: str
    arguments: tuple[str, ...]
    valid: Callable[..., Any]  # of finite arguments. Written with &, so that it serves numbers, arrays and lanes
    needs: str  # `valid` in words, for messages
    scipy: Callable[..., tuple[Any, tuple[Any, ...]]]  # (scipy.stats, ...) gives its law and that law's arguments
    whole: tuple[str, ...] = ()  # the arguments that must be whole numbers
    prior: AsPrior | None = None  # only for a continuous family
    model: InModel | None = None

    @property
    def discrete(self) -> bool:
        return self.model is not None and self.model.values in (WHOLE, COUNT)

    @property
    def whole_places(self) -> list[int]:
        return [self.arguments.index(name) for name in self.whole]

    def __repr__(self) -> str:
        return self.name
