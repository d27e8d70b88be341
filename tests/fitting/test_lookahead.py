"""Guides may be anything without bias, and those that are learned cut the noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, series

import frankenfilter as ff
from frankenfilter.engine.aids import Aids
from frankenfilter.support.jobs import Workers
from frankenfilter.tuning import lookahead

# How many there were at the start shows only at the last row.
MODEL = ff.Model(
    ["X -> 0 @ k * X"],
    {"X": "poisson(12)"},
    {"k": {"value": 0.05, "prior": "gamma(20, 400)"}},
    {"y": "poisson(X * seen)"},
    data={"covariates": ["seen"]},
)
DATA = series(*[0] * 7, 150, seen=[0.001] * 7 + [10])


def ratios(guides, filter, runs):
    truth = ff.estimate_likelihood(MODEL, DATA, ff.Exact()).log_likelihood
    estimator = ff.Estimator(MODEL, DATA, filter, Aids(guides=guides, knots=np.array([[0.03], [0.06]])))
    return np.exp([estimator([0.05], key) - truth for key in range(runs)])


@pytest.mark.parametrize("filter", [ff.Bootstrap(100), ff.Frankenfilter([90] * 7 + [3], 0, 200)])
def test_an_arbitrary_guide_is_unbiased_unless_the_last_row_has_one(filter):
    guides = np.tile([2, 30, 14, 0.2, -0.01], (2, 8, 1, 1))
    guides[1, :, :, :3] = 0
    guides[0, 3] = [5, 20, 10, -0.1, 0.005]
    wrong = ratios(guides, filter, 8000)
    guides[:, -1] = 0
    right = ratios(guides, filter, 8000)
    assert ratios(guides, ff.Exact(), 1) == pytest.approx(1)  # which has no use for a guide
    assert abs(right.mean() - 1) < Z * right.std() / len(right) ** 0.5 < 0.1
    assert abs(wrong.mean() - 1) > Z * wrong.std() / len(wrong) ** 0.5


def test_learned_guides_cut_the_variance():
    points = np.linspace(0.03, 0.06, 24)[:, None]
    estimator = ff.Estimator(MODEL, DATA, ff.Bootstrap(400))
    guides = lookahead.learn(estimator, points, np.random.default_rng(1), Workers(1, 1)).guides
    assert ratios(guides, ff.Bootstrap(100), 2000).var() < ratios(None, ff.Bootstrap(100), 2000).var() / 2


def test_a_guided_fit_resumes_and_smooths_and_reports_each_rows_own_likelihood(tmp_path, monkeypatch):
    monkeypatch.setattr(lookahead, "LEAST_WORK", 0)
    data = series(*[0] * 7, 190, seen=DATA["seen"])
    ff.fit(MODEL, data, iterations=300, seed=1, workers=1, out=tmp_path)
    fit = ff.fit(MODEL, data, iterations=1500, workers=1, out=tmp_path, resume=True)
    assert fit.checkpoint.learned.aids.guides is not None
    pd.testing.assert_frame_equal(fit.draws, ff.fit(MODEL, data, iterations=1500, seed=1, workers=1).draws)
    np.testing.assert_allclose(fit.intervals()["log_likelihood"][:7], -0.01, atol=0.005)
    # The last count is Poisson a priori, whatever k is, so its law given the data is a short sum.
    x, k = np.arange(1, 60)[:, None], stats.gamma(20, scale=1 / 400).ppf(np.linspace(0.0005, 0.9995, 1000))
    exact = (stats.poisson.pmf(x, 12 * np.exp(-8 * k)) * stats.poisson.pmf(190, 10 * x) * np.exp(-0.007 * x)).sum(
        axis=1
    )
    last = ff.load_fit(tmp_path).predict(samples=500).query("time == 8")["X"]
    assert abs(last.mean() - np.average(x[:, 0], weights=exact)) < Z * last.sem()
