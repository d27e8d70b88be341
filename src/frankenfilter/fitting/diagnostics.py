"""From draws to a summary: effective sample sizes, R-hat and Monte Carlo errors.

The measures are the rank-normalised ones that ArviZ has too, and the tests hold the values equal to its own. Even its
lightest part takes over a second to import. Each measure takes one quantity's draws, by chain and iteration.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from ..support.errors import InputError

MIN_DRAWS = 8
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def by_chain(draws: pd.DataFrame, name: str) -> np.ndarray:
    """One quantity as (chain, draw), cut to the shortest chain."""
    chains = [chain.to_numpy() for _, chain in draws.groupby("chain")[name]]
    return np.array([chain[: min(map(len, chains))] for chain in chains])


def _halves(chains: np.ndarray) -> np.ndarray:
    """Each half of a chain is taken as a chain of its own, so that a drift shows."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _scores(chains: np.ndarray) -> np.ndarray:
    """The normal scores of the ranks, which no heavy tail can upset."""
    ranks = pd.Series(chains.ravel()).rank().to_numpy().reshape(chains.shape)
    return scipy.special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The variance within a chain, and that of all the draws."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _ess(chains: np.ndarray) -> float:
    """Geyer's rule: add the autocorrelations in pairs, while the sums are positive, and never let a sum rise."""
    (within, overall), length = _variances(chains), chains.shape[1]
    if not overall > 0:
        return 1.0
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectra)[:, :length].mean(axis=0) / length) / overall
    correlations[0] = 1
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1], 0) <= 0))
    closing = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + closing
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def bulk_ess(chains: np.ndarray) -> float:
    return _ess(_scores(_halves(chains)))


def tail_ess(chains: np.ndarray) -> float:
    """That of the 5% or the 95% quantile, whichever is less."""
    below = [chains <= limit for limit in np.quantile(chains, [0.05, 0.95], method="lower")]
    return min((_ess(_halves(one).astype(float)) for one in below if not one.all()), default=bulk_ess(chains))


def r_hat(chains: np.ndarray) -> float:
    """The draws' standard deviation over that within a chain. It is also taken for their distances from the median."""
    halves = _halves(chains if len(chains) > 1 else chains[0, : chains.size // 2 * 2].reshape(2, -1))
    variances = [_variances(_scores(x)) for x in (halves, np.abs(halves - np.median(halves)))]
    return max(
        math.sqrt(overall / within) if within > 0 else math.inf if overall else 1 for within, overall in variances
    )


def summarise(draws: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A row for each name: `mean`, `sd`, quantiles, `mcse` of the mean, bulk `ess` and split `r_hat`."""
    rows = []
    for name in names:
        values, chains = draws[name], by_chain(draws, name)
        with np.errstate(all="ignore"):  # a derived quantity may be undefined or infinite, or its square may be
            row = {"mean": values.mean(skipna=False), "sd": values.std(skipna=False)}
            row |= {f"{100 * q:g}%": np.quantile(values, q) for q in QUANTILES}
            row |= dict.fromkeys(("mcse", "ess", "r_hat"), np.nan)
            if chains.shape[1] >= MIN_DRAWS and np.isfinite(chains).all() and np.ptp(chains) > 0:
                mcse = chains.std(ddof=1) / math.sqrt(_ess(_halves(chains)))
                row |= {"mcse": mcse, "ess": bulk_ess(chains), "r_hat": r_hat(chains)}
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))


def effective_size(draws: np.ndarray) -> float:
    """The number of independent draws that one chain is worth. `draws` has a row for each iteration.

    It is the smallest, over the columns, of the bulk effective sample size, as ArviZ and `Fit.summary` report it.
    That adds up the autocorrelations for as long as they last, so a chain that sticks gets a low value. A chain that
    never moves is worth one draw.
    """
    values = np.asarray(draws, float)
    if values.ndim not in (1, 2) or len(values) < MIN_DRAWS or not values.size or not np.isfinite(values).all():
        raise InputError(f"give one chain of {MIN_DRAWS} or more finite draws, with a row for each iteration.")
    columns = values.reshape(len(values), -1).T
    return min(bulk_ess(x[None]) for x in columns)


def longest_stall(accepted: np.ndarray) -> int:
    """The longest run of rejections."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], accepted, [True]]))).max()) - 1
