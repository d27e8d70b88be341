import mpmath
import numpy as np
import pytest
from scipy import stats
from support import on_lanes

from frankenfilter.engine.codegen import maths
from frankenfilter.engine.codegen.lanes import constant
from frankenfilter.engine.laws import law_of, value_of
from frankenfilter.model.distributions import parse_distribution
from frankenfilter.model.expressions import evaluate, named, parse

RNG = np.random.default_rng(1)
ODD = [0.0, -0.0, -1.0, 1.0, 5e-324, 1e308, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (maths.log, np.log, [*np.exp(RNG.uniform(-740, 709, 9999)), *RNG.uniform(0.5, 2, 9999), *ODD]),
        (maths.exp, np.exp, [*RNG.uniform(-707, 709.7, 9999), *RNG.normal(size=999), -800, 709.9, *ODD]),
        (
            maths.log1p,
            np.log1p,
            [*-np.exp(RNG.uniform(-60, 0, 999)), *np.exp(RNG.uniform(-60, 9, 999)), *ODD],
        ),
        (maths.sin_unchecked, np.sin, RNG.uniform(-np.pi / 2, np.pi / 2, 999)),
    ],
)
def test_elementary_functions_are_good_to_a_few_ulps(ours, theirs, x):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_lanes(lambda _, a, b: ours(a))(x), theirs(x), rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    ["a^b", "a^3 - a^-2 + b^0", "min(a, b, 1) / max(a, b)", "sqrt(a) * exp(-b) + log(a * b)", "2^a / 0"],
)
def test_expressions_on_lanes_agree_with_numpy(text):
    a, b = (x.ravel() for x in np.meshgrid(*[[-3, -2, -0.5, 0, 0.5, 1, 2, 7]] * 2))
    ours = on_lanes(lambda _, a, b: value_of(parse(text), named({"a": a, "b": b})))(a, b)
    np.testing.assert_allclose(ours, evaluate(parse(text), named({"a": a, "b": b})), rtol=1e-13)


def test_the_poisson_mass_keeps_its_digits_from_tiny_to_huge():
    mpmath.mp.dps = 50
    cases = [(k, m) for k in (0, 1e-9, 0.3, 1, 5, 11.9, 12, 400) for m in (1e-200, 0.1, 7, 500)]
    cases += [(m + z * m**0.5, m) for m in (1e4, 1e9, 1e15) for z in (-3, 0, 1)]
    exact = [float(k * mpmath.log(m) - m - mpmath.loggamma(mpmath.mpf(k) + 1)) for k, m in cases]
    ours = on_lanes(lambda _, k, mean: maths.log_poisson(k, mean))(*np.transpose(cases))
    np.testing.assert_allclose(ours[:-3], exact[:-3], rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(ours[-3:], exact[-3:], rtol=1e-8)


def density(text, part=0):
    def weigh(_, x, y):
        return law_of(parse_distribution(text), named({"x": x}), False).log_density(y)[part] + constant(0.0)

    return on_lanes(weigh)


LAWS = {
    "normal(x, 2)": lambda x, y: stats.norm(x, 2).logpdf(y),
    "lognormal(log(x), 0.4)": lambda x, y: stats.lognorm(0.4, scale=x).logpdf(y),
    "gamma(50, 50 / x)": lambda x, y: stats.gamma(50, scale=x / 50).logpdf(y),
    "gamma(0.3, x / 100)": lambda x, y: stats.gamma(0.3, scale=100 / x).logpdf(y),
    "exponential(1 / x)": lambda x, y: stats.expon(scale=x).logpdf(y),
    "uniform(x - 2, x + 2)": lambda x, y: stats.uniform(x - 2, 4).logpdf(y),
    "discrete_uniform(x - 1, x + 1)": lambda x, y: stats.randint(x - 1, x + 2).logpmf(y),
    "poisson(x)": lambda x, y: stats.poisson(x).logpmf(y),
    "binomial(x, 0.3)": lambda x, y: stats.binom(x, 0.3).logpmf(y),
    "binomial(x, 1)": lambda x, y: stats.binom(x, 1).logpmf(y),
    "negative_binomial(x, 3)": lambda x, y: stats.nbinom(3, 3 / (3 + x)).logpmf(y),
}


@pytest.mark.parametrize("text", LAWS)
def test_densities_are_scipys_and_success_is_their_share_of_the_supremum(text):
    x, log_f, log_success = np.arange(1.0, 400), density(text), density(text, 1)
    for y in (1, 6, 30):
        exact = LAWS[text](x, y)
        np.testing.assert_allclose(log_f(x, y), exact, rtol=1e-11, atol=1e-11)
        np.testing.assert_allclose(log_success(x, y), exact - exact.max(), rtol=1e-11, atol=1e-11)


def test_densities_in_the_tail_and_at_zero():
    assert density("negative_binomial(mean=x, size=3)")([5], 400) == pytest.approx(-179.646673, abs=1e-6)
    for text in ("negative_binomial(x, 3)", "poisson(x)", "binomial(x, 0.5)", "binomial(9, x)"):
        for part in (0, 1):
            assert density(text, part)([0, 0], [0, 1]) == pytest.approx([0, -np.inf], abs=1e-14)
