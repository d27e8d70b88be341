"""A fit's filter: the settings of least counted work that give a relative variance of about 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .. import seeds
from ..data import Observations
from ..filters import Bootstrap, Filter, Frankenfilter
from ..likelihood import Estimator
from ..model import Model
from .defaults import MIN_CAP, PILOT_CAP, ceiling, complete, pilot_efforts, round_up

NOISE = math.log(2)  # log(1 + relative variance)
MARGIN = 3  # the cap, over the hardest row's need. The paper's 10 is mostly spent on proposals that are rejected
FLOORS = (0, 3, 10)  # in simulations for each unit of the target
REPLICATES, ROUNDS = 120, 5
MAX_SUCCESS = 20_000
OUT_OF_REACH = "the success target is out of reach at most rows, as happens with many noisy columns"


class Tuned(NamedTuple):
    filter: Filter
    reason: str


class _Trial(NamedTuple):
    size: float
    filter: Filter
    noise: float
    relative_variance: float
    simulations: float

    @property
    def cost(self) -> float:
        """The simulations that would bring the noise to 1, since noise falls about as their inverse."""
        return self.simulations * self.noise


def needs_tuning(filter: Filter) -> bool:
    return any(asdict(filter).get(setting, 0) is None for setting in ("success", "min_sims", "max_sims", "particles"))


def noise_of(log_estimates: np.ndarray, relative_variance: float) -> float:
    """log(1 + relative variance), or what the estimates' Gini coefficient implies for a lognormal if that is more.

    A sample's relative variance is too low when the tail is heavy, and the Gini coefficient much less so.
    """
    if log_estimates.max() == -math.inf:
        return 100.0
    ordered, n = np.sort(np.exp(log_estimates - log_estimates.max())), len(log_estimates)
    gini = float((2 * np.arange(n) - n + 1) @ ordered / ((n - 1) * ordered.sum()))
    return max(math.log1p(relative_variance), 2 * NormalDist().inv_cdf(min((1 + gini) / 2, 1 - 1e-9)) ** 2, 1e-6)


def formula_applies(model: Model, observations: Observations, filter: Filter) -> bool:
    """Whether every row fixes the whole state, and weights are 0 or 1."""
    whole_rows = not np.isnan(observations.values).any()
    return model.network.fixed_by_a_row and whole_rows and asdict(filter).get("proposal") != "bridge"


def tune(
    filter: Filter, model: Model, observations: Observations, point: Sequence[float], seed: int, stage: int
) -> Tuned:
    """Choose the open settings at `point`. Those that the user gave are kept."""
    base = complete(filter, model, observations, None, seed)
    if not needs_tuning(filter):
        return Tuned(base, "as given")
    efforts = pilot_efforts(base, model, observations, point, seed, stage)
    if efforts is None:
        return Tuned(base, "the pilot run died, so the limits are generous guesses")
    rng, top = seeds.generator(seed, seeds.Purpose.PILOT, stage, 1), ceiling(model)

    def trial(family: Callable[[float], Filter], size: float) -> _Trial:
        runs = Estimator(model, observations, family(size)).replicate(point, seeds.keys(rng, REPLICATES))
        noise = noise_of(runs.log_likelihoods, runs.relative_variance)
        return _Trial(size, runs.filter, noise, runs.relative_variance, runs.mean_simulations)

    def settle(family: Callable[[float], Filter], latest: _Trial, least: float, most: float) -> tuple[Filter, str]:
        for _ in range(ROUNDS):
            size = min(max(latest.size * min(max(latest.noise / NOISE, 0.25), 4), least), most)
            if 0.8 < size / latest.size < 1.25:
                break
            latest = trial(family, size)
        return latest.filter, f"the relative variance measured {latest.relative_variance:.2g} in {REPLICATES} runs"

    def fixed(size: float) -> Filter:
        counts = asdict(base).keys() & {"particles", "min_sims", "max_sims"}
        return replace(base, **dict.fromkeys(counts, round_up(size, 1, top)))

    def adaptive(floor: float) -> Callable[[float], Filter]:
        def family(success: float) -> Filter:
            given = {name: value for name, value in asdict(filter).items() if value is not None}
            success = given.get("success", round_up(success, 1, MAX_SUCCESS))
            cap = given.get("max_sims", round_up(success * max(MARGIN * efforts.max(), floor), MIN_CAP, top))
            cap = max(cap, given.get("min_sims", 0))
            chosen = {"success": success, "min_sims": min(int(floor * success), cap), "max_sims": cap} | given
            return replace(base, **{name: value for name, value in chosen.items() if name in asdict(base)})

        return family

    if isinstance(base, Bootstrap):
        return Tuned(*settle(fixed, trial(fixed, min(max((efforts - 1).sum() / NOISE, 100), 20_000)), 20, top))
    success, capping = (
        asdict(base)["success"],
        f"the cap is {MARGIN} times what the hardest row needs, or at least {MIN_CAP:,}",
    )
    reasons = [capping] if asdict(filter).get("max_sims", 0) is None else []
    if formula_applies(model, observations, filter):
        if asdict(filter)["success"] is None:
            reasons.insert(0, "every row fixes the whole state, so the paper's formula gives the target")
        return Tuned(adaptive(0)(success), "; ".join(reasons) or "every row fixes the whole state, so no floor helps")
    if (
        filter == Frankenfilter(proposal=asdict(filter).get("proposal"))
        and np.median(efforts) * success > PILOT_CAP / 2
    ):
        settled, measured = settle(fixed, trial(fixed, 1000), 100, top)
        return Tuned(settled, f"{OUT_OF_REACH}, so each row gets a fixed number of simulations; {measured}")
    floors = FLOORS if asdict(filter).get("min_sims", 0) is None else (0,)
    floor, best = min(((floor, trial(adaptive(floor), success)) for floor in floors), key=lambda pair: pair[1].cost)
    settled, measured = settle(
        adaptive(floor), best, *((5, MAX_SUCCESS) if asdict(filter)["success"] is None else [success] * 2)
    )
    if len(floors) > 1:
        reasons.insert(0, f"of {len(floors)} values of min_sims, this one did best for its work")
    return Tuned(
        settled, "; ".join([f"no formula gives the target for such data, and at this one {measured}", *reasons])
    )
