import numpy as np
import pytest
from scipy import signal
from support import Z

import frankenfilter as ff
from frankenfilter.book import measures


def autoregression(rng, length, memory):
    """Its ESS is length (1 - memory) / (1 + memory)."""
    return signal.lfilter([1], [1, -memory], rng.normal(size=length + 1000))[1000:]


def lazy(rng, length, moves):
    """Independent draws, each kept until the chain next moves. Its autocorrelations are powers of 1 - moves."""
    return rng.normal(size=length + 1)[np.cumsum(rng.random(length) < moves)]


@pytest.mark.parametrize("chain", [lambda rng: autoregression(rng, 8000, 0.95), lambda rng: lazy(rng, 8000, 0.05)])
def test_the_ess_and_its_error_are_right_for_chains_of_known_ess(chain):
    rng, truth = np.random.default_rng(1), 8000 * 0.05 / 1.95
    sizes = np.array([ff.effective_size(chain(rng)) for _ in range(100)])
    assert abs(sizes.mean() - truth) < Z * sizes.std() / 10
    assert 0.7 < measures.ess_error(truth) / sizes.std() < 1.4


def test_a_chain_of_five_points_is_worth_about_five_though_the_papers_measure_says_hundreds():
    chain = np.repeat(np.random.default_rng(1).normal(size=(5, 2)), 10_000, axis=0)
    assert ff.effective_size(chain) < 10
    assert measures.multivariate_ess(chain) > 200
    assert ff.effective_size(np.ones(500)) == 1


def test_the_ess_is_that_of_the_slowest_parameter():
    rng = np.random.default_rng(1)
    slow = autoregression(rng, 5000, 0.9)
    assert ff.effective_size(np.column_stack([rng.normal(size=5000), slow])) == ff.effective_size(slow)


@pytest.mark.parametrize("draws", [[1.0, 2.0], np.zeros((4, 100, 2)), [np.nan] * 100])
def test_what_is_not_one_chain_is_refused(draws):
    with pytest.raises(ff.InputError, match="one chain"):
        ff.effective_size(draws)


def test_the_multivariate_ess_of_an_autoregression():
    rng, length = np.random.default_rng(1), 100_000
    chain = np.column_stack([autoregression(rng, length, 0.8) for _ in range(2)]) @ [[1, 3], [0, 2]]
    error = length**-0.25  # relative: that of the root of a 2 by 2 Wishart determinant, from sqrt(length) batches
    assert measures.multivariate_ess(chain) == pytest.approx(length / 9, rel=Z * error)


def test_agreement_allows_for_the_number_of_comparisons():
    assert not measures.agree([3.5], [0], [1]).any()
    assert measures.agree([3.5] * 100, [0] * 100, [1] * 100).all()
