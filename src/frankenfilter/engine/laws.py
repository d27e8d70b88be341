"""A model's expressions and distributions on lanes: values, draws, densities and success."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

from ..model.distributions import Distribution
from ..model.expressions import ARITHMETIC, Expression, Symbol, comparisons, interpret
from ..model.families.exact import matches
from ..model.families.family import MAX_COUNT, InModel, rounding_slack
from ..model.network import Network
from .codegen import maths
from .codegen.flow import loop, when
from .codegen.lanes import Lanes, builtin, constant, where
from .codegen.maths import INF, NAN
from .codegen.random import Stream
from .codegen.storage import Cell

Scope = Mapping[Symbol, Lanes]
_ROUNDED, _TAIL_TERMS = 1e-9, 1000
_LOG_EPSILON = math.log(2**-53)  # a term that is this much smaller than a sum no longer changes it


def _on_lanes(function: Callable[..., Lanes]) -> Callable[..., Lanes]:
    """An argument may be a plain number."""
    return lambda *arguments: function(*map(constant, arguments))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **{sign: _on_lanes(compare) for sign, compare in comparisons(where, maths.least).items()},
    "/": lambda a, b: constant(a) / b,
    "^": maths.power,
    "exp": maths.exp,
    "log": maths.log,
    "sqrt": maths.sqrt,
    "min": lambda a, b: builtin("minimum", a, b),
    "max": lambda a, b: builtin("maximum", a, b),
    "sin": maths.sin,
    "cos": lambda x: maths.sin(x, 0.5),
    "abs": _on_lanes(abs),
    "round": maths.nearest,
    "floor": _on_lanes(lambda x: maths.floor(x + rounding_slack(x, maths.least))),
}


def value_of(expression: Expression, scope: Scope) -> Lanes:
    return constant(interpret(expression, scope, _FUNCTIONS))


class Law(NamedTuple):
    """A distribution at each lane's own arguments.

    Where noise scales with a species that has died out, as in `normal(X, 0.1 * X)` or `gamma(50, 50 / X)`,
    the law collapses to the single value `point`. Lanes that are neither `proper` nor `collapsed` are faults.
    """

    facts: InModel
    arguments: list[Lanes]
    proper: Lanes
    collapsed: Lanes
    point: Lanes

    def draw(self, stream: Stream) -> Lanes:
        """A draw for each lane, or NaN where there can be none."""
        harmless = [where(self.proper, x, 1.0) for x in self.arguments]  # so that no sampler loops for ever
        return where(self.proper, self.facts.draw(maths, stream, *harmless), where(self.collapsed, self.point, NAN))

    def log_density(self, y: Lanes) -> tuple[Lanes, Lanes]:
        """log f(y | x), and the log success. They mean nothing where the law is not proper."""
        return self.facts.log_density(maths, y, *self.arguments)

    def log_chance_between(self, low: Lanes, high: Lanes) -> Lanes:
        """The log probability of a count from `low` to `high`, which is MAX_COUNT if there is no upper end.

        Then it is 1 less that of the counts below. Where rounding would swamp that, the tail itself is added up.
        """
        endless = high >= MAX_COUNT
        summed = self._log_sum(where(endless, 0.0, low), where(endless, low - 1, high))
        chance = Cell(where(endless, maths.log(maths.one_less_exp(-summed)), summed))
        with when(far := endless & (chance.value < math.log(_ROUNDED))):
            tail = self._log_sum(low, where(far, low + _TAIL_TERMS, low), falling=True)
            chance.value = where(far, tail, chance.value)
        return chance.value

    def _log_sum(self, low: Lanes, high: Lanes, falling: bool = False) -> Lanes:
        """The terms are added as logs, so that none underflows. If they are `falling`, the tiny ones are left out."""
        y = Cell(low, shared=True)  # so that what depends on the count alone is worked out once for all lanes
        last, total = Cell(high), Cell(-INF)
        with loop() as go_on:
            term = where(y.value <= last.value, self.log_density(y.value)[0], -INF)
            larger = maths.most(total.value, term)
            total.value = where(larger > -INF, larger + maths.log1p(maths.exp(-abs(total.value - term))), -INF)
            if falling:
                last.value = where(term > total.value + _LOG_EPSILON, last.value, y.value)
            y.value += 1
            go_on(y.value <= last.value)
        return maths.least(total.value, 0.0)


def law_of(distribution: Distribution, scope: Scope, continuous: bool) -> Law:
    """With a `continuous` state, arguments that must be whole are rounded instead of refused."""
    family, facts = distribution.family, distribution.facts
    arguments = [value_of(argument, scope) for argument in distribution.arguments]
    proper = reduce(lambda a, b: a & b, [abs(argument) < INF for argument in arguments])
    for i in family.whole_places:
        rounded = maths.nearest(arguments[i])
        proper &= (abs(rounded) <= MAX_COUNT) & (True if continuous else matches(maths, arguments[i], rounded))
        arguments[i] = rounded
    proper &= family.valid(*arguments)
    collapsed, point = facts.collapse(*arguments) if facts.collapse else (False, 0.0)
    return Law(facts, arguments, proper, constant(collapsed), constant(point))


def as_state(network: Network, name: str, value: Lanes) -> tuple[Lanes, Lanes]:
    """A value for a name in [initial], with a count's rounding error taken off; and whether that name may have it."""
    if name in network.reals:
        return value, abs(value) < INF
    valid = (value >= 0) & (value <= MAX_COUNT)
    if network.continuous:
        return value, valid
    valid &= matches(maths, value, maths.nearest(value))
    return where(valid, maths.nearest(value), value), valid
