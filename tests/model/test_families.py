"""Every distribution in the table, against SciPy. A new one needs only a line in CASES."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_drawn_from, assert_unbiased, death, series

import frankenfilter as ff
from frankenfilter.model.distributions import parse_distribution
from frankenfilter.model.expressions import evaluate, named
from frankenfilter.model.families import FAMILIES


class RoundedNormal(stats.rv_discrete):
    def _cdf(self, y, mean):
        return stats.norm.cdf(y + 0.5, mean, 6)

    def _pmf(self, y, mean):
        return self._cdf(y, mean) - (y > 0) * self._cdf(y - 1, mean)


# Each family with arguments in a count X, from 1 to 10; and SciPy's own version of that, as a function of X.
CASES = {
    "normal(X, 2)": lambda x: stats.norm(x, 2),
    "lognormal(log(X), 0.5)": lambda x: stats.lognorm(0.5, scale=x),
    "gamma(3, 3 / X)": lambda x: stats.gamma(3, scale=x / 3),
    "beta(X, 2)": lambda x: stats.beta(x, 2),
    "exponential(1 / X)": lambda x: stats.expon(scale=x),
    "uniform(0.5, X)": lambda x: stats.uniform(0.5, x - 0.5),
    "discrete_uniform(1, X)": lambda x: stats.randint(1, x + 1),
    "poisson(X)": lambda x: stats.poisson(x),
    "binomial(X, 0.3)": lambda x: stats.binom(x, 0.3),
    "beta_binomial(X, 2, 0.6)": lambda x: stats.betabinom(x, 2, 0.6),
    "negative_binomial(X, 0.7)": lambda x: stats.nbinom(0.7, 0.7 / (0.7 + x)),
    "log_uniform(0.5, X)": lambda x: stats.loguniform(0.5, x),
    "rounded_normal(X, 6)": lambda x: RoundedNormal()(x),
}
IN_MODELS = [text for text in CASES if parse_distribution(text).family.model]
PRIORS = [text for text in CASES if parse_distribution(text).family.prior]


def test_every_family_has_a_case():
    assert {parse_distribution(text).family.name for text in CASES} == FAMILIES.keys()


@pytest.mark.parametrize("text", IN_MODELS)
def test_observations_are_drawn_from_the_law_and_its_centre_is_central(text):
    law = CASES[text](10)
    assert_drawn_from(ff.simulate(death(0, observe=text), [1], replicates=200_000, seed=1)["y"], law)
    centre = evaluate(parse_distribution(text).centre(), named({"X": 10.0}))
    assert centre in (pytest.approx(law.mean()), pytest.approx(law.median()))


@pytest.mark.parametrize("text", IN_MODELS)
def test_the_exact_filter_and_the_kernel_give_the_likelihood_of_an_observation(text):
    model, y = death(0, "discrete_uniform(1, 10)", text), CASES[text](7).median()
    law = CASES[text](np.arange(1, 11))
    truth = np.log(np.mean(law.pmf(y) if parse_distribution(text).family.discrete else law.pdf(y)))
    assert ff.estimate_likelihood(model, series(y), ff.Exact()).log_likelihood == pytest.approx(truth)
    assert_unbiased(truth, model, series(y))


@pytest.mark.parametrize("text", IN_MODELS)
def test_success_is_at_most_1_and_for_a_count_no_less_than_its_probability(text):
    y = CASES[text](7).median()
    row = ff.estimate_likelihood(death(0, 8, text), series(y), ff.Bootstrap(1), seed=1).intervals.iloc[0]
    least = np.exp(row["log_likelihood"]) if parse_distribution(text).family.discrete else 0
    assert least * (1 - 1e-12) <= row["success"] <= 1 + 1e-12


@pytest.mark.parametrize("text", PRIORS)
def test_a_prior_has_the_laws_support_density_and_draws(text):
    prior, law, rng = death(prior=text.replace("X", "10")).priors["k"], CASES[text](10), np.random.default_rng(1)
    assert prior.support == law.support()
    assert prior.typical in (pytest.approx(law.mean()), pytest.approx(law.median()))
    assert prior.support[0] > -np.inf or prior.spread == pytest.approx(law.std())
    points = law.ppf([0.001, 0.3, 0.9])
    np.testing.assert_allclose([prior.log_density(x) for x in points], law.logpdf(points), atol=1e-12)
    assert integrate.quad(lambda x: np.exp(prior.log_density(x)), *prior.support)[0] == pytest.approx(1)
    assert_drawn_from(np.array([prior.draw(rng) for _ in range(20_000)]), law)


def test_a_beta_binomial_count_of_a_death_process():
    model = death(0.2, 20, "beta_binomial(X, 2, 3)")
    assert ff.estimate_likelihood(model, series(5, 8), ff.Exact()).log_likelihood == pytest.approx(-4.9402, abs=1e-4)
    assert_unbiased(-4.9402, model, series(5, 8))
