"""A fit in progress: what was asked, what warm-up learned, and where the chains are.

Each change makes a new Checkpoint, so an interruption at any moment leaves a consistent one.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..filtering.estimator import Estimator
from ..filtering.filters import Filter
from ..model import Model
from ..sampling import pmmh
from ..sampling.population import Population


@dataclass(frozen=True, eq=False)
class Request:
    """A setting that is None is left to the fit."""

    model: Model
    observations: Observations
    filter: Filter
    seed: int
    chains: int
    warmup: int | None = None
    iterations: int | None = None
    refresh: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self.model.for_groups(self.observations.groups))

    def target(self, estimator: pmmh.LikelihoodEstimator) -> pmmh.Target:
        return pmmh.Target(estimator, list(self.model.priors.values()), early=True)

    def points(self, positions: np.ndarray) -> list[list[float]]:
        """From the walk's scale to the parameters' own."""
        target = self.target(float)
        return [target.locate(position)[0] for position in positions.tolist()]


@dataclass(frozen=True, eq=False)
class Learned:
    population: Population | None  # None in a fit that was made without one. It is then found when it is first needed
    filter: Filter
    aids: Aids
    covariance: np.ndarray  # of a typical proposal's step, on the walk's scale
    warmup: int  # each chain's iterations that are dropped
    rounds: int = 1  # how often warm-up has run
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Chains:
    states: tuple[pmmh.State, ...] = ()
    pieces: tuple[tuple[pmmh.Draws, ...], ...] = ()  # of each chain's kept draws
    goal: int = 0  # the kept draws a chain at which they are next judged

    @property
    def refresh(self) -> int:
        """The iterations in which all of a chain's random numbers are proposed anew: 1 for ordinary PMMH."""
        return int(np.size(self.states[0].key))

    def each(self) -> dict[int, pmmh.Draws]:
        return {chain: pmmh.Draws.join(pieces) for chain, pieces in enumerate(self.pieces) if pieces}

    def draws(self) -> pmmh.Draws:
        """All the chains', one after another."""
        return pmmh.Draws.join([piece for pieces in self.pieces for piece in pieces])

    def advanced(self, state: pmmh.State, kept: pmmh.Draws | None) -> "Chains":
        states, pieces = list(self.states), list(self.pieces)
        states[state.chain] = state
        if kept and len(kept.accepted):
            pieces[state.chain] += (kept._replace(faults=()),)
        return replace(self, states=tuple(states), pieces=tuple(pieces))


@dataclass(frozen=True)
class Assessment:
    outcome: str  # why the fit ended
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # the faults among those warnings that make the draws suspect, in short
    curable: bool = False  # whether it has a fault that another round of warm-up might cure


@dataclass(frozen=True, eq=False)
class Checkpoint:
    request: Request
    learned: Learned | None = None
    chains: Chains = field(default_factory=Chains)
    assessment: Assessment | None = None  # once it has ended
    paths: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))  # smoothed, once it has ended
    cpu_seconds: float = 0.0

    @property
    def tuning(self) -> Learned:
        """What was learned, for the code that runs only after warm-up."""
        assert self.learned
        return self.learned

    def estimator(self) -> Estimator:
        return Estimator(self.request.model, self.request.observations, self.tuning.filter, self.tuning.aids)
