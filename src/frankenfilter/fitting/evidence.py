"""A model's evidence, by importance sampling over its parameters with an unbiased filter inside.

Points come from the mixture that was fitted to warm-up's population. A point's weight is a fresh estimate of its
likelihood, times its prior density, over the mixture's density. The mean weight estimates the evidence whatever the
mixture is: that decides only its variance.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..filtering.estimator import Estimator
from ..filtering.results import moments
from ..sampling.population import scores
from ..support import seeds
from ..support.errors import SimulationError, warn
from ..support.jobs import Workers, progress_bar
from .state import Checkpoint
from .warmup import WarmUp

SAMPLES = 4000


@dataclass(frozen=True)
class Evidence:
    """An estimate of the probability of the data under a model, averaged over its priors.

    `log_evidence` is the log of an unbiased estimate, and `standard_error` is that of the log: infinite, if a few of
    the `samples` weights outweigh the rest. `ess` is their effective size. For two models of the same data, the
    difference of the logs is the log Bayes factor.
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


def estimate(checkpoint: Checkpoint, samples: int, seed: int, workers: Workers, progress: bool) -> Evidence:
    """It tunes a filter of its own, since the chains' may be biased, or may lean on correlated runs."""
    request, learned = checkpoint.request, checkpoint.tuning
    warm_up = WarmUp(request, 1, workers, lambda _: None)
    if population := learned.population:
        tuned = warm_up.quiet_filter(population, learned.aids)
    else:
        population, tuned = warm_up.find()
    proposal = population.proposal()
    target = request.target(Estimator(request.model, request.observations, tuned.filter, tuned.aids))
    rng = seeds.generator(seed, seeds.Purpose.EVIDENCE)
    positions = proposal.mixture.draw(rng, samples)
    with progress_bar(samples, "evidence", "run", None if progress else False) as bar:
        found = scores(target, positions, rng, workers, bar.update)
    heights = proposal.mixture.log_density(positions)
    for one, height in zip(found, heights, strict=True):
        if one.fault and height > proposal.edge:
            raise SimulationError(
                "the evidence needs the likelihood all over the posterior, and to skip a point would bias it. "
                f"Narrow the priors or mend the model, and fit again. At one point, {one.fault}"
            )
    log_mean, error, variance = moments(np.array([one.log_prior + one.log_likelihood for one in found]) - heights)
    if error == math.inf:
        warn("a few weights outweigh the rest, so the evidence has no error and may be too low. Take more samples.")
    return Evidence(log_mean, error, samples / (1 + variance) if log_mean > -math.inf else 0.0, samples)
