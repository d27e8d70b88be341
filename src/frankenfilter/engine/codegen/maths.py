"""Elementary functions on lanes, to a few units in the last place. A call to libm would be scalar."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, reduce

import scipy
from numpy.polynomial import Chebyshev, Polynomial

from .lanes import Lanes, Number, builtin, constant, extreme, where

INF, NAN = math.inf, math.nan

# A double has a sign bit, 11 bits of exponent and 52 of fraction. These are the bits of some doubles, as integers.
FRACTION_BITS = 52
SIGN_BIT = 1 << 63
BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_2_TO_52 = 0x4330000000000000  # from 2^52 to 2^53, the fraction's bits count whole numbers
_FRACTION_MASK = 2**FRACTION_BITS - 1
_EXPONENT_BIAS = 1023

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_LOG2_HEAD = round(math.log(2) * 2**32) / 2**32  # short, so that its multiples are exact
_LOG2_TAIL = -4.2009150726810847e-11  # log(2) less the head
_PI_HEAD = round(math.pi * 2**24) / 2**24
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)  # the last term is what the double nearest to pi lacks


def _economised(series: list[float], low: float, high: float, terms: int) -> list[float]:
    """The few coefficients that match a long power series best on an interval."""
    short = Polynomial(series).convert(domain=[low, high], kind=Chebyshev).truncate(terms)
    return short.convert(kind=Polynomial).coef.astype(float).tolist()


_LOG = [2.0, *_economised([2 / (2 * k + 3) for k in range(20)], 0, 0.02944, 7)]
_EXP = [1.0, 1.0, *_economised([1 / math.factorial(k + 2) for k in range(20)], -0.3466, 0.3466, 10)]
_SIN = _economised([(-1) ** k / math.factorial(2 * k + 1) for k in range(20)], 0, (math.pi / 2) ** 2, 9)


def fma(a: Number, b: Number, c: Number) -> Lanes:
    return builtin("fmuladd", a, b, c)


def sqrt(x: Number) -> Lanes:
    return builtin("sqrt", x)


def floor(x: Number) -> Lanes:
    return builtin("floor", x)


def nearest(x: Number) -> Lanes:
    return builtin("rint", x)


def is_number(x: Lanes) -> Lanes:
    """False only for NaN, which marks a missing value or an undefined result."""
    return x == x


def small_to_float(whole: Lanes) -> Lanes:
    """`to_float()` for integers from 0 to 2^52, without the instruction that AVX2 lacks."""
    return (whole | _BITS_OF_2_TO_52).from_bits() - 2.0**FRACTION_BITS


def small_to_int(whole: Lanes) -> Lanes:
    """The reverse of `small_to_float`."""
    return (whole + 2.0**FRACTION_BITS).bits() & _FRACTION_MASK


def least(a: Lanes, b: Number) -> Lanes:
    """The smaller, in one instruction. It gives b if either is NaN."""
    return extreme("<", constant(a), b)


def most(a: Lanes, b: Number) -> Lanes:
    """The larger, in one instruction. It gives b if either is NaN."""
    return extreme(">", constant(a), b)


def combination(coefficients: Iterable[Number], values: Sequence[Lanes], start: Lanes | None = None) -> Lanes:
    """start + coefficients @ values, with no work for a coefficient that is known to be 0."""
    for coefficient, value in zip(coefficients, values, strict=True):
        if isinstance(coefficient, Lanes) or coefficient:
            start = coefficient * value if start is None else start + coefficient * value
    return constant(0.0) if start is None else start


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule. A long one is split into even and odd powers, whose shorter chains can overlap."""
    if len(coefficients) > 8:
        return fma(polynomial(x * x, coefficients[1::2]), x, polynomial(x * x, coefficients[::2]))
    return reduce(lambda total, c: fma(total, x, c), coefficients[-2::-1], constant(coefficients[-1]))


def log_unchecked(x: Lanes) -> Lanes:
    """The logarithm, for a finite x of 1e-307 or more only. It saves the checks that `log` makes."""
    return finish_log(*begin_log(x))


def begin_log(x: Lanes) -> tuple[Lanes, Lanes]:
    """Write x = 2^e m, with m from sqrt(1/2) to sqrt(2). This gives the small s = (m - 1) / (m + 1), and e log 2."""
    bits = x.bits() + (BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = (bits.unsigned_shift(FRACTION_BITS) | _BITS_OF_2_TO_52).from_bits() - (
        2.0**FRACTION_BITS + _EXPONENT_BIAS
    )
    mantissa = ((bits & _FRACTION_MASK) + _BITS_OF_ROOT_HALF).from_bits()
    return (mantissa - 1) / (mantissa + 1), exponent * math.log(2)


def finish_log(s: Lanes, log_power: Lanes) -> Lanes:
    """Add log m, which is 2 artanh(s)."""
    return fma(s, polynomial(s * s, _LOG), log_power)


def log(value: Number) -> Lanes:
    x = constant(value)
    tiny = x < 2.0**-1000
    result = log_unchecked(where(tiny, x * 2.0**100, x)) - where(tiny, 100 * math.log(2), 0.0)
    return where((x > 0) & (x < INF), result, where((x == 0), -INF, where(x > 0, INF, NAN)))


def _reduced_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) as a factor near 1, and a power of two in the low bits of a double."""
    shifted = fma(x, 1 / math.log(2), _ROUNDER)
    power = shifted - _ROUNDER
    return polynomial(fma(power, -_LOG2_TAIL, fma(power, -_LOG2_HEAD, x)), _EXP), shifted


def exp_unchecked(x: Lanes) -> Lanes:
    """The exponential, for |x| < 708 only. It saves the checks that `exp` makes."""
    factor, shifted = _reduced_exp(x)
    return (factor.bits() + (shifted.bits() << FRACTION_BITS)).from_bits()


def exp(value: Number) -> Lanes:
    """The exponential, with results below 3e-308 taken as 0."""
    x = constant(value)
    factor, shifted = _reduced_exp(x)
    half = (factor.bits() + ((shifted.bits() - 1) << FRACTION_BITS)).from_bits()  # half, so that 2^1024 is never formed
    return where(x >= -707.5, where(x < 710, half + half, INF), where(x < 0, 0.0, NAN))


def expm1_unchecked(x: Lanes) -> Lanes:
    """exp(x) - 1, which keeps its digits when x is tiny, for |x| < 708 only."""
    shifted = fma(x, 1 / math.log(2), _ROUNDER)
    power = shifted - _ROUNDER
    rest = fma(power, -_LOG2_TAIL, fma(power, -_LOG2_HEAD, x))
    scale = ((shifted.bits() << FRACTION_BITS) + BITS_OF_ONE).from_bits()
    return fma(scale, rest * polynomial(rest, _EXP[1:]), scale - 1)


def one_less_exp(x: Lanes) -> Lanes:
    """1 - exp(-x), which keeps its digits when x is tiny, for x > -708 only."""
    return -expm1_unchecked(-least(constant(700.0), x))


def power(base: Number, exponent: Number) -> Lanes:
    x = constant(base)
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 16:
        product = reduce(lambda a, b: a * b, [x] * int(abs(exponent)), constant(1.0))
        return product if exponent >= 0 else 1 / product
    y = constant(exponent)
    size = exp(y * log(abs(x)))
    negative = where((floor(y) == y), where((floor(y / 2) == y / 2), size, -size), NAN)
    return where((y == 0), 1.0, where(x < 0, negative, size))


def sin_unchecked(angle: Lanes) -> Lanes:
    """For |angle| <= pi/2 only."""
    return angle * polynomial(angle * angle, _SIN)


def sin(value: Number, half_turns: float = 0.0) -> Lanes:
    """sin(value + pi half_turns). Each whole half turn that is taken off the angle changes the sign."""
    x = constant(value)
    turns = nearest(x * (1 / math.pi) + half_turns)
    rest = fma(turns - half_turns, -_PI_TAIL, fma(turns - half_turns, -_PI_HEAD, x))
    size = sin_unchecked(where(abs(rest) > 2, 0 * x, rest))  # an angle past 1e16 has no digits left to reduce
    return where(floor(turns / 2) == turns / 2, size, -size)


@cache
def _scaled_tail() -> list[float]:
    """The coefficients of exp(z^2 / 2) P(Z > z) / t, in powers of 2 t - 1, where t = 5 / (5 + z). It is smooth."""
    fitted = Chebyshev.interpolate(lambda u: scipy.special.erfcx(5 * (1 - u) / (1 + u) / math.sqrt(2)) / (1 + u), 23)
    return fitted.convert(kind=Polynomial).coef.astype(float).tolist()


def log_normal_tail(z: Lanes) -> Lanes:
    """log P(Z > z) for a standard normal, to about 1e-13, however far out z is."""
    t = 5 / (5 + least(abs(z), 1e300))
    upper = log_unchecked(t * polynomial(2 * t - 1, _scaled_tail())) - 0.5 * z * z
    return where(z < 0, log_unchecked(1 - exp(upper)), upper)


def log1p(x: Lanes) -> Lanes:
    """The second term restores what rounding 1 + x lost."""
    y = 1 + x
    return log(y) + where((y > 0) & (y < INF), (x - (y - 1)) / y, 0.0)


def log1p_unchecked(x: Lanes) -> Lanes:
    """For a finite x above -1 only."""
    y = 1 + x
    return log_unchecked(y) + (x - (y - 1)) / y


def deviance(k: Lanes, mean: Lanes) -> Lanes:
    """k log(k / mean) + mean - k, accurate when k and mean are huge and close."""
    gap = k - mean
    ratio = k / mean
    close = abs(gap) < 0.5 * mean
    lost = where(close, ((1 - ratio) + gap / mean) / ratio, 0.0)  # what rounding the ratio lost
    return where((k == 0), mean, where(mean < INF, fma(k, log(ratio) + lost, -gap), INF))


def log_poisson_peak(k: Lanes) -> Lanes:
    """k log k - k - log k!, for real k >= 0: the Poisson log probability of k when the mean is k.

    With `deviance` it gives every density that has a gamma function in it, free of cancellation.
    """
    small = k < 12
    n = where(small, k + 12, k)
    inverse = 1 / n
    series = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
    stirling = -0.5 * log_unchecked(math.tau * n) - inverse * polynomial(inverse * inverse, series)
    rising = reduce(lambda a, b: a * b, [(k + i) * inverse for i in range(1, 13)])
    shift = k * log_unchecked(most(k * inverse, 1e-300)) + 12 + log_unchecked(rising)
    return where((k == 0), 0.0, where(small, stirling + shift, stirling))


def log_poisson(k: Lanes, mean: Lanes) -> Lanes:
    return log_poisson_peak(k) - deviance(k, mean)


def log_binomial(hits: Lanes, misses: Lanes, p: Lanes, q: Lanes) -> Lanes:
    """The log probability of these hits and misses, as two Poisson counts given their total."""
    n = hits + misses
    return log_poisson(hits, n * p) + log_poisson(misses, n * q) - log_poisson_peak(n)
