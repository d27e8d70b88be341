from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, death, series

import frankenfilter as ff

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
PINNED = "uniform(0.0999999, 0.1000001)"
RUN = {"iterations": 10_000, "warmup": 100, "workers": 1, "seed": 1}


def assert_mean(values, expected):
    """The samples are few among many well-mixed draws, so they are nearly independent."""
    assert abs(values.mean() - expected) < Z * stats.sem(values.to_numpy(float))


def test_a_smoothed_path_uses_later_rows():
    paths = ff.fit(death(prior=PINNED), series(np.nan, 7), ff.Frankenfilter(2, 0, 20), **RUN).predict(samples=2000)
    assert_mean(paths.query("time == 1")["X"], 8.425062)
    assert set(paths.query("time == 2")["X"]) == {7}


def test_smoothing_is_unbiased_even_with_two_noisy_particles():
    """Filtering afresh with so few would give about the prior's mean, 9.05."""
    x = np.arange(11)
    move = stats.binom.pmf(x, x[:, None], np.exp(-0.1))
    exact = move[10] * stats.norm.pdf(8, x) * (move @ stats.norm.pdf(7, x))
    fit = ff.fit(death(prior=PINNED, observe="normal(X, 1)"), series(8, 7), ff.Bootstrap(2), **RUN)
    first = fit.predict([1], samples=1500)
    assert_mean(first["X"], exact @ x / exact.sum())
    assert_mean((first["y"] - first["X"]) ** 2, 1)


def test_a_forecast_carries_each_draws_own_parameters():
    fit, k = ff.fit(death(prior="gamma(2, 10)"), series(9, 7), **RUN), np.linspace(1e-4, 2, 5000)
    posterior = stats.gamma.pdf(k, 2, scale=0.1) * stats.binom.pmf([[9], [7]], [[10], [9]], np.exp(-k)).prod(axis=0)
    posterior /= posterior.sum()
    assert_mean(fit.predict([12], samples=2000)["X"] == 0, posterior @ (1 - np.exp(-10 * k)) ** 7)
    assert_mean(fit.replicate(samples=2000).query("time == 2")["y"], 10 * posterior @ np.exp(-2 * k))


@pytest.fixture(scope="module")
def towns():
    model = ff.Model(
        ["d: X -> 0 @ k * open * X"],
        {"X": "poisson(30)"},
        {"k": {"prior": "gamma(2, 10)"}},
        {"$y_": "count(d)"},
        data={"group": "town", "covariates": ["open"], "start": "2024-01-01"},
    )
    data = pd.DataFrame(
        {"town": ["a", "a", "$b^"], "time": ["2024-01-02", "2024-01-03", "2024-01-02"], "open": 1, "$y_": [4, 3, 6]}
    )
    return ff.fit(model, data, **RUN | {"iterations": 300})


@pytest.mark.filterwarnings("ignore:the forecast's window differs")
def test_forecasts_continue_their_paths_with_groups_dates_and_future_covariates(towns):
    like = pd.DataFrame(
        {
            "town": ["a"] * 3 + ["$b^"],
            "time": ["2024-01-03", "2024-01-05", "2024-01-06", "2024-01-03"],
            "open": [1, 0, 2, 0],
        }
    )
    paths, smooth = towns.predict(like=like, samples=20), towns.predict(samples=20)
    b, last, closed, reopened = (paths[i::4].reset_index() for i in range(4))
    assert [part["kind"][0] for part in (b, last, closed)] == ["forecast", "smoothed", "forecast"]
    assert b["X"].tolist() == smooth["X"][::3].tolist()
    assert (closed["X"] == last["X"]).all()
    assert (reopened["X"] + reopened["$y_"] == closed["X"]).all()
    assert reopened["$y_"].sum() > 0
    with pytest.raises(ff.InputError, match="between the data's rows"):
        towns.predict(like=like.assign(time="2024-01-02 12:00")[:1])
    with pytest.raises(ff.InputError, match="no group 'c'"):
        towns.predict(like=like.assign(town="c")[:1])


@pytest.mark.parametrize("kind", ["posterior", "trace", "pairs", "residuals", "intervals", "predict", "replicate"])
def test_every_plot_draws_with_any_label(towns, kind):
    assert towns.plot(kind)._repr_png_().startswith(b"\x89PNG")


def test_the_hard_observation_stands_out():
    rows = ff.fit(*ff.examples.load("d50mod"), ff.Frankenfilter(50, 0, 10_000), **RUN | {"iterations": 200}).intervals()
    assert set(rows.nlargest(2, "simulations")["time"]) == set(rows.query("capped > 0.9")["time"]) == {49, 50}


def test_a_fit_converts_to_arviz_and_shows_in_a_notebook(towns):
    assert towns.to_arviz()["posterior"]["k"].shape == towns.to_arviz()["sample_stats"]["accepted"].shape == (4, 300)
    assert "<table" in towns._repr_html_()


def test_paths_are_still_right_where_the_chains_runs_cannot_be_repeated():
    """As on another kind of processor, or in a later release."""
    saved = ff.fit(death(prior=PINNED), series(np.nan, 7), ff.Frankenfilter(2, 0, 20), **RUN).checkpoint
    other = replace(saved, learned=replace(saved.learned, filter=ff.Frankenfilter(3, 0, 20, "forward")))
    assert_mean(ff.Fit(other).predict(samples=2000).query("time == 1")["X"], 8.425062)


def test_new_observations_in_a_design_are_not_passed_over_in_silence(towns):
    like = pd.DataFrame({"town": "a", "time": ["2024-01-03", "2024-01-04"], "open": 1, "$y_": [3, np.nan]})
    assert len(towns.predict(like=like, samples=1)) == 2
    with pytest.warns(ff.FrankenfilterWarning, match="new fit"):
        towns.predict(like=like.fillna(5), samples=1)


def test_a_changed_parameter_acts_on_the_forecast_alone():
    fit = ff.fit(death(prior="gamma(2, 10)"), series(np.nan, 7), **RUN | {"iterations": 1000})
    usual, changed = (fit.predict([1, 3], samples=1000, values=values) for values in (None, {"k": 1}))
    assert usual.query("time == 1").equals(changed.query("time == 1"))
    assert_mean(changed.query("time == 3")["X"], 7 / np.e)
    for times, values, message in ([1], {"k": 1}, "only on a forecast"), ([3], {"K": 1}, "Did you mean 'k'"):
        with pytest.raises(ff.InputError, match=message):
            fit.predict(times, values=values)


def test_arviz_gets_the_data_and_predictive_draws_and_can_plot_them(towns):
    result = towns.to_arviz()
    assert result["observed_data"]["$y_"].to_numpy().tolist() == [6, 4, 3]
    drawn = result["posterior_predictive"]["$y_"].to_numpy()
    assert drawn.ravel().tolist() == towns.replicate()["$y_"].tolist()
    if arviz.__version__.startswith("0."):
        assert arviz.plot_ppc(result, num_pp_samples=5, show=False).get_lines()
    else:
        assert arviz.plot_ppc_dist(result, num_samples=5, kind="ecdf").viz["figure"].item().axes[0].get_lines()
