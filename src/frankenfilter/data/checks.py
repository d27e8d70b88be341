"""What can be told of the data from the model alone, before any simulation."""

from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model.expressions import Call, Count, Expression, Name, Symbol, evaluate, named, symbols
from ..model.families.family import COUNT, WHOLE, rounding_slack
from ..model.network import OneWay
from ..support.errors import InputError, first_true, located, shown, warn
from .observations import Data, Observations, read_design, source_name


def read_observations(model: Model, data: Data) -> Observations:
    """The data for a likelihood, refused if they lie outside what their columns can be."""
    network = model.network
    if not network.columns:
        raise InputError('the model observes nothing. Add an [observe] section, such as I = "I".')
    for column, law in zip(network.columns, network.observations, strict=True):
        if network.continuous and law.exact:
            raise InputError(
                f"[observe] {shown(column)}: a Langevin path never matches a value exactly. Give it noise, "
                'as in "normal(mean=X, sd=1)" or "uniform(low=X - 0.5, high=X + 0.5)".'
            )
    observations = read_design(model, data, network.columns)
    with located(source_name(data)):
        _check_ranges(model, observations)
        _check_start(model, observations)
    _warn_of_uneven_windows(model, observations)
    return observations


def _check_ranges(model: Model, observations: Observations) -> None:
    counted = {c.column: c.coefficients.min() >= 0 and c.constant >= 0 for c in model.network.counted}
    for j, (column, law) in enumerate(zip(model.network.columns, model.network.observations, strict=True)):
        y = observations.values[:, j]
        allowed = (COUNT if counted[j] else WHOLE) if j in counted else law.facts.values
        if (i := first_true(allowed.excludes(y))) is not None:
            raise InputError(
                f"{observations.places[i]}, column {shown(column)}: {y[i]:.15g} should be {allowed.words}. "
                "Correct it, write NA if it is missing, or change its entry in [observe]."
            )


def known_start(model: Model, observations: Observations, row: int) -> dict[Symbol, float]:
    """All that is fixed at the start of the group that `row` opens, whatever the fitted parameters are."""
    network = model.network
    known = named({name: value for name, value in model.values.items() if name not in model.priors})
    known |= named(dict(zip(network.covariates, observations.covariates[row], strict=True)))
    known |= {part: 0.0 for part in network.state if isinstance(part, Count)}
    for name, law in network.initial:
        if law.exact and set(symbols(*law.arguments)) <= set(known):
            value = evaluate(law.arguments[0], known)
            known[Name(name)] = value if network.continuous else np.rint(value)
    return known


def _is_a_count(expression: Expression) -> bool:
    """Whether it is count() or a multiple of one, and so is 0 at the start."""
    if isinstance(expression, Call):
        return expression.function == "*" and any(map(_is_a_count, expression.arguments))
    return isinstance(expression, Count)


def _check_start(model: Model, observations: Observations) -> None:
    for i in map(int, np.flatnonzero(observations.durations == 0)):
        known = known_start(model, observations, i)
        for column, law, y in zip(
            model.network.columns, model.network.observations, observations.values[i], strict=True
        ):
            if y > 0 and law.facts.zero_at_zero and _is_a_count(law.arguments[0]):
                raise InputError(
                    f"{observations.places[i]}: {shown(column)} is {y:.15g} at the start, when count() is still 0. "
                    "Set an earlier [data] start, or write NA."
                )
            if law.exact and set(symbols(*law.arguments)) <= set(known):
                fixed = evaluate(law.arguments[0], known)
                if abs(fixed - y) > rounding_slack(y):
                    raise InputError(
                        f"{observations.places[i]}: {shown(column)} is {y:.15g} at the start, where the model "
                        f"fixes it at {fixed:.15g}. Correct it or [initial], or set an earlier [data] start."
                    )


def _warn_of_uneven_windows(model: Model, observations: Observations) -> None:
    if len(model.network.state) == len(model.network.species):
        return
    windows = observations.durations
    changes = ~observations.first[1:] & (windows[:-1] > 0) & ~np.isclose(windows[1:], windows[:-1])
    if (before := first_true(changes)) is not None:
        i = before + 1
        warn(
            f"the counting windows are uneven: count() at {observations.label(i)} covers {windows[i]:g} units "
            f"of time, and the one before it {windows[i - 1]:g}. If a row was left out because its count is "
            "unknown, put it back with NA."
        )


class Impossible(NamedTuple):
    row: int
    reason: str


def first_impossible(model: Model, observations: Observations) -> Impossible | None:
    """The first row at which exact data move in a way that no reaction can."""
    species = len(model.network.species)
    found = (
        _violation(model, observations, form) for form in model.network.one_way if not form.coefficients[species:].any()
    )
    return min(filter(None, found), default=None, key=lambda impossible: impossible.row)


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
