"""A whole model, checked and frozen: from a TOML file, or from the same keys in Python."""

import copy
import graphlib
import os
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from types import MappingProxyType
from typing import Any

from ..errors import InputError, located, positive, real, shown, suggestion, whole
from ..text import read_text
from .calendar import to_days
from .distributions import EXACT, FAMILIES, Distribution, Prior, check_arguments, parse_distribution
from .expressions import NAME, Count, Expression, Name, Symbol, evaluate, named, parse, symbols
from .network import MAX_COUNT, Network, Reaction, parse_reaction, rounding_slack

FORMAT = 1
METHODS = ("gillespie", "tau-leap", "binomial-leap", "langevin")
SECTIONS = ("reactions", "initial", "parameters", "observe", "derived", "simulator", "data", "format")
_HEADINGS = ("replicate", "sample", "time", "kind")  # of the tables of paths
MAX_FILE_BYTES = 1_000_000
MAX_ENTRIES = 200
MAX_EVENTS = 10_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A reaction network with its priors and observations. The arguments are the model file's keys.

    `values` holds each parameter that has a value, and `priors` each one that is fitted.
    """

    network: Network
    values: Mapping[str, float]
    priors: Mapping[str, Prior]
    derived: Mapping[str, Expression]
    step: float | None
    max_events: int
    time: str
    group: str | None
    start: float | Mapping[str, float]
    dated: bool
    _source: dict[str, Any]

    def __init__(
        self,
        reactions: Sequence[str],
        initial: Mapping[str, float | str],
        parameters: Mapping[str, Any] | None = None,
        observe: Mapping[str, str] | None = None,
        derived: Mapping[str, str] | None = None,
        simulator: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        format: int = FORMAT,
    ) -> None:
        if whole("format", format) > FORMAT:
            raise InputError(f"format {format} is newer than this version reads. Upgrade frankenfilter.")
        initial, observe = _table("[initial]", initial), _table("[observe]", observe)
        parameters, derived = _table("[parameters]", parameters), _table("[derived]", derived)
        simulator = _table("[simulator]", simulator, ("method", "step", "max_events"))
        data = _table("[data]", data, ("time", "start", "group", "covariates"))
        with located("[simulator]"):
            method, step, max_events = _simulator(simulator)
        with located("[data]"):
            time, group, covariates = _layout(data, observe)
            start, dated = _start(data.get("start", 0.0), group)
        _check_names(initial, parameters, covariates, derived, time, group)
        values, priors = _parameters(parameters)
        names = [*initial, *parameters, *covariates]
        parsed = _reactions(reactions, initial, names, time, method)
        network = Network(
            species=tuple(initial),
            parameters=tuple(parameters),
            covariates=covariates,
            reactions=parsed,
            initial=_initial(initial, names, {k: v for k, v in values.items() if k not in priors}, method),
            columns=tuple(observe),
            observations=_observations(observe, names, parsed, time),
            method=method,
        )
        source = {
            "format": FORMAT,
            "reactions": list(reactions),
            "initial": initial,
            "parameters": parameters,
            "observe": observe,
            "derived": derived,
            "simulator": simulator,
            "data": data,
        }
        vars(self).update(
            network=network,
            values=MappingProxyType(values),
            priors=MappingProxyType(priors),
            derived=MappingProxyType(_derived(derived, parameters)),
            step=step,
            max_events=max_events,
            time=time,
            group=group,
            start=start,
            dated=dated,
            _source=_plain(source),
        )

    def to_dict(self) -> dict[str, Any]:
        """The model file's content: `Model(**model.to_dict())` is an equal model."""
        return copy.deepcopy(self._source)

    def with_values(self, /, **values: float) -> "Model":
        """A model with other parameter values. For a fitted parameter, this moves the start."""
        source = self.to_dict()
        table = source["parameters"]
        for name, value in values.items():
            if name not in table:
                raise InputError(f"{shown(name)} is not a parameter. {suggestion(name, table)}")
            table[name] = {**table[name], "value": value} if isinstance(table[name], dict) else value
        return Model(**source)

    def point(self) -> list[float]:
        """Every parameter's value, in order."""
        for name in self.network.parameters:
            if name not in self.values:
                raise InputError(f"[parameters] {name} has no value. Add one, or give --set {name}=VALUE.")
        return [self.values[name] for name in self.network.parameters]

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_source, (self._source,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.network, self._source) == (other.network, other._source)

    def __hash__(self) -> int:
        return hash(self.network)

    def __repr__(self) -> str:
        given = (f"    {key}={value!r},\n" for key, value in self._source.items() if value and key != "format")
        return f"Model(\n{''.join(given)})"


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file."""
    with located(os.fspath(path)):
        text = read_text(path, MAX_FILE_BYTES)
        try:
            source = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            cure = 'Put reactions, expressions and distributions in straight "quotes".'
            raise InputError(f"not valid TOML: {error}. {cure}") from None
        return _from_source(source)


def _from_source(source: dict[str, Any]) -> Model:
    _table("the top level", source, SECTIONS)
    if "reactions" not in source:
        raise InputError("there is no list of reactions. Put reactions = [...] above the first [section].")
    source.setdefault("initial", {})
    return Model(**source)


def _plain(value: Any) -> Any:
    """A deep copy in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else float(value)


def _table(place: str, table: object, keys: Collection[str] | None = None) -> dict[str, Any]:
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


def _simulator(table: dict[str, Any]) -> tuple[str, float | None, int]:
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


def _layout(table: dict[str, Any], observed: Collection[str]) -> tuple[str, str | None, tuple[str, ...]]:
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


def _start(start: object, group: str | None) -> tuple[float | Mapping[str, float], bool]:
    """The start or each group's, and whether they are dates."""
    given = {str(label): value for label, value in start.items()} if isinstance(start, Mapping) else {"": start}
    if isinstance(start, Mapping) and group is None:
        raise InputError('a table of starts needs groups. Add group = "COLUMN", or give one number.')
    dates = {label: days for label, value in given.items() if (days := to_days(value)) is not None}
    if 0 < len(dates) < len(given):
        raise InputError("some starts are dates and some are not. Write them all as YYYY-MM-DD, or all as numbers.")
    starts = dates or {label: real("a start that is not a YYYY-MM-DD date", value) for label, value in given.items()}
    return MappingProxyType(starts) if isinstance(start, Mapping) else starts[""], bool(dates)


def _check_names(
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
            raise InputError(f"the name {shown(symbol.name)} is not known here. {suggestion(symbol.name, names)}")


def _parameters(table: dict[str, Any]) -> tuple[dict[str, float], dict[str, Prior]]:
    values, texts = {}, {}
    for name, entry in table.items():
        with located(f"[parameters] {name}"):
            if isinstance(entry, str) and "(" in entry:
                raise InputError(f"to fit it, write {name} = {{ value = ..., prior = {shown(entry)} }}.")
            entry = _table("it", entry, ("value", "prior")) if isinstance(entry, Mapping) else {"value": entry}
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
            priors[name] = Prior(law.family, tuple(float(evaluate(a, named(constants))) for a in law.arguments))
    return values, priors


def _reactions(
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
    if law.family == "beta":
        raise InputError("beta is for priors only. Choose another distribution.")
    if not set(symbols(*law.arguments)) <= set(constants):
        return law, None
    arguments = tuple(float(evaluate(argument, constants)) for argument in law.arguments)
    if not law.exact:
        check_arguments(law.family, arguments)
    return law, arguments


def _initial(
    table: dict[str, Any], names: list[str], constants: dict[str, float], method: str
) -> tuple[tuple[str, Distribution], ...]:
    laws = {}
    for name, entry in table.items():
        with located(f"[initial] {name}"):
            law, fixed = _law(entry, named(constants))
            _check_symbols(law.arguments, names)
            if fixed and law.family in (EXACT, "discrete_uniform"):
                if not 0 <= fixed[0] <= fixed[-1] <= MAX_COUNT:
                    raise InputError(f"a species must start from 0 to {MAX_COUNT:g}, not at {shown(entry)}.")
                if method != "langevin" and abs(fixed[0] - round(fixed[0])) > rounding_slack(fixed[0]):
                    raise InputError(f"a count must be a whole number, not {fixed[0]:.15g}.")
            if method != "langevin" and not (law.exact or FAMILIES[law.family].discrete):
                choices = ", ".join(key for key, family in FAMILIES.items() if family.discrete)
                raise InputError(f"{law.family} does not give whole counts. Choose from: {choices}.")
            laws[name] = law
    needs = {name: [s.name for s in symbols(*law.arguments) if s.name in laws] for name, law in laws.items()}
    try:
        return tuple((name, laws[name]) for name in graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"[initial]: {' needs '.join(error.args[1])}. Give one of them a count.") from None


def _observations(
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


def _derived(table: dict[str, Any], parameters: Collection[str]) -> dict[str, Expression]:
    derived: dict[str, Expression] = {}
    for name, text in table.items():
        with located(f"[derived] {name}"):
            expression = parse(_text(text))
            _check_symbols([expression], [*parameters, *derived])
            derived[name] = expression
    return derived
