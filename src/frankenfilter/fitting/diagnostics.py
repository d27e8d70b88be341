"""From draws to a summary, with ArviZ's effective sample size, R-hat and Monte Carlo error."""

import warnings
from collections.abc import Sequence
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import platformdirs

from ..support.errors import InputError

MIN_DRAWS = 8
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@cache
def import_arviz() -> Any:
    """Late, since it is slow to import and most commands never need it.

    Version 0.23 announces its successor once a day, and notes the date in the user's cache. That fails if the cache
    cannot be written, or if two processes do it at once. So it is given a folder of its own for the note.
    """
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        real = platformdirs.user_cache_dir
        platformdirs.user_cache_dir = lambda *_, **__: folder
        try:
            import arviz
        finally:
            platformdirs.user_cache_dir = real
    return arviz


def by_chain(draws: pd.DataFrame, name: str) -> np.ndarray:
    """One quantity as (chain, draw), cut to the shortest chain."""
    chains = [chain.to_numpy() for _, chain in draws.groupby("chain")[name]]
    return np.array([chain[: min(map(len, chains))] for chain in chains])


def summarise(draws: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A row for each name: `mean`, `sd`, quantiles, `mcse` of the mean, bulk `ess` and split `r_hat`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ frets over constant chains
        arviz, rows = import_arviz(), []
        for name in names:
            values, chains = draws[name], by_chain(draws, name)
            row = {"mean": values.mean(), "sd": values.std()}
            row |= {f"{100 * q:g}%": values.quantile(q) for q in QUANTILES}
            row |= dict.fromkeys(("mcse", "ess", "r_hat"), np.nan)
            if chains.shape[1] >= MIN_DRAWS and np.isfinite(chains).all() and np.ptp(chains) > 0:
                halves = chains if len(chains) > 1 else chains[0, : chains.size // 2 * 2].reshape(2, -1)
                measures = {"mcse": arviz.mcse(chains), "ess": arviz.ess(chains), "r_hat": arviz.rhat(halves)}
                row |= {key: np.asarray(value).item() for key, value in measures.items()}
            rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))


def effective_size(draws: np.ndarray) -> float:
    """The number of independent draws that one chain is worth. `draws` has a row for each iteration.

    It is the smallest, over the columns, of ArviZ's bulk effective sample size, which `Fit.summary` also reports. That
    adds up the autocorrelations for as long as they last, so a chain that sticks gets a low value. A chain that
    never moves is worth one draw.
    """
    values = np.asarray(draws, float)
    if values.ndim not in (1, 2) or len(values) < MIN_DRAWS or not values.size or not np.isfinite(values).all():
        raise InputError(f"give one chain of {MIN_DRAWS} or more finite draws, with a row for each iteration.")
    columns = values.reshape(len(values), -1).T
    return min(np.asarray(import_arviz().ess(x[None])).item() if np.ptp(x) > 0 else 1.0 for x in columns)


def poor_mixing(summary: pd.DataFrame, ess: float = 100, r_hat: float = 1.05) -> str | None:
    """Words for the worst of a summary's rows that fall short, if any does."""
    poor = summary[~((summary["ess"] >= ess) & (summary["r_hat"] < r_hat))]
    if poor.empty:
        return None
    worst = poor.sort_values("r_hat", ascending=False, na_position="first").iloc[0]
    return f"the chains mixed poorly: {worst.name} has ESS {worst['ess']:.0f} and R-hat {worst['r_hat']:.3f}"


def longest_stall(accepted: np.ndarray) -> int:
    """The longest run of rejections."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], accepted, [True]]))).max() - 1)
