"""Each section of a model file, checked and parsed."""

import graphlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import tzinfo
from types import MappingProxyType
from typing import Any

from ..support.errors import InputError, located, positive, real, shown, suggestion, whole
from .calendar import to_days, to_moment
from .distributions import EXACT, Distribution, Prior, check_arguments, parse_distribution
from .expressions import NAME, Count, Expression, Name, Symbol, evaluate, named, parse, symbols
from .families import FAMILIES
from .families.family import MAX_COUNT, rounding_slack
from .network import CONTINUOUS, Reaction, parse_reaction

METHODS = ("gillespie", "tau-leap", "binomial-leap", "langevin")
_HEADINGS = ("replicate", "sample", "time", "kind")  # of the tables of paths
MAX_ENTRIES = 200
MAX_EVENTS = 10_000_000


class Names(list[str]):
    """Those that a model's expressions may use. The `derived` ones are kept only to explain that they may not."""

    def __init__(self, usable: Iterable[str], derived: Collection[str]) -> None:
        super().__init__(usable)
        self.derived = derived


def as_table(place: str, table: object, keys: Collection[str] | None = None) -> dict[str, Any]:
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise InputError(f"{place} must be a table of name = value, not {shown(table)}.")
    if len(table) > MAX_ENTRIES:
        raise InputError(f"{place} has {len(table)} entries, and the limit is {MAX_ENTRIES}.")
    for key in table:
        if keys is not None and key not in keys:
            raise InputError(f"{place} has no key {shown(key)}. {suggestion(key, keys)}")
    return dict(table)


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected text in quotes, not {shown(value)}.")
    return value


def read_simulator(table: dict[str, Any]) -> tuple[str, float | None, int]:
    method = table.get("method", "gillespie")
    if method not in METHODS:
        raise InputError(f"there is no method {shown(method)}. {suggestion(method, METHODS)}")
    if method == "gillespie":
        if "step" in table:
            raise InputError('gillespie takes no step. Remove it, or set method = "tau-leap".')
        return method, None, whole("max_events", table.get("max_events", MAX_EVENTS))
    if "step" not in table:
        raise InputError(f"{method} needs a step. Add one, such as step = 0.1.")
    if "max_events" in table:
        raise InputError("max_events applies only to gillespie. Remove it.")
    return method, positive("step", table["step"]), MAX_EVENTS


def read_layout(table: dict[str, Any], observed: Collection[str]) -> tuple[str, str | None, tuple[str, ...]]:
    time = _text(table.get("time", "time"))
    group = _text(table["group"]) if "group" in table else None
    if group in _HEADINGS:
        raise InputError(f"{group!r} is already a column of the results. Rename the group column.")
    covariates = table.get("covariates", [])
    if not isinstance(covariates, list | tuple) or len(covariates) > MAX_ENTRIES:
        raise InputError(f'covariates must be a list of at most {MAX_ENTRIES} columns, such as ["closed"].')
    columns = [time, *([group] if group else []), *map(_text, covariates), *observed]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"the column {shown(column)} is given two jobs. Give each its own column.")
    return time, group, tuple(covariates)


def read_start(start: object, group: str | None) -> tuple[float | Mapping[str, float], bool, tzinfo | None]:
    """The start or each group's, whether they are dates, and the time zone of the first that has one."""
    given = {str(label): value for label, value in start.items()} if isinstance(start, Mapping) else {"": start}
    if isinstance(start, Mapping) and group is None:
        raise InputError('a table of starts needs groups. Add group = "COLUMN", or give one number.')
    moments = {label: moment for label, value in given.items() if (moment := to_moment(value))}
    zone = next((moment.tzinfo for moment in moments.values() if moment.tzinfo), None)
    dates = {label: to_days(moment, zone) for label, moment in moments.items()}
    if 0 < len(dates) < len(given):
        raise InputError("some starts are dates and some are not. Write them all as YYYY-MM-DD, or all as numbers.")
    starts = dates or {label: real("a start that is not a YYYY-MM-DD date", value) for label, value in given.items()}
    return MappingProxyType(starts) if isinstance(start, Mapping) else starts[""], bool(dates), zone


def check_names(
    species: Collection[str],
    parameters: Collection[str],
    covariates: Collection[str],
    derived: Collection[str],
    time: str,
    group: str | None,
) -> None:
    if not species:
        raise InputError("[initial] is missing or empty. List every species there with its starting count.")
    draws = ("chain", "draw", "log_likelihood")
    seen: dict[str, str] = {}
    for place, names, taken in (
        ("[initial]", species, (*_HEADINGS, group)),
        ("[parameters]", parameters, draws),
        ("[data] covariates", covariates, _HEADINGS),
        ("[derived]", derived, draws),
    ):
        for name in names:
            if not re.fullmatch(NAME, name):
                raise InputError(f"{place}: {shown(name)} is no name. Use a letter, then letters, digits or _.")
            if name in taken:
                raise InputError(f"{place}: {name!r} is already a column of the results. Rename it.")
            if seen.setdefault(name, place) != place:
                raise InputError(f"{name!r} stands in both {seen[name]} and {place}. Rename one.")


def _check_symbols(
    used: Sequence[Expression], names: Collection[str], counts: Collection[str] | None = None, time: str = ""
) -> None:
    for symbol in symbols(*used):
        if isinstance(symbol, Count):
            if counts is None:
                raise InputError("count() can be used only in [observe].")
            if symbol.name not in counts:
                hint = suggestion(symbol.name, counts) if counts else f'Write "{symbol.name}: ..." before one.'
                raise InputError(f"no reaction is named {shown(symbol.name)}. {hint}")
        elif symbol.name not in names:
            if time and symbol.name in ("t", "time", time):
                raise InputError(
                    "an expression cannot use time itself, because rates are held between events. "
                    "Put what varies in a data column, and list it under [data] covariates."
                )
            if counts and symbol.name in counts:
                raise InputError(f"{symbol.name!r} is a reaction. For how often it fired, write count({symbol.name}).")
            if isinstance(names, Names) and symbol.name in names.derived:
                raise InputError(
                    f"{symbol.name!r} is in [derived], which is only reported. Write its expression here, "
                    "or make it a parameter."
                )
            raise InputError(f"the name {shown(symbol.name)} is not known here. {suggestion(symbol.name, names)}")


def read_parameters(table: dict[str, Any]) -> tuple[dict[str, float], dict[str, Prior]]:
    values, texts = {}, {}
    for name, entry in table.items():
        with located(f"[parameters] {name}"):
            if isinstance(entry, str) and "(" in entry:
                raise InputError(f"to fit it, write {name} = {{ value = ..., prior = {shown(entry)} }}.")
            entry = as_table("it", entry, ("value", "prior")) if isinstance(entry, Mapping) else {"value": entry}
            if not entry:
                raise InputError("give it a value, a prior or both.")
            if "value" in entry:
                values[name] = real("the value", entry["value"])
            if "prior" in entry:
                texts[name] = _text(entry["prior"])
    constants = {name: value for name, value in values.items() if name not in texts}
    priors = {}
    for name, text in texts.items():
        with located(f"[parameters] {name}"):
            law = parse_distribution(text)
            if any(symbol.name in texts for symbol in symbols(*law.arguments)):
                raise InputError("a prior cannot depend on a fitted parameter. Use numbers or constants.")
            _check_symbols(law.arguments, constants)
            priors[name] = Prior(law.family.name, tuple(float(evaluate(a, named(constants))) for a in law.arguments))
    return values, priors


def read_reactions(
    texts: object, species: Collection[str], names: list[str], time: str, method: str
) -> tuple[Reaction, ...]:
    if not isinstance(texts, list | tuple) or not 0 < len(texts) <= MAX_ENTRIES:
        raise InputError(f'reactions must be a list of 1 to {MAX_ENTRIES} texts, such as ["X -> 0 @ k * X"].')
    reactions: list[Reaction] = []
    for number, text in enumerate(texts, 1):
        with located(f"reaction {number} ({shown(text)})"):
            reaction = parse_reaction(_text(text))
            for name, _ in reaction.reactants + reaction.products:
                if name not in species:
                    raise InputError(f"{shown(name)} is not listed in [initial]. {suggestion(name, species)}")
            if reaction.name and any(reaction.name == other.name for other in reactions):
                raise InputError(f"an earlier reaction is also named {reaction.name!r}. Rename one.")
            _check_symbols([reaction.hazard], names, time=time)
            if method == "binomial-leap" and sum(max(-reaction.change(Name(name)), 0) for name in species) > 1:
                raise InputError("binomial-leap needs each reaction to use up one individual at most. Use tau-leap.")
            reactions.append(reaction)
    return tuple(reactions)


def _law(entry: object, constants: Mapping[Symbol, float]) -> tuple[Distribution, tuple[float, ...] | None]:
    """An entry's distribution, and its arguments if they are constant."""
    law = parse_distribution(entry) if isinstance(entry, str) else Distribution(EXACT, (real("it", entry),))
    if not law.family.model:
        raise InputError(f"{law.family.name} is for priors only. Choose another distribution.")
    if not set(symbols(*law.arguments)) <= set(constants):
        return law, None
    arguments = tuple(float(evaluate(argument, constants)) for argument in law.arguments)
    if not law.exact:
        check_arguments(law.family, arguments)
    return law, arguments


def read_initial(
    table: dict[str, Any], names: list[str], constants: dict[str, float], method: str
) -> tuple[tuple[str, Distribution], ...]:
    laws = {}
    for name, entry in table.items():
        with located(f"[initial] {name}"):
            law, fixed = _law(entry, named(constants))
            _check_symbols(law.arguments, names)
            if fixed and law.facts.flat and (law.exact or law.family.discrete):
                if not 0 <= fixed[0] <= fixed[-1] <= MAX_COUNT:
                    raise InputError(f"a species must start from 0 to {MAX_COUNT:g}, not at {shown(entry)}.")
                if method not in CONTINUOUS and abs(fixed[0] - round(fixed[0])) > rounding_slack(fixed[0]):
                    raise InputError(f"a count must be a whole number, not {fixed[0]:.15g}.")
            if method not in CONTINUOUS and not (law.exact or law.family.discrete):
                choices = ", ".join(key for key, family in FAMILIES.items() if family.discrete)
                raise InputError(
                    f"{law.family.name} does not give whole counts, so it serves only langevin. Choose from: {choices}."
                )
            laws[name] = law
    needs = {name: [s.name for s in symbols(*law.arguments) if s.name in laws] for name, law in laws.items()}
    try:
        return tuple((name, laws[name]) for name in graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"[initial]: {' needs '.join(error.args[1])}. Give one of them a count.") from None


def read_observe(
    table: dict[str, Any], names: list[str], reactions: Sequence[Reaction], time: str
) -> tuple[Distribution, ...]:
    laws = []
    for column, text in table.items():
        with located(f"[observe] {shown(column)}"):
            if column.strip() in ("", *_HEADINGS):
                raise InputError("a column cannot have this name. Rename it.")
            law, _ = _law(_text(text), {})
            _check_symbols(law.arguments, names, [r.name for r in reactions if r.name], time)
            laws.append(law)
    return tuple(laws)


def read_derived(table: dict[str, Any], parameters: Collection[str]) -> dict[str, Expression]:
    derived: dict[str, Expression] = {}
    for name, text in table.items():
        with located(f"[derived] {name}"):
            expression = parse(_text(text))
            _check_symbols([expression], [*parameters, *derived])
            derived[name] = expression
    return derived
