"""Exact data that no parameter values could give."""

from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..data.checks import known_start
from ..model import Model
from ..model.expressions import Call, Count, Expression, Name, Symbol
from ..model.network import Linear, Network, OneWay


class Impossible(NamedTuple):
    row: int
    reason: str


def first_impossible(model: Model, observations: Observations) -> Impossible | None:
    """The first row at which exact data move in a way that no reaction can."""
    species = len(model.network.species)
    found = (
        _violation(model, observations, form) for form in model.network.one_way if not form.coefficients[species:].any()
    )
    spent = (_exhausted(model, observations, linear) for linear in model.network.counted)
    return min(
        filter(None, [*found, *spent, _stuck(model, observations)]), default=None, key=lambda impossible: impossible.row
    )


def _violation(model: Model, observations: Observations, form: OneWay) -> Impossible | None:
    offset = sum(sign * linear.constant for sign, linear in form.terms)
    levels = np.sum([sign * observations.values[:, linear.column] for sign, linear in form.terms], axis=0)
    before = np.nan
    for row, level in enumerate(levels):
        if observations.first[row]:
            known = known_start(model, observations, row)
            parts = zip(form.coefficients, model.network.state, strict=True)
            before = offset + sum(weight * known.get(part, np.nan) for weight, part in parts if weight)
        if level < before:
            lead = form.terms[0][0]
            name = model.network.columns[form.terms[0][1].column]
            for sign, linear in form.terms[1:]:
                name += f" {'+' if sign == lead else '-'} {model.network.columns[linear.column]}"
            verb = "change" if form.conserved else "fall" if lead > 0 else "rise"
            move = f"from {lead * before + 0:.15g} to {lead * level + 0:.15g}"
            return Impossible(row, f"{name} cannot {verb} under the model's reactions, yet it goes {move}")
        before = before if np.isnan(level) else level
    return None


def _exhausted(model: Model, observations: Observations, linear: Linear) -> Impossible | None:
    """The first row at which a column has counted more events than the species that feed them could supply."""
    network, species = model.network, len(model.network.species)
    changes, counted = network.stoichiometry[:species], linear.coefficients @ network.stoichiometry
    feeding, supply = counted > 0, np.zeros(species, bool)
    for _ in range(species):
        supply |= (changes[:, feeding] < 0).any(axis=1)
        feeding |= (changes[supply] > 0).any(axis=0)
    if (
        not supply.any()
        or linear.constant
        or linear.coefficients[:species].any()
        or (supply @ changes + counted > 0).any()
    ):
        return None
    names = list(compress(network.species, supply))
    for row, y in enumerate(np.nan_to_num(observations.values[:, linear.column])):
        if observations.first[row]:
            known, total = known_start(model, observations, row), 0.0
            most = sum(np.inf if Name(name) in network.unreacting else known.get(Name(name), np.inf) for name in names)
        if (total := total + y) > most:
            column, source = network.columns[linear.column], " + ".join(names)
            return Impossible(row, f"{column} adds up to {total:.15g}, yet {source} can supply only {most:.15g}")
    return None


def _vanishes(expression: Expression, absent: frozenset[Symbol]) -> bool:
    """Whether it is sure to be 0, or undefined, when the `absent` species are."""
    if not isinstance(expression, Call):
        return expression in absent
    zeros = [_vanishes(argument, absent) for argument in expression.arguments]
    if expression.function in ("+", "-"):
        return all(zeros)
    return any(zeros) if expression.function == "*" else expression.function in ("/", "sqrt") and zeros[0]


def _able_to_fire(network: Network, absent: frozenset[Symbol]) -> tuple[np.ndarray, frozenset[Symbol]]:
    """Which reactions can ever fire, from a state that lacks the `absent` species. Also those that stay absent."""
    while True:
        able = [
            not any(Name(name) in absent for name, _ in reaction.reactants) and not _vanishes(reaction.hazard, absent)
            for reaction in network.reactions
        ]
        made = {part for part, changes in zip(network.state, network.stoichiometry, strict=True) if changes[able].any()}
        if not made & absent:
            return np.array(able), absent
        absent -= made


def _stuck(model: Model, observations: Observations) -> Impossible | None:
    """The first row at which a column moves, although all that could move it needs a species that has died out."""
    network, species = model.network, len(model.network.species)
    able_to_fire = cache(lambda absent: _able_to_fire(network, absent))
    columns = [(c, [part for part, x in zip(network.state, c.coefficients, strict=True) if x]) for c in network.counted]
    columns = [(linear, parts) for linear, parts in columns if not set(parts) & set(network.totals)]
    for row, values in enumerate(observations.values if columns else ()):
        if observations.first[row]:
            known = known_start(model, observations, row)
            absent = frozenset(part for part in network.state[:species] if known.get(part) == 0) - network.unreacting
            before = {c.column: np.nan for c, _ in columns}
        able, absent = able_to_fire(absent)
        lacking = " and ".join(part.name for part in network.state if part in absent)
        for linear, parts in columns:
            counts = [isinstance(part, Count) for part in parts]
            y, fixed = values[linear.column], linear.constant if all(counts) else before[linear.column]
            moves = (linear.coefficients @ network.stoichiometry)[able].any()
            if lacking and not moves and abs(y - fixed) > 0:
                name = network.columns[linear.column]
                cause = f"with {lacking} at 0, nothing that changes {name} can fire"
                return Impossible(row, f"{cause}, yet it is {y:.15g} and not {fixed:.15g}")
            before[linear.column] = np.nan if any(counts) else fixed if np.isnan(y) and not moves else y
            if y == linear.constant and linear.coefficients.min() >= 0:
                absent |= {part for part in parts if isinstance(part, Name)}
    return None
