"""Learning the guides of `engine.guide`, from the particles of some trial runs.

The likelihood of the later rows, given a particle's state, is the mean over its children of their weight times the same
likelihood one row on. So the guides are fitted backwards from the last row, each by a Poisson regression of the
children's values on their parents' states.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data import Observations
from ..engine.aids import Aids
from ..engine.guide import CENTRE, CURVE, HIGH, LOW, NUMBERS, SLOPE, scores
from ..filtering.estimator import Estimator
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..support.jobs import Workers

LEAST_WORK = 2.5e6  # of a run, times the square of the number of parameters, for guides to repay their learning
MOST_NUMBERS = 5000  # the rows times the states
KEPT = 400  # particles of each row of each run
_DAMPING = 0.004  # keeps the errors of later rows' guides from piling up
_RIDGE, _NEWTON_STEPS = 4.0, 8


class Births(NamedTuple):
    """Some of one row's simulations in one run. Weights are without any guide's part."""

    ancestors: np.ndarray  # states drawn as the row's simulations draw theirs
    parents: np.ndarray  # the states from which the `children` set out
    children: np.ndarray
    log_weights: np.ndarray


def _log_guide(guide: np.ndarray, states: np.ndarray) -> np.ndarray:
    gaps = np.clip(states, guide[:, LOW], guide[:, HIGH]) - guide[:, CENTRE]
    return (gaps * (guide[:, SLOPE] + gaps * guide[:, CURVE])).sum(axis=1)


def _compact(states: np.ndarray) -> np.ndarray:
    """A copy in the smallest type that holds them exactly, since every row of every run is kept."""
    with np.errstate(invalid="ignore"):
        small = states.astype(np.min_scalar_type(int(np.clip(states.max(), 0, 2**32 - 1))))
    return small if (small == states).all() else states.copy()


def _shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _one_run(estimator: Estimator, point: Sequence[float], key: int) -> list[Births | None]:
    """By row. It is None where no parent was drawn, and a run that died is cut short."""
    carried, guides = len(estimator.model.network.carried), estimator.guides_at(point)
    rng, earlier, chances = np.random.default_rng(key), np.empty((0, carried)), np.empty(0)
    rows: list[Births | None] = []
    with suppress(SimulationError):  # at a point in the tails. The chains will report it, if they meet it
        for row, (particles, log_weights) in enumerate(estimator.lineages(point, key)):
            if not len(log_weights):
                break
            places, children, logs = particles[:KEPT, -1].astype(int), particles[:KEPT, :carried], log_weights[:KEPT]
            if places[0] < 0:
                rows.append(None)
            else:
                if guides is not None:
                    logs = logs - _log_guide(guides[row], children) + _log_guide(guides[row - 1], earlier[places])
                spare = rng.choice(len(earlier), KEPT, p=chances)
                rows.append(
                    Births(_compact(earlier[spare]), _compact(earlier[places]), _compact(children), logs.copy())
                )
            earlier, chances = particles[:, :carried], _shares(log_weights)
    return rows


def may_pay(model: Model, observations: Observations, aids: Aids, noise: float, work: float) -> bool:
    """Given the noise and the work of the filter as it is. Guides that are learned again gain far less."""
    network = model.network
    numbers = len(network.carried) * (4 if network.reals or network.continuous else 1)  # reals take more memory
    if network.code or len(observations) * numbers > MOST_NUMBERS:
        return False
    return noise * work * max(len(model.priors), 1) ** 2 >= LEAST_WORK * (1 if aids.guides is None else 10)


def learn(estimator: Estimator, points: Sequence[Sequence[float]], rng: np.random.Generator, workers: Workers) -> Aids:
    """The estimator's aids, with guides that are fitted to one of its runs at each point."""
    runs = workers.map(partial(_one_run, estimator), list(zip(points, seeds.keys(rng, len(points)), strict=True)))
    rows, knots = len(estimator.observations), np.sort(points, axis=0)
    layers = np.array([scores(knots, point) for point in points])
    guides = np.zeros((layers.shape[1], rows, len(estimator.model.network.carried), NUMBERS))
    for row in reversed(range(1, rows)):
        if seen := {i: births for i, run in enumerate(runs) if row < len(run) and (births := run[row])}:
            guides[:, row - 1] = _fitted(list(seen.values()), layers[list(seen)], guides[:, row])
    return replace(estimator.aids, guides=guides, knots=knots)


def _fitted(runs: Sequence[Births], layers: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The guide under which the ancestors have the moments of the parents, when those are weighed by their children.

    Each run has its own parameter values, whose scores are its line of `layers`, and its own constant factor.
    """
    ancestors, own_later = np.array([run.ancestors for run in runs], float), np.einsum("rl,lfn->rfn", layers, later)
    values = [_shares(run.log_weights + _log_guide(g, run.children)) for run, g in zip(runs, own_later, strict=True)]
    low, high = np.quantile(ancestors.reshape(-1, ancestors.shape[2]), [0.002, 0.998], axis=0)
    centre = np.mean([value @ run.parents for value, run in zip(values, runs, strict=True)], axis=0)
    scale = np.where(high > low, (high - low) / 6, 1)

    def features(states: np.ndarray) -> np.ndarray:
        gaps = (np.clip(states, low, high) - centre) / scale
        return np.concatenate([gaps, gaps * gaps], axis=-1)

    wanted = np.array([value @ features(run.parents) for value, run in zip(values, runs, strict=True)])
    offered, size = features(ancestors), layers.shape[1] * wanted.shape[1]
    ridge = _RIDGE * np.mean([value @ value for value in values]) / len(runs) + _DAMPING
    coefficients = np.zeros((layers.shape[1], wanted.shape[1]))
    ridge = np.full(coefficients.shape, ridge)
    ridge[1:, len(low) :] = 1e6  # only the slopes change with the parameters: curves that did so would be too rough
    for _ in range(_NEWTON_STEPS):
        shares = _shares(np.einsum("rnf,rf->rn", offered, layers @ coefficients))
        means = np.einsum("rn,rnf->rf", shares, offered)
        spreads = (offered * shares[:, :, None]).transpose(0, 2, 1) @ offered - means[:, :, None] * means[:, None]
        curvature = np.einsum("rl,rm,rfg->lfmg", layers, layers, spreads).reshape(size, size) / len(runs)
        curvature += np.diag(ridge.ravel())
        step = np.linalg.solve(curvature, (layers.T @ (wanted - means) / len(runs) - ridge * coefficients).ravel())
        step /= max(1, np.sqrt(step @ curvature @ step))  # no step moves a mean by more than about an sd
        coefficients += step.reshape(coefficients.shape)
        if step @ curvature @ step < 1e-4:
            break
    guide = np.zeros_like(later)
    guide[0, :, LOW], guide[0, :, HIGH], guide[0, :, CENTRE] = low, high, centre
    guide[:, :, SLOPE], guide[:, :, CURVE] = coefficients[:, : len(low)] / scale, coefficients[:, len(low) :] / scale**2
    return guide
