"""Each plain simulator and proposal draws from the same law as its vector kernel."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z

import frankenfilter as ff
from frankenfilter import reference
from frankenfilter.engine.proposals import bridge, landing

START, CHANGES, STEPS, PATHS = np.array([12, 4]), np.array([[1, -1, 0, -1], [0, 1, -1, 0]]), 3, 3000
REACTIONS = ["A -> 2 A @ 0.6 * A", "A + B -> 2 B @ 0.1 * A * B", "B -> 0 @ 0.9 * B", "A -> 0 @ 0.2 * A"]
LEAPS = {"tau-leap": reference.tau_leap, "binomial-leap": reference.binomial_leap, "langevin": reference.langevin}
LEVEL = 1e-5


def hazards(x):
    return np.array([0.6 * x[0], 0.1 * x[0] * x[1], 0.9 * x[1], 0.2 * x[0]])


def network(method, observe=None, steps=STEPS):
    simulator = {"method": method} | ({} if method == "gillespie" else {"step": 1 / steps})
    return ff.Model(REACTIONS, {"A": 12, "B": 4}, observe=observe, simulator=simulator)


def likeness(ours, theirs):
    """The least p-value of two-sample tests on each column."""
    pairs = zip(np.transpose(ours), np.transpose(theirs), strict=True)
    return min(stats.ks_2samp(np.round(one, 8), np.round(other, 8)).pvalue for one, other in pairs)


def kernel_ends(method, steps=STEPS):
    paths = ff.simulate(network(method, steps=steps), [1], replicates=50_000, seed=1)
    return paths[["A", "B"]].astype(float).eval("total = A + B").to_numpy()


def plain_ends(method):
    rng = np.random.default_rng(1)
    if method == "gillespie":
        ends = [reference.gillespie(START, hazards, CHANGES, 1, rng) for _ in range(PATHS)]
    else:
        ends = [LEAPS[method](START, hazards, CHANGES, 1, STEPS, rng) for _ in range(PATHS)]
    return [[*end, end.sum()] for end in ends]


@pytest.mark.parametrize("method", ["gillespie", *LEAPS])
def test_a_simulator_has_its_kernels_law_and_not_that_of_one_long_leap(method):
    ends = plain_ends(method)
    assert likeness(ends, kernel_ends(method)) > LEVEL
    assert likeness(ends, kernel_ends("tau-leap" if method == "gillespie" else method, steps=1)) < LEVEL


@pytest.mark.parametrize("seen", [{"A": 11, "B": 6}, {"A": 9}])
@pytest.mark.parametrize("proposal", ["bridge", "landing"])
def test_a_proposal_has_its_kernels_weights_and_the_mean_of_forward_simulation(proposal, seen):
    model, data = network("tau-leap", {name: name for name in seen}), pd.DataFrame({"time": [1], **seen})
    rng, arguments = np.random.default_rng(1), (np.eye(2)[: len(seen)], np.array([*seen.values()]), 1, STEPS)
    weights = np.array(
        [getattr(reference, proposal)(START, hazards, CHANGES, *arguments, rng)[1] for _ in range(PATHS)]
    )

    def kernel_weights(name):
        _, log_weights = next(ff.Estimator(model, data, ff.Bootstrap(100_000, name)).particles([], 1))
        return np.append(np.exp(log_weights), np.zeros(100_000 - len(log_weights)))

    ours, other = kernel_weights(proposal), kernel_weights("bridge" if proposal == "landing" else "landing")
    assert stats.binomtest(int((weights > 0).sum()), PATHS, (ours > 0).mean()).pvalue > LEVEL
    assert likeness(weights[weights > 0, None], ours[ours > 0, None]) > LEVEL
    assert likeness(weights[weights > 0, None], other[other > 0, None]) < LEVEL
    forward = kernel_weights("forward")
    assert abs(weights.mean() - forward.mean()) < Z * np.hypot(stats.sem(weights), stats.sem(forward))


def test_the_twins_share_the_engines_constants():
    assert reference.proposals.LEAST_MULTIPLIER == bridge.LEAST_MULTIPLIER
    assert reference.proposals.UNSTEERED == landing.UNSTEERED


@pytest.mark.parametrize("needed", [[-1, 5, 4, -1], [8, -1, -1, -1]])
def test_the_forced_landing_has_its_kernels_weights(needed):
    counts = {f"r{r}": count for r, count in enumerate(needed) if count >= 0}
    reactions = [f"r{r}: {text}" for r, text in enumerate(REACTIONS)]
    model = ff.Model(reactions, {"A": 12, "B": 4}, observe={name: f"count({name})" for name in counts})
    estimator = ff.Estimator(model, pd.DataFrame({"time": [1], **counts}), ff.Bootstrap(100_000, "landing"))
    ours, rng = np.exp(next(estimator.particles([], 1))[1]), np.random.default_rng(1)
    weights = np.array(
        [reference.forced_landing(START, hazards, CHANGES, np.array(needed), 1, rng)[1] for _ in range(1500)]
    )
    assert stats.binomtest(int((weights > 0).sum()), len(weights), len(ours) / 100_000).pvalue > LEVEL
    assert likeness(weights[weights > 0, None], ours[:, None]) > LEVEL
    assert likeness(weights[weights > 0, None], 1.3 * ours[:, None]) < LEVEL
