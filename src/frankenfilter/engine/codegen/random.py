"""A random stream for each simulation, and exact samplers on lanes.

A stream is Blackman and Vigna's xoroshiro128+, seeded through SplitMix64's hash of the run's key, the row
and the simulation's number. Each sampler advances it by a fixed amount, and does any rejection on a side
stream. So what a lane draws never depends on how long its neighbours took.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from .flow import loop, subroutine, when
from .lanes import INT, Lanes, Number, builtin, constant, where
from .maths import (
    BITS_OF_ONE,
    INF,
    SIGN_BIT,
    exp,
    exp_unchecked,
    floor,
    fma,
    least,
    log1p_unchecked,
    log_binomial,
    log_poisson,
    log_unchecked,
    polynomial,
    sin_unchecked,
    small_to_float,
    sqrt,
)
from .storage import Cell, Memory

GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio: SplitMix64's step from one input to the next
MIXERS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # SplitMix64's two multipliers
INVERSION_LIMIT = 60.0  # the mean past which rejection is the cheaper
_TERMS = 160  # a Poisson count with a mean below the limit passes this with probability under 1e-25
_DOUBT = 2e-4  # covers what a rough log mass leaves out of Stirling's series, and its rounding
_ALMOST_ONE = 1 - 2.0**-46  # keeps a uniform below the sum of the rounded probabilities


def _hash(z: Lanes) -> Lanes:
    z = (z ^ z.unsigned_shift(30)) * MIXERS[0]
    z = (z ^ z.unsigned_shift(27)) * MIXERS[1]
    return z ^ z.unsigned_shift(31)


def _unit(bits: Lanes) -> Lanes:
    """The top 52 bits as a double in [1, 2)."""
    return (bits.unsigned_shift(12) | BITS_OF_ONE).from_bits()


class Normal(NamedTuple):
    """A standard normal draw, kept as its square so that scaling it costs no second square root."""

    square: Lanes
    sign: Lanes  # in the top bit

    def scaled(self, variance: Number) -> Lanes:
        return (sqrt(abs(self.square * variance)).bits() | (self.sign & SIGN_BIT)).from_bits()


class Stream:
    """Each lane's random numbers. Draw from it in every lane alike: never inside a `when` that differs among them."""

    def __init__(self, first: Lanes, second: Lanes) -> None:
        self.first, self.second = Cell(_hash(first)), Cell(_hash(second))

    @classmethod
    def keyed(cls, key: Lanes, row: Lanes, simulation: Lanes) -> "Stream":
        base = _hash(key + GOLDEN)
        first, second = (_hash(base + (2 * row + half) * GOLDEN) for half in (1, 2))
        offset = simulation * GOLDEN
        return cls(first + offset, second + offset)

    def state(self) -> tuple[Lanes, Lanes]:
        """What a side stream is seeded from."""
        return self.first.value, self.second.value

    def fork(self, number: int = 1) -> "Stream":
        """A stream of its own, apart from this one, from its side streams and from a fork of another `number`."""
        first, second = self.state()
        return Stream(first + number * GOLDEN % 2**64, second + GOLDEN)

    def bits(self) -> Lanes:
        """The next 64 random bits. An "fshl" of a number with itself rotates its bits to the left."""
        first, second = self.state()
        mixed = first ^ second
        self.first.value = builtin("fshl", first, first, 24, kind=INT) ^ mixed ^ (mixed << 16)
        self.second.value = builtin("fshl", mixed, mixed, 37, kind=INT)
        return first + second

    def uniform(self) -> Lanes:
        """Strictly between 0 and 1."""
        return _unit(self.bits()) - (1 - 2.0**-53)

    def log_uniform(self) -> Lanes:
        return log_unchecked(self.uniform())

    def normals(self) -> list["Normal"]:
        """Two independent standard normals, by Box and Muller's method.

        Their squares are E (1 + t) and E (1 - t), where E is exponential and t is the sine of a uniform angle.
        Two bits that the angle leaves over give their signs.
        """
        exponential, bits = -self.log_uniform(), self.bits()
        t = sin_unchecked(fma(_unit(bits), math.pi, -1.5 * math.pi))
        return [
            Normal(fma(exponential, t, exponential), bits << 52),
            Normal(fma(exponential, -t, exponential), bits << 53),
        ]

    def normal(self) -> Lanes:
        return self.normals()[0].scaled(1.0)

    def poissons(self, means: Sequence[Lanes]) -> list[Lanes]:
        """For finite means >= 0. All the exponentials come first, where they can overlap."""
        starts = []
        for mean in means:
            small = where(mean >= INVERSION_LIMIT, 0.0, mean)
            state, first = self.state(), exp_unchecked(-small)
            starts.append((state, small, first, fma(self.uniform(), -_ALMOST_ONE, first)))
        counts = []
        for mean, (state, *start) in zip(means, starts, strict=True):
            count, large = Cell(_poisson_by_inversion(*start)), mean >= INVERSION_LIMIT
            with when(large, likely=False):
                count.value = where(large, _poisson_by_rejection(where(large, mean, 1e4), *state), count.value)
            counts.append(count.value)
        return counts

    def poisson(self, mean: Lanes) -> Lanes:
        return self.poissons([mean])[0]

    def binomial(self, n: Lanes, p: Lanes) -> Lanes:
        """For a whole n >= 0 and 0 <= p <= 1."""
        return _binomial(n, p, *self.state(), self.uniform())

    def gamma(self, shape: Lanes) -> Lanes:
        """With rate 1, for a finite shape > 0."""
        return _gamma(shape, *self.state(), self.uniform())


def _inversion(first: Lanes, shortfall: Lanes, factor: Callable[[Lanes], Lanes]) -> Lanes:
    """Every lane walks up its own distribution in step, counting the terms that fall short of its uniform.

    `first` is the chance of 0, and `shortfall` is that less the uniform. The chance of k + 1 is that of k times
    factor(k) / (k + 1).
    """
    inverse_factorials = Memory.table("inverse_factorials", [1 / math.factorial(k) for k in range(_TERMS + 1)])
    term, left = Cell(first), Cell(shortfall)  # the term is the chance times k!, which stays below 1e260
    count, k = Cell(constant(0, INT)), Cell(constant(0, INT), shared=True)
    with loop() as go_on:
        for _ in range(4):
            count.value += left.value.bits().unsigned_shift(63)  # the sign bit: 1 while the sum falls short
            term.value *= factor(k.value)
            k.value += 1
            left.value = fma(term.value, inverse_factorials[k.value], left.value)
        go_on((left.value < 0).any() & (k.value < _TERMS))
    return small_to_float(count.value)


@subroutine
def _poisson_by_inversion(mean: Lanes, first: Lanes, shortfall: Lanes) -> Lanes:
    return _inversion(first, shortfall, lambda _: mean)


def _rejection(stream: Stream, attempt: Callable[[Stream, Lanes], tuple[Lanes, Lanes]]) -> Lanes:
    """Each lane's first accepted attempt. Draws are never negative, so -1 marks a lane still waiting."""
    result = Cell(-1.0)
    with loop() as go_on:
        waiting = result.value < 0
        draw, accepted = attempt(stream, waiting)
        result.value = where(waiting & accepted, draw, result.value)
        go_on(result.value < 0)
    return result.value


def _transformed_rejection(
    stream: Stream,
    shape: tuple[Lanes, Lanes, Lanes],
    squeeze: Lanes,
    scale: Lanes,
    top: Number,
    is_below: Callable[[Lanes, Lanes, Lanes], Lanes],
) -> Lanes:
    """Hörmann's (1993) transformed rejection with a squeeze, which serves the Poisson and the binomial.

    `is_below(log_height, k, wanted)` says whether a point lies under the law, at least in the lanes that are wanted.
    """
    a, b, centre = shape
    whole = floor(centre)  # kept apart, so that a huge centre does not round the offset

    def attempt(stream: Stream, waiting: Lanes) -> tuple[Lanes, Lanes]:
        u, v = stream.uniform() - 0.5, stream.uniform()
        edge = 0.5 - abs(u)
        k = whole + floor(fma(2 * a / edge + b, u, centre - whole))
        inside = (k >= 0) & (k <= top)
        accepted = Cell((edge >= 0.07) & (v <= squeeze))
        with when(wanted := waiting & inside & ~accepted.value):
            accepted.value |= is_below(log_unchecked(v * scale * (edge * edge) / fma(b, edge * edge, a)), k, wanted)
        return k, inside & accepted.value

    return _rejection(stream, attempt)


def _rough_log_mass(k: Lanes, mean: Lanes) -> tuple[Lanes, Lanes]:
    """log(sqrt(2 pi mean) Poisson(k | mean)) without a logarithm, and a bound on its error.

    With z = k + 1/2, Stirling's series gives log k! = z log z - z + log sqrt(2 pi) - 1 / (24 z), nearly. That leaves
    z log(z / mean), which is 2 z artanh(s) for s = (z - mean) / (z + mean), and a few terms of that series suffice.
    """
    z = k + 0.5
    inverse = 1 / ((z + mean) * z)
    s = (z - mean) * z * inverse
    square = s * s
    odd_terms = 2 * z * s * square * polynomial(square, [1 / 3, 1 / 5, 1 / 7, 1 / 9])
    error = where(square < 0.4, abs(odd_terms) * (square * square) * (square * square), INF)
    return fma(z + mean, inverse * (1 / 24), -fma(z - mean, s, odd_terms)), error


def _decided(log_height: Lanes, rough: Lanes, error: Lanes, wanted: Lanes, exact: Callable[[], Lanes]) -> Lanes:
    """Whether the height is below the `exact` log mass, which is worked out only when the rough one leaves a doubt."""
    below = Cell(log_height <= rough)
    with when(wanted & ~(abs(log_height - rough) > error + _DOUBT), likely=False):
        below.value = log_height <= exact()
    return below.value


@subroutine
def _log_binomial_ratio(k: Lanes, mode: Lanes, n: Lanes, p: Lanes) -> Lanes:
    return log_binomial(k, n - k, p, 1 - p) - log_binomial(mode, n - mode, p, 1 - p)


@subroutine
def _poisson_by_rejection(mean: Lanes, first: Lanes, second: Lanes) -> Lanes:
    log_peak = -0.5 * log_unchecked(math.tau * mean)

    def is_below(log_height: Lanes, k: Lanes, wanted: Lanes) -> Lanes:
        rough, error = _rough_log_mass(k, mean)
        return _decided(log_height, rough + log_peak, error, wanted, lambda: log_poisson(k, mean))

    b = 0.931 + 2.53 * sqrt(mean)
    return _transformed_rejection(
        Stream(first, second),
        (-0.059 + 0.02483 * b, b, mean + 0.43),
        0.9277 - 3.6224 / (b - 2),
        1.1239 + 1.1328 / (b - 3.4),
        math.inf,
        is_below,
    )


@subroutine
def _binomial(n: Lanes, chance: Lanes, first: Lanes, second: Lanes, uniform: Lanes) -> Lanes:
    p = least(chance, 1 - chance)
    large = n * p >= INVERSION_LIMIT / 2
    count = Cell(0.0)
    with when(~large):
        count.value = _binomial_by_inversion(where(large, 0.0, n), p, uniform)
    with when(large):
        drawn = _binomial_by_rejection(where(large, n, 1e4), where(large, p, 0.5), Stream(first, second))
        count.value = where(large, drawn, count.value)
    return where(chance > 0.5, n - count.value, count.value)


def _binomial_by_inversion(n: Lanes, p: Lanes, uniform: Lanes) -> Lanes:
    odds, first = p / (1 - p), exp_unchecked(n * log1p_unchecked(-p))
    return least(_inversion(first, fma(uniform, -_ALMOST_ONE, first), lambda k: (n - k.to_float()) * odds), n)


def _binomial_by_rejection(n: Lanes, p: Lanes, stream: Stream) -> Lanes:
    q = 1 - p
    sd = sqrt(n * p * q)
    b = 1.15 + 2.53 * sd
    mode, over_b = floor((n + 1) * p), 1 / b
    hits, misses = (n + 1) * p, (n + 1) * q
    gap = mode + 0.5 - hits
    peak = (1 / 24 - 0.5 * gap * gap) / (hits * q)  # the two rough log masses at the mode, where the gap is small

    def is_below(log_height: Lanes, k: Lanes, wanted: Lanes) -> Lanes:
        """A binomial is two Poisson counts given their total."""
        (one, error), (other, other_error) = _rough_log_mass(k, hits), _rough_log_mass(n - k, misses)
        exact = partial(_log_binomial_ratio, k, mode, n, p)
        return _decided(log_height, one + other - peak, error + other_error, wanted, exact)

    return _transformed_rejection(
        stream,
        (-0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5),
        0.92 - 4.2 * over_b,
        (2.83 + 5.1 * over_b) * sd,
        n,
        is_below,
    )


@subroutine
def _gamma(shape: Lanes, first: Lanes, second: Lanes, uniform: Lanes) -> Lanes:
    """Marsaglia and Tsang's (2000) method. A shape below 1 is raised by 1, and the draw scaled back."""
    d = where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(stream: Stream, _: Lanes) -> tuple[Lanes, Lanes]:
        z = stream.normal()
        step = z / sqrt(9 * d)
        growth = step * (3 + step * (3 + step))  # (1 + step)^3 - 1
        bound = 0.5 * z * z + d * (3 * log1p_unchecked(step) - growth)
        cube = (1 + step) * (1 + step) * (1 + step)
        return d * cube, (step > -1) & (stream.log_uniform() < bound)

    draw = _rejection(Stream(first, second), attempt)
    return where(shape < 1, draw * exp(log_unchecked(uniform) / shape), draw)
