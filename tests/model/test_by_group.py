"""A parameter that has a fitted value for each group."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, assert_posterior, assert_unbiased

import frankenfilter as ff

COUNTS = {"east": [3, 5, 4], "west": [11, 9, 14], "north": [0, 1, 0]}
DATA = pd.DataFrame([(w, t, y) for w, ys in COUNTS.items() for t, y in enumerate(ys, 1)], columns=["ward", "time", "y"])


def arrivals(rate="k", derived=None, simulator=None, **parameters):
    parameters = parameters or {"k": {"prior": "gamma(2, 0.5)", "by_group": True}}
    reactions, observe = [f"arrival: 0 -> X @ {rate}"], {"y": "count(arrival)"}
    return ff.Model(reactions, {"X": 0}, parameters, observe, derived, simulator, {"group": "ward"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wards")
    ff.fit(arrivals(derived={"gap": "1 / k", "hours": "24 * gap"}), DATA, iterations=800, seed=1, workers=1, out=folder)
    return folder


@pytest.mark.parametrize("simulator", [None, {"method": "tau-leap", "step": 1}])
def test_each_group_is_filtered_at_its_own_value(simulator):
    rates, same = {"east": 4, "west": 10, "north": 0.5}, DATA.assign(y=[1, 2, 1] * 3)
    model = arrivals(simulator=simulator).with_values(k=rates)
    for data in (DATA, same):
        truth = stats.poisson.logpmf(data["y"], data["ward"].map(rates)).sum()
        assert ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood == pytest.approx(truth)
    truth = stats.poisson.logpmf(DATA["y"], DATA["ward"].map(rates)).sum()
    assert_unbiased(truth, model, DATA)
    landed = ff.estimate_likelihood(model, DATA, ff.Bootstrap(20_000, "landing"), seed=1)  # it has next to no noise
    assert landed.log_likelihood == pytest.approx(truth, abs=0.05)


def test_each_group_has_its_conjugate_posterior_and_its_own_derived_quantities(folder):
    fit = ff.load_fit(folder)
    for ward, counts in COUNTS.items():
        assert_posterior(fit, f"k[{ward}]", (2 + sum(counts)) / 3.5, (2 + sum(counts)) ** 0.5 / 3.5)
        np.testing.assert_allclose(fit.draws[f"hours[{ward}]"] * fit.draws[f"k[{ward}]"], 24)


def test_a_forecast_of_one_group_uses_that_groups_value(folder):
    fit, like = ff.load_fit(folder), pd.DataFrame({"ward": ["west"], "time": [4]})
    paths = fit.predict(like=like, samples=1000, show={"rate": "1 / gap"})
    assert abs(paths["y"].mean() - 36 / 3.5) < Z * paths["y"].sem()
    assert np.isin(paths["rate"].round(9), fit.draws["k[west]"].round(9)).all()
    closed = fit.predict([4], values={"k[west]": 0}).groupby("ward")["y"].max()
    assert closed["west"] == 0 < closed["east"]
    assert not fit.predict([4], values={"k": 0})["y"].any()


@pytest.mark.usefixtures("jobs_go_to_workers")
def test_it_resumes_and_goes_to_workers(folder):
    saved = ff.load_fit(folder)
    assert pickle.loads(pickle.dumps(saved.model)).priors == saved.model.priors
    model = ff.Model(**saved.model.to_dict())
    assert model == saved.model
    assert ff.fit(model, DATA, out=folder, resume=True, workers=1).draws.equals(saved.draws)
    assert ff.fit(model, DATA, iterations=800, seed=1, workers=2).draws.equals(saved.draws)


def test_a_hierarchical_model_has_the_posterior_of_quadrature():
    z = {"prior": "normal(0, 1)", "by_group": True}
    model = arrivals("exp(mu + tau * z)", mu={"prior": "normal(1, 1)"}, tau={"prior": "uniform(0, 2)"}, z=z)
    levels = (np.arange(200) + 0.5) / 200
    mu, tau, z = np.meshgrid(stats.norm.ppf(levels[::2] + 0.0025, 1), 2 * levels, stats.norm.ppf(levels), indexing="ij")
    rates = np.exp(mu + tau * z)
    weights = np.prod([(rates ** sum(ys) * np.exp(-3 * rates)).mean(axis=2) for ys in COUNTS.values()], axis=0)
    fit = ff.fit(model, DATA, iterations=2000, seed=1, workers=1)
    for name, grid in (("mu", mu[:, :, 0]), ("tau", tau[:, :, 0])):
        mean = np.average(grid, weights=weights)
        assert_posterior(fit, name, mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5, rounding=0.005)


def test_the_prior_is_drawn_for_each_group():
    paths = ff.simulate(arrivals(), like=DATA, prior=True, replicates=300, seed=1)
    own = {ward: paths[paths["ward"] == ward] for ward in COUNTS}
    assert own["east"]["y"].corr(own["east"]["k[east]"]) > 0.7
    assert abs(own["east"]["y"].corr(own["east"]["k[west]"])) < Z / 300**0.5


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"k": {"value": 1, "by_group": True}}, "it needs a prior"),
        ({"k": {"prior": "gamma(2, 2)", "by_group": "yes"}}, "true or false"),
        ({"mu": {"prior": "normal(0, 1)"}, "k": {"prior": "normal(mu, 1)"}}, r"mu \+ tau \* z.*by_group = true"),
    ],
)
def test_mistakes_are_shown_the_form(parameters, message):
    with pytest.raises(ff.InputError, match=message):
        arrivals(**parameters)
