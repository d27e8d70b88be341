"""The structure of a model: all that decides its compiled code, and none of its parameter values."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError, shown
from .distributions import Distribution
from .expressions import (
    NAME,
    Count,
    Expression,
    Name,
    Symbol,
    Total,
    factors,
    is_linear,
    linear_form,
    named,
    parse,
    symbols,
)
from .groups import own_name

CONTINUOUS = ("langevin",)  # the methods whose states are not whole numbers
CLOCK = ("time", "dt")  # a step's start and length, unless the model defines these names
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


def real_names(species: Iterable[str], reactions: Sequence[Reaction], updated: Collection[str]) -> tuple[str, ...]:
    reacting = {name for reaction in reactions for name, _ in reaction.reactants + reaction.products}
    return tuple(name for name in species if name not in reacting and (name in updated or not reactions))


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
    species: tuple[str, ...]  # every name in [initial], the `reals` among them
    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    initial: tuple[tuple[str, Distribution], ...]  # each after the species that it mentions
    columns: tuple[str, ...]
    observations: tuple[Distribution, ...]
    method: str
    updates: tuple[tuple[str, Distribution], ...] = ()
    code: Any = None  # a Process's functions, which stand in for all the laws and reactions
    # Once a model has its data's `groups`, each of these names stands for a run of `parameters`, one for each group.
    by_group: tuple[str, ...] = ()
    groups: tuple[str | None, ...] = ()
    tracked: tuple[Count, ...] = ()  # counts that its paths hold, whether or not they are observed

    def first_place(self, name: str) -> int:
        """Among the parameters, of the run that a name in `by_group` stands for."""
        return self.parameters.index(own_name(name, self.groups[0]))

    def places_of(self, groups: Sequence[str | None]) -> np.ndarray:
        """Each one's place in such a run."""
        places = {group: place for place, group in enumerate(self.groups)}
        return np.array([places[group] if places else 0 for group in groups])

    def scope(self, values: Iterable[Any], group: str | None) -> dict[Symbol, Any]:
        """What each parameter's name stands for in one group."""
        known = dict(zip(self.parameters, values, strict=True))
        return named(known | {name: known[own_name(name, group)] for name in self.by_group})

    @cached_property
    def reals(self) -> tuple[str, ...]:
        """The names in [initial] that are no counts, and take part in no reaction."""
        return real_names(self.species, self.reactions, dict(self.updates))

    @cached_property
    def passing(self) -> tuple[str, ...]:
        """The names in [update] that last for one step."""
        return tuple(name for name, _ in self.updates if name not in self.species)

    @cached_property
    def used_between_rows(self) -> frozenset[Symbol]:
        """The symbols in the hazards and in [update]."""
        hazards = [reaction.hazard for reaction in self.reactions]
        arguments = [argument for _, law in self.updates for argument in law.arguments]
        return frozenset(symbols(*hazards, *arguments))

    def uses_after_start(self, name: str) -> bool:
        """Whether a hazard, [update] or [observe] mentions the name."""
        return Name(name) in self.used_between_rows or Name(name) in self._observed

    @cached_property
    def clock(self) -> tuple[str, ...]:
        """Those of `time` and `dt` that it uses, and does not define."""
        defined = {*self.species, *self.parameters, *self.covariates, *self.passing}
        return tuple(name for name in CLOCK if self.uses_after_start(name) and name not in defined)

    @property
    def unset(self) -> tuple[str, ...]:
        """The names that have no value before the first step."""
        return (*self.passing, "dt") if "dt" in self.clock else self.passing

    def behind(self, expression: Expression) -> set[Symbol]:
        """The symbols that it uses, itself or by way of [update]."""
        found, waiting, laws = set(), list(symbols(expression)), dict(self.updates)
        while waiting:
            if (symbol := waiting.pop()) not in found:
                found.add(symbol)
                waiting += symbols(*laws[symbol.name].arguments) if symbol.name in laws else ()
        return found

    @property
    def stepped(self) -> bool:
        """Whether anything but reactions changes from one step to the next."""
        return bool(self.updates or self.clock)

    @property
    def continuous(self) -> bool:
        return self.method in CONTINUOUS

    def mass_action(self, reaction: Reaction) -> list[Symbol] | None:
        """The counts, if the hazard is their product times a rate that stays the same from one row to the next.

        Each reactant must be among them, so that the hazard is 0 by itself when one is lacking.
        """
        counts = [symbol for symbol in symbols(reaction.hazard) if symbol in self.state]
        plain = counts == [part for part in factors(reaction.hazard) if part in self.state]
        covered = all(amount == 1 and Name(name) in counts for name, amount in reaction.reactants)
        return counts if plain and covered and not self.stepped else None

    @property
    def can_miss(self) -> bool:
        """Whether simulations are hit or miss, so that a filter's memory follows its successes and not its cap."""
        return any(seen.facts.flat for seen in self.observations)

    @cached_property
    def state(self) -> tuple[Symbol, ...]:
        """What a simulation tracks: what it carries from row to row, and then the counts that are observed."""
        return (*self.carried, *dict.fromkeys(s for s in (*self._observed, *self.tracked) if type(s) is Count))

    @cached_property
    def _observed(self) -> tuple[Symbol, ...]:
        return tuple(dict.fromkeys(symbols(*(argument for seen in self.observations for argument in seen.arguments))))

    @property
    def counts_events(self) -> bool:
        """Whether a column has a count() or a total()."""
        return any(isinstance(symbol, Count) for symbol in self._observed)

    @cached_property
    def totals(self) -> tuple[Total, ...]:
        return tuple(s for s in self._observed if isinstance(s, Total))

    @cached_property
    def carried(self) -> tuple[Symbol, ...]:
        """What a particle takes over from its ancestor."""
        return (*map(Name, self.species), *self.totals)

    @cached_property
    def stored(self) -> tuple[Symbol, ...]:
        """What a particle holds at a row: what is carried, the latest step's values, and the tracked counts."""
        return (*self.carried, *map(Name, self.passing + self.clock), *self.tracked)

    @cached_property
    def fractional(self) -> frozenset[Symbol]:
        """The names and sums that need not be whole, under any method."""
        sums = (s for s in self.state if isinstance(s, Count) and s.name in dict(self.updates))
        return frozenset([*map(Name, self.reals + self.passing + self.clock), *sums])

    @cached_property
    def unreacting(self) -> frozenset[Symbol]:
        """The names and counts whose values do not follow from the reactions' firings alone."""
        return self.fractional | {Name(name) for name, _ in self.updates}

    def _exact(self, without: frozenset[Symbol]) -> dict[int, Expression]:
        """By column, the exact observations that have none of these symbols."""
        exact = {j: seen.arguments[0] for j, seen in enumerate(self.observations) if seen.exact}
        return {j: expression for j, expression in exact.items() if without.isdisjoint(symbols(expression))}

    @cached_property
    def stoichiometry(self) -> np.ndarray:
        """A row for each part of the state and a column for each reaction."""
        return np.array([[reaction.change(part) for reaction in self.reactions] for part in self.state], float)

    @cached_property
    def linear(self) -> tuple[Linear, ...]:
        """The exact columns that only reactions change, and are linear in the state with numbers for coefficients."""
        return self._linear(self.unreacting)

    def _linear(self, without: frozenset[Symbol]) -> tuple[Linear, ...]:
        found = []
        for column, expression in self._exact(without).items():
            form = linear_form(expression)
            if form and set(form) <= {None, *self.state}:
                coefficients = np.array([form.get(part, 0.0) for part in self.state])
                found.append(Linear(column, coefficients, form.get(None, 0.0)))
        return tuple(found)

    @cached_property
    def steerable(self) -> tuple[int, ...]:
        """The exact columns that are linear in the state, whatever their coefficients: a bridge aims at these."""
        return tuple(j for j, expression in self._exact(self.unreacting).items() if is_linear(expression, self.state))

    @cached_property
    def whole(self) -> tuple[Linear, ...]:
        """The exact columns that are linear in the state, and can only be whole numbers."""
        if self.continuous or not self.reactions:
            return ()
        return tuple(c for c in self._linear(self.fractional) if not np.any(np.append(c.coefficients, c.constant) % 1))

    @cached_property
    def counted(self) -> tuple[Linear, ...]:
        """Those of them that only reactions change."""
        return tuple(c for c in self.whole if c.column in self._exact(self.unreacting))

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
