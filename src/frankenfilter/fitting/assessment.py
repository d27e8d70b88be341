"""What a fit's draws are worth. Chains cannot see what they have never met, so the population is a witness too."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..model.expressions import evaluate, named
from ..sampling import pmmh
from ..sampling.mixture import Mixture
from ..support.jobs import Workers
from ..tuning import explosions
from . import diagnostics
from .state import Assessment, Checkpoint

ESS, TAIL_ESS, R_HAT = 400, 200, 1.01
MOST_HELD = 0.03  # the share of all draws that one point may hold
FALSE_ALARM = 1e-4  # the chance that the population disputes draws that are right
EXTREME = 600  # on a log or logit scale. Doubles end near 700


def table_of(checkpoint: Checkpoint) -> pd.DataFrame:
    """`chain`, `draw`, each fitted parameter and derived quantity, and `log_likelihood`."""
    model, chains, draws = checkpoint.request.model, checkpoint.chains.each(), checkpoint.chains.draws()
    columns = {
        "chain": np.concatenate([np.full(len(own.keys), chain) for chain, own in chains.items()]),
        "draw": np.concatenate([np.arange(len(own.keys)) for own in chains.values()]),
        **dict(zip(model.priors, draws.points.T, strict=True)),
    }
    for name, expression in model.derived.items():
        columns[name] = evaluate(expression, named({**model.values, **columns}))
    return pd.DataFrame(columns | {"log_likelihood": draws.log_likelihoods})


class Mixing(NamedTuple):
    """The worst over the fitted parameters, and over the derived quantities that vary."""

    ess: float
    tail_ess: float
    r_hat: float
    slowest: str  # the quantity with that ESS
    stall: int  # the most rejections in a row
    draws: int

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Mixing":
        model, table, chains = checkpoint.request.model, table_of(checkpoint), checkpoint.chains.each().values()
        stall = max(diagnostics.longest_stall(draws.accepted) for draws in chains)
        names = [*model.priors, *(name for name in model.derived if table[name].count() == len(table))]
        series = {name: diagnostics.by_chain(table, name) for name in names if table[name].nunique() > 1}
        if len(table) < diagnostics.MIN_DRAWS * len(chains) or not series:
            return cls(1, 1, math.inf, names[0], stall, len(table))
        sizes = {name: diagnostics.bulk_ess(values) for name, values in series.items()}
        slowest = min(sizes, key=sizes.__getitem__)
        tail_ess = min(map(diagnostics.tail_ess, series.values()))
        return cls(sizes[slowest], tail_ess, max(map(diagnostics.r_hat, series.values())), slowest, stall, len(table))

    @property
    def shortfall(self) -> float:
        """About how many times as long the chains must be. They have mixed if it is 1 or less."""
        for_r_hat = 1.1 if self.r_hat >= R_HAT else 0.0  # R-hat says only that they must be longer
        return max(ESS / self.ess, TAIL_ESS / self.tail_ess, self.stall / self.draws / MOST_HELD, for_r_hat)


class Doubt(NamedTuple):
    fault: str
    advice: str
    curable: bool = True  # by another round of warm-up


def assess(checkpoint: Checkpoint, workers: Workers) -> Assessment:
    """Every check runs, whatever the others find."""
    mixing = Mixing.of(checkpoint)
    checks = (
        _poor_mixing(checkpoint, mixing),
        _missed_mass(checkpoint, mixing),
        _near_explosion(checkpoint, workers),
        _beyond_doubles(checkpoint),
    )
    doubts = [doubt for doubt in checks if doubt]
    length = f"{mixing.draws // checkpoint.request.chains:,} draws a chain"
    measures = (
        f"ESS at least {mixing.ess:.0f} ({mixing.tail_ess:.0f} in the tails) and R-hat at most {mixing.r_hat:.4f}"
    )
    if checkpoint.request.iterations:
        outcome = f"ran the {length} that were asked for"
    else:
        outcome = f"{'stopped' if doubts else 'converged'} after {length}, with {measures}"
    outcome += "".join(f", but {doubt.fault}" for doubt in doubts[:1])
    warnings = [*(f"{doubt.fault}. {doubt.advice}" for doubt in doubts), *_echoes(checkpoint), *_undefined(checkpoint)]
    faults, curable = tuple(doubt.fault for doubt in doubts), any(doubt.curable for doubt in doubts)
    return Assessment(outcome, tuple(warnings), (*_tied(checkpoint), *_regions(checkpoint)), faults, curable)


def _poor_mixing(checkpoint: Checkpoint, mixing: Mixing) -> Doubt | None:
    """Whoever chose the length is held to a lower standard."""
    if mixing.shortfall <= 1 or (checkpoint.request.iterations and mixing.shortfall <= 4 and mixing.r_hat < 1.05):
        return None
    acceptance = checkpoint.chains.draws().accepted.mean()
    fault = f"the chains mixed poorly: {mixing.slowest} has ESS {mixing.ess:.0f}, and R-hat reaches {mixing.r_hat:.3f}"
    if acceptance < 0.08 or mixing.stall >= 200:
        cure = "raise success, min_sims and max_sims, or the particles" + ", or set refresh to 1" * (
            checkpoint.chains.refresh > 1
        )
        cure = f"A chain rejected {mixing.stall} proposals in a row, so the estimate is probably too noisy: {cure}."
    else:
        cure = "Give it more iterations: a saved fit can be resumed. Firmer priors or other parameters may help too."
    return Doubt(fault, f"Do not trust this fit yet. {cure}")


def _missed_mass(checkpoint: Checkpoint, mixing: Mixing) -> Doubt | None:
    """Whether the population has more than it should beyond the draws' quantiles, by a binomial test."""
    population, draws = checkpoint.tuning.population, checkpoint.chains.draws().positions
    assert population
    advice = "Do not trust this fit. Try another seed, firmer priors, or more noise in [observe]."
    if population.power < 1:
        return Doubt("warm-up did not reach the posterior, so nothing confirms the chains", advice)
    worth, levels = 1 / (2 / population.worth + 1 / min(mixing.ess, mixing.tail_ess)), np.array([0.01, 0.1, 0.5])
    for sign, side in ((1, "low"), (-1, "high")):
        limits = np.quantile(sign * draws, levels, axis=0)[:, None]
        counts = worth * population.weights @ (sign * population.positions < limits)
        chances = scipy.special.betainc(counts + 1e-9, worth - counts + 1, levels[:, None]).min(axis=0)
        if chances.min() < FALSE_ALARM / (2 * counts.size):
            name = list(checkpoint.request.model.priors)[chances.argmin()]
            return Doubt(f"the draws miss {side} values of {name}, where warm-up's population has mass", advice)
    return None


def _near_explosion(checkpoint: Checkpoint, workers: Workers) -> Doubt | None:
    draws = checkpoint.chains.draws()
    rows = np.linspace(0, len(draws.keys) - 1, 32).astype(int)
    runs = [(draws.points[row].tolist(), pmmh.key_of(draws.keys[row])) for row in rows]
    if explosions.load(checkpoint.estimator(), runs, workers) < explosions.NEAR:
        return None
    return Doubt(
        "paths that fit the data come near the limit past which a path is taken to have exploded",
        "The draws may miss faster rates. Fit again without `iterations` and `warmup`, or narrow the priors.",
    )


def _beyond_doubles(checkpoint: Checkpoint) -> Doubt | None:
    pairs = zip(checkpoint.request.model.priors.items(), checkpoint.chains.draws().positions.T, strict=True)
    for (name, prior), positions in pairs:
        if not pmmh.Scale(*prior.support).unbounded and np.abs(positions).max() > EXTREME:
            return Doubt(
                f"the prior's tail sets the answer for {name}",
                "Its draws reach the end of the numbers that a computer holds, and the mass beyond is missing from the "
                "draws and from the evidence. The data do not rule out such values, so give the prior a `min` and "
                "`max` that you can defend.",
                curable=False,
            )
    return None


def _echoes(checkpoint: Checkpoint) -> list[str]:
    """A warning of the parameters whose distribution function is everywhere within 0.1 of their prior's."""
    rng, levels, names = np.random.default_rng(0), np.linspace(0.02, 0.98, 49), []
    for (name, prior), draws in zip(
        checkpoint.request.model.priors.items(), checkpoint.chains.draws().points.T, strict=True
    ):
        quantiles = np.quantile([prior.draw(rng) for _ in range(4000)], levels)
        if np.abs(np.searchsorted(np.sort(draws), quantiles) / len(draws) - levels).max() < 0.1:
            names.append(name)
    warning = (
        f"the posterior of {', '.join(names)} only echoes its prior. The data say next to nothing of it, so its "
        "estimate is what you assumed."
    )
    return [warning] if names else []


def _undefined(checkpoint: Checkpoint) -> list[str]:
    """Why a derived quantity has no summary. To leave out the draws in which it is undefined would mislead."""
    shares = table_of(checkpoint)[list(checkpoint.request.model.derived)].isna().mean()
    return [
        f"[derived] {name} is undefined in {100 * share:.3g}% of the draws, so it has no summary. Change its "
        "expression, or summarise the draws in which it is defined and say so."
        for name, share in shares[shares > 0].items()
    ]


def _tied(checkpoint: Checkpoint) -> tuple[str, ...]:
    """A note of the parameters that the data hardly tell apart."""
    names, ranks = list(checkpoint.request.model.priors), pd.DataFrame(checkpoint.chains.draws().points).rank()
    correlations = np.triu(ranks.corr().fillna(0), 1)
    one, other = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    note = f"{names[one]} and {names[other]} have a rank correlation of {correlations[one, other]:.3f}"
    return (f"{note}, so the data say far more of the two together than of either",) * bool(
        abs(correlations[one, other]) > 0.95
    )


def _regions(checkpoint: Checkpoint) -> tuple[str, ...]:
    """A note of how the draws are shared among separate modes, if there are several."""
    assert checkpoint.tuning.population
    mixture, draws = checkpoint.tuning.population.mixture, checkpoint.chains.draws()
    some = slice(None, None, len(draws.keys) // 2000 + 1)
    owners = _peaks(mixture)[mixture.log_terms(mixture.distances(draws.positions[some])).argmax(axis=0)]
    parts = []
    for peak in np.unique(owners):
        middle = zip(
            checkpoint.request.model.priors, np.median(draws.points[some][owners == peak], axis=0), strict=True
        )
        if (share := np.mean(owners == peak)) >= 0.005:
            parts.append(f"{share:.0%} near " + ", ".join(f"{name}={value:.4g}" for name, value in middle))
    note = f"the draws lie in {len(parts)} regions, which are separate modes or parts of a ridge: {'; '.join(parts)}"
    return (note,) if len(parts) > 1 else ()


def _peaks(mixture: Mixture) -> np.ndarray:
    """A label for each component, which it shares with those that no deep valley parts from it."""
    labels, shares = np.arange(len(mixture.weights)), np.linspace(0, 1, 21)[:, None]
    for one, other in zip(*np.triu_indices(len(labels), 1), strict=True):
        heights = mixture.log_density(mixture.means[one] + shares * (mixture.means[other] - mixture.means[one]))
        if heights.min() > min(heights[0], heights[-1]) - 2:
            labels[labels == labels[other]] = labels[one]
    return labels
