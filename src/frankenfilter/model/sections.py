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
from .expressions import NAME, Count, Expression, Name, Symbol, Total, evaluate, named, parse, substitute, symbols
from .families import FAMILIES
from .families.family import MAX_COUNT, rounding_slack
from .groups import own_name
from .network import CLOCK, CONTINUOUS, Network, Reaction, parse_reaction

METHODS = ("gillespie", "tau-leap", "binomial-leap", "langevin")
NO_REACTIONS = "update"  # in place of a method
HEADINGS = ("replicate", "sample", "time", "kind")  # of the tables of paths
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


def undotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML takes a name such as pond.adult for an entry in a table."""
    flat: dict[str, Any] = {}
    for name, entry in table.items():
        flat |= (
            undotted(entry, f"{prefix}{name}.") if isinstance(entry, Mapping) and entry else {f"{prefix}{name}": entry}
        )
    return flat


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected text in quotes, not {shown(value)}.")
    return value


def read_format(format: object, latest: int) -> int:
    if whole("format", format) > latest:
        raise InputError(f"format {format} is newer than this version reads. Upgrade frankenfilter.")
    return latest


def read_simulator(table: dict[str, Any], reacts: bool) -> tuple[str, float | None, int]:
    method = table.get("method", "gillespie")
    if method not in METHODS:
        raise InputError(f"there is no method {shown(method)}. {suggestion(method, METHODS)}")
    if method != "gillespie" and "step" not in table:
        raise InputError(f"{method} needs a step. Add one, such as step = 0.1.")
    if method != "gillespie" and "max_events" in table:
        raise InputError("max_events applies only to gillespie. Remove it.")
    step = positive("step", table["step"]) if "step" in table else None
    return method if reacts else NO_REACTIONS, step, whole("max_events", table.get("max_events", MAX_EVENTS))


def check_step(network: Network, step: float | None) -> None:
    if network.stepped and step is None:
        cause = "[update]" if network.updates else network.clock[0]
        raise InputError(f"{cause} needs a step, over which it is held. Add one, such as step = 0.1.")
    if step and network.method == "gillespie" and not network.stepped:
        raise InputError('gillespie takes no step, unless for [update] or time. Remove it, or set method = "tau-leap".')


def read_layout(table: dict[str, Any], observed: Collection[str]) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """The columns of the time, of the group and of the covariates."""
    time, given = _text(table.get("time", "time")), table.get("group", ())
    groups = tuple(map(_text, given if isinstance(given, list | tuple) else [given]))
    for group in set(groups) & set(HEADINGS):
        raise InputError(f"{group!r} is already a column of the results. Rename the group column.")
    covariates = table.get("covariates", [])
    if not isinstance(covariates, list | tuple) or len(covariates) > MAX_ENTRIES:
        raise InputError(f'covariates must be a list of at most {MAX_ENTRIES} columns, such as ["closed"].')
    columns = [time, *groups, *map(_text, covariates), *observed]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"the column {shown(column)} is given two jobs. Give each its own column.")
    return time, groups, tuple(covariates)


def read_start(start: object, grouped: bool) -> tuple[float | Mapping[str, float], bool, tzinfo | None]:
    """The start or each group's, whether they are dates, and the time zone of the first that has one."""
    given = {str(label): value for label, value in start.items()} if isinstance(start, Mapping) else {"": start}
    if isinstance(start, Mapping) and not grouped:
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
    passing: Collection[str],
    groups: Collection[str],
) -> None:
    if not species:
        raise InputError("[initial] is missing or empty. List every species there with its starting count.")
    draws = ("chain", "draw", "log_likelihood")
    seen: dict[str, str] = {}
    for place, names, taken in (
        ("[initial]", species, (*HEADINGS, *groups)),
        ("[parameters]", parameters, draws),
        ("[data] covariates", covariates, HEADINGS),
        ("[derived]", derived, draws),
        ("[update]", passing, (*HEADINGS, *groups)),
    ):
        for name in names:
            if not re.fullmatch(NAME, name):
                raise InputError(f"{place}: {shown(name)} is no name. Use a letter, then letters, digits or _.")
            if name in taken:
                raise InputError(f"{place}: {name!r} is already a column of the results. Rename it.")
            if seen.setdefault(name, place) != place:
                raise InputError(f"{name!r} stands in both {seen[name]} and {place}. Rename one.")


def check_symbols(
    used: Sequence[Expression], names: Collection[str], counts: Collection[str] | None = None, time: str = ""
) -> None:
    for symbol in symbols(*used):
        if isinstance(symbol, Count):
            if counts is None:
                raise InputError("count() and total() can be used only in [observe].")
            if symbol.name not in counts:
                hint = suggestion(symbol.name, counts) if counts else f'Write "{symbol.name}: ..." before one.'
                raise InputError(f"no reaction is named {shown(symbol.name)}. {hint}")
        elif symbol.name not in names:
            if time and symbol.name in ("t", time):
                raise InputError(f"{symbol.name!r} is not known here. For the time, write `time`.")
            if counts and symbol.name in counts:
                raise InputError(f"{symbol.name!r} is a reaction. For how often it fired, write count({symbol.name}).")
            if isinstance(names, Names) and symbol.name in names.derived:
                raise InputError(
                    f"{symbol.name!r} is in [derived], which is only reported. Write its expression here, "
                    "or name it in [update]."
                )
            if symbol.name == "pi":
                raise InputError("'pi' is not known here. Add pi = 3.141592653589793 to [parameters].")
            raise InputError(f"the name {shown(symbol.name)} is not known here. {suggestion(symbol.name, names)}")


def read_parameters(table: dict[str, Any], grouped: bool) -> tuple[dict[str, float], dict[str, Prior]]:
    """The values and the priors. A `by_group` parameter may have a table of values, which get names as z[east]."""
    values: dict[str, float] = {}
    texts, cuts = {}, {}
    for name, entry in table.items():
        with located(f"[parameters] {name}"):
            if isinstance(entry, str) and "(" in entry:
                raise InputError(f"to fit it, write {name} = {{ value = ..., prior = {shown(entry)} }}.")
            if grouped and isinstance(entry, Mapping) and entry and not {"value", "prior"} & entry.keys():
                raise InputError(
                    "give it a value, a prior or both. A known value for each group is a covariate: make it a column "
                    "of the data, and name it in [data] covariates. To fit one for each group, add by_group = true."
                )
            entry = (
                as_table("it", entry, ("value", "prior", "min", "max", "by_group"))
                if isinstance(entry, Mapping)
                else {"value": entry}
            )
            if not {"value", "prior"} & entry.keys():
                raise InputError("give it a value, a prior or both.")
            cuts[name] = {end: real(end, entry[end]) for end in ("min", "max") if end in entry}
            if cuts[name] and "prior" not in entry:
                raise InputError("min and max cut a prior, and it has none. Add one, or remove them.")
            if isinstance(entry.get("value"), str) and re.search(r"[*/^]|[^eE\s]\s*\+", entry["value"]):
                raise InputError(
                    f"the value must be a finite number, not the expression {shown(entry['value'])}. Work it out, "
                    "or write the expression itself wherever the model uses this name."
                )
            if entry.get("by_group", False) is not False and not (
                entry["by_group"] is True and grouped and "prior" in entry
            ):
                raise InputError("by_group is true or false. If true, it needs a prior, and a group in [data].")
            if entry.get("by_group") and isinstance(entry.get("value"), Mapping):
                values |= {own_name(name, group): real("a value", x) for group, x in entry["value"].items()}
            elif "value" in entry:
                values[name] = real("the value", entry["value"])
            if "prior" in entry:
                texts[name] = _text(entry["prior"])
    constants = {name: value for name, value in values.items() if name in table and name not in texts}
    priors = {}
    for name, text in texts.items():
        with located(f"[parameters] {name}"):
            law = parse_distribution(text)
            if any(symbol.name in texts for symbol in symbols(*law.arguments)):
                raise InputError(
                    "a prior cannot depend on a fitted parameter. For normal(mu, tau), write mu + tau * z wherever the "
                    'model uses this name, and add z = { prior = "normal(0, 1)", by_group = true }. A value that must '
                    "be positive can be exp(mu + tau * z)."
                )
            check_symbols(law.arguments, constants)
            arguments = tuple(float(evaluate(argument, named(constants))) for argument in law.arguments)
            priors[name] = Prior(law.family.name, arguments, **cuts[name])
    return values, priors


def read_reactions(
    texts: object, species: Collection[str], updated: Collection[str], names: list[str], time: str, method: str
) -> tuple[Reaction, ...]:
    if not isinstance(texts, list | tuple) or len(texts) > MAX_ENTRIES or not (texts or updated):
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
            if reaction.name in updated:
                raise InputError(f"{reaction.name!r} is also a name in [update]. Rename one.")
            check_symbols([reaction.hazard], names, time=time)
            if method == "binomial-leap" and sum(max(-reaction.change(Name(name)), 0) for name in species) > 1:
                raise InputError(
                    "binomial-leap needs each reaction to use up one individual at most. Write one that is not used "
                    "up on both sides, as the I of S + I -> E + I, or use tau-leap."
                )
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
    table: dict[str, Any], names: list[str], constants: dict[str, float], method: str, reals: Collection[str]
) -> tuple[tuple[str, Distribution], ...]:
    laws = {}
    for name, entry in table.items():
        with located(f"[initial] {name}"):
            law, fixed = _law(entry, named(constants))
            check_symbols(law.arguments, names)
            laws[name] = law
            if name in reals:
                continue
            if fixed and law.facts.flat and (law.exact or law.family.discrete):
                if not 0 <= fixed[0] <= fixed[-1] <= MAX_COUNT:
                    raise InputError(f"a species must start from 0 to {MAX_COUNT:g}, not at {shown(entry)}.")
                if method not in CONTINUOUS and abs(fixed[0] - round(fixed[0])) > rounding_slack(fixed[0]):
                    raise InputError(f"a count must be a whole number, not {fixed[0]:.15g}.")
            if method not in CONTINUOUS and not (law.exact or law.family.discrete):
                choices = ", ".join(key for key, family in FAMILIES.items() if family.discrete)
                raise InputError(
                    f"{law.family.name} does not give whole counts, so it serves only langevin, or a name that "
                    f"[update] sets. Choose from: {choices}."
                )
    needs = {name: [s.name for s in symbols(*law.arguments) if s.name in laws] for name, law in laws.items()}
    try:
        return tuple((name, laws[name]) for name in graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"[initial]: {' needs '.join(error.args[1])}. Give one of them a count.") from None


def with_clock(names: Names, updated: Collection[str]) -> Names:
    return Names([*names, *(name for name in CLOCK if name not in names and name not in updated)], names.derived)


def read_update(table: dict[str, Any], names: Names, time: str) -> tuple[tuple[str, Distribution], ...]:
    laws: dict[str, Distribution] = {}
    for name, entry in table.items():
        with located(f"[update] {name}"):
            law, _ = _law(entry, {})
            for symbol in symbols(*law.arguments):
                if isinstance(symbol, Name) and symbol.name in table and symbol.name not in [*names, *laws]:
                    raise InputError(
                        f"{symbol.name!r} has no value yet in this step. Move its entry up, or to carry it over from "
                        "the step before, give it a starting value in [initial]."
                    )
            check_symbols(law.arguments, Names([*names, *laws], names.derived), time=time)
            laws[name] = law
    return tuple(laws.items())


def check_column(column: str) -> None:
    if column.strip() in ("", *HEADINGS):
        raise InputError(f"a column cannot have this name, {shown(column)}. Rename it.")


def read_observe(
    table: dict[str, Any], names: list[str], counts: Collection[str], time: str
) -> tuple[Distribution, ...]:
    laws: list[Distribution] = []
    for column, text in table.items():
        with located(f"[observe] {shown(column)}"):
            check_column(column)
            law, _ = _law(_text(text), {})
            check_symbols(law.arguments, names, counts, time)
            own: dict[Symbol, Expression] = {
                s: Total(s.name, len(laws)) for s in symbols(*law.arguments) if isinstance(s, Total)
            }
            laws.append(Distribution(law.family, tuple(substitute(argument, own) for argument in law.arguments)))
    return tuple(laws)


def read_derived(table: dict[str, Any], parameters: Collection[str]) -> dict[str, Expression]:
    derived: dict[str, Expression] = {}
    for name, text in table.items():
        with located(f"[derived] {name}"):
            expression = parse(_text(text))
            check_symbols([expression], [*parameters, *derived])
            derived[name] = expression
    return derived
