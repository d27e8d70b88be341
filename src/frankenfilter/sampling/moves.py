"""The one kind of move that both the population and the chains make.

A move of *stride* s picks a component of the mixture that could have given the present point. It keeps sqrt(1 - s^2)
of the point's offset from that component's centre, and makes up the rest with fresh noise. That is the preconditioned
Crank-Nicolson proposal, and it is reversible with respect to the mixture. A stride of 1 is a new draw from the whole
mixture: an *independence proposal*. So for every stride, the Metropolis-Hastings ratio is that of the posterior's
density over the mixture's. Where the posterior is curved, the mixture is bent to follow it: see `bends`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support import seeds
from ..support.errors import InvalidEstimate, ProcessError, SimulationError
from . import pmmh
from .bends import Bent
from .mixture import Mixture, degrees

STRIDES = np.array([1.0, 0.6, 0.25, 0.08])
# No move changes the log prior by more than this. The rule is the same in both directions, so it biases nothing, and
# it spares the model the absurd values in a proposal's far tails.
PRIOR_REACH = 40


class Luck(NamedTuple):
    """The random numbers of some moves, one in each row."""

    kinds: np.ndarray  # places in STRIDES
    draws: np.ndarray  # that owe nothing to the present point
    picks: np.ndarray  # two uniforms: for the component, and for the part of a bent mixture
    noises: np.ndarray  # of a t distribution, before they are scaled
    keys: np.ndarray

    def rows(self, which: slice) -> "Luck":
        return Luck(*(part[which] for part in self))


class Proposal(NamedTuple):
    mixture: Mixture | Bent
    chances: np.ndarray  # of each of the STRIDES
    # Where the model cannot be simulated it has no likelihood. That is harmless only where the posterior has next to
    # no mass: where the mixture's log density is below this.
    edge: float

    def luck(self, rng: np.random.Generator, count: int) -> Luck:
        draws = self.mixture.draw(rng, count)
        size = draws.shape[1]
        return Luck(
            kinds=rng.choice(len(STRIDES), count, p=self.chances),
            draws=draws,
            picks=rng.random((count, 2)),
            noises=rng.standard_normal(draws.shape) / np.sqrt(rng.chisquare(degrees(size) + size, (count, 1))),
            keys=np.array(seeds.keys(rng, count)),
        )

    def offers(self, positions: np.ndarray, luck: Luck) -> np.ndarray:
        strides = STRIDES[luck.kinds, None]
        return np.where(strides == 1, luck.draws, self.mixture.near(positions, strides, luck.picks, luck.noises))


def chances_from(tried: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """From how often each stride was tried and accepted. Those that carry a point further get more turns."""
    gains = (taken + 1) / (tried + 2) * STRIDES**2
    shares = gains**2 / (gains**2).sum()
    return 0.88 * shares + 0.12 / len(STRIDES)


class Score(NamedTuple):
    point: list[float]
    log_prior: float  # with the Jacobian of the scale
    log_likelihood: float
    fault: str | None = None  # why the model could not be simulated. The log-likelihood is then -inf


def score(
    target: pmmh.Target, position: list[float], key: seeds.Key, beside: float, needed: float = -math.inf
) -> Score:
    """One run of the estimator, unless the log prior is out of reach of the one that it stands `beside`.

    The run may stop early, with -inf, once the log posterior is sure to be below what is `needed`.
    """
    point, log_prior = target.locate(position)
    if not abs(log_prior - beside) < PRIOR_REACH:
        return Score(point, log_prior, -math.inf)
    try:
        return Score(point, log_prior, target.estimate(point, key, needed - log_prior))
    except (ProcessError, InvalidEstimate):
        raise
    except SimulationError as error:
        return Score(point, log_prior, -math.inf, str(error))
