import json

import numpy as np
import pandas as pd
import pytest
from support import Z, arrivals, death, series

import frankenfilter as ff
from frankenfilter.diagnostics import summarise

MODEL, DATA = death(prior="gamma(2, 10)", derived={"half_life": "log(2) / k"}), series(9, 7)
SHORT = {"iterations": 100, "warmup": 100, "workers": 1, "seed": 1}


def assert_posterior(fit, name, mean, sd, rounding=0.0):
    draws = fit.draws.assign(spread=(fit.draws[name] - mean) ** 2 / (2 * sd))
    summary = summarise(draws, [name, "spread"])
    assert (abs(summary["mean"] - [mean, sd / 2]) < Z * summary["mcse"] + rounding).all()
    assert summary["mcse"][name] < 0.05 * sd


@pytest.mark.parametrize("filter", [None, ff.Frankenfilter(3, 0, 10), ff.Bootstrap()])
def test_the_posterior_of_a_death_rate(filter):
    assert_posterior(ff.fit(MODEL, DATA, filter, iterations=10_000, workers=1, seed=1), "k", 0.182180, 0.081554)


def test_the_eyam_posterior():
    fit = ff.fit(*ff.examples.load("eyam"), iterations=1500, warmup=500, seed=1)
    assert_posterior(fit, "beta", 0.01969, 0.00180, rounding=5e-6)
    assert_posterior(fit, "gamma", 3.218, 0.292, rounding=5e-4)


def test_chains_differ_and_do_not_depend_on_the_workers():
    one, two, four = (ff.fit(MODEL, DATA, **SHORT | {"workers": n}).draws for n in (1, 2, 4))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, four, check_exact=True)
    assert one.groupby("chain")["k"].last().nunique() == 4


def test_a_dead_start_falls_back_on_the_prior():
    with pytest.warns(ff.FrankenfilterWarning, match="start at a prior draw"):
        fit = ff.fit(MODEL.with_values(k=50), DATA, **SHORT | {"iterations": 3000})
    assert_posterior(fit, "k", 0.182180, 0.081554)


def test_a_parameter_with_no_value_starts_from_its_prior():
    model = ff.Model(["X -> 0 @ k * X"], {"X": 10}, {"k": {"prior": "gamma(2, 10)"}}, {"y": "X"})
    assert ff.fit(model, DATA, **SHORT).draws["k"].nunique() > 20
    with pytest.raises(ff.InputError, match="k has no value"):
        ff.estimate_likelihood(model, DATA)


@pytest.mark.parametrize(
    ("model", "data", "error", "message"),
    [
        (death(50, prior="uniform(40, 60)"), DATA, ff.SimulationError, "no chain can start.*time 1 the cap"),
        (MODEL, series(9, 10), ff.InputError, "impossible at time 2"),
        (death(), DATA, ff.InputError, "no parameter has a prior"),
        (MODEL.with_values(k=0), DATA, ff.InputError, "k starts at 0"),
    ],
)
def test_a_fit_that_cannot_start_says_why(model, data, error, message):
    with pytest.raises(error, match=message):
        ff.fit(model, data, ff.Frankenfilter(max_sims=100), **SHORT)


def test_a_long_run_of_rejections_brings_advice():
    model = death(prior="gamma(2, 10)", start=1000, observe="normal(X, 0.01)")
    with pytest.warns(ff.FrankenfilterWarning, match="in a row.*raise success"):
        ff.fit(model, series(900, 820, 740, 670), ff.Bootstrap(1), **SHORT | {"iterations": 2000})


def test_the_event_limit_stops_a_fit_and_its_draws_are_kept(tmp_path):
    source = arrivals(observe="poisson(X)", simulator={"max_events": 14}).to_dict()
    model = ff.Model(**source | {"parameters": {"k": {"value": 1, "prior": "gamma(2, 2)"}}})
    with pytest.raises(ff.SimulationError, match="event limit") as caught:
        ff.fit(model, series(1), ff.Bootstrap(20), out=tmp_path, **SHORT | {"iterations": 10_000})
    assert len(pd.read_csv(tmp_path / "draws.csv")) == len(caught.value.fit.draws) > 0
    assert json.loads((tmp_path / "run.json").read_text())["complete"] is False


def test_the_fit_folder(tmp_path):
    fit = ff.fit(MODEL, DATA, out=tmp_path, **SHORT)
    draws = pd.read_csv(tmp_path / "draws.csv")
    pd.testing.assert_frame_equal(draws, fit.draws, rtol=1e-13)
    assert list(draws) == ["chain", "draw", "k", "half_life", "log_likelihood"]
    np.testing.assert_allclose(draws["half_life"] * draws["k"], np.log(2))
    assert {"parameter", "mean", "sd", "50%", "mcse", "ess", "r_hat"} <= set(pd.read_csv(tmp_path / "summary.csv"))
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["format"], run["settings"]["seed"], ff.Model(**run["model"])) == (1, 1, MODEL)
    assert {path.name for path in tmp_path.glob("*.png")} == {"trace.png", "posterior.png"}
    with pytest.raises(ff.InputError, match="already holds"):
        ff.fit(MODEL, DATA, out=tmp_path, **SHORT)
