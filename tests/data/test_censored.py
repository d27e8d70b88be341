"""A cell such as <5 has the probability of the counts that it covers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import SIR, Z, arrivals, assert_posterior, assert_unbiased, death, errors_from

import frankenfilter as ff

SUPPRESSED = pd.DataFrame({"time": range(1, 9), "y": [6, "<5", "<5", 5, "< 5", "≤4", 7, "0-4"]})
FILTERS = [
    ff.Frankenfilter(10, 0, 30),
    ff.Bootstrap(60),
    ff.Alive(10),
    ff.Frankenfilter(10, 0, 100, "bridge"),
    ff.Frankenfilter(10, 0, 100, "landing"),
]


def log_likelihood(rate):
    return stats.poisson.logpmf([6, 5, 7], np.expand_dims(rate, -1)).sum(axis=-1) + 5 * stats.poisson.logcdf(4, rate)


@pytest.mark.parametrize("filter", FILTERS, ids=repr)
def test_every_filter_is_unbiased_for_censored_exact_counts(exact, filter):
    assert exact(arrivals(4), SUPPRESSED) == pytest.approx(log_likelihood(4))
    assert_unbiased(log_likelihood(4), arrivals(4), SUPPRESSED, filter)


@pytest.mark.filterwarnings("ignore:the values of .y. follow rows")
def test_to_call_them_missing_is_biased():
    missing = SUPPRESSED.assign(y=pd.to_numeric(SUPPRESSED["y"], errors="coerce"))
    assert abs(errors_from(log_likelihood(4), arrivals(4), SUPPRESSED, FILTERS[0])) < Z
    assert ff.estimate_likelihood(arrivals(4), missing, ff.Exact()).log_likelihood > log_likelihood(4) + 2


@pytest.mark.parametrize("law", ["I", "poisson(I)", "binomial(I, 0.6)", "negative_binomial(I, 2)"])
@pytest.mark.parametrize("simulator", [{}, {"method": "tau-leap", "step": 0.5}])
def test_a_censored_cell_is_the_sum_over_the_counts_that_it_covers(exact, law, simulator):
    model = ff.Model(*SIR, {"S": "S", "y": law}, simulator=simulator)

    def table(first, last):
        return pd.DataFrame({"time": [3, 1, 2], "S": [np.nan, 7, "5 to 7"], "y": [last, first, 2]})

    each = [exact(model, table(first, last)) for first, last in itertools.product([1, 2, 3], [0, 1])]
    assert exact(model, table("1-3", "<2")) == pytest.approx(special.logsumexp(each))
    assert_unbiased(special.logsumexp(each), model, table("1-3", "<2"))


def test_a_censored_count_far_in_the_tail_does_not_underflow():
    model, data = death(0, 2000, "poisson(X)"), pd.DataFrame({"time": [1], "y": ["<5"]})
    truth = special.logsumexp(stats.poisson.logpmf(range(5), 2000))
    for filter in (ff.Exact(), ff.Bootstrap(4)):
        assert ff.estimate_likelihood(model, data, filter, seed=1).log_likelihood == pytest.approx(truth)


@pytest.mark.parametrize("filter", FILTERS, ids=repr)
def test_every_filter_is_unbiased_for_counts_that_are_censored_above(exact, filter):
    data = pd.DataFrame({"time": range(1, 6), "y": [">5", 3, "≥4", "4+", ">=0"]})
    truth = stats.poisson.logsf([5, 3, 3], 4).sum() + stats.poisson.logpmf(3, 4)
    assert exact(arrivals(4), data) == pytest.approx(truth)
    assert_unbiased(truth, arrivals(4), data, filter)


@pytest.mark.parametrize("above", [0, 20, 60, 85, 250, 400])
@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("poisson(X)", stats.poisson(40)),
        ("negative_binomial(X, 4)", stats.nbinom(4, 4 / 44)),
        ("binomial(10 * X, 0.1)", stats.binom(400, 0.1)),
        ("beta_binomial(3 * X, 2, 50)", stats.betabinom(120, 2, 50)),
    ],
)
def test_the_chance_above_a_count_is_right_far_into_the_tail(text, law, above):
    model, data = death(0, 40, text), pd.DataFrame({"time": [1], "y": [f">{above}"]})
    truth = special.logsumexp(law.logpmf(range(above + 1, 3000)))
    for filter in (ff.Bootstrap(4), ff.Exact()):
        assert ff.estimate_likelihood(model, data, filter, seed=1).log_likelihood == pytest.approx(truth, abs=1e-4)


def test_a_fit_finds_the_posterior_and_its_folder_keeps_the_censoring(tmp_path):
    model = ff.Model(**arrivals().to_dict() | {"parameters": {"k": {"value": 300, "prior": "gamma(1, 0.01)"}}})
    grid = np.linspace(0.5, 12, 2000)
    weights = special.softmax(log_likelihood(grid) - 0.01 * grid)
    mean = weights @ grid
    assert mean == pytest.approx(4.09, abs=0.005)
    settings = {"seed": 1, "workers": 1, "warmup": 300, "chains": 2, "out": tmp_path}
    ff.fit(model, SUPPRESSED, iterations=1500, **settings)
    assert_posterior(
        ff.fit(model, SUPPRESSED, iterations=2500, resume=True, **settings),
        "k",
        mean,
        np.sqrt(weights @ (grid - mean) ** 2),
    )
    arrived = ff.load_fit(tmp_path).predict().groupby("time")["y"].max()
    assert arrived.tolist() == [6, 4, 4, 5, 4, 4, 7, 4]
    with pytest.raises(ff.InputError, match="not those of the saved fit"):
        ff.fit(model, SUPPRESSED.replace("<5", "<4"), resume=True, **settings)


@pytest.mark.parametrize(
    ("law", "cell", "message"),
    [
        ("normal(X, 1)", "<5", "only a count can be censored"),
        ("X / 2", "<5", "only a count can be censored"),
        ("poisson(X)", "<5000", "limit of 1,000"),
        ("X", "<0", "covers no count"),
        ("poisson(X)", ">5000", "limit of 1,000"),
        ("X", "*", "NA would bias the fit"),
    ],
)
def test_what_cannot_be_censored_is_refused(exact, law, cell, message):
    with pytest.raises(ff.InputError, match=f"line 2, column 'y'.*{message}"):
        exact(death(observe=law), f"time,y\n1,{cell}")


def test_a_column_that_shows_its_zeros_is_asked_whether_they_are_withheld(exact):
    with pytest.warns(ff.FrankenfilterWarning, match="write 1-4 instead"):
        exact(arrivals(), "time,y\n1,0\n2,<5")
