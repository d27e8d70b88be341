"""Arithmetic expressions: text to a tree, and a tree to a value.

Text is parsed here and never run as Python, so `lambda` is as good a name as any.
"""

import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..support.errors import InputError, shown, suggestion
from .families.family import rounding_slack

MAX_TOKENS = 600
MAX_NESTING = 40
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>]=|\S")


@dataclass(frozen=True)
class Name:
    """A species, a parameter, a covariate or a name from [update]."""

    name: str


@dataclass(frozen=True)
class Count:
    """The firings of a named reaction since the previous row, or the sum of a name from [update] over its steps."""

    name: str


@dataclass(frozen=True)
class Total(Count):
    """A count that runs on through the rows at which its `column` is missing."""

    column: int = -1


@dataclass(frozen=True)
class Call:
    """An operator or function, applied to its arguments."""

    function: str
    arguments: tuple["Expression", ...]


Symbol = Name | Count
Expression = float | Symbol | Call

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
COMPARISONS = ("<", "<=", ">", ">=")


def comparisons(where: Callable[..., Any], minimum: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Each gives 1 or 0, or NaN if a side is undefined. Sides that differ only by rounding are equal, so that
    `time >= 0.3` holds after three steps of 0.1, however they add up.
    """

    def above(a: Any, b: Any) -> Any:
        return where(a > b + rounding_slack(b, minimum), 1.0, where((a == a) & (b == b), 0.0, math.nan))

    return {
        ">": above,
        "<": lambda a, b: above(b, a),
        "<=": lambda a, b: 1 - above(a, b),
        ">=": lambda a, b: 1 - above(b, a),
    }


_NUMPY: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **comparisons(np.where, np.minimum),
    "/": np.divide,
    "^": np.float_power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "round": np.rint,
    "floor": lambda x: np.floor(x + rounding_slack(x)),
}
FUNCTIONS = ("exp", "log", "sqrt", "min", "max", "sin", "cos", "abs", "round", "floor", "count", "total")


class Parser:
    """Recursive descent over the tokens of one piece of text."""

    def __init__(self, text: str) -> None:
        self.tokens = _TOKEN.findall(text.replace("−", "-"))
        if len(self.tokens) > MAX_TOKENS:
            raise InputError(f"an expression may hold {MAX_TOKENS} names, numbers and signs. Shorten it.")
        self.text, self.at, self.depth = text, 0, 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else ""

    def take(self) -> str:
        self.at += 1
        return self.peek(-1)

    def accept(self, *tokens: str) -> str:
        return self.take() if self.peek() in tokens else ""

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(repr(token))

    def finish(self) -> None:
        if self.peek():
            raise self.unexpected("one of + - * / ^ (write every product with *)")

    def unexpected(self, wanted: str) -> InputError:
        found = shown(self.peek()) if self.peek() else "the end"
        return InputError(f"expected {wanted} but found {found} in {shown(self.text)}.")

    def expression(self) -> Expression:
        result = self.sum()
        if sign := self.accept(*COMPARISONS):
            result = Call(sign, (result, self.sum()))
        if self.peek() in COMPARISONS or (self.peek() in ("=", "!") and self.peek(1) == "="):
            raise InputError(
                f"a comparison is one of < <= > >=, between two values. For two at once in {shown(self.text)}, "
                "multiply them, as in (a <= x) * (x <= b)."
            )
        return result

    def sum(self) -> Expression:
        left = self.product()
        while sign := self.accept("+", "-"):
            left = Call(sign, (left, self.product()))
        return left

    def product(self) -> Expression:
        left = self.power()
        while sign := self.accept("*", "/"):
            left = Call(sign, (left, self.power()))
        return left

    def power(self) -> Expression:
        if self.depth > MAX_NESTING:
            raise InputError(f"an expression may nest {MAX_NESTING} deep. Remove some brackets.")
        self.depth += 1
        result: Expression
        if sign := self.accept("+", "-"):
            result = self.power()
            if sign == "-":
                result = -result if isinstance(result, float) else Call("-", (0.0, result))
        else:
            result = self.atom()
            if self.accept("^", "**"):
                result = Call("^", (result, self.power()))
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        if self.accept("("):
            inside = self.expression()
            self.expect(")")
            return inside
        if re.match(r"\.?[0-9]", self.peek()):
            if math.isinf(float(self.peek())):
                raise self.unexpected("a number below 1e308")
            return float(self.take())
        name = self.name("a number, a name or '('")
        return self.call(name) if self.accept("(") else Name(name)

    def name(self, wanted: str) -> str:
        if not re.fullmatch(NAME, self.peek()):
            raise self.unexpected(wanted)
        return self.take()

    def call(self, function: str) -> Expression:
        if function not in FUNCTIONS:
            raise InputError(f"{shown(function)} is not a function. {suggestion(function, FUNCTIONS)}")
        result: Expression
        if function in ("count", "total"):
            result = (Count if function == "count" else Total)(self.name("the name of a reaction"))
        elif function in ("min", "max"):
            arguments = [self.expression()]
            self.expect(",")
            arguments.append(self.expression())
            while self.accept(","):
                arguments.append(self.expression())
            result = reduce(lambda a, b: Call(function, (a, b)), arguments)
        else:
            result = Call(function, (self.expression(),))
        self.expect(")")
        return result


def parse(text: str) -> Expression:
    parser = Parser(text)
    result = parser.expression()
    parser.finish()
    return result


def symbols(*expressions: Expression) -> Iterator[Symbol]:
    for expression in expressions:
        if isinstance(expression, Call):
            yield from symbols(*expression.arguments)
        elif not isinstance(expression, float):
            yield expression


def substitute(expression: Expression, replacements: Mapping[Symbol, Expression]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.function, tuple(substitute(part, replacements) for part in expression.arguments))
    return expression if isinstance(expression, float) else replacements.get(expression, expression)


def interpret(expression: Expression, scope: Mapping[Any, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    """The expression's value in any arithmetic, given a value for each symbol and each function."""
    if isinstance(expression, Call):
        return functions[expression.function](*[interpret(a, scope, functions) for a in expression.arguments])
    return expression if isinstance(expression, float) else scope[expression]


def evaluate(expression: Expression, scope: Mapping[Any, Any]) -> Any:
    """The expression's value on numbers or NumPy arrays. What is undefined comes out as NaN."""
    with np.errstate(all="ignore"):
        return interpret(expression, scope, _NUMPY)


def named(values: Mapping[str, Any]) -> dict[Symbol, Any]:
    """A scope for `evaluate` from values by name."""
    return {Name(name): value for name, value in values.items()}


def factors(expression: Expression) -> list[Expression]:
    """What it is the product of, leaving out divisors."""
    if isinstance(expression, Call) and expression.function == "*":
        return [factor for argument in expression.arguments for factor in factors(argument)]
    if isinstance(expression, Call) and expression.function == "/":
        return factors(expression.arguments[0])
    return [expression]


def is_linear(expression: Expression, variables: Collection[Symbol]) -> bool:
    """Whether it is linear in these symbols, with any others taken as constants."""
    if not isinstance(expression, Call):
        return True
    varying = [any(symbol in variables for symbol in symbols(argument)) for argument in expression.arguments]
    allowed = {"+": True, "-": True, "*": not all(varying), "/": not varying[-1]}.get(expression.function, False)
    return not any(varying) or (allowed and all(is_linear(argument, variables) for argument in expression.arguments))


def linear_form(expression: Expression) -> dict[Symbol | None, float] | None:
    """Each symbol's coefficient, with the constant under None; or None if the expression is not linear."""
    if not any(symbols(expression)):
        return {None: float(evaluate(expression, {}))}
    if not isinstance(expression, Call):
        return None if isinstance(expression, float) else {expression: 1.0}
    if expression.function not in ARITHMETIC:
        return None
    left, right = map(linear_form, expression.arguments)
    if left is None or right is None:
        return None
    apply = ARITHMETIC[expression.function]
    if expression.function in "+-":
        return {key: apply(left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}
    if expression.function == "*" and set(left) == {None}:
        left, right = right, left
    if set(right) == {None} and right[None] != 0:
        return {key: apply(value, right[None]) for key, value in left.items()}
    return None


def hazard_cure(hazard: Expression, scope: Mapping[Symbol, Any]) -> str:
    """For a hazard that is negative, infinite or undefined at these values."""
    if _divides_by_zero(hazard, scope):
        return "It has a division by 0. Keep what follows the / above 0, as in / max(F + M, 1e-9)"
    return "A hazard must be finite and not negative: correct it, wrap it in max(0, ...), or narrow the priors"


def _divides_by_zero(expression: Expression, scope: Mapping[Symbol, Any]) -> bool:
    if not isinstance(expression, Call):
        return False
    here = expression.function == "/" and evaluate(expression.arguments[1], scope) == 0
    return here or any(_divides_by_zero(argument, scope) for argument in expression.arguments)
