"""Twelve cases of the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson 2008).

Their exact means and standard deviations are computed here, so no outside file is needed.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats
from support import shared

import frankenfilter as ff
from frankenfilter.model.expressions import evaluate, named

MODELS = {path.stem: ff.load_model(path) for path in sorted(Path(__file__).with_name("dsmts").glob("*.toml"))}
TIMES = np.arange(51)


def linear_moments(model):
    """With hazards c + W x, the mean and covariance obey closed linear equations."""
    species, changes = model.network.species, model.network.stoichiometry
    size = len(species)

    def hazards(x):
        scope = named({**model.values, **dict(zip(species, x, strict=True))})
        return np.array([evaluate(reaction.hazard, scope) for reaction in model.network.reactions])

    drift = changes @ np.transpose([hazards(unit) - hazards(0 * unit) for unit in np.eye(size)])

    def slopes(_, moments):
        rates, covariance = hazards(moments[:size]), moments[size:].reshape(size, size)
        return [*changes @ rates, *(drift @ covariance + covariance @ drift.T + changes * rates @ changes.T).ravel()]

    start = [*model.to_dict()["initial"].values(), *np.zeros(size**2)]
    moments = integrate.solve_ivp(slopes, (0, 50), start, t_eval=TIMES, rtol=1e-11, atol=1e-11).y
    return moments[:size], np.sqrt(moments[size :: size + 1])


def dimer_moments():
    """The master equation for the number of dimers, from 0 to 50."""
    dimers = np.arange(51)
    counts = np.array([100 - 2 * dimers, dimers])
    rates = np.diag((0.001 * counts[0] * (counts[0] - 1) / 2)[:-1], 1) + np.diag(0.01 * dimers[1:], -1)
    laws = np.array([linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0] for time in TIMES])
    return counts @ laws.T, np.sqrt(np.maximum(counts**2 @ laws.T - (counts @ laws.T) ** 2, 0))


def moments(case):
    means, sds = dimer_moments() if case == "00030" else linear_moments(MODELS[case])
    return dict(zip(MODELS[case].network.species, zip(means, sds, strict=True), strict=True))


@pytest.mark.parametrize("case", MODELS)
def test_gillespie_paths_have_the_exact_means_and_variances(case):
    """The suite's Z and Y statistics, at a family-wise level of 1e-3 over all cases, times and species.

    Its Y assumes a normal kurtosis, which is why correct simulators fail the skewed case 00003. So Y is scaled by
    the sample's own fourth moment, and the suite's plain range of (-5, 5) is kept for the other cases.
    """
    n, limit = 100_000 if case == "00003" else 20_000, stats.norm.isf(1e-3 / 2 / (2 * 50 * 15))
    paths = ff.simulate(MODELS[case], TIMES, replicates=n, seed=int(case))
    for species, (mean, sd) in moments(case).items():
        x = paths[species].to_numpy(float).reshape(n, -1)
        assert (x[:, sd == 0] == mean[sd == 0]).all()
        z = (x[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
        assert (abs(z.mean(axis=0)) * n**0.5 < limit).all()
        excess = (z**2).mean(axis=0) - 1
        assert (abs(excess) * n**0.5 <= limit * (z**2).std(axis=0)).all()
        assert case == "00003" or (abs(excess) * (n / 2) ** 0.5 < 5).all()


@pytest.mark.parametrize("case", MODELS)
def test_the_exact_moments_are_those_that_the_suite_publishes(case):
    published, ours = pd.read_csv(shared(f"data/dsmts/{case}/{case}-results.csv")), moments(case)
    for species in [column.removesuffix("-mean") for column in published if column.endswith("-mean")]:
        np.testing.assert_allclose(
            ours[species], published[[f"{species}-mean", f"{species}-sd"]].T, atol=1e-4, rtol=1e-5
        )
