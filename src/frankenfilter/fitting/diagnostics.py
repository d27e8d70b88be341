"""From draws to a summary, with ArviZ's effective sample size, R-hat and Monte Carlo error."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def import_arviz() -> Any:
    """Late, since it is slow to import and most commands never need it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces its next version
        import arviz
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
            if chains.shape[1] >= 8 and np.isfinite(chains).all() and np.ptp(chains) > 0:
                halves = chains if len(chains) > 1 else chains[0, : chains.size // 2 * 2].reshape(2, -1)
                measures = {"mcse": arviz.mcse(chains), "ess": arviz.ess(chains), "r_hat": arviz.rhat(halves)}
                row |= {key: np.asarray(value).item() for key, value in measures.items()}
            rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))


def poor_mixing(summary: pd.DataFrame, ess: float = 100, r_hat: float = 1.05) -> str | None:
    """Words for the worst of a summary's rows that fall short, if any does."""
    poor = summary[~((summary["ess"] >= ess) & (summary["r_hat"] < r_hat))]
    for name, row in poor.sort_values("r_hat", ascending=False, na_position="first").iterrows():
        return f"the chains mixed poorly: {name} has ESS {row['ess']:.0f} and R-hat {row['r_hat']:.3f}"
    return None


def multivariate_ess(draws: np.ndarray) -> tuple[float, float]:
    """Vats, Flegal and Jones's (2019) effective size of one chain, by batch means, and its standard error.

    It is n (det of the covariance / det of the long-run covariance)^(1/d), with batches of length sqrt(n). The
    error is that of a Wishart determinant. Both are too hopeful if the chain's memory is as long as a batch.
    """
    (length, size), batch = draws.shape, int(len(draws) ** 0.5)
    means = draws[: length // batch * batch].reshape(-1, batch, size).mean(axis=1)
    plain, long_run = (np.linalg.det(np.atleast_2d(np.cov(x.T))) for x in (draws, means * batch**0.5))
    ess = length * (plain / long_run) ** (1 / size) if min(plain, long_run) > 0 else 0.0
    return float(ess), float(ess * (2 / (size * (len(means) - 1))) ** 0.5)


def longest_stall(accepted: np.ndarray) -> int:
    """The longest run of rejections."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], accepted, [True]]))).max() - 1)
