import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z

import frankenfilter as ff
from frankenfilter.book import efficiency, lattice, measures

COUNTS = [30, 28, 27, 23, 22, 22]
MODEL = ff.Model(["X -> 0 @ k * X"], {"X": 30}, {"k": {"prior": "gamma(4, 60)"}}, {"X": "X"})
DATA = pd.DataFrame({"time": range(1, 6), "X": COUNTS[1:]})
FILTERS = {(10**9, 25): ff.Bootstrap(25), (6, 40): ff.Frankenfilter(6, 0, 40)}  # both often give zero or fall short


@pytest.fixture(scope="module")
def chain():
    return lattice.death(COUNTS, MODEL.priors["k"])


def test_the_time_of_a_small_chain_is_the_sum_of_its_correlations():
    positions, heights = np.array([[0.0], [0.5], [0.5], [1.5]]), np.array([0.5, 0.4, 2.0, 0.3])
    shares = np.array([0.3, 0.2, 0.4, 0.1])
    moves = stats.norm.pdf(positions - positions.T) * shares / heights * np.minimum(1, heights / heights[:, None])
    moves += np.diag(1 - moves.sum(axis=1))
    gaps = positions[:, 0] - shares @ positions[:, 0]
    covariances = [shares * gaps @ np.linalg.matrix_power(moves, lag) @ gaps for lag in range(400)]
    time, (own,) = efficiency.autocorrelation_times(positions, shares, heights, np.eye(1))
    assert time == pytest.approx(own) == pytest.approx(2 * sum(covariances) / covariances[0] - 1)


@pytest.mark.parametrize("settings", FILTERS)
def test_the_exact_efficiency_is_a_long_chains_and_not_that_of_a_noiseless_one(chain, settings):
    run = ff.pmmh.sample(MODEL, DATA, FILTERS[settings], [0.06], chain.step, 100_000, seed=1)
    ess = ff.effective_size(np.log(run.draws))
    exact, noiseless = chain.efficiency(*settings), chain.efficiency(10**9, 5000)
    assert abs(100_000 / exact.time - ess) < Z * measures.ess_error(ess) < abs(100_000 / noiseless.time - ess)
    assert exact.work == pytest.approx(run.simulations / 100_000, rel=0.01)


def test_the_exact_time_changes_smoothly_with_the_particles_and_not_with_the_lattice():
    model, data = ff.examples.load("d50")
    coarse, fine = (lattice.death(data["X"], model.priors["theta"], spacing) for spacing in (0.75, 0.4))
    logs = np.log([coarse.efficiency(10**9, particles).time for particles in range(150, 210, 6)])
    assert np.abs(np.diff(logs, 2)).max() < 0.005
    assert coarse.efficiency(50, 400).cost == pytest.approx(fine.efficiency(50, 400).cost, rel=0.005)


@pytest.mark.parametrize("settings", FILTERS)
def test_banks_find_the_exact_efficiency(chain, settings):
    pilot, found = efficiency.around([0.06], chain.step), []
    for seed in range(20):
        banks = efficiency.run_banks(MODEL, DATA, {"one": FILTERS[settings]}, pilot, chain.step, 1000, seed)
        found.append(banks["one"].efficiency(chain.step))
    exact = chain.efficiency(*settings)
    for name in ("time", "work"):
        values = [getattr(one, name) for one in found]
        assert abs(np.mean(values) - getattr(exact, name)) < Z * stats.sem(values) < 0.2 * np.mean(values)


def test_a_bank_of_zeros_has_no_efficiency():
    bank = efficiency.Bank(np.zeros((5, 1)), np.ones(5), np.full(5, -np.inf), np.ones(5))
    assert bank.efficiency(np.eye(1)).cost == np.inf
