"""Whether a fit's draws can be trusted: the test of convergence, and the warnings that follow a fit."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import pmmh
from ..data import Observations
from ..engine.paths import draw_paths
from ..exact.forward import refusal
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact
from ..model import Model
from ..support import seeds
from ..support.errors import InputError, SimulationError, warn
from ..support.jobs import Workers
from ..tuning.noise import estimates
from . import diagnostics
from .checkpoint import Checkpoint

ESS, TAIL_ESS, R_HAT = 400, 200, 1.01
LONG_STALL, MOST_HELD = 200, 0.03  # rejections in a row, and the share of all draws that one point may hold
ECHO = 0.1  # the largest gap between a posterior's distribution function and its prior's, for them to be called alike
TAIL, MOST_LUCK, _LUCK_RUNS = 0.05, 2.5, 50  # a tail's share of the draws, and the luck allowed there: see `lucky_tail`
_EXTREME = 600  # on a log or logit scale. Doubles end near 700
_SMALL = 3000  # states, for the exact filter to be worth a try


class Mixing(NamedTuple):
    """The worst over the fitted parameters."""

    ess: float
    tail_ess: float
    r_hat: float
    held: float  # the largest share of the draws that one stall holds

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Mixing":
        chains = list(checkpoint.chains().values())
        series = np.array([draws.points for draws in chains]).transpose(2, 0, 1)
        return cls(
            min(map(diagnostics.bulk_ess, series)),
            min(map(diagnostics.tail_ess, series)),
            max(map(diagnostics.r_hat, series)),
            max(diagnostics.longest_stall(draws.accepted)[0] for draws in chains) / series[0].size,
        )

    @property
    def shortfall(self) -> float:
        """About how many times as long the chains must be. They have converged if it is 1 or less."""
        for_r_hat = 1.1 if self.r_hat >= R_HAT else 0.0  # R-hat says only that they must be longer
        return max(ESS / self.ess, TAIL_ESS / self.tail_ess, self.held / MOST_HELD, for_r_hat)


def beyond_doubles(checkpoint: Checkpoint) -> str | None:
    """The first parameter whose draws reach the smallest or largest numbers that a computer holds."""
    for name, scale, positions in zip(
        checkpoint.model.priors, checkpoint.target().scales, checkpoint.draws().positions.T, strict=True
    ):
        if not scale.unbounded and np.abs(positions).max() > _EXTREME:
            return name
    return None


def lucky_tail(checkpoint: Checkpoint, workers: Workers) -> str | None:
    """A parameter in whose tail a look ahead has failed, if there is one.

    There the estimate is mostly far too low, so the chains seldom enter, and ESS and R-hat may not show it. But the few
    draws that did enter hold rare high estimates. Their luck is the median excess of the held log estimate over a fresh
    one, which is about the log estimate's variance. A correlated chain has much luck everywhere, and is allowed for.
    """
    if checkpoint.observations.guides is None:
        return None
    draws, rng = checkpoint.draws(), seeds.generator(checkpoint.seed, seeds.Purpose.CHECK, checkpoint.stage)
    shares, order = (np.arange(_LUCK_RUNS) + 0.5) / _LUCK_RUNS, np.argsort(draws.points, axis=0, kind="stable")
    ranks = (TAIL * len(order) * shares).astype(int)
    rows = np.array([(len(order) * shares).astype(int), *order[ranks].T, *order[-1 - ranks].T])  # all, then each tail
    calls = list(zip(draws.points[rows.ravel()].tolist(), seeds.keys(rng, rows.size), strict=True))
    fresh = np.reshape(workers.spread(partial(estimates, checkpoint.estimator()), calls), rows.shape)
    usual, *tails = np.median(draws.log_likelihoods[rows] - fresh, axis=1)
    if max(tails) <= max(MOST_LUCK, 2 * usual):
        return None
    return (2 * list(checkpoint.model.priors))[int(np.argmax(tails))]


def warn_of_model(checkpoint: Checkpoint) -> None:
    """What spoils the evidence as well as the draws."""
    if name := beyond_doubles(checkpoint):
        warn(
            f"the prior's tail sets the answer for {name}: its draws reach the end of the numbers that a computer "
            "holds, and the mass beyond is missing from the draws and from the evidence. The data do not rule out "
            "such values, so give the prior a `min` and `max` that you can defend."
        )


def warn_of_draws(checkpoint: Checkpoint, summary: pd.DataFrame) -> None:
    """`summary` has a row for each fitted parameter."""
    if faults := checkpoint.faults:
        warn(f"warm-up rejected {len(faults)} proposals that could not be simulated. First, {faults[0]}")
    cure_for_noise = "raise success, min_sims and max_sims, or the particles"
    if checkpoint.refresh > 1:
        cure_for_noise += ", or set refresh to 1"
    stalls = [(diagnostics.longest_stall(draws.accepted), draws) for draws in checkpoint.chains().values()]
    (stall, end), stalled = max(stalls, key=lambda pair: pair[0])
    poor = diagnostics.poor_mixing(summary) if checkpoint.iterations else diagnostics.poor_mixing(summary, ESS, R_HAT)
    if stall >= LONG_STALL:
        point = stalled.points[end - 1]
        outside = ~summary["2.5%"].lt(point) | ~summary["97.5%"].gt(point)
        place = f" in the tail of {outside.idxmax()}" if outside.any() else ""
        warn(
            f"a chain rejected {stall} proposals in a row{place}, so the draws may mislead. "
            f"The estimate is probably too noisy there: {cure_for_noise}."
        )
    elif poor:
        acceptance = checkpoint.draws().accepted.mean()
        longer = "give it more iterations (a saved fit can be resumed), or a longer warm-up"
        warn(
            f"{poor}, with {acceptance:.0%} of proposals accepted. Do not trust this fit yet: "
            f"{cure_for_noise if acceptance < 0.08 else longer}. If the trace plot shows a ridge or separate "
            "modes, firmer priors or other parameters may help."
        )
    if echoes := _echoes(checkpoint):
        warn(
            f"the posterior of {', '.join(echoes)} only echoes its prior. The data say next to nothing of it, so its "
            "estimate is what you assumed."
        )


def _echoes(checkpoint: Checkpoint) -> list[str]:
    """The parameters whose posterior is much the same as their prior."""
    rng, levels, names = np.random.default_rng(0), np.linspace(0.02, 0.98, 49), []
    for (name, prior), draws in zip(checkpoint.model.priors.items(), checkpoint.draws().points.T, strict=True):
        quantiles = np.quantile([prior.draw(rng) for _ in range(4000)], levels)
        if np.abs(np.searchsorted(np.sort(draws), quantiles) / len(draws) - levels).max() < ECHO:
            names.append(name)
    return names


def regions(checkpoint: Checkpoint) -> str | None:
    """How the draws are shared among the search's modes, if more than one has any."""
    if checkpoint.modes is None:
        return None
    positions = checkpoint.draws().positions
    owners = checkpoint.modes.peaks()[checkpoint.modes.component_of(positions)]
    parts = [
        f"{np.mean(owners == k):.0%} near {checkpoint.describe(np.median(positions[owners == k], axis=0))}"
        for k in np.unique(owners)
        if np.mean(owners == k) >= 0.005
    ]
    if len(parts) < 2:
        return None
    return f"the draws lie in {len(parts)} regions, which are separate modes or parts of a ridge: {'; '.join(parts)}"


def exact_advice(checkpoint: Checkpoint) -> str | None:
    """Advice, if the exact filter is far cheaper. It goes by the clock, so it must change nothing in the fit."""
    model = checkpoint.model
    if isinstance(checkpoint.filter, Exact) or not checkpoint.states or refusal(model.network):
        return None
    point = checkpoint.target().locate(checkpoint.states[0].position)[0]
    try:
        if not _has_few_states(model, checkpoint.observations, point):
            return None
        ours = _seconds(checkpoint.estimator(), point)
        if ours < 0.005 or (exact := _seconds(Estimator(model, checkpoint.observations, Exact()), point)) > ours:
            return None
    except (InputError, SimulationError):
        return None
    return (
        f"the exact filter would be far cheaper here: it takes {1000 * exact:.0f} ms a run, against {1000 * ours:.0f}, "
        "and needs fewer runs since it has no noise. Ask for --filter exact, unless you need smoothed paths."
    )


def _has_few_states(model: Model, data: Observations, point: list[float]) -> bool:
    """Whether the population never grows, and can be shared among the species in few ways."""
    species = len(model.network.species)
    if model.network.stoichiometry[:species].sum(axis=0).max() > 0:
        return False
    at_start = replace(data, durations=0 * data.durations, steps=0 * data.steps)
    starts = draw_paths(model, at_start, 16, 0, model.point_with(point))[..., :species]
    population = int(np.nanmax(starts.sum(axis=2)))
    return math.comb(population + species, species) <= _SMALL


def _seconds(estimator: pmmh.LikelihoodEstimator, point: list[float]) -> float:
    """Of a second run, since the first also compiles and imports."""
    estimator(point, 0)
    began = time.thread_time()
    estimator(point, 1)
    return time.thread_time() - began
