"""A process of the reader's own, in numba and in plain Python."""

import math
import pickle
import sys

import numba
import numpy as np
import pytest
from distributed import LocalCluster
from support import Z, assert_unbiased, errors_from, kalman, series

import frankenfilter as ff

DATA = series(0.3, -1.2, np.nan, -2.9, -2.1, times=[0, 1, 2, 3.2, 4])
LOG_PEAK = -math.log(0.7 * math.sqrt(math.tau))


def initial(x, theta, rng):
    x[0] = rng.normal()


def step(x, theta, start, end, rng):
    x[0] += rng.normal(theta[0] * (end - start), math.sqrt(end - start))


def log_density(y, x, theta, time):
    return LOG_PEAK - 0.5 * ((y[0] - x[0]) / 0.7) ** 2


def observe(y, x, theta, time, rng):
    y[0] = rng.normal(x[0], 0.7)


PLAIN = {"initial": initial, "step": step, "log_density": log_density}
NUMBA = {name: numba.njit(function) for name, function in PLAIN.items()}
OBSERVE = numba.njit(observe)


def drifting(functions, **changes):
    parameters = {"drift": {"value": -0.5, "prior": "normal(0, 1)"}}
    return ff.Process(**{"states": ["X"], "columns": ["y"], "parameters": parameters} | functions | changes)


@pytest.mark.parametrize("filter", [ff.Frankenfilter(10), ff.Frankenfilter(20, 5, 30), ff.Bootstrap(50), ff.Alive(15)])
def test_its_likelihood_is_the_kalman_filters(filter):
    assert_unbiased(kalman(DATA, -0.5), drifting(NUMBA), DATA, filter)
    assert abs(errors_from(kalman(DATA, -0.2), drifting(NUMBA), DATA, filter)) > Z


def test_plain_functions_give_the_same_numbers():
    runs = [ff.replicate_likelihood(drifting(f), DATA, replicates=5, seed=1).log_likelihoods for f in (PLAIN, NUMBA)]
    np.testing.assert_allclose(*runs, rtol=1e-12)


def test_the_scale_of_success_is_found_and_is_near_the_true_peak():
    def work(**changes):
        return ff.replicate_likelihood(drifting(PLAIN, **changes), DATA, ff.Frankenfilter(20), replicates=10, seed=1)

    tiny = work(log_density=lambda *arguments: log_density(*arguments) - 900)
    assert tiny.mean_simulations == pytest.approx(work(log_peak=lambda y, theta: LOG_PEAK).mean_simulations, rel=0.02)


@pytest.mark.usefixtures("jobs_go_to_workers")
def test_its_fit_is_right_on_any_workers_and_predicts_when_given_the_code_again(tmp_path, monkeypatch):
    for name in (*PLAIN, "observe"):  # workers cannot import this file, so they must get the code, as from a notebook
        monkeypatch.setattr(sys.modules[__name__], name, None)
    process, grid = drifting(NUMBA, observe=OBSERVE), np.linspace(-4, 4, 401)
    fit = ff.fit(process, DATA, iterations=500, seed=1, workers=1, out=tmp_path)
    posterior = np.exp([kalman(DATA, drift) - drift**2 / 2 for drift in grid])
    row = fit.summary().loc["drift"]
    assert abs(row["mean"] - np.average(grid, weights=posterior)) < Z * row["mcse"]
    longer = ff.fit(process, DATA, iterations=600, seed=1, workers=2)
    assert ff.fit(process, DATA, iterations=600, workers=1, out=tmp_path, resume=True).draws.equals(longer.draws)

    assert ff.load_fit(tmp_path).summary().equals(longer.summary())
    with pytest.raises(ff.InputError, match=r"holds no code.*load_fit\(folder, process\)"):
        ff.load_fit(tmp_path).predict([6])
    forecast = ff.load_fit(tmp_path, process).predict([4, 6], values={"drift": 10}).groupby("time")["y"].mean()
    assert abs(forecast[6] - forecast[4] - 20) < Z * math.sqrt(3 / 200)
    with pytest.raises(ff.InputError, match="does not repeat the saved fit's estimate"):
        ff.load_fit(tmp_path, drifting(PLAIN, log_density=lambda *_: -1.0))


def test_it_simulates_its_states_and_survives_a_pickle():
    table = ff.simulate(pickle.loads(pickle.dumps(drifting(PLAIN))).with_values(drift=2), [3], replicates=2000, seed=1)
    assert list(table) == ["replicate", "time", "X"]
    assert abs(table["X"].mean() - 6) < Z * 2 / math.sqrt(2000)


def overreach(x, theta, start, end, rng):
    x[1] = 0.0


@pytest.mark.parametrize(("functions", "wrap"), [(PLAIN, lambda f: f), (NUMBA, numba.njit)])
def test_its_mistakes_are_errors_that_name_the_row(functions, wrap):
    with pytest.raises(ff.SimulationError, match="on the way to time 1, the process's `step` raised IndexError"):
        ff.estimate_likelihood(drifting(functions, step=wrap(overreach)), DATA, seed=1)
    with pytest.raises(ff.SimulationError, match="time 0, log_density gave NaN"):
        ff.estimate_likelihood(drifting(functions, log_density=wrap(lambda y, x, theta, time: math.nan)), DATA)


@numba.njit
def put(x, place):
    x[place] = 0.0


def test_a_rare_index_past_the_end_stops_a_fit_even_from_within_a_helper():
    @numba.njit
    def rarely(x, theta, start, end, rng):
        put(x, 1000 * (rng.random() < 1e-5))

    process = drifting(NUMBA, step=rarely)
    with pytest.raises(ff.SimulationError, match="`step` raised IndexError"):
        ff.fit(process, DATA, seed=1, workers=1)


def test_ctrl_c_in_a_plain_function_stops_the_run():
    def interrupted(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ff.estimate_likelihood(drifting(PLAIN, step=interrupted), DATA, seed=1)


@pytest.mark.parametrize(
    ("changes", "filter", "message"),
    [
        ({"states": "X"}, None, "states must be a list"),
        ({"step": None}, None, "step must be a function"),
        ({"step": numba.njit(lambda x: None)}, None, "numba cannot compile"),
        ({}, ff.Exact(), "exact filter takes no"),
        ({}, ff.Frankenfilter(proposal="bridge"), "Use the forward proposal"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, filter, message):
    with pytest.raises(ff.InputError, match=message):
        ff.estimate_likelihood(drifting(NUMBA, **changes), DATA, filter)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_a_returned_state_is_taken_times_are_exact_and_theta_cannot_be_changed(wrap):
    def greedy(x, theta, start, end, rng):
        theta[0] *= 2

    functions = {"initial": wrap(lambda x, theta, rng: 5.0), "log_density": wrap(lambda y, x, theta, time: 0.0)}
    process = drifting(functions, step=wrap(lambda x, theta, start, end, rng: x + (end == 0.9)))
    assert ff.simulate(process, [0.2, 0.9], seed=1)["X"].tolist() == [5, 6]
    with pytest.raises((ff.InputError, ff.SimulationError), match=r"read-?only"):
        ff.simulate(drifting(functions, step=wrap(greedy)), [1], seed=1)


@pytest.mark.filterwarnings("ignore::frankenfilter.FrankenfilterWarning")
def test_a_forecast_goes_on_from_a_state_that_holds_nan_and_stray_randomness_is_refused():
    def clock(x, theta, start, end, rng):
        x[:] = math.nan, x[1] + end - start

    process = drifting(PLAIN, states=["onset", "X"], step=clock, log_density=lambda *_: 0.0)
    fit = ff.fit(process, series(0), iterations=10, warmup=0, chains=1, seed=1)
    assert fit.predict([1, 3], samples=1)["X"].tolist() == [1, 3]
    with pytest.raises(ff.InputError, match="draw only from `rng`"):
        ff.fit(drifting(PLAIN, step=lambda *_: np.random.default_rng().random()), DATA, workers=1)


def test_a_cluster_gives_the_same_draws():
    """Its worker has two threads, which must not share a generator."""
    functions = {
        "initial": lambda x, theta, rng: rng.normal(),
        "step": lambda x, theta, start, end, rng: x + rng.normal(theta[0]),
        "log_density": lambda y, x, theta, time: -((y[0] - x[0]) ** 2),
    }
    process, settings = drifting(functions), {"iterations": 200, "warmup": 60, "seed": 1}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        there = ff.fit(process, DATA[:2], scheduler=cluster.scheduler_address, **settings)
    assert there.draws.equals(ff.fit(process, DATA[:2], workers=1, **settings).draws)
