"""A few of the benchmark's posteriors, whose answers are known: what says "converged" is right within its errors."""

import numpy as np
import pytest
from support import ROOT

import frankenfilter as ff


@pytest.mark.parametrize("name", ["ridge", "long tail", "four modes", "saturation"])
def test_the_errors_that_a_fit_claims_are_true(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from judge import PROBLEMS, ratios

    problem = PROBLEMS[name]()
    truth, fits = problem.truth(), [ff.fit(problem.model, problem.data, seed=seed, workers=1) for seed in (5, 8)]
    assert all(fit.run["outcome"].startswith("converged") for fit in fits)
    assert np.abs([ratios(fit, truth) for fit in fits]).max() < 4.5
    without_a_tail = fits[0]
    first = truth.index[0]
    without_a_tail.draws[first] = without_a_tail.draws[first].clip(upper=truth["95%"][first] - 1e-9)
    assert np.abs(ratios(without_a_tail, truth)).max() > 4.5
