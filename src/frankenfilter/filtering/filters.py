"""The filters, as settings of the one loop. A setting left as None is chosen from a pilot run."""

import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from ..engine.compiled_filter import ENDLESS
from ..engine.loop import StoppingRule
from ..engine.proposals import PROPOSALS, Forward
from ..support.errors import InputError, positive, shown, suggestion, whole

Targets = float | tuple[float, ...]
_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+")


def _simulations(name: str, value: object) -> int:
    return whole(name, value, least=0 if name == "min_sims" else 1, most=ENDLESS // 10)


def _proposal(name: str, value: object) -> object:
    if not isinstance(value, str) or value not in PROPOSALS:
        raise InputError(f"there is no {name} {shown(value)}. {suggestion(value, PROPOSALS)}")
    return value


def _targets(name: str, value: object) -> Targets:
    if isinstance(value, str) and "," in value:
        if _THOUSANDS.fullmatch(value.strip()):
            raise InputError(
                f"{name} {shown(value)} could be one number or a list. Drop the commas from a number, "
                "or end a list with a comma."
            )
        if "..." in value:
            raise InputError(f"this list for {name} was cut short for printing. A fit's run.json has all of it.")
        value = value.strip().removesuffix(",").split(",")
    if isinstance(value, list | tuple | np.ndarray | pd.Series) and getattr(value, "ndim", 1) > 0 and len(value):
        return tuple(positive(f"{name} for row {row}", target) for row, target in enumerate(value, 1))
    return positive(name, value)


_CHECKS: dict[str, Callable[[str, object], object]] = {"success": _targets, "proposal": _proposal}


def _written(value: object) -> str:
    if isinstance(value, tuple):
        if len(set(value)) == 1:
            return _written(value[0])
        text = ",".join(map(_written, value if len(value) <= 10 else (*value[:6], "...", *value[-3:])))
        return text + "," * bool(_THOUSANDS.fullmatch(text))
    return str(value).removesuffix(".0")


@dataclass(frozen=True)
class Filter:
    name: ClassVar[str]

    def __post_init__(self) -> None:
        for setting, value in asdict(self).items():
            if value is not None:
                object.__setattr__(self, setting, _CHECKS.get(setting, _simulations)(setting, value))

    def settings(self) -> dict[str, Any]:
        return {"filter": self.name, **asdict(self)}

    def flags(self, refresh: int = 1) -> str:
        """The settings as the command line takes them, except that a long list of targets is cut short."""
        settings = self.settings() | ({"refresh": refresh} if refresh > 1 else {})
        return " ".join(f"--{name.replace('_', '-')} {_written(value)}" for name, value in settings.items())

    def stopping_rule(self) -> StoppingRule:
        raise NotImplementedError


@dataclass(frozen=True)
class Frankenfilter(Filter):
    """Simulate until the success adds up to `success`, from `min_sims` to `max_sims` times. Unbiased.

    These are the paper's s, m- and m+. A simulation that matches an exact observation has success 1. `success` may be a
    list, with a target for each row in the order of `Estimate.intervals`. `proposal` names how paths are
    drawn, as `--proposal` does.
    """

    success: Targets | None = None
    min_sims: int | None = None
    max_sims: int | None = None
    proposal: str | None = None
    name: ClassVar[str] = "franken"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.min_sims or 0) > (self.max_sims or math.inf):
            raise InputError(f"min_sims, {self.min_sims}, is above max_sims, {self.max_sims}. Swap or change them.")

    def stopping_rule(self) -> StoppingRule:
        assert self.success and self.max_sims
        return StoppingRule(self.success, self.min_sims or 0, self.max_sims)


@dataclass(frozen=True)
class Bootstrap(Filter):
    """The same number of simulations, `particles`, for every row, with multinomial resampling. Unbiased.

    `proposal` is as for the Frankenfilter.
    """

    particles: int | None = None
    proposal: str | None = None
    name: ClassVar[str] = "bootstrap"

    def stopping_rule(self) -> StoppingRule:
        assert self.particles
        return StoppingRule(0.0, self.particles, self.particles)


@dataclass(frozen=True)
class Alive(Filter):
    """Simulate until the success adds up to `success`, however long that takes. Unbiased."""

    success: Targets | None = None
    name: ClassVar[str] = "alive"

    def stopping_rule(self) -> StoppingRule:
        assert self.success
        return StoppingRule(self.success, 0, ENDLESS)


@dataclass(frozen=True)
class AliveThreshold(Filter):
    """The alive filter, but the estimate is 0 if any row takes `max_sims` simulations. **Biased.**

    `success` is its target. It is the paper's Algorithm 1, and is here for comparison. Using it gives a warning.
    """

    success: Targets | None = None
    max_sims: int | None = None
    name: ClassVar[str] = "alive-threshold"

    def stopping_rule(self) -> StoppingRule:
        assert self.success and self.max_sims
        return StoppingRule(self.success, 0, self.max_sims, threshold=True)


@dataclass(frozen=True)
class Exact(Filter):
    """No simulation: the likelihood itself, for a Gillespie or tau-leap model with few enough states."""

    name: ClassVar[str] = "exact"


FILTERS: dict[str, type[Filter]] = {
    kind.name: kind for kind in (Frankenfilter, Bootstrap, Alive, AliveThreshold, Exact)
}
F = TypeVar("F", bound=Filter)


def given(filter: Filter) -> dict[str, Any]:
    return {name: value for name, value in vars(filter).items() if value is not None}


def left_open(filter: Filter) -> set[str]:
    return vars(filter).keys() - given(filter).keys()


def filled(filter: F, **settings: object) -> F:
    """With those of the settings that it has and leaves open. A chosen floor or cap gives way to a given one."""
    chosen: dict[str, Any] = {name: settings[name] for name in left_open(filter) & settings.keys()}
    if "max_sims" in chosen:
        chosen["max_sims"] = max(chosen["max_sims"], given(filter).get("min_sims", 0))
    if "min_sims" in chosen:
        chosen["min_sims"] = min(chosen["min_sims"], (chosen | given(filter)).get("max_sims", ENDLESS))
    return replace(filter, **chosen)


def proposal_of(filter: Filter) -> type[Forward]:
    return PROPOSALS[given(filter).get("proposal", Forward.name)]


def check_targets(filter: Filter, rows: int) -> None:
    if isinstance(targets := given(filter).get("success"), tuple) and len(targets) != rows:
        raise InputError(
            f"success has {len(targets)} targets, but the data have {rows} rows. Give one for each row, a row at the "
            "start included, or one number for all."
        )
