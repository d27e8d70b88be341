"""The mean estimate against exact likelihoods. Means of likelihoods are compared, never means of logs."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import Z, arrivals, assert_unbiased, death, errors_from, series

import frankenfilter as ff

NA = np.nan
TIGHT = {"success": 3, "max_sims": 8}
FILTERS = [
    ff.Frankenfilter(success=10, max_sims=1000),
    ff.Frankenfilter(**TIGHT),
    ff.Frankenfilter(success=2, min_sims=5, max_sims=9),
    ff.Frankenfilter(success=0.5, max_sims=4),
    ff.Bootstrap(6),
]


def forward(start, move, likelihoods):
    """The log-likelihood of a hidden Markov chain."""
    for likelihood in likelihoods:
        start = start @ move * likelihood
    return np.log(start.sum())


X = np.arange(11)
SURVIVE = stats.binom.pmf(X, X[:, None], np.exp(-0.1))
LEAP = stats.poisson.pmf(X[:, None] - X, 0.05 * X[:, None])


def langevin_case():
    """Arrivals at a constant rate from far above zero are a Brownian motion with drift."""
    model = ff.Model(
        ["0 -> X @ 2"], {"X": 100}, {}, {"y": "normal(X, 1)"}, simulator={"method": "langevin", "step": 0.3}
    )
    law = stats.multivariate_normal([102, 106], [[3, 2], [2, 7]])
    return law.logpdf([103, 105]), model, series(103, NA, 105)


CASES = {
    "gillespie": (forward(X == 10, SURVIVE, [X == 9, 1, X == 7]), death(), series(9, NA, 7)),
    "tau-leap": (
        forward(X == 10, LEAP @ LEAP, [X == 9, 1, X == 7]),
        death(simulator={"method": "tau-leap", "step": 0.5}),
        series(9, NA, 7),
    ),
    "binomial-leap": (
        forward(X == 10, SURVIVE, [X == 9, 1, X == 7]),
        death(simulator={"method": "binomial-leap", "step": 0.5}),
        series(9, NA, 7),
    ),
    "langevin": langevin_case(),
}


@pytest.mark.parametrize("filter", FILTERS, ids=repr)
@pytest.mark.parametrize("method", CASES)
def test_every_filter_is_unbiased_under_every_simulator(method, filter):
    assert_unbiased(*CASES[method], filter, replicates=30_000)


def test_the_alive_filter_is_unbiased():
    """With no missing row: after one, every particle may be past the next count, and it would never end."""
    assert_unbiased(forward(X == 10, SURVIVE, [X == 9, X == 7]), death(), series(9, 7), ff.Alive(3), 30_000)
    assert_unbiased(*CASES["langevin"], ff.Alive(3), 30_000)


@pytest.mark.parametrize("method", CASES)
def test_the_hard_threshold_fails_the_test_of_unbiasedness(method):
    with pytest.warns(ff.FrankenfilterWarning, match="biased"):
        assert errors_from(*CASES[method], ff.AliveThreshold(**TIGHT), replicates=30_000) < -2 * Z


@pytest.mark.parametrize(
    ("text", "density"),
    [
        ("normal(mean=X, sd=0.1 * X)", lambda y: np.nan_to_num(stats.norm.pdf(y, X, 0.1 * X + 1e-99))),
        ("lognormal(mu=log(X), sigma=0.2)", lambda y: stats.lognorm.pdf(y, 0.2, scale=X + 1e-99)),
        ("gamma(shape=50, rate=50 / X)", lambda y: stats.gamma.pdf(y, 50, scale=X / 50 + 1e-99)),
        ("exponential(rate=1 / X)", lambda y: stats.expon.pdf(y, scale=X + 1e-99)),
        ("uniform(low=X - 1.5, high=X + 1)", lambda y: stats.uniform.pdf(y, X - 1.5, 2.5)),
        ("discrete_uniform(low=0, high=X)", lambda y: stats.randint.pmf(y, 0, X + 1)),
        ("poisson(mean=X)", lambda y: stats.poisson.pmf(y, X)),
        ("binomial(n=X, p=0.8)", lambda y: stats.binom.pmf(y, X, 0.8)),
        ("negative_binomial(mean=X, size=9)", lambda y: stats.nbinom.pmf(y, 9, 9 / (9 + X))),
    ],
)
def test_every_kind_of_noise_is_unbiased(text, density):
    survive = stats.binom.pmf(X, X[:, None], np.exp(-0.4))
    truth = forward(X == 10, survive, [density(7), density(3), 1, density(2)])
    assert_unbiased(truth, death(0.4, observe=text), series(7, 3, NA, 2), ff.Frankenfilter(4, 0, 15), 20_000)


@pytest.mark.parametrize(
    ("truth", "model", "data"),
    [
        (-4.326024, arrivals(), series(2, 1, 3)),
        (-3.019171, arrivals(), series(2, NA, 3)),
        (-1.735824, death(), series(NA, 7)),
        (-0.949583, death(), series(9)),
        (-2.559021, death(start="discrete_uniform(8, 12)"), series(10, 9, times=[0, 1])),
        (-0.949583, death(observe="X * 0.1"), series(0.9)),
        (
            stats.poisson.logpmf([1, 3], 1).sum(),
            arrivals(observe="binomial(count(arrival), 0.5)"),
            series(1, 3),
        ),
        (stats.poisson.logsf(1, 3), death(1.5, 2, simulator={"method": "tau-leap", "step": 1}), series(0)),
        (stats.poisson.logpmf(1, 3), death(1.5, 2, simulator={"method": "tau-leap", "step": 1}), series(1)),
    ],
)
def test_known_likelihoods(truth, model, data):
    assert_unbiased(truth, model, data)


def test_an_absent_row_merges_two_counting_windows_with_a_warning():
    with pytest.warns(ff.FrankenfilterWarning, match="windows are uneven.*time 3"):
        assert_unbiased(-2.939729, arrivals(), series(2, 3, times=[1, 3]))


def test_values_are_missing_column_by_column():
    model = ff.Model(["d: X -> 0 @ 0.1 * X"], {"X": 10}, observe={"y": "X", "z": "count(d)"})
    assert_unbiased(-0.949583, model, series(NA, z=[1]))
    assert ff.estimate_likelihood(model, series(NA, NA, z=[NA, NA]), seed=1).log_likelihood == 0


def test_groups_covariates_starts_and_uneven_times():
    layout = {"time": "day", "group": "town", "start": {"a": -1, "b": 5}, "covariates": ["open"]}
    model = ff.Model(["0 -> X @ 2 * open"], {"X": "poisson(open)"}, observe={"X": "X"}, data=layout)
    data = pd.DataFrame({"town": list("baab"), "day": [6, 0, 2.5, 6.5], "open": [3, 1, 0.2, 2], "X": [8, 2, 4, 9]})
    assert_unbiased(stats.poisson.logpmf([2, 2, 8, 1], [3, 1, 9, 2]).sum(), model, data)


def test_initial_states_may_use_parameters_and_each_other():
    model = ff.Model(["S -> 0 @ 0"], {"S": "N - I", "I": "binomial(N, 0.3)"}, {"N": 10}, {"y": "S"})
    assert_unbiased(stats.binom.logpmf(4, 10, 0.3), model, series(6))


def test_a_negative_langevin_count_is_taken_as_zero():
    simulator = {"method": "langevin", "step": 1}
    model = ff.Model(["a: 0 -> X @ 1"], {"X": 99}, {}, {"y": "poisson(count(a))"}, simulator=simulator)
    truth = integrate.quad(lambda c: stats.norm.pdf(c, 1) * stats.poisson.pmf(0, c), 0, 20)[0] + stats.norm.cdf(0, 1)
    assert_unbiased(np.log(truth), model, series(0))


def test_weights_far_below_the_smallest_double_still_count():
    estimate = ff.estimate_likelihood(
        death(0, observe="normal(X, 0.1)"), series(99), ff.Frankenfilter(5, 0, 50), seed=1
    )
    assert estimate.log_likelihood == pytest.approx(stats.norm.logpdf(99, 10, 0.1))
    assert estimate.intervals["capped"].all()


@pytest.mark.parametrize(
    ("name", "truth", "filter"),
    [("eyam", -40.517993, None), ("abakaliki", -68.924298, ff.Frankenfilter(100, 1000, 20_000))],
)
def test_real_outbreaks_have_their_known_likelihoods(name, truth, filter):
    assert abs(errors_from(truth, *ff.examples.load(name), filter, replicates=2000)) < Z


@pytest.mark.parametrize("filter", [None, ff.Alive(), ff.Bootstrap()])
def test_impossible_data_give_exactly_zero_and_say_why(filter):
    estimate = ff.estimate_likelihood(death(), series(9, 10, 8), filter, seed=1)
    assert estimate.log_likelihood == -np.inf
    assert "impossible at time 2: y cannot rise" in estimate.explanation
    assert np.isfinite(estimate.intervals["log_likelihood"]).tolist() == [True, False, False]
    assert "time 1" in ff.estimate_likelihood(death(), series(11), filter, seed=1).explanation


def test_a_sum_that_cannot_rise_is_named():
    model, data = ff.examples.load("eyam")
    data.loc[2, "I"] = 60
    assert "time 1: S + I cannot rise" in ff.estimate_likelihood(model, data, seed=1).explanation


def test_a_zero_at_the_cap_is_not_called_impossible():
    runs = ff.replicate_likelihood(death(0.01, 58), series(53), ff.Frankenfilter(50, 0, 400), replicates=4000, seed=1)
    zero = (1 - stats.binom.pmf(53, 58, np.exp(-0.01))) ** 400
    assert abs(runs.zero_share - zero) < Z * (zero * (1 - zero) / 4000) ** 0.5
    assert "time 1 the cap was reached" in runs.explanation
    assert "impossible" not in runs.explanation


def test_the_rows_add_up_and_the_seed_fixes_the_bits():
    model, data = ff.examples.load("eyam")
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    one, again, other = (ff.estimate_likelihood(model, data, seed=seed) for seed in (1, 1, 2))
    assert list(one.intervals) == ["group", "time", "log_likelihood", "simulations", "success", "capped"]
    assert one.intervals["log_likelihood"].sum() == pytest.approx(one.log_likelihood)
    pd.testing.assert_frame_equal(one.intervals, again.intervals, check_exact=True)
    assert one.log_likelihood != other.log_likelihood
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (death(observe="binomial(X, 20 * k)"), r"\[observe\] 'y' is undefined: binomial needs"),
        (death(observe="poisson(X - 10)"), "poisson needs mean >= 0"),
        (death(start="k", prior="gamma(1, 1)"), r"\[initial\] X is not a whole number"),
    ],
)
def test_an_undefined_law_is_an_error_and_not_a_zero(model, message):
    with pytest.raises(ff.SimulationError, match=message):
        ff.estimate_likelihood(model, series(9), seed=1)


def test_settings_are_read_as_people_write_them():
    assert {ff.Bootstrap(n).particles for n in (1e4, "1e4", 10000.0, np.int64(10_000))} == {10_000}
    for bad in (10.5, 0, "many", True, np.nan):
        with pytest.raises(ff.InputError, match="particles must be"):
            ff.Bootstrap(bad)
    with pytest.raises(ff.InputError, match="above max_sims"):
        ff.Frankenfilter(min_sims=5, max_sims=4)


def test_a_replay_of_the_particles_counts_its_simulations():
    estimator = ff.Estimator(death(), series(9, 7), ff.Bootstrap(50))
    assert len(list(estimator.particles([], 1))) == 2
    assert estimator.simulations() == 100
