"""The structure of a model: all that decides its compiled code, and none of its parameter values."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError, shown
from .distributions import Distribution
from .expressions import NAME, Count, Expression, Name, Symbol, is_linear, linear_form, parse, symbols

CONTINUOUS = ("langevin",)  # the methods whose states are not whole numbers
_TERM = re.compile(rf"(?:([0-9]{{1,6}})\s*(?:\*\s*)?)?({NAME})")
_ARROW = re.compile(r"[-–—−=]+>|[→⟶⇒↦➔]")
_BOTH_WAYS = re.compile(r"<[-–—−=]+>|[↔⟷⇌⇄⇆⇋⇔]")


@dataclass(frozen=True)
class Reaction:
    name: str | None
    reactants: tuple[tuple[str, int], ...]
    products: tuple[tuple[str, int], ...]
    hazard: Expression
    text: str

    def change(self, symbol: Symbol) -> int:
        """What one firing adds to a species or a count."""
        if isinstance(symbol, Count):
            return int(symbol.name == self.name)
        return dict(self.products).get(symbol.name, 0) - dict(self.reactants).get(symbol.name, 0)


def parse_reaction(text: str) -> Reaction:
    equation, at, hazard = text.partition("@")
    if _BOTH_WAYS.search(equation):
        raise InputError(
            'a reaction goes one way. Write two, each with its own hazard: "A -> B @ ...", "B -> A @ ...".'
        )
    equation = _ARROW.sub("->", equation)
    name, colon, equation = equation.rpartition(":")
    sides = equation.split("->")
    if not at or len(sides) != 2 or "<" in equation:
        raise InputError('write a reaction as "name: S + I -> 2 I @ hazard", with one -> and one @.')
    if colon and not re.fullmatch(NAME, name.strip()):
        raise InputError(f"{shown(name.strip())} is no name. Use letters, digits and _, with a letter first.")
    return Reaction(name.strip() or None, _side(sides[0]), _side(sides[1]), parse(hazard), " ".join(text.split()))


def _side(text: str) -> tuple[tuple[str, int], ...]:
    if text.strip() in ("", "0", "∅"):
        return ()
    amounts: Counter[str] = Counter()
    for term in map(str.strip, text.split("+")):
        if not (match := _TERM.fullmatch(term)):
            raise InputError(f"cannot read {shown(term)}. Write a species, as in X or 2 X, or 0 for nothing.")
        amounts[match[2]] += int(match[1] or 1)
    return tuple(amounts.items())


class Linear(NamedTuple):
    """An exactly observed column that equals `coefficients @ state + constant`."""

    column: int
    coefficients: np.ndarray
    constant: float


class OneWay(NamedTuple):
    """A signed sum of linear columns that no reaction can lower."""

    terms: tuple[tuple[int, Linear], ...]
    conserved: bool

    @property
    def coefficients(self) -> np.ndarray:
        return np.sum([sign * linear.coefficients for sign, linear in self.terms], axis=0)


@dataclass(frozen=True)
class Network:
    species: tuple[str, ...]
    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    initial: tuple[tuple[str, Distribution], ...]  # each after the species that it mentions
    columns: tuple[str, ...]
    observations: tuple[Distribution, ...]
    method: str

    @property
    def continuous(self) -> bool:
        return self.method in CONTINUOUS

    @property
    def can_miss(self) -> bool:
        """Whether simulations are hit or miss, so that a filter's memory follows its successes and not its cap."""
        return any(seen.facts.flat for seen in self.observations)

    @cached_property
    def state(self) -> tuple[Symbol, ...]:
        """What a simulation tracks: the species, then the counts that are observed."""
        used = symbols(*(argument for seen in self.observations for argument in seen.arguments))
        return (*map(Name, self.species), *dict.fromkeys(s for s in used if isinstance(s, Count)))

    @cached_property
    def stoichiometry(self) -> np.ndarray:
        """A row for each part of the state and a column for each reaction."""
        return np.array([[reaction.change(part) for reaction in self.reactions] for part in self.state], float)

    @cached_property
    def linear(self) -> tuple[Linear, ...]:
        """The exact columns that are linear in the state, with numbers for coefficients."""
        found = []
        for column, seen in enumerate(self.observations):
            form = linear_form(seen.arguments[0]) if seen.exact else None
            if form and set(form) <= {None, *self.state}:
                coefficients = np.array([form.get(part, 0.0) for part in self.state])
                found.append(Linear(column, coefficients, form.get(None, 0.0)))
        return tuple(found)

    @cached_property
    def steerable(self) -> tuple[int, ...]:
        """The exact columns that are linear in the state, whatever their coefficients: a bridge aims at these."""
        return tuple(
            j for j, seen in enumerate(self.observations) if seen.exact and is_linear(seen.arguments[0], self.state)
        )

    @cached_property
    def counted(self) -> tuple[Linear, ...]:
        """The linear columns that can only be whole numbers."""
        if self.continuous:
            return ()
        return tuple(c for c in self.linear if all(x.is_integer() for x in [*c.coefficients, c.constant]))

    @cached_property
    def fixed_by_a_row(self) -> bool:
        """Whether all columns are exact, and a row with none missing leaves the species only one value."""
        if len(self.linear) < len(self.columns) or not all(law.exact for _, law in self.initial):
            return False
        seen = np.array([linear.coefficients for linear in self.linear]) @ self.stoichiometry
        both = np.vstack([seen, self.stoichiometry[: len(self.species)]])
        return bool(np.linalg.matrix_rank(seen) == np.linalg.matrix_rank(both))

    @cached_property
    def one_way(self) -> tuple[OneWay, ...]:
        """Counted columns, and sums or differences of two, that move one way: in SIR, -S and -(S + I)."""
        signed = [(sign, column) for column in self.counted for sign in (1, -1)]
        singles = [term for term in signed if self._moves((term,)).min() >= 0]
        lone = {(sign, column.column) for sign, column in singles}
        pairs = [
            pair
            for pair in combinations(signed, 2)
            if pair[0][1] is not pair[1][1]
            and not {(sign, column.column) for sign, column in pair} <= lone
            and self._moves(pair).min() >= 0
        ]
        found = [*((term,) for term in singles), *pairs]
        return tuple(OneWay(terms, not self._moves(terms).any()) for terms in found)

    def _moves(self, terms: tuple[tuple[int, Linear], ...]) -> np.ndarray:
        return OneWay(terms, False).coefficients @ self.stoichiometry
