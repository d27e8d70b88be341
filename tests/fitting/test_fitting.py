import json

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from support import arrivals, assert_posterior, death, series

import frankenfilter as ff
from frankenfilter.api.resuming import Keeper
from frankenfilter.filtering.estimator import Estimator

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
MODEL, DATA = death(prior="gamma(2, 10)", derived={"half_life": "log(2) / k"}), series(9, 7)
SHORT = {"iterations": 100, "warmup": 100, "workers": 1, "seed": 1}


@pytest.mark.parametrize("filter", [None, ff.Frankenfilter(3, 0, 10), ff.Bootstrap()])
def test_the_posterior_of_a_death_rate(filter):
    assert_posterior(ff.fit(MODEL, DATA, filter, iterations=10_000, workers=1, seed=1), "k", 0.182180, 0.081554)


def test_the_eyam_posterior_from_five_times_off_with_no_settings():
    model, data = ff.examples.load("eyam")
    fit = ff.fit(model.with_values(beta=0.098, gamma=16), data, seed=1)
    assert_posterior(fit, "beta", 0.01969, 0.00180, rounding=5e-6)
    assert_posterior(fit, "gamma", 3.218, 0.292, rounding=5e-4)
    assert fit.run["outcome"].startswith("converged")
    assert (fit.summary()["r_hat"][:2] < 1.01).all()
    assert fit.filter.proposal == "landing"


def test_a_fit_that_does_not_converge_stops_at_the_limit_and_says_so(monkeypatch):
    monkeypatch.setattr("frankenfilter.fitting.chains.FIRST_GOAL", 20)
    monkeypatch.setattr("frankenfilter.fitting.chains.MAX_ITERATIONS", 60)
    with pytest.warns(ff.FrankenfilterWarning, match=r"mixed poorly: (k|half_life) has ESS.*more iterations"):
        assert "stopped after 60 draws" in ff.fit(MODEL, DATA, **SHORT | {"iterations": None}).run["outcome"]


def test_a_fit_speaks_before_it_compiles_its_filter(monkeypatch, capsys):
    monkeypatch.setattr(Estimator, "__init__", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ff.fit(MODEL, DATA, **SHORT)
    assert "compiles its filter" in capsys.readouterr().err


def test_a_cluster_gives_the_same_draws_and_survives_the_loss_of_a_worker(monkeypatch):
    settings = SHORT | {"iterations": 3000}
    expected, keep, pids = ff.fit(MODEL, DATA, **settings).draws, Keeper.__call__, []
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=60
    ) as cluster:

        def sabotage(keeper, checkpoint):
            if not pids and checkpoint.chains.each():
                pids.append(cluster.workers[0].pid)
                psutil.Process(pids[0]).kill()
            return keep(keeper, checkpoint)

        monkeypatch.setattr(Keeper, "__call__", sabotage)
        draws = ff.fit(MODEL, DATA, scheduler=cluster.scheduler_address, **settings).draws
    assert pids
    pd.testing.assert_frame_equal(draws, expected, check_exact=True)


@pytest.mark.usefixtures("jobs_go_to_workers")
def test_chains_differ_and_do_not_depend_on_the_workers():
    one, two, four = (ff.fit(MODEL, DATA, **SHORT | {"workers": n}).draws for n in (1, 2, 4))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, four, check_exact=True)
    assert one.groupby("chain")["k"].last().nunique() == 4


def test_a_dead_start_does_no_harm():
    assert_posterior(ff.fit(MODEL.with_values(k=50), DATA, **SHORT | {"iterations": 3000}), "k", 0.182180, 0.081554)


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
        ff.fit(model, data, ff.Frankenfilter(max_sims=100, proposal="forward"), **SHORT)


def test_a_long_run_of_rejections_brings_advice():
    model = death(prior="gamma(2, 10)", start=1000, observe="normal(X, 0.01)")
    with pytest.warns(ff.FrankenfilterWarning, match="in a row.*raise success"):
        ff.fit(model, series(900, 820, 740, 670), ff.Bootstrap(1), **SHORT | {"iterations": 2000})


def test_a_limit_that_the_posterior_reaches_stops_a_fit_which_keeps_its_draws_and_can_go_on(tmp_path):
    source = arrivals(observe="poisson(X)", simulator={"max_events": 17}).to_dict()
    model = ff.Model(**source | {"parameters": {"k": {"value": 1, "prior": "gamma(2, 2)"}}})
    with pytest.raises(ff.SimulationError, match="event limit") as caught:
        ff.fit(model, series(7), ff.Bootstrap(20), out=tmp_path, **SHORT | {"iterations": 30_000})
    assert len(pd.read_csv(tmp_path / "draws.csv")) == len(caught.value.fit.draws) > 0
    assert json.loads((tmp_path / "run.json").read_text())["complete"] is False
    roomy = ff.Model(**model.to_dict() | {"simulator": {"max_events": 10**6}})
    assert len(ff.fit(roomy, series(7), out=tmp_path, resume=True, workers=1).draws) == 120_000


def test_every_check_runs_whatever_the_length_and_its_warnings_are_saved(tmp_path):
    """The biased filter cannot reach the high rates that the population, with a filter of its own, has seen."""
    biased, data = ff.AliveThreshold(50, 400), series(9, 7, 5, 4)
    with pytest.warns(ff.FrankenfilterWarning) as caught:
        fit = ff.fit(MODEL, data, biased, out=tmp_path, **SHORT | {"iterations": 1000})
    assert any("the draws miss" in str(warning.message) for warning in caught)
    with pytest.warns(ff.FrankenfilterWarning) as again:
        ff.load_fit(tmp_path)
    assert [str(warning.message) for warning in again] == fit.run["warnings"] != []


def test_the_fit_folder(tmp_path):
    fit = ff.fit(MODEL, DATA, out=tmp_path, **SHORT)
    draws = pd.read_csv(tmp_path / "draws.csv")
    pd.testing.assert_frame_equal(draws, fit.draws, rtol=1e-13)
    assert list(draws) == ["chain", "draw", "k", "half_life", "log_likelihood"]
    np.testing.assert_allclose(draws["half_life"] * draws["k"], np.log(2))
    assert {"parameter", "mean", "sd", "50%", "mcse", "ess", "r_hat"} <= set(pd.read_csv(tmp_path / "summary.csv"))
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["format"], run["settings"]["seed"], ff.Model(**run["model"])) == (4, 1, MODEL)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "trace.png",
        "posterior.png",
        "intervals.png",
        "predict.png",
    }
    with pytest.raises(ff.InputError, match="already holds"):
        ff.fit(MODEL, DATA, out=tmp_path, **SHORT)
