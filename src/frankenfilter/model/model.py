"""A whole model, checked and frozen: from a TOML file, or from the same keys in Python."""

import copy
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from types import MappingProxyType
from typing import Any, Self

from ..support.errors import InputError, located, shown, suggestion
from ..support.files import read_text
from . import sections
from .distributions import Prior
from .expressions import Expression, Name, substitute, symbols
from .groups import general_name, own_name
from .network import Network, real_names

FORMAT = 1
SECTIONS = ("reactions", "initial", "update", "parameters", "observe", "derived", "simulator", "data", "format")
MAX_FILE_BYTES = 1_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A Markov process with its priors and observations. The arguments are the model file's keys.

    `reactions` is a list such as ["S + I -> 2 I @ beta * S * I"]. The rest are dicts by name: `initial` has each
    state's start, `parameters` each value or prior, `observe` the law of each column of the data, `derived` expressions
    of the parameters to report, and `update` what is set at each step. `simulator` has the method and its step, and
    `data` names the columns of time, groups and covariates. `format` is the version of the model file.

    `values` holds each parameter that has a value, and the keys of `priors` are those that are fitted.
    """

    network: Network
    values: Mapping[str, float]
    priors: Mapping[str, Prior]
    derived: Mapping[str, Expression]
    step: float | None
    max_events: int
    time: str
    group_columns: tuple[str, ...]
    start: float | Mapping[str, float]
    dated: bool
    zone: tzinfo | None  # that of a dated start, on whose clock all times are kept
    _source: dict[str, Any]

    def __init__(
        self,
        reactions: Sequence[str] = (),
        initial: Mapping[str, float | str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        observe: Mapping[str, str] | None = None,
        derived: Mapping[str, str] | None = None,
        simulator: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        format: int = FORMAT,
        *,
        update: Mapping[str, float | str] | None = None,
    ) -> None:
        if isinstance(reactions, str | os.PathLike) and initial is None:
            raise InputError("a Model takes a list of reactions, and `initial`. For a file, use ff.load_model(path).")
        source: dict[str, Any] = {
            "format": sections.read_format(format, FORMAT),
            "reactions": reactions,
            "initial": sections.as_table("[initial]", initial),
            "update": sections.as_table("[update]", update),
            "parameters": sections.as_table("[parameters]", parameters),
            "observe": sections.undotted(sections.as_table("[observe]", observe)),
            "derived": sections.as_table("[derived]", derived),
            "simulator": sections.as_table("[simulator]", simulator, ("method", "step", "max_events")),
            "data": sections.as_table("[data]", data, ("time", "start", "group", "covariates")),
        }
        with located("[simulator]"):
            method, step, max_events = sections.read_simulator(source["simulator"], bool(reactions))
        passing = [name for name in source["update"] if name not in source["initial"]]
        covariates = self._read_tables(source, source["initial"], source["observe"], passing)
        network = self._read_network(source, covariates, method)
        with located("[simulator]"):
            sections.check_step(network, step)
        if not source["update"]:
            del source["update"]
        vars(self).update(network=network, step=step, max_events=max_events, _source=plain(source))

    def _read_tables(
        self, source: dict[str, Any], states: Collection[str], columns: Collection[str], passing: Collection[str] = ()
    ) -> tuple[str, ...]:
        """Take in [data], [parameters] and [derived]. Gives the covariates."""
        parameters, derived, data = source["parameters"], source["derived"], source["data"]
        with located("[data]"):
            time, groups, covariates = sections.read_layout(data, columns)
            start, dated, zone = sections.read_start(data.get("start", 0.0), bool(groups))
        sections.check_names(states, parameters, covariates, derived, passing, groups)
        values, priors = sections.read_parameters(parameters, bool(groups))
        for name in parameters.keys() & values.keys():  # so that a model does not depend on how a number was typed
            entry = parameters[name]
            parameters[name] = {**entry, "value": values[name]} if isinstance(entry, Mapping) else values[name]
        vars(self).update(
            values=MappingProxyType(values),
            priors=MappingProxyType(priors),
            derived=MappingProxyType(sections.read_derived(derived, parameters)),
            time=time,
            group_columns=groups,
            start=start,
            dated=dated,
            zone=zone,
        )
        return covariates

    def _read_network(self, source: dict[str, Any], covariates: tuple[str, ...], method: str) -> Network:
        initial, update, observe = source["initial"], source["update"], source["observe"]
        at_start = sections.Names([*initial, *source["parameters"], *covariates], source["derived"])
        in_step = sections.with_clock(at_start, update)
        names = sections.Names([*in_step, *update], source["derived"])
        reactions = sections.read_reactions(source["reactions"], initial, update, names, self.time, method)
        constants = {name: value for name, value in self.values.items() if name not in self.priors}
        counts = [*(reaction.name for reaction in reactions if reaction.name), *update]
        return Network(
            species=tuple(initial),
            parameters=tuple(source["parameters"]),
            covariates=covariates,
            reactions=reactions,
            initial=sections.read_initial(initial, at_start, constants, method, real_names(initial, reactions, update)),
            columns=tuple(observe),
            observations=sections.read_observe(observe, names, counts, self.time),
            method=method,
            updates=sections.read_update(update, in_step, self.time),
        )

    @property
    def group(self) -> str | None:
        """What the groups are called, if there are any."""
        return "/".join(self.group_columns) or None

    @property
    def has_start(self) -> bool:
        return "start" in self._source["data"]

    def for_groups(self, labels: Iterable[str | None]) -> "Model":
        """The model in which each `by_group` parameter has become one for each of these groups, as z[east].

        So has each derived quantity that uses one.
        """
        table = self._source["parameters"]
        by_group = tuple(name for name in table if isinstance(table[name], dict) and table[name].get("by_group"))
        if not by_group or (groups := tuple(dict.fromkeys(labels))) == self.network.groups:
            return self
        general, split = self.general(), set(by_group)

        def names(name: str) -> list[str]:
            return [own_name(name, group) for group in groups] if name in split else [name]

        derived = {}
        for name, expression in general.derived.items():
            split |= {name} if split & {symbol.name for symbol in symbols(expression)} else set()
            for own, group in zip(names(name), groups, strict=False):
                derived[own] = substitute(expression, {Name(x): Name(own_name(x, group)) for x in split})
        parameters = tuple(own for name in table for own in names(name))
        values = {own: general.values.get(own, general.values.get(general_name(own))) for own in parameters}
        return altered(
            general,
            network=replace(general.network, parameters=parameters, by_group=by_group, groups=groups),
            values=MappingProxyType({name: value for name, value in values.items() if value is not None}),
            priors=MappingProxyType({own: prior for name, prior in general.priors.items() for own in names(name)}),
            derived=MappingProxyType(derived),
        )

    def general(self) -> "Model":
        """As it was written, before `for_groups`."""
        return self._rebuilt(self._source) if self.network.groups else self

    def to_dict(self) -> dict[str, Any]:
        """The model file's content: `Model(**model.to_dict())` is an equal model."""
        return copy.deepcopy(self._source)

    def with_values(self, /, **values: float) -> Self:
        """A model with other parameter values. For a fitted parameter, this moves the start."""
        source = self.to_dict()
        table = source["parameters"]
        for name, value in values.items():
            if name not in table:
                raise InputError(f"{shown(name)} is not a parameter. {suggestion(name, table)}")
            table[name] = {**table[name], "value": value} if isinstance(table[name], dict) else value
        return self._rebuilt(source)

    def _rebuilt(self, source: dict[str, Any]) -> Any:
        return Model(**source)

    def point(self) -> list[float]:
        """Every parameter's value, in order."""
        for name in self.network.parameters:
            if name not in self.values:
                raise InputError(f"[parameters] {name} has no value. Add one, or set it by --set or with_values.")
        return [self.values[name] for name in self.network.parameters]

    def point_with(self, fitted: Sequence[float]) -> list[float]:
        """Every parameter's value, in order, given those of the parameters that have priors."""
        known = {**self.values, **dict(zip(self.priors, fitted, strict=True))}
        return [known[name] for name in self.network.parameters]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._source, self.network.groups)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.general().network, self._source) == (
            other.general().network,
            other._source,
        )

    def __hash__(self) -> int:
        return hash(self.general().network)

    def __repr__(self) -> str:
        given = (f"    {key}={value!r},\n" for key, value in self._source.items() if value and key != "format")
        return f"{type(self).__name__}(\n{''.join(given)})"


def altered(model: Model, **fields: Any) -> Model:
    """A copy with other fields, for the engine's use in this process. Nothing is checked."""
    copied = object.__new__(type(model))
    vars(copied).update(vars(model), **fields)
    return copied


def checked(model: object) -> Model:
    """For the public functions, which take a model first and then its data."""
    if not isinstance(model, Model):
        raise InputError(
            f"the first argument must be a Model, not a {type(model).__name__}. For a file, use ff.load_model(path)."
        )
    return model


def load_model(path: str | os.PathLike[str]) -> Model:
    """The `Model` in the file at this `path`."""
    with located(os.fspath(path)):
        if os.fspath(path).lower().endswith((".csv", ".xlsx")):
            raise InputError("this looks like data. Give the model file, in TOML, first.")
        text = read_text(path, MAX_FILE_BYTES)
        try:
            source = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}. {_toml_cure(text, str(error))}") from None
        return _from_source(source)


def _toml_cure(text: str, error: str) -> str:
    """The parser says where it stopped, and the line there suggests why."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    bare = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: '""' if found[1] else "", line[:1000]).strip()
    if "overwrite" in error or "twice" in error:
        return "That name or section is already given above. Keep one."
    if "Unclosed array" in error:
        return "Put a comma after each entry of the list, and a ] after the last."
    if "Expected '='" in error:
        return 'Write each entry as name = value, as in k = { value = 1, prior = "gamma(2, 2)" }.'
    if bare.count("{") > bare.count("}"):
        return "Keep all from the { to its } on one line."
    if re.search(r"= *-?\.\d", bare):
        return "Put a 0 before the decimal point, as in 0.25."
    return 'Put reactions, expressions and distributions in straight "quotes".'


def _unpickled(source: dict[str, Any], groups: tuple[str | None, ...]) -> Model:
    return Model(**source).for_groups(groups)


def _from_source(source: dict[str, Any]) -> Model:
    sections.as_table("the top level", source, SECTIONS)
    if "reactions" not in source and "update" not in source:
        raise InputError("there is no list of reactions, and no [update]. Put reactions = [...] above all [sections].")
    return Model(**source)


def plain(value: Any) -> Any:
    """A deep copy in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else float(value)
