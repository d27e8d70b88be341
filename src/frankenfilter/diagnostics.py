"""From draws to a summary, with ArviZ's effective sample size, R-hat and Monte Carlo error."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def by_chain(draws: pd.DataFrame, name: str) -> np.ndarray:
    """One quantity as (chain, draw), cut to the shortest chain."""
    chains = [chain.to_numpy() for _, chain in draws.groupby("chain")[name]]
    return np.array([chain[: min(map(len, chains))] for chain in chains])


def summarise(draws: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A row for each name: `mean`, `sd`, quantiles, `mcse` of the mean, bulk `ess` and split `r_hat`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version, and frets over constant chains
        import arviz  # slow to import, and most commands never need it

        rows = []
        for name in names:
            values, chains = draws[name], by_chain(draws, name)
            row = {"mean": values.mean(), "sd": values.std()}
            row |= {f"{100 * q:g}%": values.quantile(q) for q in QUANTILES}
            row |= dict.fromkeys(("mcse", "ess", "r_hat"), np.nan)
            if chains.shape[1] >= 8 and np.isfinite(chains).all() and np.ptp(chains) > 0:
                halves = chains if len(chains) > 1 else chains[0, : chains.size // 2 * 2].reshape(2, -1)
                measures = {"mcse": arviz.mcse(chains), "ess": arviz.ess(chains), "r_hat": arviz.rhat(halves)}
                row |= {key: np.asarray(value).item() for key, value in measures.items()}
            rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))


def longest_stall(accepted: np.ndarray) -> int:
    """The longest run of rejections."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], accepted, [True]]))).max() - 1)
