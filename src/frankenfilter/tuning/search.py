"""From a poor start towards the posterior.

Far from it every likelihood estimate is zero, which gives a chain no direction. So the search walks on a blurred
model, in which each column is seen with wide normal noise about its mean, and narrows the noise by stages. It only
proposes a start, so the blur biases nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import pmmh
from ..data import Observations
from ..engine.compiled_filter import CompiledFilter
from ..engine.kernel import filter_kernel
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap, Frankenfilter
from ..model import Model
from ..model.distributions import Distribution
from ..model.expressions import Call, Name
from ..model.families import FAMILIES
from ..support import seeds
from ..support.errors import SimulationError
from .defaults import ceiling

BLURS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015)  # of each column's own standard deviation
STEPS, PARTICLES, PRIOR_DRAWS = 150, 200, 30
PROBE_SUCCESS, PROBE_CAP = 5, 100_000
_BLUR = "the blur"  # no user's name has a space


def _blurred(model: Model, observations: Observations, blur: float) -> pmmh.Target:
    """The posterior of the blurred model. The blur is one more parameter, so that one kernel serves every stage."""
    values = observations.values.copy()
    for place, (low, high) in observations.censored.items():
        values[place] = (low + high) / 2
    observations, laws = replace(observations, values=values, censored={}), []
    for law, column in zip(model.network.observations, observations.values.T, strict=True):
        seen = column[~np.isnan(column)]
        scale = float(seen.std() or max(abs(seen[0]) / 4, 1)) if len(seen) else 1.0
        laws.append(Distribution(FAMILIES["normal"], (law.centre(), Call("*", (scale, Name(_BLUR))))))
    network = replace(model.network, observations=tuple(laws), parameters=(*model.network.parameters, _BLUR))
    rule = Bootstrap(PARTICLES).stopping_rule()
    engine = CompiledFilter(network, model.max_events, observations, filter_kernel(network), rule)

    def estimator(point: Sequence[float], key: seeds.Key) -> float:
        values = {**model.values, **dict(zip(model.priors, point, strict=True)), _BLUR: blur}
        return engine(np.array([values[name] for name in network.parameters]), key)

    return pmmh.Target(estimator, list(model.priors.values()))


def _score(target: pmmh.Target, point: Sequence[float], key: int) -> float:
    """An estimate of the log posterior on the walk's scale, which is -inf wherever anything fails."""
    if not target.admits(point):
        return -math.inf
    try:
        return target.locate(target.position_of(point))[1] + target.estimator(point, key)
    except SimulationError:
        return -math.inf


def approach(model: Model, observations: Observations, point: Sequence[float], proposal: str, seed: int) -> list[float]:
    """`point` itself if a filter does well enough there, and otherwise the best point found."""
    rng = seeds.generator(seed, seeds.Purpose.SEARCH)
    cap = min(PROBE_CAP, ceiling(model, proposal))
    probe = Estimator(model, observations, Frankenfilter(PROBE_SUCCESS, 500, cap, proposal))
    priors = list(model.priors.values())
    real = pmmh.Target(probe, priors)
    best = _score(real, point, seeds.keys(rng, 1)[0]), list(point)
    if best[0] > -math.inf and not probe.capped():
        return best[1]

    widest = _blurred(model, observations, BLURS[0])
    candidates = [list(point), *([prior.draw(rng) for prior in priors] for _ in range(PRIOR_DRAWS))]
    here = max(candidates, key=lambda candidate: _score(widest, candidate, seeds.keys(rng, 1)[0]))
    covariance = None
    for blur in BLURS:
        target = _blurred(model, observations, blur)
        state, _ = pmmh.start(target, here, seeds.keys(rng, 1)[0], 0, draws=0)
        if state is None:
            break
        if covariance is None:
            covariance = 4 * pmmh.first_covariance(target, state.position)
        state, draws = pmmh.advance(target, state, covariance, STEPS * len(priors), warming=True)
        covariance = pmmh.adapt(covariance, [state], [draws])
        scores = draws.log_likelihoods + [target.locate(position)[1] for position in draws.positions.tolist()]
        here = draws.points[scores.argmax()].tolist()
        best = max(best, (_score(real, here, seeds.keys(rng, 1)[0]), here), key=lambda pair: pair[0])
    return best[1] if best[0] > -math.inf else here
