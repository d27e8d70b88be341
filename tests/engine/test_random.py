from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import Z, assert_drawn_from, on_lanes

from frankenfilter.engine.codegen.flow import counting
from frankenfilter.engine.codegen.read_ahead import ReadAhead
from frankenfilter.engine.codegen.storage import Cell

N = 1_000_000
SAMPLERS = {
    "poisson": lambda stream, a, b: stream.poisson(a),
    "binomial": lambda stream, a, b: stream.binomial(a, b),
    "gamma": lambda stream, a, b: stream.gamma(a),
}


@pytest.fixture(scope="module")
def sample():
    return {name: on_lanes(sampler) for name, sampler in SAMPLERS.items()}


def splitmix(z):
    z %= 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def plain_stream(key, simulation):
    golden = 0x9E3779B97F4A7C15
    a, b = (splitmix(splitmix(splitmix(key + golden) + half * golden) + simulation * golden) for half in (1, 2))
    while True:
        yield ((a + b) % 2**64 >> 12) / 2**52 + 2**-53
        b ^= a
        a, b = ((a << 24 | a >> 40) ^ b ^ b << 16) % 2**64, (b << 37 | b >> 27) % 2**64


def nth_uniform(n):
    return on_lanes(lambda stream, a, b: [stream.uniform() for _ in range(n)][-1])


def test_the_stream_is_its_plain_twin():
    assert splitmix(0x9E3779B97F4A7C15) == 0xE220A8397B1DCDAF  # SplitMix64's first output from seed 0
    plain = [[u for _, u in zip(range(5), plain_stream(7, i), strict=False)][-1] for i in range(40)]
    assert nth_uniform(5)(np.zeros(40), key=7).tolist() == plain


def test_uniforms_are_independent_along_a_stream_and_across_simulations_and_keys():
    first, second = nth_uniform(1), nth_uniform(2)
    u = first(np.zeros(N))
    assert_drawn_from(u, stats.uniform())
    for other in (second(np.zeros(N)), np.roll(u, 1), first(np.zeros(N), key=2)):
        cells = np.bincount((u * 32).astype(int) * 32 + (other * 32).astype(int))
        assert stats.chisquare(cells).pvalue > 1e-5


def test_a_pair_of_normals_is_independent():
    x, y = (on_lanes(lambda stream, a, b, i=i: stream.normals()[i].scaled(1.0))(np.zeros(N)) for i in range(2))
    for z in (x, y, (x + y) / 2**0.5):
        assert_drawn_from(z, stats.norm())
    assert_drawn_from(np.arctan2(x, y), stats.uniform(-np.pi, 2 * np.pi))


@pytest.mark.parametrize("mean", [2e-5, 0.01, 0.7, 4, 25, 59.99, 60, 61.3, 200, 1e4, 1e6])
def test_poisson(sample, mean):
    assert_drawn_from(sample["poisson"](np.full(N, mean)), stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.5),
        (7, 0.93),
        (59, 0.5),
        (60, 0.5),
        (1000, 0.0301),
        (1000, 0.8),
        (1e6, 0.3),
        (1e12, 1e-12),
        (1e9, 1e-7),
    ],
)
def test_binomial(sample, n, p):
    assert_drawn_from(sample["binomial"](np.full(N, n), p), stats.binom(int(n), p))


@pytest.mark.parametrize("shape", [0.02, 0.5, 1, 3.3, 1e4])
def test_gamma(sample, shape):
    assert_drawn_from(sample["gamma"](np.full(N, shape)), stats.gamma(shape))


@pytest.mark.parametrize("size", [1e10, 1e15])
def test_huge_draws_are_normal_and_keep_their_last_digit(sample, size):
    """Their skew is below 1e-4, which a million draws cannot see, and SciPy's quantiles fail out here."""
    for name, mean, variance in (
        ("poisson", size, size),
        ("binomial", size / 4, size * 3 / 16),
        ("gamma", size, size),
    ):
        draws = sample[name](np.full(N, size), 0.25)
        assert_drawn_from(draws, stats.norm(mean, variance**0.5))
        if name != "gamma":
            assert abs((draws % 2).mean() - 0.5) < Z * 0.5 / N**0.5


def test_degenerate_draws(sample):
    assert not sample["poisson"](np.repeat([0, 1e-300], 9999)).any()
    assert sample["binomial"]([0, 5, 5, 1e12], [0.5, 0, 1, 1]).tolist() == [0, 0, 5, 1e12]


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_lane_is_not_moved_by_its_neighbours(name):
    def twice(stream, a, b):
        return SAMPLERS[name](stream, a, b) + 1e6 * SAMPLERS[name](stream, a, b)

    sizes = np.ceil(np.exp(np.random.default_rng(1).uniform(0, 9, 5000)))
    np.testing.assert_array_equal(on_lanes(twice, 2)(sizes, 0.3), on_lanes(twice, 32)(sizes, 0.3))


@pytest.mark.parametrize("passes", [1, 2, 7])
def test_reading_ahead_changes_no_draw(passes):
    def total(wrap, stream, a, b):
        stream, found = wrap(stream), Cell(0.0)
        with counting(passes):
            found.value = found.value * a + stream.log_uniform() * b + stream.uniform()
        return found.value

    plain, ahead = (on_lanes(partial(total, wrap))(np.full(999, 0.7), 3) for wrap in (lambda same: same, ReadAhead))
    assert len(set(plain)) == 999
    np.testing.assert_array_equal(ahead, plain)


@pytest.mark.parametrize("draws", [["uniform"], ["log_uniform"] * 2, ["log_uniform", "uniform", "uniform"], ["fork"]])
def test_a_stream_that_reads_ahead_refuses_any_other_order_of_draws(draws):
    def misuse(stream, a, b):
        ahead = ReadAhead(stream)
        return sum(getattr(ahead, draw)() for draw in draws)

    with pytest.raises(TypeError, match="reads ahead"):
        on_lanes(misuse)
