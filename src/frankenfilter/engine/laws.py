"""A model's expressions and distributions on lanes: values, draws, densities and success."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

from ..model.distributions import FAMILIES, WHOLE_ARGUMENTS, Distribution
from ..model.expressions import ARITHMETIC, Expression, Symbol, interpret
from ..model.network import MAX_COUNT, rounding_slack
from .codegen import maths
from .codegen.lanes import Lanes, builtin, constant, where
from .codegen.maths import INF, deviance, exp, floor, least, log, log_binomial, log_poisson_peak, nearest
from .codegen.random import Stream

Scope = Mapping[Symbol, Lanes]
_FUNCTIONS: dict[str, Callable[..., Any]] = ARITHMETIC | {
    "/": lambda a, b: constant(a) / b,
    "^": maths.power,
    "exp": exp,
    "log": log,
    "sqrt": maths.sqrt,
    "min": lambda a, b: builtin("minimum", a, b),
    "max": lambda a, b: builtin("maximum", a, b),
}


def value_of(expression: Expression, scope: Scope) -> Lanes:
    return constant(interpret(expression, scope, _FUNCTIONS))


def matches(value: Lanes, target: Lanes) -> Lanes:
    return abs(value - target) <= rounding_slack(target, least)


class Law(NamedTuple):
    """A distribution at each lane's own arguments.

    Where noise scales with a species that has died out, as in `normal(X, 0.1 * X)` or `gamma(50, 50 / X)`,
    the law collapses to the single value `point`. Lanes that are neither `proper` nor `collapsed` are faults.
    """

    family: str
    arguments: list[Lanes]
    proper: Lanes
    collapsed: Lanes
    point: Lanes


def law_of(distribution: Distribution, scope: Scope, continuous: bool) -> Law:
    """With a `continuous` state, arguments that must be whole are rounded instead of refused."""
    family, arguments = distribution.family, [value_of(a, scope) for a in distribution.arguments]
    proper = reduce(lambda a, b: a & b, [abs(argument) < INF for argument in arguments])
    for i in WHOLE_ARGUMENTS.get(family, ()):
        rounded = nearest(arguments[i])
        proper &= (abs(rounded) <= MAX_COUNT) & (True if continuous else matches(arguments[i], rounded))
        arguments[i] = rounded
    if not distribution.exact:
        proper &= FAMILIES[family].valid(*arguments)
    a, b, zero = arguments[0], arguments[-1], constant(0.0)
    match family:
        case "normal":
            collapsed, point = b.equals(0) & (abs(a) < INF), a
        case "uniform":
            collapsed, point = a.equals(b) & (abs(a) < INF), a
        case "lognormal":
            collapsed, point = a.equals(-INF) & (b > 0), zero
        case "gamma" | "exponential":
            collapsed, point = (b.equals(INF) & (a > 0)) | (a.equals(0) & (b > 0)), zero
        case _:
            collapsed, point = zero > 0, zero
    return Law(family, arguments, proper, collapsed, point)


def draw(law: Law, stream: Stream) -> Lanes:
    """A draw for each lane, or NaN where there can be none."""
    a, b = (where(law.proper, argument, 1.0) for argument in (law.arguments[0], law.arguments[-1]))
    match law.family:
        case "exact":
            value = a
        case "normal":
            value = a + b * stream.normal()
        case "lognormal":
            value = exp(a + b * stream.normal())
        case "gamma":
            value = stream.gamma(a) / b
        case "exponential":
            value = -log(stream.uniform()) / a
        case "uniform":
            value = a + (b - a) * stream.uniform()
        case "discrete_uniform":
            value = least(a + floor((b - a + 1) * stream.uniform()), b)
        case "binomial":
            value = stream.binomial(a, b)
        case "poisson" | "negative_binomial":
            mean = a if law.family == "poisson" else a * (stream.gamma(b) / b)
            value = where(mean <= MAX_COUNT, stream.poisson(least(mean, MAX_COUNT)), maths.NAN)
        case family:
            raise NotImplementedError(family)
    return where(law.proper, value, where(law.collapsed, law.point, maths.NAN))


def log_density(law: Law, y: Lanes) -> tuple[Lanes, Lanes]:
    """log f(y | x) and the log success, log f(y | x) - log sup f(y | .), for a proper law.

    The supremum is over the mean, mu, the rate or the binomial's n. The data are known to be in the
    family's range: whole for counts, and positive for lognormal and gamma.
    """
    a, b = law.arguments[0], law.arguments[-1]
    match law.family:
        case "exact":
            peak, success = constant(0.0), where(matches(a, y), 0.0, -INF)
        case "normal" | "lognormal":
            seen, log_slope = (y, constant(0.0)) if law.family == "normal" else (log(y), -log(y))
            z = (seen - a) * (1 / b)
            peak, success = log_slope - log(b * math.sqrt(math.tau)), -0.5 * z * z
        case "gamma":
            peak, success = log_poisson_peak(a) + log(a / y), -deviance(a, b * y)
        case "exponential":
            density = log(a) - a * y
            return density, where(y > 0, density + log(y) + 1, 0.0)  # at y = 0 there is no supremum
        case "uniform" | "discrete_uniform":
            slack = rounding_slack(y, least)
            peak = -log(b - a + float(law.family == "discrete_uniform"))
            success = where((a <= y + slack) & (y - slack <= b), 0.0, -INF)
        case "poisson":
            peak, success = log_poisson_peak(y), -deviance(y, a)
        case "binomial":
            density = where(y <= a, log_binomial(y, a - y, b, 1 - b), -INF)
            best = maths.most(floor(y / b), y)
            return density, where(density > -INF, least(density - log_binomial(y, best - y, b, 1 - b), 0.0), -INF)
        case "negative_binomial":
            total = b + y
            peak = log_poisson_peak(b) + log_poisson_peak(y) - log_poisson_peak(total) + log(b / total)
            stretch = total / (b + a)
            success = -deviance(b, b * stretch) - deviance(y, a * stretch)
        case family:
            raise NotImplementedError(family)
    return peak + success, success
