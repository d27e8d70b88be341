"""The paper's formulas and bounds, as pure functions.

`success` is the paper's target s, `p` the chance that one simulation matches, and a relative second moment is
E[estimate^2] / truth^2, which is one more than the relative variance. Unless a function says otherwise, weights
and successes are 0 or 1, the whole state is observed, and there is no cap.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # its parts load when they are first used

from .model.expressions import Name, evaluate, named
from .model.network import Network
from .support.errors import InputError, positive, shown, whole

__all__ = [
    "approximate_relative_variance",
    "cap",
    "one_step_law",
    "optimal_particles",
    "optimal_targets",
    "relative_second_moment",
    "relative_variance",
    "success_target",
    "threshold_mean_ratio",
]

KAPPA = 10


def _check_chances(p: object) -> None:
    if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
        raise InputError(f"a chance of a match must be from 0 to 1, not {shown(p)}.")


def _check_above(success: float, least: int) -> None:
    if not np.all(np.asarray(success) > least):
        raise InputError(f"this formula needs a target above {least}, not {shown(success)}.")


def relative_second_moment(success: float, p: float) -> float:
    """One row's E[estimate^2] / p^2, exactly, for any s > 1: the hypergeometric function 2F1(1, 1; s; 1 - p).

    It is found from Euler's integral, since SciPy's own 2F1 fails for a large s and a small p.
    """

    _check_above(success, 1)
    _check_chances(positive("p", p))

    def integrand(u: float) -> float:
        return math.exp(-u) / (p + (1 - p) * math.exp(-u / (success - 1)))

    bend = min(-math.log(p) * (success - 1), 60)
    return scipy.integrate.quad(integrand, 0, bend + 60, points=[bend], epsabs=0, epsrel=1e-12, limit=200)[0]


def second_moment_closed_form(success: int, p: float) -> float:
    """Proposition 2's expressions for s = 2 and s = 3, with p < 1."""
    forms = {2: -math.log(p) / (1 - p), 3: 2 / (1 - p) + 2 * p * math.log(p) / (1 - p) ** 2}
    return forms[success]


def second_moment_bounds(success: int, p: float) -> tuple[float, float]:
    """Proposition 2's lower and upper bounds, for s >= 3."""
    lower = (1 - p) / 3 if success == 3 else (1 - (1 + 2 / (success - 3)) * p) / (success - 2)
    return 1 + lower, 1 + (1 - p) / (success - 2)


def one_step_law(success: int, p: float, min_sims: int, max_sims: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every outcome of one row with a floor and a cap: its probability, its estimate and its number of simulations."""
    _check_chances(p)
    success, max_sims = whole("success", success), whole("max_sims", max_sims)
    min_sims = whole("min_sims", min_sims, 0, max_sims)
    floor, binomial = max(min_sims, 1), scipy.stats.binom.pmf
    early, short = np.arange(success, floor + 1), np.arange(min(success, max_sims + 1))
    crossing = np.arange(max(floor + 1, success), max_sims + 1)
    chances = [binomial(early, floor, p), p * binomial(success - 1, crossing - 1, p), binomial(short, max_sims, p)]
    estimates = [early / floor, (success - 1) / (crossing - 1), short / max_sims]
    simulations = [np.full(len(early), floor), crossing, np.full(len(short), max_sims)]
    return np.concatenate(chances), np.concatenate(estimates), np.concatenate(simulations)


def relative_variance(success: int, ps: Sequence[float], min_sims: int = 0, max_sims: int | None = None) -> float:
    """The estimate's relative variance, exactly, for a series whose rows match with probabilities `ps`."""
    if max_sims is None and not min_sims:
        return math.prod(relative_second_moment(success, p) for p in ps) - 1
    if max_sims is None:
        raise InputError("a floor needs a cap. Give max_sims with min_sims.")
    laws = [one_step_law(success, p, min_sims, max_sims) for p in ps]
    return math.prod(float(chances @ (x / p) ** 2) for (chances, x, _), p in zip(laws, ps, strict=True)) - 1


def approximate_relative_variance(success: float, observations: int) -> float:
    """exp(T / (s - 2)) - 1, for T observations. It is an upper bound on the relative variance."""
    _check_above(success, 2)
    return math.expm1(observations / (success - 2))


def success_target(observations: int, relative_variance: float = 1.0) -> float:
    """The target at which `approximate_relative_variance` is the one wanted."""
    return 2 + observations / math.log1p(positive("relative_variance", relative_variance))


def threshold_mean_ratio(success: int, p: float | np.ndarray, max_sims: int) -> float | np.ndarray:
    """The bias of the alive filter with a hard threshold, at one row: its mean estimate over p."""
    _check_chances(p)
    return scipy.stats.binom.sf(success - 2, max_sims - 2, p)


def legland_oudjane_mean_ratio(success: int, p: float) -> float:
    """One step of the estimate s / M: its mean over the truth."""
    return relative_second_moment(success + 1, p)


def partial_observation_bound(success: float, observations: int, log_products: np.ndarray) -> float:
    """Theorem 2's bound on the relative variance, from replicate runs.

    Each entry is one run's log of the product, over the rows, of its ancestors' mean chance of a match.
    """
    products = np.exp(log_products - np.max(log_products))
    return math.exp(observations / (success - 2)) * float(np.mean(products**2) / np.mean(products) ** 2) - 1


def langevin_log_match(
    network: Network, values: dict[str, float], states: np.ndarray, seen: np.ndarray, duration: float, steps: int = 1
) -> np.ndarray:
    """For each state, the log of the approximate chance of matching the next exact linear observation.

    It is the normal density of one Euler step of the chemical Langevin equation. `states` has a column for each
    species, `values` holds the parameters and covariates, and `seen` has the row's values or NaN. The paper takes one
    step. With more `steps`, each reaction's expected count is added up along the drift's path instead.
    """
    present = [linear for linear in network.linear if not np.isnan(seen[linear.column])]
    if not present:
        return np.zeros(len(states))
    means = np.zeros((len(states), len(network.reactions)))
    for _ in range(steps):
        drifted = np.maximum(states + means @ network.stoichiometry[: states.shape[1]].T, 0)
        scope = named(values) | dict(zip(map(Name, network.species), drifted.T, strict=True))
        for j, reaction in enumerate(network.reactions):
            means[:, j] += evaluate(reaction.hazard, scope) * duration / steps
    observed = np.array([linear.coefficients for linear in present])
    effects = observed @ network.stoichiometry
    gap = [seen[c.column] - c.constant for c in present] - states @ observed[:, : states.shape[1]].T - means @ effects.T
    variances, axes = np.linalg.eigh(np.einsum("ir,nr,jr->nij", effects, means, effects))
    along, free = np.einsum("nij,ni->nj", axes, gap), variances > 1e-9  # a fixed direction must match as it is
    variances = np.where(free, variances, 1)
    terms = -0.5 * (along**2 / variances + np.log(math.tau * variances))
    return np.where(free, terms, np.where(np.abs(along) < 1e-6, 0, -np.inf)).sum(axis=1)


def large_target_approximation(success: float, relative_variances: Sequence[float]) -> float:
    """The appendix's approximate relative variance for partial observations, from one term for each row.

    As printed, row t's term is the relative variance, over the filtered state before it, of the chance of
    matching that row alone. Corrected, it is that of the chance of matching that row and all later ones:
    `hidden_state_variances` gives both.
    """
    return math.expm1(len(relative_variances) / (success - 2) + sum(relative_variances) / (success - 1))


def hidden_state_variances(initial: np.ndarray, matches: Sequence[np.ndarray]) -> tuple[list[float], list[float]]:
    """The printed and the corrected terms of `large_target_approximation`, for a finite hidden state.

    matches[t][i, j] is the chance of moving from hidden state i to j and matching row t. The first row's terms
    are 0: its ancestors are drawn afresh, and not from a finite pool.
    """
    futures = [np.ones(len(initial))]
    for match in reversed(matches):
        futures.insert(0, match @ futures[0] / futures[0].max())
    filtered, printed, corrected = initial, [0.0], [0.0]
    for before, match, future in zip(matches, matches[1:], futures[1:], strict=False):
        filtered = filtered @ before / (filtered @ before).sum()
        for terms, chance in ((printed, match.sum(axis=1)), (corrected, future)):
            terms.append(float(filtered @ chance**2 / (filtered @ chance) ** 2) - 1)
    return printed, corrected


def capped_second_moment_bound(
    success: float, p: float, max_sims: int, shortfall: float, c: float = 1, top: float = 1
) -> float:
    """Proposition 3, for success = weight / c, weights up to `top` with mean p, and c s > 2 top.

    `shortfall` is the probability that `max_sims` simulations fall short of the target.
    """
    return 1 + top / (c * success - 2 * top) + c * success / (max_sims * p) * shortfall


def shortfall_bound(success: float, kappa: float, c: float = 1, top: float = 1) -> float:
    """Proposition 4: a bound on that probability when max_sims = kappa c s / p, for kappa >= 7/4."""
    return math.exp(-3 * (kappa - 7 / 4) * c * success / (8 * top))


def capped_relative_variance_bound(
    success: float, ps: Sequence[float], max_sims: int, shortfalls: Sequence[float], c: float = 1, top: float = 1
) -> float:
    """Equation (5): Proposition 3 over a series of independent intervals."""
    bounds = [capped_second_moment_bound(success, p, max_sims, q, c, top) for p, q in zip(ps, shortfalls, strict=True)]
    return math.expm1(sum(bounds) - len(bounds))


def cap(success: float, p: float, kappa: float = KAPPA) -> int:
    """The rule m+ = kappa s / p, where p is the mean success of a simulation at the hardest row."""
    _check_chances(positive("p", p))
    return math.ceil(kappa * success / p)


def optimal_targets(ps: Sequence[float], relative_variance: float = 1.0) -> np.ndarray:
    """The targets of least expected cost for a relative variance: s - 2 in proportion to sqrt(p (1 - p))."""
    p = np.asarray(ps)
    return 2 + p * optimal_particles(ps, relative_variance)


def optimal_particles(ps: Sequence[float], relative_variance: float = 1.0) -> np.ndarray:
    """The same for a bootstrap filter: particles in proportion to sqrt((1 - p) / p)."""
    _check_chances(ps)
    shares = np.sqrt(1 / np.asarray(ps) - 1)
    return shares * shares.sum() / math.log1p(relative_variance)
