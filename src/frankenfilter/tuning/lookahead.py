"""Learning the guides of `engine.guide`, from the particles of some trial runs.

The likelihood of the later rows, given a particle's state, is the mean over its children of their weight times the same
likelihood one row on. So the guides are fitted backwards from the last row, each by a Poisson regression of the
children's values on their parents' states.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..engine.guide import CENTRE, CURVE, HIGH, LOW, NUMBERS, SLOPE
from ..filtering.estimator import Estimator
from ..support.errors import SimulationError

KEPT = 600  # particles of each row of each run
_DAMPING = 0.004  # keeps the errors of later rows' guides from piling up
_RIDGE, _NEWTON_STEPS = 4.0, 3


class Births(NamedTuple):
    """Some of one row's simulations in one run. Weights are without any guide's part."""

    ancestors: np.ndarray  # states drawn as the row's simulations draw theirs
    parents: np.ndarray  # the states from which the `children` set out
    children: np.ndarray
    log_weights: np.ndarray


def _log_guide(guide: np.ndarray, states: np.ndarray) -> np.ndarray:
    gaps = np.clip(states, guide[:, LOW], guide[:, HIGH]) - guide[:, CENTRE]
    return (gaps * (guide[:, SLOPE] + gaps * guide[:, CURVE])).sum(axis=1)


def _shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def births(estimator: Estimator, runs: Sequence[tuple[Sequence[float], int]]) -> list[list[Births | None]]:
    """For each run, by row. It is None where no parent was drawn, and a run that died is cut short."""
    return [_one_run(estimator, point, key) for point, key in runs]


def _one_run(estimator: Estimator, point: Sequence[float], key: int) -> list[Births | None]:
    carried, guides = len(estimator.model.network.carried), estimator.observations.guides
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
                rows.append(Births(earlier[spare], earlier[places], children.copy(), logs.copy()))
            earlier, chances = particles[:, :carried], _shares(log_weights)
    return rows


def guides_from(runs: Sequence[Sequence[Births | None]], rows: int, fields: int) -> np.ndarray:
    guides = np.zeros((rows, fields, NUMBERS))
    for row in reversed(range(1, rows)):
        if seen := [births for run in runs if row < len(run) and (births := run[row])]:
            guides[row - 1] = _fitted(seen, guides[row])
    return guides


def _fitted(runs: Sequence[Births], later: np.ndarray) -> np.ndarray:
    """The guide under which the ancestors have the moments of the parents, when those are weighed by their children.

    Each run has its own parameter values, and so its own constant factor.
    """
    ancestors = np.array([run.ancestors for run in runs])
    parents = np.concatenate([run.parents for run in runs])
    values = np.concatenate([_shares(run.log_weights + _log_guide(later, run.children)) for run in runs]) / len(runs)
    low, high = np.quantile(ancestors.reshape(-1, parents.shape[1]), [0.002, 0.998], axis=0)
    centre, scale = values @ parents, np.where(high > low, (high - low) / 6, 1)

    def features(states: np.ndarray) -> np.ndarray:
        gaps = (np.clip(states, low, high) - centre) / scale
        return np.concatenate([gaps, gaps * gaps], axis=-1)

    wanted, offered, ridge = values @ features(parents), features(ancestors), _RIDGE * (values @ values) + _DAMPING
    coefficients, flat = np.zeros(len(wanted)), offered.reshape(-1, len(wanted))
    for _ in range(_NEWTON_STEPS):
        shares = _shares(offered @ coefficients)
        means = np.einsum("rn,rnf->rf", shares, offered)
        spread = (flat.T * shares.ravel() @ flat - means.T @ means) / len(runs) + ridge * np.eye(len(wanted))
        step = np.linalg.solve(spread, wanted - means.mean(axis=0) - ridge * coefficients)
        coefficients += step / max(1, np.sqrt(step @ spread @ step))  # no step moves the mean by more than an sd
    slopes, curves = np.split(coefficients, 2)
    return np.column_stack([low, high, centre, slopes / scale, curves / scale**2])
