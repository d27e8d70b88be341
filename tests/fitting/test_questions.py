"""What can be asked of a fit: its residuals, expressions along its paths, and its plots."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, arrivals, death, series

import frankenfilter as ff
from frankenfilter.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
PINNED, RUN = "uniform(0.0999999, 0.1000001)", {"iterations": 200, "seed": 1, "workers": 1}
ERROR = Z * 0.5 / 25_600**0.5  # of a share of that many predictions, at most


def test_residuals_of_exact_counts_are_binomial_probabilities():
    table = ff.fit(death(prior=PINNED), series(9, np.nan, 9, 4), **RUN).residuals()
    laws = stats.binom([10, 9, 9], np.exp([-0.1, -0.2, -0.1]))
    assert list(table) == ["group", "time", "column", "observed", "share_below"]
    assert table[["time", "observed"]].to_numpy().tolist() == [[1, 9], [3, 9], [4, 4]]
    np.testing.assert_allclose(table["share_below"], laws.cdf([9, 9, 4]) - laws.pmf([9, 9, 4]) / 2, atol=ERROR)


@pytest.fixture(scope="module")
def walk():
    """A hidden random walk in two long series, at its true values."""
    model = ff.Model(
        initial={"x": "normal(0, 1)"},
        update={"x": "normal(x, 10 * k)"},
        parameters={"k": {"value": 0.1, "prior": PINNED}},
        observe={"y": "normal(x, 0.7)"},
        simulator={"step": 1},
        data={"group": "g"},
    )
    data = ff.simulate(
        model, like=pd.DataFrame({"g": np.repeat(["a", "b"], 100), "time": [*range(1, 101)] * 2}), seed=1
    )
    return data, ff.fit(model, data, **RUN | {"iterations": 30}).residuals()["share_below"]


def test_residuals_of_a_hidden_state_are_the_kalman_filters(walk):
    (data, shares), exact = walk, []
    for time, y in data[["time", "y"]].to_numpy():
        if time == 1:
            mean, variance = 0.0, 1.0
        exact.append(stats.norm.cdf(y, mean, np.sqrt(variance + 1.49)))
        gain = (variance + 1) / (variance + 1.49)
        mean, variance = mean + gain * (y - mean), (variance + 1) * (1 - gain)
    np.testing.assert_allclose(shares, exact, atol=2 * ERROR)  # the particles add an error of their own


def test_residuals_are_uniform_under_the_true_model_and_smoothed_ones_would_not_be(walk):
    data, shares = walk
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    assert stats.kstest(stats.norm.cdf(data["y"], data["x"], 1.4), "uniform").pvalue < 1e-3


def test_a_fit_names_its_outliers_and_keeps_its_residuals(tmp_path, capsys):
    fit = ff.fit(*ff.examples.load("d50mod"), out=tmp_path, **RUN)
    assert set(fit.residuals().nsmallest(2, "share_below")["time"]) == {49, 50}
    np.testing.assert_allclose(pd.read_csv(tmp_path / "residuals.csv")["share_below"], fit.residuals()["share_below"])
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "most surprising" in line]
    assert " at 49 (low, " in line
    assert " at 50 (low, " in line


@pytest.fixture(scope="module", params=[None, {"method": "tau-leap", "step": 0.5}], ids=["gillespie", "tau-leap"])
def outbreak(request, tmp_path_factory):
    model = ff.Model(
        ["infection: S + I -> 2 I @ beta * S * I", "I -> R @ 0.5 * I"],
        {"S": 20, "I": 3, "R": 0, "N": 23},
        {"beta": {"prior": "gamma(5, 100)"}},
        {"y": "R"},
        {"R0": "20 * beta / 0.5"},
        request.param,
        {"start": "2024-01-01"},
    )
    data, folder = series(2, 5, 8, times=["2024-01-02", "2024-01-03", "2024-01-04"]), tmp_path_factory.mktemp("fit")
    return ff.fit(model, data, out=folder, **RUN), folder


def test_a_shown_count_belongs_to_the_very_paths_that_were_stored(outbreak):
    fit, show = outbreak[0], {"incidence": "count(infection)", "Rt": "R0 * S / 20", "day": "time"}
    paths = fit.predict(show=show)
    pd.testing.assert_frame_equal(paths.drop(columns=list(show)), fit.predict())
    ahead = fit.predict([f"2024-01-0{day}" for day in range(2, 7)], show=show, values={"beta": 0})
    for table in (paths, ahead, fit.replicate(show=show)):
        assert (table.groupby("sample")["incidence"].cumsum() == 20 - table["S"]).all()
        assert table["day"].tolist()[:3] == [1, 2, 3]
    assert np.isin((20 * paths["Rt"] / paths["S"]).dropna().round(9), fit.draws["R0"].round(9)).all()
    assert not ahead.query("kind == 'forecast'")[["incidence", "Rt"]].any(axis=None)


def test_the_command_shows_them_too(outbreak, capsys):
    assert (
        main(["predict", str(outbreak[1]), "--samples", "1", "--show", "new=count(infection)", "--show", "a=S>=1"]) == 0
    )
    assert capsys.readouterr().out.splitlines()[0] == "sample,time,S,I,R,N,y,new,a,kind"


@pytest.mark.parametrize(
    ("show", "message"),
    [
        ({"S": "I"}, "Choose another"),
        ({"x": "count(infect)"}, "Did you mean 'infection'"),
        ({"x": "total(infection)"}, "Use count"),
    ],
)
def test_what_cannot_be_shown(outbreak, show, message):
    with pytest.raises(ff.InputError, match=message):
        outbreak[0].predict(show=show)


def test_a_plot_of_paths_leaves_out_constants_unless_they_are_chosen(outbreak):
    def rows(**options):
        return [panel.get_ylabel() for panel in outbreak[0].plot("predict", **options).axes]

    assert rows(show={"ill": "I + R"}) == ["y", "ill", "S", "I", "R"]
    assert rows(quantities=["N", "I"]) == ["N", "I"]
    with pytest.raises(ff.InputError, match=r"no quantity 'i'. Did you mean 'I'"):
        rows(quantities=["i"])


def test_it_has_quantities_in_rows_and_groups_in_columns():
    data = series(9, 7, 8, 8, 7, 6, times=[1, 2] * 3, site=np.repeat(["a", "b", "c"], 2))
    fit = ff.fit(death(prior="gamma(2, 10)", data={"group": "site"}), data, **RUN)
    panels = {panel.get_subplotspec().get_geometry()[:3]: panel for panel in fit.plot("predict").axes}
    assert [panels[2, 3, place].get_title() for place in range(6)] == ["a", "b", "c", "", "", ""]
    assert [panels[2, 3, place].get_ylabel() for place in range(6)] == ["y", "", "", "X", "", ""]
    assert [panel.get_title() for panel in fit.plot("predict", groups=["c", "a"], quantities=["X"]).axes] == ["c", "a"]


def test_numbered_groups_are_drawn_in_order_and_a_count_has_whole_ticks():
    data = series(9, 9, 8, 7, times=[1, 2] * 2, site=np.repeat(["ward 10", "ward 2"], 2))
    fit = ff.fit(death(prior="gamma(2, 10)", data={"group": "site"}), data, **RUN)
    panels = fit.plot("predict", quantities=["y"]).axes
    assert [panel.get_title() for panel in panels] == ["ward 2", "ward 10"]
    for panel, counts in zip(panels, [[7, 8], [9]], strict=True):
        low, high = panel.get_ylim()
        assert [tick for tick in panel.get_yticks() if low <= tick <= high] == counts


def test_a_derived_quantity_that_is_sometimes_undefined_has_no_summary():
    model = death(prior="gamma(20, 200)", derived={"excess": "log(k - 0.1)", "twice": "2 * k"})
    with pytest.warns(ff.FrankenfilterWarning, match=r"excess is undefined in \d\d"):
        summary = ff.fit(model, series(9, 8), **RUN).summary()
    assert summary.loc["excess"].isna().all()
    assert summary.loc["twice"].notna().all()


def test_a_smoothed_total_is_shown_only_where_the_data_close_it():
    model = arrivals({"prior": PINNED}, "total(arrival)")
    fit = ff.fit(model, series(np.nan, 1, np.nan, 0), **RUN)
    assert fit.predict([1, 3])["y"].isna().all()
    assert fit.predict([2, 3, 6]).groupby("time")["y"].count().tolist() == [200, 0, 200]


def test_a_forecasts_table_marks_where_its_totals_close():
    data = series(*[np.nan, 0] * 5)
    fit = ff.fit(arrivals({"prior": PINNED}, "total(arrival)"), data, **RUN)
    ahead = fit.predict(like=series(0, 0, times=[12, 14]))
    assert (ahead.groupby("sample")["y"].sum() == ahead.groupby("sample")["X"].last()).all()
    assert fit.predict(like=series(0, np.nan, times=[10, 11])).groupby("time")["y"].count().tolist() == [200, 0]


def test_a_total_that_the_data_never_close_starts_with_the_forecast():
    model = ff.Model(["a: 0 -> X @ 50 * k"], {"X": 0}, {"k": {"prior": PINNED}}, {"y": "X", "c": "total(a)"})
    paths = ff.fit(model, series(5, 9, c=np.nan), **RUN).predict([2, 3]).set_index("time")
    assert paths.loc[2, "c"].isna().all()
    assert (paths.loc[3, "c"] == paths.loc[3, "X"] - 9).all()


def test_censored_counts_have_no_residuals_to_plot():
    fit = ff.fit(death(prior=PINNED), pd.DataFrame({"time": [1, 2], "y": [">7", "<9"]}), **RUN)
    with pytest.raises(ff.InputError, match="no residuals"):
        fit.plot("residuals")


def test_parameters_that_the_data_cannot_tell_apart_are_named_and_paired():
    priors = {name: {"prior": "lognormal(0, 1)"} for name in "ab"}
    model = ff.Model(["arrival: 0 -> X @ a * b"], {"X": 0}, priors, {"y": "count(arrival)"})
    fit = ff.fit(model, series(52, 47, 55), **RUN)
    assert any("a and b have a rank correlation of -0.99" in note for note in fit.run["tuning"])
    assert fit.plot("pairs").axes[1].get_title().startswith("correlation −0.99")
