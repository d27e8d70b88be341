"""A model's evidence, by importance sampling over its parameters with an unbiased filter inside.

Points come from a mixture of multivariate t distributions that is fitted to the draws, on the walk's scale. A point's
weight is a fresh estimate of its likelihood, times its prior density, over the mixture's density. The mean weight is
unbiased whatever the draws were: they decide only its variance.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from .. import mixture, pmmh, tuning
from ..filtering.filters import Alive, AliveThreshold
from ..filtering.results import moments
from ..mixture import Mixture
from ..support import seeds
from ..support.errors import InputError, SimulationError, warn
from ..support.jobs import Task, Workers, progress_bar
from .checkpoint import Checkpoint

SAMPLES = 4000
DEGREES = 5  # of freedom of the t
MIN_POINTS = 10  # distinct draws for each parameter, to fit the t to
MIN_ESS, MAX_PARETO_K = 100, 0.7
_REMOTE = math.log(1000)  # how far a point's log(prior / t) may fall below every draw's before it is thinned
_MAX_ROUNDED = 1e-3  # the share of points that may round onto the end of a prior's range
_PIECES = 100


@dataclass(frozen=True)
class Evidence:
    """An estimate of the probability of the data under a model, averaged over its priors.

    `log_evidence` is the log of an unbiased estimate, and `standard_error` is that of the log. `ess` is the effective
    size of the `samples` weights. For two models of the same data, the difference of the logs is the log Bayes factor.
    """

    log_evidence: float
    standard_error: float
    ess: float
    samples: int

    def __repr__(self) -> str:
        return (
            f"log evidence {self.log_evidence:.4f}, with standard error {self.standard_error:.2g} "
            f"(ESS {self.ess:,.0f} of {self.samples:,} samples)"
        )

    def _repr_html_(self) -> str:
        return f"<p>{self!r}</p>"


def weigh(
    checkpoint: Checkpoint, samples: int, seed: int, workers: int | None, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Independent points on the natural scale, and their log weights. Their number never depends on the weights."""
    if isinstance(checkpoint.filter, AliveThreshold):
        raise InputError("the hard threshold is biased, so its evidence would be too. Fit with the Frankenfilter.")
    if isinstance(checkpoint.filter, Alive):
        raise InputError(
            "the evidence needs points far out in the tails, where the alive filter may never end. "
            "Fit with the Frankenfilter, which has a cap."
        )
    draws = checkpoint.draws()
    if (
        checkpoint.refresh > 1
    ):  # its filter was tuned for a chain that cancels much of the noise, which nothing does here
        centre = np.median(draws.points, axis=0).tolist()
        checkpoint = replace(
            checkpoint,
            filter=tuning.tune(
                checkpoint.requested, checkpoint.model, checkpoint.observations, centre, checkpoint.seed, 0
            ).filter,
        )
    target = pmmh.Target(checkpoint.estimator(), list(checkpoint.model.priors.values()))
    rng = seeds.generator(seed, seeds.Purpose.EVIDENCE)
    points, log_weights = _propose(target, draws.positions, checkpoint.modes, samples, rng)
    keys, wanted = np.array(seeds.keys(rng, samples)), np.flatnonzero(log_weights > -math.inf)
    pieces = [piece for piece in np.array_split(wanted, _PIECES) if len(piece)]
    with (
        Workers(workers, len(pieces)) as pool,
        progress_bar(len(wanted), "evidence", "run", None if progress else False) as bar,
    ):

        def task(piece: np.ndarray) -> Task:
            log_likelihoods = yield partial(_estimates, target.estimator, points[piece].tolist(), keys[piece].tolist())
            log_weights[piece] += log_likelihoods
            bar.update(len(piece))

        pool.run(map(task, pieces))
    return points, log_weights


def _propose(
    target: pmmh.Target, draws: np.ndarray, modes: Mixture | None, samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the part of each log weight that needs no filter.

    The t's tails reach rates that the prior all but rules out, and that may be too fast to simulate. Such a point is
    kept with a small chance and its weight divided by that chance, which leaves the mean weight as it was.
    """
    root = _spread(draws)
    fitted = mixture.fitted(draws, modes or Mixture(np.ones(1), draws.mean(axis=0)[None], (root @ root.T)[None]), rng)

    def locate(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, log_priors = zip(*map(target.locate, positions.tolist()), strict=True)
        return np.array(points), np.array(log_priors) - fitted.log_density(positions, DEGREES)

    points, log_ratios = locate(fitted.draw(rng, samples, DEGREES))
    if (rounded := np.mean([not target.admits(point) for point in points.tolist()])) > _MAX_ROUNDED:
        warn(
            f"{rounded:.1%} of the samples lie so near the end of a prior's range that they round onto it, and are "
            "lost. The evidence may be too low: give less of the prior to such extreme values."
        )
    floor = locate(draws)[1].min() - _REMOTE
    kept = log_ratios + rng.standard_exponential(samples) > floor
    return points, np.where(kept, np.maximum(log_ratios, floor), -math.inf)


def _spread(draws: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the draws' covariance."""
    distinct, needed = len(np.unique(draws, axis=0)), MIN_POINTS * draws.shape[1]
    cure = "Fit with more iterations, or if the chains stuck, with a less noisy filter."
    if distinct < needed:
        raise InputError(f"the evidence needs {needed} distinct draws, and the fit has {distinct}. {cure}")
    try:
        return np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    except np.linalg.LinAlgError:
        raise InputError(f"the fit's draws do not spread in every direction, as the evidence needs. {cure}") from None


def _estimates(estimator: pmmh.LikelihoodEstimator, points: list[list[float]], keys: list[int]) -> list[float]:
    try:
        return [estimator(point, key) for point, key in zip(points, keys, strict=True)]
    except SimulationError as error:
        raise SimulationError(
            "the evidence needs the likelihood well beyond the fit's draws, and to skip a point would bias it. "
            f"Narrow the priors or mend the model, and fit again. At one point, {error}"
        ) from None


def summarise(log_weights: np.ndarray) -> Evidence:
    """The mean weight, with a warning if its standard error cannot be trusted."""
    (log_mean, error, _), samples = moments(log_weights), len(log_weights)
    weights = np.exp(log_weights - log_mean) if log_mean > -math.inf else np.zeros(samples)
    ess = float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
    advice = "Take more samples, or fit again with more iterations or a less noisy filter."
    if ess < MIN_ESS:
        warn(f"the weights' ESS is only {ess:.0f}, so the evidence and its error may both be too low. {advice}")
    elif ess < samples / 2 and (k := pareto_k(weights)) > MAX_PARETO_K:  # nearly equal weights give k no tail to fit
        warn(
            f"the weights have a heavy tail (Pareto k {k:.2f}), so the evidence and its error may be too low. {advice}"
        )
    return Evidence(log_mean, error, ess, samples)


def pareto_k(weights: np.ndarray) -> float:
    """The shape of a generalised Pareto law fitted to the largest weights. From 1/2 up, its variance is infinite."""
    positive = np.sort(weights[weights > 0])
    tail = positive[-int(min(len(positive) / 5, 3 * math.sqrt(len(positive)))) - 1 :]
    excesses = tail[tail > tail[0]] - tail[0]
    return float(scipy.stats.genpareto.fit(excesses / excesses.mean(), floc=0)[0]) if len(excesses) > 4 else -math.inf
