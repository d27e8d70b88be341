"""A distribution as a model file writes it: parsed, and with fixed arguments as a prior."""

import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..support.errors import InputError, shown, suggestion
from .expressions import FUNCTIONS, Expression, Parser, named, parse, substitute
from .families import FAMILIES, exact
from .families.family import AsPrior, Family, InModel

EXACT = exact.FAMILY
_TRIES = 20  # plain draws, before a cut prior is drawn by its quantiles, which is slower


@dataclass(frozen=True)
class Distribution:
    """A family and its arguments in order. A plain expression is the family EXACT, of one argument."""

    family: Family
    arguments: tuple[Expression, ...]

    @property
    def exact(self) -> bool:
        return self.family is EXACT

    @property
    def facts(self) -> InModel:
        """For an entry of [initial], [update] or [observe], whose family is known to have them."""
        assert self.family.model
        return self.family.model

    def centre(self) -> Expression:
        """Its mean or median."""
        return substitute(
            parse(self.facts.centre), named(dict(zip(self.family.arguments, self.arguments, strict=True)))
        )


def parse_distribution(text: str) -> Distribution:
    """Read `family(arguments)`, or else a plain expression."""
    parser = Parser(text)
    family = parser.peek()
    if parser.peek(1) != "(" or not family.isidentifier() or family in FUNCTIONS:
        result = Distribution(EXACT, (parser.expression(),))
        parser.finish()
        return result
    if family not in FAMILIES:
        hint = suggestion(family, [*FAMILIES, *FUNCTIONS])
        if re.match("half|trunc", family, re.IGNORECASE):
            hint = 'Cut a prior with `min` or `max`, as in k = { prior = "normal(0, 1)", min = 0 }.'
        raise InputError(f"{shown(family)} is neither a distribution nor a function. {hint}")
    parser.at += 2
    arguments = _arguments(parser, family)
    if parser.peek():
        raise parser.unexpected("nothing after the distribution (do any arithmetic in its arguments)")
    return Distribution(FAMILIES[family], arguments)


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
        given[name] = parser.expression()
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{family} lacks {missing[0]!r}. {usage}")
    return tuple(given[name] for name in names)


def check_arguments(family: Family, arguments: tuple[float, ...]) -> None:
    whole = all(arguments[i].is_integer() for i in family.whole_places)
    if not (all(map(math.isfinite, arguments)) and whole and family.valid(*arguments)):
        given = ", ".join(f"{name}={value:g}" for name, value in zip(family.arguments, arguments, strict=True))
        raise InputError(f"{family.name} needs {family.needs}, but has {given}.")


@dataclass(frozen=True)
class Prior:
    """A continuous `family` with fixed `arguments`, in the model file's order: `Prior("gamma", (2, 10))`.

    `min` and `max` cut it, and what is left is scaled up to a total of 1.
    """

    family: str
    arguments: tuple[float, ...]
    min: float = -math.inf
    max: float = math.inf

    def __post_init__(self) -> None:
        choices = [name for name, family in FAMILIES.items() if family.prior]
        if self.family not in choices:
            raise InputError(f"a prior must be a continuous distribution. Choose from: {', '.join(choices)}.")
        if len(self.arguments) != len(names := FAMILIES[self.family].arguments):
            raise InputError(f"{self.family} takes the arguments {', '.join(names)}. Give a number for each.")
        check_arguments(FAMILIES[self.family], self.arguments)
        if not (self.support[0] < self.support[1] and self._log_mass > -math.inf):
            raise InputError(f"the prior has no weight from {self.min:g} to {self.max:g}. Change min or max.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, (self.family, self.arguments, self.min, self.max)  # pickle cannot name the cached functions

    @cached_property
    def _facts(self) -> AsPrior:
        facts = FAMILIES[self.family].prior
        assert facts
        return facts

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._facts.support(*self.arguments)
        return max(low, self.min), min(high, self.max)

    @cached_property
    def _is_cut(self) -> bool:
        return self.support != self._facts.support(*self.arguments)

    @cached_property
    def _log_mass(self) -> float:
        """Of the part that is kept."""
        if not self._is_cut:
            return 0.0
        _, first, last = _kept_levels(self.family, tuple(self.arguments), self.support)
        return math.log(abs(last - first)) if last != first else -math.inf

    def _quantile(self, share: float) -> float:
        inverse, first, last = _kept_levels(self.family, tuple(self.arguments), self.support)
        return float(inverse(first + share * (last - first)))

    @cached_property
    def typical(self) -> float:
        """The mean. For a lognormal, a log-uniform or a prior that is cut, the median."""
        return self._quantile(0.5) if self._is_cut else self._facts.typical(*self.arguments)

    @property
    def spread(self) -> float:
        """The standard deviation of a prior on all the real numbers."""
        return self._facts.spread(*self.arguments) if self._facts.spread else 1.0

    def log_density(self, x: float) -> float:
        """For x inside the support. In plain floats, because a chain calls it at every step."""
        return self._facts.log_density(x, *self.arguments) - self._log_mass

    def draw(self, rng: np.random.Generator) -> float:
        for _ in range(_TRIES):
            if self.min <= (x := float(self._facts.draw(rng, *self.arguments))) <= self.max:
                return x
        return self._quantile(rng.random())


@lru_cache(maxsize=256)
def _kept_levels(family: str, arguments: tuple[float, ...], ends: tuple[float, float]) -> tuple[Any, float, float]:
    """A quantile function, and the levels at which it gives the ends. A far upper tail is measured from above."""
    from scipy import stats  # slow to import

    law, given = FAMILIES[family].scipy(stats, *arguments)
    frozen = law(*given)
    level, inverse = (frozen.sf, frozen.isf) if frozen.cdf(ends[0]) > 0.5 else (frozen.cdf, frozen.ppf)
    return inverse, float(level(ends[0])), float(level(ends[1]))
