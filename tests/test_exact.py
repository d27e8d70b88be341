import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import arrivals, assert_unbiased, death, lotka_volterra, series

import frankenfilter as ff

NA = np.nan
LEAP = {"method": "tau-leap", "step": 0.5}


def exact(model, data):
    return ff.estimate_likelihood(model, data, ff.Exact())


def smallpox(ended):
    model, data = ff.examples.load("abakaliki")
    return model, data if ended else data.assign(I=NA)


@pytest.mark.parametrize(
    ("truth", "model", "data"),
    [
        (-40.517993, *ff.examples.load("eyam")),
        (-68.924298, *smallpox(ended=True)),
        (-66.663455, *smallpox(ended=False)),
        (-4.326024, arrivals(), series(2, 1, 3)),
        (-3.019171, arrivals(), series(2, NA, 3)),
        (-1.735824, death(), series(NA, 7)),
        (-2.559021, death(start="discrete_uniform(8, 12)"), series(10, 9, times=[0, 1])),
        (stats.poisson.logpmf(3, 7 * np.exp(-0.1)), death(start="poisson(7)"), series(3)),
        (stats.poisson.logpmf([1, 3], 1).sum(), arrivals(observe="binomial(count(arrival), 0.5)"), series(1, 3)),
        (stats.poisson.logpmf(150, 4), arrivals(observe="X"), series(NA, 150)),
        (stats.poisson.logpmf(60, 4), arrivals(observe="X", simulator=LEAP), series(NA, 60)),
        (stats.binom.logpmf(1, 100, np.exp(-0.01)), death(0.01, 100), series(1)),
        (stats.poisson.logsf(1, 3), death(3, 2, simulator=LEAP), series(0, times=[0.5])),
        (-np.inf, death(), series(9, 10)),
        (-np.inf, death(0), series(9)),
    ],
)
def test_the_exact_filter_gives_known_likelihoods(truth, model, data):
    assert exact(model, data).log_likelihood == pytest.approx(truth, abs=1e-6)


def test_an_unbounded_count_is_truncated_and_the_loss_reported():
    model = ff.Model(["0 -> X @ 40", "X -> 0 @ 0.5 * X"], {"X": 0}, observe={"y": "X"})
    result = exact(model, series(55, times=[2]))
    assert result.log_likelihood == pytest.approx(stats.poisson.logpmf(55, 80 * (1 - np.exp(-1))), abs=1e-10)
    assert 0 < result.lost_mass < 1e-10


def test_many_rows_that_together_favour_the_truncated_tail():
    x = np.arange(1, 400)
    truth = np.logaddexp.reduce(stats.poisson.logpmf(x, 5) + 40 * stats.norm.logpdf(150, x, 20))
    assert exact(death(0, "poisson(5)", "normal(X, 20)"), series(*[150] * 40)).log_likelihood == pytest.approx(truth)


def test_an_undefined_law_is_no_error_on_a_path_that_another_column_rules_out():
    model, data = ff.Model(["X -> 0 @ X"], {"X": 3}, observe={"y": "normal(X, X)", "z": "X^2"}), series(0, z=[1])
    truth = stats.binom.logpmf(1, 3, np.exp(-1)) + stats.norm.logpdf(1)
    assert exact(model, data).log_likelihood == pytest.approx(truth)
    assert_unbiased(truth, model, data)


def test_against_a_dense_matrix_exponential_with_a_hazard_that_bounds_the_state():
    model, x = ff.Model(["0 -> X @ 6 - X", "X -> 0 @ X^2 / 4"], {"X": 1}, observe={"y": "normal(X, 1)"}), np.arange(7)
    generator = np.diag(6.0 - x[:-1], 1) + np.diag(x[1:] ** 2 / 4, -1)
    move = linalg.expm(generator - np.diag(generator.sum(axis=1)))
    truth = move[1] * stats.norm.pdf(2.5, x) @ move @ stats.norm.pdf(5, x)
    assert exact(model, series(2.5, 5)).log_likelihood == pytest.approx(np.log(truth), abs=1e-12)
    with pytest.raises(ff.SimulationError, match=r"reaction 1.*negative"):
        exact(ff.Model(["0 -> X @ 2.5 - X"], {"X": 1}, observe={"y": "poisson(X)"}), series(2))


@pytest.mark.parametrize("simulator", [{}, LEAP])
@pytest.mark.parametrize(
    "noise",
    [
        "normal(I, 0.5 * I)",
        "lognormal(log(I), 1)",
        "gamma(5, 5 / I)",
        "exponential(1 / I)",
        "uniform(0, 2 * I)",
        "negative_binomial(I, 2)",
        "discrete_uniform(0, I)",
    ],
)
def test_the_engine_agrees_on_a_model_with_everything(noise, simulator):
    model = ff.Model(
        ["S + I -> 2 I @ 0.1 * open * S * I", "out: I -> 0 @ 0.3 * I"],
        {"S": "8 - I", "I": "binomial(4, 0.6)"},
        observe={"y": noise, "gone": "count(out)"},
        simulator=simulator,
        data={"group": "town", "covariates": ["open"]},
    )
    data = pd.DataFrame(
        {
            "town": list("aaabb"),
            "time": [1, 2, 3, 0.7, 1.4],
            "open": [1, 0, 2, 1, 1],
            "y": [2, NA, 3, 1, 2],
            "gone": [1, 1, NA, 0, 1],
        }
    )
    assert_unbiased(exact(model, data).log_likelihood, model, data, ff.Frankenfilter(10, 0, 200), 8000)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ff.examples.load("flu"),
        (lotka_volterra("tau-leap", {"y": "A"}).with_values(a=50), series(99)),
        (death(start=10**9, observe="poisson(X)"), series(9)),
    ],
)
def test_too_large_a_model_is_refused(model, data):
    with pytest.raises(ff.SimulationError, match="too large for the exact filter"):
        exact(model, data)


@pytest.mark.filterwarnings("ignore:the chains mixed poorly")
def test_a_fit_can_use_the_exact_filter():
    fit = ff.fit(death(prior="gamma(2, 10)"), series(9, 7), ff.Exact(), iterations=500, warmup=200, workers=1, seed=1)
    summary = fit.summary().loc["k"]
    assert abs(summary["mean"] - 0.182180) < 4.5 * summary["mcse"] < 0.02
