"""A whole model, checked and frozen: from a TOML file, or from the same keys in Python."""

import copy
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, tzinfo
from types import MappingProxyType
from typing import Any

from ..support.errors import InputError, located, shown, suggestion, whole
from ..support.files import read_text
from . import sections
from .distributions import Prior
from .expressions import Expression
from .network import Network

FORMAT = 1
SECTIONS = ("reactions", "initial", "parameters", "observe", "derived", "simulator", "data", "format")
MAX_FILE_BYTES = 1_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A reaction network with its priors and observations. The arguments are the model file's keys.

    `values` holds each parameter that has a value, and the keys of `priors` are those that are fitted.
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
    zone: tzinfo | None  # that of a dated start, on whose clock all times are kept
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
        initial, observe = sections.as_table("[initial]", initial), sections.as_table("[observe]", observe)
        parameters, derived = sections.as_table("[parameters]", parameters), sections.as_table("[derived]", derived)
        simulator = sections.as_table("[simulator]", simulator, ("method", "step", "max_events"))
        data = sections.as_table("[data]", data, ("time", "start", "group", "covariates"))
        with located("[simulator]"):
            method, step, max_events = sections.read_simulator(simulator)
        with located("[data]"):
            time, group, covariates = sections.read_layout(data, observe)
            start, dated, zone = sections.read_start(data.get("start", 0.0), group)
        sections.check_names(initial, parameters, covariates, derived, time, group)
        values, priors = sections.read_parameters(parameters)
        names = sections.Names([*initial, *parameters, *covariates], derived)
        parsed = sections.read_reactions(reactions, initial, names, time, method)
        network = Network(
            species=tuple(initial),
            parameters=tuple(parameters),
            covariates=covariates,
            reactions=parsed,
            initial=sections.read_initial(initial, names, {k: v for k, v in values.items() if k not in priors}, method),
            columns=tuple(observe),
            observations=sections.read_observe(observe, names, parsed, time),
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
            derived=MappingProxyType(sections.read_derived(derived, parameters)),
            step=step,
            max_events=max_events,
            time=time,
            group=group,
            start=start,
            dated=dated,
            zone=zone,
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
                raise InputError(f"[parameters] {name} has no value. Add one, or set it by --set or with_values.")
        return [self.values[name] for name in self.network.parameters]

    def point_with(self, fitted: Sequence[float]) -> list[float]:
        """Every parameter's value, in order, given those of the parameters that have priors."""
        known = {**self.values, **dict(zip(self.priors, fitted, strict=True))}
        return [known[name] for name in self.network.parameters]

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_source, (self._source,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.network, self._source) == (other.network, other._source)

    def __hash__(self) -> int:
        return hash(self.network)

    def __repr__(self) -> str:
        given = (f"    {key}={value!r},\n" for key, value in self._source.items() if value and key != "format")
        return f"Model(\n{''.join(given)})"


def checked(model: object) -> Model:
    """For the public functions, which take a model first and then its data."""
    if not isinstance(model, Model):
        raise InputError(
            f"the first argument must be a Model, not a {type(model).__name__}. For a file, use ff.load_model(path)."
        )
    return model


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file."""
    with located(os.fspath(path)):
        if os.fspath(path).lower().endswith((".csv", ".xlsx")):
            raise InputError("this looks like data. Give the model file, in TOML, first.")
        text = read_text(path, MAX_FILE_BYTES)
        try:
            source = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            cure = 'Put reactions, expressions and distributions in straight "quotes".'
            raise InputError(f"not valid TOML: {error}. {cure}") from None
        return _from_source(source)


def _from_source(source: dict[str, Any]) -> Model:
    sections.as_table("the top level", source, SECTIONS)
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
