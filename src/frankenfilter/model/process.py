"""A Markov process that the reader simulates, with functions of their own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..support.errors import InputError, shown
from . import sections
from .distributions import EXACT, Distribution
from .model import FORMAT, Model, plain
from .network import Network

assert EXACT.model
# It stands for a law of which nothing is known: any real value may be observed.
_OWN = Distribution(replace(EXACT, name="log_density", model=EXACT.model._replace(flat=False)), ())


class Code(NamedTuple):
    initial: Callable[..., None]
    step: Callable[..., None]
    log_density: Callable[..., float]
    log_peak: Callable[..., float] | None
    observe: Callable[..., None] | None


class Process(Model):
    """A model given by functions, for what a model file cannot say. It is filtered and fitted as a `Model` is.

    `x`, `theta` and `y` are arrays, in the order of `states`, `parameters` and `columns`. A function changes `x` in
    place, and may only read `theta` and the data. `rng` is a NumPy Generator,
    and must be the only source of randomness. If every function is compiled by `numba.njit`, a run makes no call to
    Python. Plain functions work too, slowly.

    - `initial(x, theta, rng)` fills in the state at the start.
    - `step(x, theta, start, end, rng)` moves it from one row's time to the next.
    - `log_density(y, x, theta, time)` gives the log density of a row, in which a missing value is NaN. A row with no
      value at all is passed over.
    - `log_peak(y, theta)`, if given, is the most that this could be for any state. A simulation's success is its
      density over that peak. Without it, the highest density that a pilot run meets at each row is taken.
    - `observe(y, x, theta, time, rng)`, if given, fills in a draw of the row, for `simulate` and `predict`.

    `parameters`, `derived` and `data` are as in a model file, without covariates, censored counts or `by_group`. With
    dates, times are days since the start. A saved fit holds no code, so give the process again to `load_fit`, or to
    `fit` when it resumes.
    """

    def __init__(
        self,
        *,
        states: Sequence[str],
        columns: Sequence[str],
        parameters: Mapping[str, Any] | None = None,
        initial: Callable[..., None],
        step: Callable[..., None],
        log_density: Callable[..., float],
        log_peak: Callable[..., float] | None = None,
        observe: Callable[..., None] | None = None,
        derived: Mapping[str, str] | None = None,
        data: Mapping[str, Any] | None = None,
        format: int = FORMAT,
    ) -> None:
        code = Code(initial, step, log_density, log_peak, observe)
        for name, function in code._asdict().items():
            if not (callable(function) or (function is None and name in ("log_peak", "observe"))):
                raise InputError(f"{name} must be a function, not {shown(function)}.")
        source: dict[str, Any] = {
            "format": sections.read_format(format, FORMAT),
            "states": _names("states", states),
            "columns": _names("columns", columns),
            "parameters": sections.as_table("[parameters]", parameters),
            "derived": sections.as_table("[derived]", derived),
            "data": sections.as_table("[data]", data, ("time", "start", "group")),
        }
        for column in columns:
            sections.check_column(column)
        self._read_tables(source, states, columns)
        if any(isinstance(x, Mapping) and x.get("by_group") for x in source["parameters"].values()):
            raise InputError("a Process takes no by_group parameter. Write a model file, or fit each group apart.")
        names = tuple(states), tuple(source["parameters"])
        network = Network(*names, (), (), (), tuple(columns), (_OWN,) * len(columns), "a Process", code=code)
        vars(self).update(network=network, step=None, max_events=sections.MAX_EVENTS, _source=plain(source))

    def _rebuilt(self, source: dict[str, Any]) -> "Process":
        return Process(**source, **self.network.code._asdict())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Process, **self._source, **self.network.code._asdict()), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and (self.network.code, self._source) == (other.network.code, other._source)

    __hash__ = Model.__hash__


def _names(place: str, names: object) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else []
    if (
        not all(isinstance(name, str) for name in listed)
        or not 0 < len(set(listed)) == len(listed) <= sections.MAX_ENTRIES
    ):
        raise InputError(f'{place} must be a list of 1 to {sections.MAX_ENTRIES} different names, such as ["X"].')
    return listed


def _absent(*_: object) -> Any:
    raise NotImplementedError


def without_code(source: dict[str, Any], drawn: bool) -> Model:
    """A process as a saved fit describes it. `drawn` says whether it had `observe`."""
    return Process(**source, initial=_absent, step=_absent, log_density=_absent, observe=_absent if drawn else None)


def lacks_code(network: Network) -> bool:
    return network.code.step is _absent
