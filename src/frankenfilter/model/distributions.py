"""The distributions that a model may name: their arguments, and their use as priors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError, shown, suggestion
from .expressions import FUNCTIONS, Expression, Parser


class Family(NamedTuple):
    arguments: tuple[str, ...]
    discrete: bool
    needs: str
    valid: Callable[..., Any]  # written with & so that it serves numbers, arrays and lanes alike


FAMILIES = {
    "normal": Family(("mean", "sd"), False, "sd > 0", lambda mean, sd: sd > 0),
    "lognormal": Family(("mu", "sigma"), False, "sigma > 0", lambda mu, sigma: sigma > 0),
    "gamma": Family(("shape", "rate"), False, "shape > 0 and rate > 0", lambda a, b: (a > 0) & (b > 0)),
    "beta": Family(("a", "b"), False, "a > 0 and b > 0", lambda a, b: (a > 0) & (b > 0)),
    "uniform": Family(("low", "high"), False, "low < high", lambda low, high: low < high),
    "exponential": Family(("rate",), False, "rate > 0", lambda rate: rate > 0),
    "discrete_uniform": Family(("low", "high"), True, "whole numbers low <= high", lambda a, b: a <= b),
    "poisson": Family(("mean",), True, "mean >= 0", lambda mean: mean >= 0),
    "binomial": Family(("n", "p"), True, "a whole n >= 0 and 0 <= p <= 1", lambda n, p: (n >= 0) & (p >= 0) & (p <= 1)),
    "negative_binomial": Family(
        ("mean", "size"), True, "mean >= 0 and size > 0", lambda mean, size: (mean >= 0) & (size > 0)
    ),
}
WHOLE_ARGUMENTS = {"discrete_uniform": (0, 1), "binomial": (0,)}
EXACT = "exact"


@dataclass(frozen=True)
class Distribution:
    """A family and its arguments in order. A plain expression is the family "exact", of one argument."""

    family: str
    arguments: tuple[Expression, ...]

    @property
    def exact(self) -> bool:
        return self.family == EXACT


def parse_distribution(text: str) -> Distribution:
    """Read `family(arguments)`, or else a plain expression."""
    parser = Parser(text)
    family = parser.peek()
    if parser.peek(1) != "(" or not family.isidentifier() or family in FUNCTIONS:
        result = Distribution(EXACT, (parser.sum(),))
        parser.finish()
        return result
    if family not in FAMILIES:
        hint = suggestion(family, [*FAMILIES, *FUNCTIONS])
        raise InputError(f"{shown(family)} is neither a distribution nor a function. {hint}")
    parser.at += 2
    arguments = _arguments(parser, family)
    if parser.peek():
        raise parser.unexpected("nothing after the distribution (do any arithmetic in its arguments)")
    return Distribution(family, arguments)


def _arguments(parser: Parser, family: str) -> tuple[Expression, ...]:
    names = FAMILIES[family].arguments
    usage = f"Write {family}({', '.join(f'{name}=...' for name in names)})."
    given: dict[str, Expression] = {}
    while not parser.accept(")"):
        if given:
            parser.expect(",")
        if parser.peek(1) == "=":
            name = parser.take()
            parser.take()
        elif len(given) < len(names):
            name = names[len(given)]
        else:
            raise InputError(f"{family} has too many arguments. {usage}")
        if name not in names:
            raise InputError(f"{family} has no argument {shown(name)}. {usage}")
        if name in given:
            raise InputError(f"{family} is given {name!r} twice. {usage}")
        given[name] = parser.sum()
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{family} lacks {missing[0]!r}. {usage}")
    return tuple(given[name] for name in names)


def check_arguments(family: str, arguments: tuple[float, ...]) -> None:
    rule = FAMILIES[family]
    whole = all(arguments[i].is_integer() for i in WHOLE_ARGUMENTS.get(family, ()))
    if not (all(map(math.isfinite, arguments)) and whole and rule.valid(*arguments)):
        given = ", ".join(f"{name}={value:g}" for name, value in zip(rule.arguments, arguments, strict=True))
        raise InputError(f"{family} needs {rule.needs}, but has {given}.")


@dataclass(frozen=True)
class Prior:
    """A continuous distribution with fixed arguments."""

    family: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.family == EXACT or FAMILIES[self.family].discrete:
            choices = ", ".join(name for name, family in FAMILIES.items() if not family.discrete)
            raise InputError(f"a prior must be a continuous distribution. Choose from: {choices}.")
        check_arguments(self.family, self.arguments)

    @cached_property
    def support(self) -> tuple[float, float]:
        others = {
            "normal": (-math.inf, math.inf),
            "beta": (0.0, 1.0),
            "uniform": (self.arguments[0], self.arguments[-1]),
        }
        return (dict.fromkeys(("lognormal", "gamma", "exponential"), (0.0, math.inf)) | others)[self.family]

    @property
    def typical(self) -> float:
        """The mean, or for a lognormal the median."""
        a, b = self.arguments[0], self.arguments[-1]
        match self.family:
            case "lognormal":
                return math.exp(min(a, 700))
            case "gamma":
                return a / b
            case "beta":
                return a / (a + b)
            case "exponential":
                return 1 / a
        return {"normal": a, "uniform": (a + b) / 2}[self.family]

    def log_density(self, x: float) -> float:
        """For x inside the support. In plain floats, because a chain calls it at every step."""
        a, b = self.arguments[0], self.arguments[-1]
        match self.family:
            case "gamma":
                return a * math.log(b) - math.lgamma(a) + (a - 1) * math.log(x) - b * x
            case "beta":
                scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
                return scale + (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
            case "uniform":
                return -math.log(b - a)
            case "exponential":
                return math.log(a) - a * x
            case "normal" | "lognormal":
                y, log_slope = (x, 0.0) if self.family == "normal" else (math.log(x), -math.log(x))
                z = (y - a) / b
                return log_slope - 0.5 * z * z - math.log(b * math.sqrt(math.tau))
        raise NotImplementedError(self.family)

    def draw(self, rng: np.random.Generator) -> float:
        arguments = list(self.arguments)
        if self.family in ("gamma", "exponential"):
            arguments[-1] = 1 / arguments[-1]  # NumPy takes a scale where we take a rate
        return float(getattr(rng, self.family)(*arguments))
