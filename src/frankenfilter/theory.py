"""The paper's formulas and bounds, as pure functions.

The arguments mean the same throughout. `success` is the target s, `min_sims` the floor and `max_sims` the cap. `p` is
the chance that one simulation matches a row, `ps` has one such chance for each row, and `observations` is the number of
rows. `relative_variance` is the estimate's variance over its squared mean, and a relative second moment is one more.
Unless a function says otherwise, weights and successes are 0 or 1, the whole state is observed, and there is no cap.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # its parts load when they are first used

from .support.errors import InputError, positive, shown, whole

__all__ = [
    "approximate_relative_variance",
    "cap",
    "capped_second_moment_bound",
    "one_step_law",
    "optimal_particles",
    "optimal_targets",
    "relative_second_moment",
    "relative_variance",
    "second_moment_bounds",
    "second_moment_closed_form",
    "shortfall_bound",
    "success_target",
    "threshold_mean_ratio",
]

KAPPA = 10


def _check_chances(p: object) -> None:
    if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
        raise InputError(f"a chance of a match must be from 0 to 1, not {shown(p)}.")


def _of_rows(ps: Sequence[float]) -> np.ndarray:
    """No estimate has a relative variance if a row cannot match."""
    if np.ndim(ps) != 1 or not all(0 < p <= 1 for p in ps):
        raise InputError(f"ps must be a list, with a chance above 0 and at most 1 for each row, not {shown(ps)}.")
    return np.array(ps, float)


def _check_above(success: float, least: float) -> None:
    if not np.all(np.asarray(success) > least):
        raise InputError(f"this formula needs a target above {least:g}, not {shown(success)}.")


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
    """Proposition 2: one row's relative second moment, for a `success` of 2 or 3 and a `p` below 1."""
    success = whole("success", success, least=2, most=3)
    if not 0 < p < 1:
        raise InputError(f"these forms need a chance above 0 and below 1, not {shown(p)}.")
    forms = {2: -math.log(p) / (1 - p), 3: 2 / (1 - p) + 2 * p * math.log(p) / (1 - p) ** 2}
    return forms[success]


def second_moment_bounds(success: int, p: float) -> tuple[float, float]:
    """Proposition 2: a lower and an upper bound on one row's relative second moment, for a `success` of 3 or more."""
    _check_chances(p)
    if success < 3:
        raise InputError(f"these bounds need a target of 3 or more, not {shown(success)}.")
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
    ps = _of_rows(ps).tolist()
    if max_sims is None and not min_sims:
        return math.prod(relative_second_moment(success, p) for p in ps) - 1
    if max_sims is None:
        raise InputError("a floor needs a cap. Give max_sims with min_sims.")
    laws = [one_step_law(success, p, min_sims, max_sims) for p in ps]
    return math.prod(float(chances @ (x / p) ** 2) for (chances, x, _), p in zip(laws, ps, strict=True)) - 1


def approximate_relative_variance(success: float, observations: int) -> float:
    """exp(T / (s - 2)) - 1, for T observations. It is an upper bound on the relative variance."""
    _check_above(success, 2)
    with np.errstate(over="ignore"):  # it is then infinite
        return float(np.expm1(observations / (success - 2)))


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


def hidden_state_variances(initial: np.ndarray, matches: Sequence[np.ndarray]) -> tuple[list[float], list[float]]:
    """Each row's term in the paper's approximate variance for a hidden state, as printed and as corrected.

    As printed, it is the relative variance, over the filtered state before the row, of the chance of matching that row
    alone. Corrected, it is that of the chance of matching that row and all later ones.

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
    """Proposition 3: an upper bound on one row's relative second moment, with a cap.

    The weights lie from 0 to `top` and have mean `p`. A simulation's success is its weight over `c`, and c times the
    target must be above twice `top`. `shortfall` is the chance that `max_sims` simulations fall short of the target.
    """
    _check_above(success, 2 * top / c)
    return 1 + top / (c * success - 2 * top) + c * success / (max_sims * p) * shortfall


def shortfall_bound(success: float, kappa: float, c: float = 1, top: float = 1) -> float:
    """Proposition 4: an upper bound on the chance of a shortfall, when the cap is `kappa` times c s / p.

    `c` and `top` are as in `capped_second_moment_bound`. For a `kappa` under 7/4 it is above 1, and says nothing.
    """
    return math.exp(-3 * (kappa - 7 / 4) * c * success / (8 * top))


def cap(success: float, p: float, kappa: float = KAPPA) -> int:
    """The rule m+ = kappa s / p, where p is the mean success of a simulation at the hardest row."""
    _check_chances(positive("p", p))
    return math.ceil(kappa * success / p)


def optimal_targets(ps: Sequence[float], relative_variance: float = 1.0) -> np.ndarray:
    """The targets of least expected cost for a relative variance: s - 2 in proportion to sqrt(p (1 - p))."""
    return 2 + optimal_particles(ps, relative_variance) * np.asarray(ps)


def optimal_particles(ps: Sequence[float], relative_variance: float = 1.0) -> np.ndarray:
    """The same for a bootstrap filter: particles in proportion to sqrt((1 - p) / p)."""
    shares = np.sqrt(1 / _of_rows(ps) - 1)
    return shares * shares.sum() / math.log1p(relative_variance)
