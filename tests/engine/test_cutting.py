"""A leap that would end below zero is cut back, by one rule in the kernels, their twins and the exact filter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from support import assert_drawn_from, assert_unbiased, compiled, death, series

import frankenfilter as ff
from frankenfilter import reference
from frankenfilter.engine.loop import StoppingRule
from frankenfilter.engine.proposals.landing import Landing

# With so few individuals and such long steps, most paths are cut.
REACTIONS = ["B -> 0 @ 1.5 * B", "caught: A + B -> 2 B @ 0.5 * A * B", "2 A -> C @ 0.3 * A"]
CHANGES, START = np.array([[0, -1, -2], [-1, 1, 0], [0, 0, 1]]), np.array([4, 2, 0])


def crowded(method="tau-leap", observe=None):
    return ff.Model(REACTIONS, {"A": 4, "B": 2, "C": 0}, {}, observe, simulator={"method": method, "step": 0.5})


def test_a_leap_takes_no_more_than_there_are():
    model = death(1.5, 2, simulator={"method": "tau-leap", "step": 1})
    left = ff.simulate(model, [1], replicates=50_000, seed=1)["X"]
    chances = [stats.poisson(3).sf(1), stats.poisson(3).pmf(1), stats.poisson(3).pmf(0)]
    assert_drawn_from(left, stats.rv_discrete(values=([0, 1, 2], chances)))
    assert ff.estimate_likelihood(model, series(0), ff.Exact()).log_likelihood == pytest.approx(np.log(chances[0]))


@pytest.mark.parametrize(("method", "step"), [("tau-leap", 1), ("langevin", 0.1)])
def test_a_population_that_dies_out_loses_no_path(method, step):
    model = ff.Model(["X -> 2 X @ 0.4 * X", "X -> 0 @ 0.6 * X"], {"X": 5}, simulator={"method": method, "step": step})
    ends = ff.simulate(model, [10], replicates=100_000, seed=1)["X"]
    assert ends.min() == 0
    assert not ends.isna().any()
    assert ends.mean() == pytest.approx(5 * np.exp(-2), abs=0.1)  # to drop the paths gives 0.9 or more


@pytest.mark.parametrize("method", ["tau-leap", "langevin"])
def test_the_kernel_cuts_as_its_twin_does(method):
    def hazards(x):
        paired = x[0] >= 2 or method == "langevin"
        return np.array([1.5 * x[1], 0.5 * x[0] * x[1], 0.3 * x[0] * paired])

    rng, twin = np.random.default_rng(1), getattr(reference, method.replace("-", "_"))
    plain = np.array([twin(START, hazards, CHANGES, 1, 2, rng) for _ in range(8000)])
    ours = ff.simulate(crowded(method), [1], replicates=100_000, seed=1)[["A", "B", "C"]].to_numpy()
    for mix in [*np.eye(3), [1, 1, 2], [1, -1, 1]]:
        assert stats.ks_2samp(np.round(plain @ mix, 8), np.round(ours @ mix, 8)).pvalue > 1e-5


@given(arrays(int, 3, elements=st.integers(0, 4)), arrays(int, 4, elements=st.integers(-6, 6)), st.booleans())
@settings(max_examples=200)
def test_a_cut_keeps_what_is_conserved_and_leaves_other_leaps_alone(x, counts, whole):
    changes, counts = np.array([[-1, 0, 2, -2], [1, -1, 0, 0], [0, 1, -2, 2]]), abs(counts) if whole else counts
    end, uncut = reference.cut_back(x, changes, counts, whole), x + changes @ counts
    assert end.min() >= 0
    assert end.sum() == pytest.approx(x.sum())
    assert uncut.min() < 0 or (end == uncut).all()


CASES = [
    ({"A": "A", "B": "B"}, {"A": [0, 0], "B": [3, 0]}),
    ({"B": "B"}, {"B": [0, 0]}),
    ({"y": "count(caught)", "z": "poisson(A + 1)"}, {"y": [4, 0], "z": [1, np.nan]}),
]


@pytest.mark.parametrize("proposal", ["forward", "bridge", "landing"])
@pytest.mark.parametrize(("observe", "columns"), CASES)
def test_every_proposal_is_unbiased_where_cutting_is_common(proposal, observe, columns):
    model, data = crowded(observe=observe), pd.DataFrame({"time": [1, 2], **columns})
    truth = ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood
    assert_unbiased(truth, model, data, ff.Frankenfilter(20, 0, 2000, proposal), 10_000)


def test_a_landing_that_only_solves_is_biased(monkeypatch):
    monkeypatch.setattr(Landing, "_add_cut_leap", lambda *_: None)
    model = death(0.8, 3, "1 * X", simulator={"method": "tau-leap", "step": 1})  # a kernel of its own
    estimate = ff.estimate_likelihood(model, series(0), ff.Bootstrap(50, "landing"), seed=1)
    assert estimate.log_likelihood == pytest.approx(stats.poisson(2.4).logpmf(3))  # and not that of 3 or more


@pytest.mark.parametrize(("method", "proposal"), [("tau-leap", "landing"), ("langevin", "forward")])
def test_a_cut_in_one_lane_changes_no_other(method, proposal):
    model = crowded(method, {"y": "B" if method == "tau-leap" else "normal(B, 1)"})
    wide, narrow = (
        compiled(model, series(1, 0), StoppingRule(20.0, 0, 999), proposal=proposal, lanes=lanes) for lanes in (16, 4)
    )
    assert [wide(np.empty(0), key) for key in range(20)] == [narrow(np.empty(0), key) for key in range(20)]
