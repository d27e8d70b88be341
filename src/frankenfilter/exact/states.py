"""Sets of states, as the rows of an array, and a model's hazards and laws on them."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..model.distributions import Distribution
from ..model.expressions import Name, Symbol, evaluate, hazard_cure
from ..model.families.family import MAX_COUNT, rounding_slack
from ..model.network import Network
from ..support.errors import SimulationError, shown

MAX_STATES = 300_000
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=1000) * 2 + 1
Scope = Mapping[Symbol, Any]


class Mass(NamedTuple):
    """A distribution over states, and the probability that was dropped to keep it finite."""

    states: np.ndarray
    probabilities: np.ndarray
    lost: float


class Truncation(NamedTuple):
    margin: float  # how far a count may rise above the whole initial population
    tail: float  # a probability below which a term is dropped


def too_large(what: str) -> SimulationError:
    return SimulationError(f"the model is too large for the exact filter: {what}. Use the Frankenfilter.")


def fingerprints(states: np.ndarray) -> np.ndarray:
    """A random linear hash of each state. Among the most states allowed, two collide with probability 1e-8."""
    return states.astype(np.int64) @ _MULTIPLIERS[: states.shape[1]]


def merged(states: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state of non-zero probability once."""
    states, probabilities = states[probabilities > 0], probabilities[probabilities > 0]
    if len(states) < 2:
        return states, probabilities
    _, first, inverse = np.unique(fingerprints(states), return_index=True, return_inverse=True)
    return states[first], np.bincount(inverse, probabilities)


def poisson_pmf(counts: np.ndarray, mean: float | np.ndarray) -> np.ndarray:
    """Without scipy.stats, which is slow to import and to call."""
    return np.exp(scipy.special.xlogy(counts, mean) - mean - scipy.special.gammaln(counts + 1))


def poisson_limit(mean: float, tail: float) -> int:
    """A count that a Poisson variable passes with a probability of at most `tail`, by Bernstein's inequality."""
    spread = -np.log(tail)
    return int(mean + np.sqrt(2 * mean * spread) + spread)


def scope_of(network: Network, fixed: Scope, states: np.ndarray) -> Scope:
    return {**fixed, **dict(zip(network.state, states.T, strict=True))}


def has_reactants(network: Network, states: np.ndarray) -> np.ndarray:
    """By state and reaction."""
    enough = np.ones((len(states), len(network.reactions)), bool)
    for j, reaction in enumerate(network.reactions):
        for species, amount in reaction.reactants:
            enough[:, j] &= states[:, network.state.index(Name(species))] >= amount
    return enough


def hazards(network: Network, fixed: Scope, states: np.ndarray) -> np.ndarray:
    """By state and reaction, with NaN for one that is negative or infinite."""
    scope, rates = scope_of(network, fixed, states), np.empty((len(states), len(network.reactions)))
    for j, reaction in enumerate(network.reactions):
        rates[:, j] = evaluate(reaction.hazard, scope)
    return np.where(has_reactants(network, states), np.where((rates >= 0) & (rates < np.inf), rates, np.nan), 0.0)


def refuse_bad_hazards(network: Network, fixed: Scope, states: np.ndarray, rates: np.ndarray) -> None:
    if np.isnan(rates).any():
        i, j = np.argwhere(np.isnan(rates))[0]
        state = ", ".join(f"{name}={x:g}" for name, x in zip(network.species, states[i], strict=False))
        raise SimulationError(
            f"reaction {j + 1} ({shown(network.reactions[j].text)}) has a negative or undefined hazard at {state}. "
            f"{hazard_cure(network.reactions[j].hazard, scope_of(network, fixed, states[i]))}."
        )


class ScipyLaw:
    """A distribution at each state's own arguments, with SciPy's numerics. `place` names it in errors."""

    def __init__(self, distribution: Distribution, scope: Scope, size: int, place: str) -> None:
        self.distribution, self.place = distribution, place
        self.arguments = [np.broadcast_to(evaluate(a, scope), size).astype(float) for a in distribution.arguments]
        self.proper: Any = np.isfinite(self.arguments).all(axis=0)
        for i in distribution.family.whole_places:
            rounded = np.rint(self.arguments[i])
            self.proper &= np.isclose(self.arguments[i], rounded, rtol=1e-12, atol=0)
            self.arguments[i] = rounded
        self.proper &= distribution.family.valid(*self.arguments)

    def require(self, valid: np.ndarray) -> None:
        if not valid.all():
            needs = self.distribution.family.needs
            raise SimulationError(f"{self.place} is undefined in a state that can occur: it needs {needs}.")

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        """SciPy's distribution, and its arguments."""
        from scipy import stats  # slow to import, and exact observations never need it

        with np.errstate(all="ignore"):
            return self.distribution.family.scipy(stats, *self.arguments)

    def log_density(self, y: float | np.ndarray) -> np.ndarray:
        """NaN where the law is undefined."""
        facts, discrete = self.distribution.facts, self.distribution.family.discrete
        low, high, slack = self.arguments[0], self.arguments[-1], rounding_slack(y)
        with np.errstate(all="ignore"):
            if self.distribution.exact:
                density = np.where(np.abs(low - y) <= slack, 0.0, -np.inf)
            elif facts.flat and not discrete:  # SciPy would not allow for rounding at the ends
                density = np.where((low <= y + slack) & (y - slack <= high), -np.log(high - low), -np.inf)
            else:
                law, arguments = self.scipy()
                density = (law.logpmf if discrete else law.logpdf)(y, *arguments)
        collapsed, point = facts.collapse(*self.arguments) if facts.collapse else (False, y)
        return np.where(self.proper, density, np.where(collapsed & (point != y), -np.inf, np.nan))

    def log_chance_between(self, low: int, high: int) -> np.ndarray:
        """Of a count from `low` to `high`."""
        if self.distribution.exact:
            return np.where((low <= self.arguments[0]) & (self.arguments[0] <= high), 0.0, -np.inf)
        with np.errstate(invalid="ignore", divide="ignore"):
            if high == MAX_COUNT:
                return np.where(self.proper, self._log_tail(low), np.nan)
            return reduce(np.logaddexp, map(self.log_density, range(low, high + 1)))

    def _log_tail(self, low: int) -> np.ndarray:
        """SciPy's survival functions underflow or lose their digits far out, so there the terms are added up."""
        law, arguments = self.scipy()
        chances = law.logsf(low - 1, *arguments)
        far, added = self.proper & ~(chances > -15), np.full(len(chances), -np.inf)
        for counts in np.arange(low, low + 1000).reshape(-1, 25, 1) if far.any() else ():
            terms = self.log_density(counts)
            added = np.logaddexp(added, np.logaddexp.reduce(terms))
            if not (terms[-1] > added - 37)[far].any():  # later terms would change no digit
                break
        return np.where(far, added, chances)


def initial_mass(network: Network, fixed: Scope, truncation: Truncation) -> Mass:
    states, probabilities, lost = np.zeros((1, len(network.state))), np.ones(1), 0.0
    for name, distribution in network.initial:
        law = ScipyLaw(distribution, scope_of(network, fixed, states), len(states), f"[initial] {name}")
        law.require(law.proper)
        values = law.arguments[0]
        if not distribution.exact:
            family, arguments = law.scipy()
            low, high = (np.asarray(end, float) for end in family.support(*arguments))
            if np.isinf(high).any():
                high = np.ceil(np.abs(evaluate(distribution.centre(), scope_of(network, fixed, states)))) + 8
                while family.sf(high, *arguments).max() > truncation.tail and high.max() < MAX_STATES:
                    high *= 2
                high += truncation.margin  # so that each truncation is wider than the last
                lost += probabilities @ family.sf(high, *arguments)
            if len(states) * (high.max() - low.min() + 1) > MAX_STATES:
                raise too_large(f"[initial] gives more than {MAX_STATES:,} states")
            grid = np.arange(low.min(), high.max() + 1)[:, None]
            joint = np.where(grid <= high, family.pmf(grid, *arguments), 0) * probabilities
            which, parent = np.nonzero(joint)
            states, probabilities, values = states[parent], joint[which, parent], grid[which, 0]
        if not ((values >= 0) & (np.abs(values - np.rint(values)) <= rounding_slack(values))).all():
            raise SimulationError(f"[initial] {name} is not a whole number from 0 up. Correct it or its parameters.")
        states[:, network.species.index(name)] = np.rint(values)
    return Mass(states, probabilities, lost)
