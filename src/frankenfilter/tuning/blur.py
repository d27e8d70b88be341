"""A blurred model, whose likelihood can be estimated cheaply anywhere.

Far from the posterior a real filter's estimate is zero, which gives a search no direction. So here each column is
also seen through wide noise about its mean, with tails so heavy that every path keeps some weight. The blurred model
only suggests where to look, so it biases nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..engine.compiled_filter import CompiledFilter
from ..engine.kernel import filter_kernel
from ..engine.own_kernel import BLURRED, OwnKernel
from ..filtering.filters import Bootstrap
from ..model import Model
from ..model.distributions import EXACT, Distribution
from ..model.expressions import Name, symbols
from ..model.families.family import MAX_COUNT, Family, Lanes, Maths
from ..model.model import altered
from ..model.network import Network
from ..support import seeds

_LOG_SHARE = math.log(1e-4)  # of the blur, beside a column's own noise
_KNEE = 2.5  # over the blur, it is how low a Process's log density may go before it is softened


@cache
def _blurred(family: Family) -> Family:
    """It has three more arguments: the mean, the blur's width, and whether the family's own noise counts too."""
    facts = family.model
    assert facts

    def log_density(maths: Maths, y: Lanes, *arguments: Lanes) -> tuple[Lanes, Lanes]:
        *own, mean, width, counts = arguments
        gap = (y - mean) / width
        wide = -2 * maths.log(1 + gap * gap) - maths.log(width * math.pi / 2)  # a t, with 3 degrees of freedom
        if facts.flat:
            return wide, y * 0.0
        narrow = facts.log_density(maths, y, *own)[0]
        usable = (counts > 0) & family.valid(*own) & (narrow < math.inf)
        return maths.most(maths.where(usable, narrow, -math.inf), wide + _LOG_SHARE), y * 0.0

    assert EXACT.model
    return replace(EXACT, valid=lambda *_: True, model=EXACT.model._replace(log_density=log_density, flat=False))


def has_fitted_noise(model: Model) -> bool:
    """A law of several arguments has its spread in the last."""
    spreads = [law.arguments[-1] for law in model.network.observations if len(law.arguments) > 1]
    fitted = model.general().priors
    return any(symbol.name in fitted for symbol in symbols(*spreads))


@dataclass(frozen=True)
class Blurred:
    """An estimator of its likelihood. The `blur` is a share of each column's standard deviation.

    Without `own_noise`, the columns are seen through the blur alone.
    """

    model: Model
    observations: Observations
    event_limit: int | None
    blur: float = 0.25
    particles: int = 32
    own_noise: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Blurred, (self.model, self.observations, self.event_limit, self.blur, self.particles, self.own_noise)

    @property
    def work(self) -> float:
        """Of one run, roughly, in the units of `Pilot.costs`. A call itself counts for a few thousand."""
        network, rows = self.model.network, len(self.observations)
        if network.code or (network.reactions and network.method == "gillespie"):
            return 3000 + self.particles * rows * (self.event_limit or self.model.max_events) / 50
        return 3000 + self.particles * (rows + self.observations.steps.sum()) * max(len(network.reactions), 1)

    @cached_property
    def _prepared(self) -> tuple[CompiledFilter, np.ndarray, list[int]]:
        """A Process has no means to blur about, so it is its log density that is given a heavy tail."""
        network, kernel = self.model.network, None
        if network.code:
            observations, added = self.observations, {"the knee": _KNEE / self.blur}
            kernel = OwnKernel(network, BLURRED)
        else:
            network, observations, added = self._blurred_columns()
        network = replace(network, parameters=(*network.parameters, *added))
        model, rule = altered(self.model, network=network), Bootstrap(self.particles).stopping_rule()
        engine = CompiledFilter(
            model, observations, kernel or filter_kernel(network), rule, aids=Aids(self.event_limit)
        )
        parameters = np.array([{**self.model.values, **added}.get(name, math.nan) for name in network.parameters])
        return engine, parameters, [network.parameters.index(name) for name in self.model.priors]

    def _blurred_columns(self) -> tuple[Network, Observations, dict[str, float]]:
        """The widths are further parameters, so that one kernel serves. No user's name has a space, as theirs do."""
        network, values = self.model.network, self.observations.values.copy()
        for place, (low, high) in self.observations.censored.items():
            values[place] = low if high == MAX_COUNT else (low + high) // 2
        added, laws = {"own noise": float(self.own_noise)}, []
        for j, (law, column) in enumerate(zip(network.observations, values.T, strict=True)):
            seen = column[~np.isnan(column)]
            width = self.blur * (seen.std() or max(abs(seen[0]) / 4, 1)) if len(seen) else 1.0
            added[f"width {j}"] = width if (seen % 1).any() else max(width, 0.5)
            arguments = *law.arguments, law.centre(), Name(f"width {j}"), Name("own noise")
            laws.append(Distribution(_blurred(law.family), arguments))
        return replace(network, observations=tuple(laws)), replace(self.observations, values=values, censored={}), added

    def __call__(self, point: Sequence[float], key: seeds.Key, _needed: float = -math.inf) -> float:
        engine, parameters, fitted = self._prepared
        parameters[fitted] = point
        return engine(parameters, key)
