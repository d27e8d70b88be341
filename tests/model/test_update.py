"""[update], `time`, `total()` and the words that go with them, against exact answers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import Z, assert_drawn_from, assert_unbiased, compiled, death, errors_from, kalman, series

import frankenfilter as ff
from frankenfilter.engine.loop import StoppingRule
from frankenfilter.model.expressions import evaluate, named, parse

METHODS = ["gillespie", "tau-leap", "binomial-leap", "langevin"]


def stepping(update, initial=None, step=1, **more):
    return ff.Model(initial=initial or {"X": 0}, update=update, simulator={"step": step}, **more)


def drifting(**parameters):
    return stepping(
        {"X": "normal(X + drift * dt, sqrt(dt))"},
        {"X": "normal(0, 1)"},
        step=0.5,
        parameters={"drift": -0.5} | parameters,
        observe={"y": "normal(X, 0.7)"},
    )


DRIFTED = series(0.3, -1.2, np.nan, -2.9, -2.1, times=[0, 1, 2, 3.2, 4])


def test_a_linear_state_space_model_has_the_kalman_filters_likelihood():
    assert_unbiased(kalman(DRIFTED, -0.5), drifting(), DRIFTED)
    assert abs(errors_from(kalman(DRIFTED, -0.5), drifting(drift=-0.2), DRIFTED, ff.Bootstrap(100))) > Z


def test_its_fit_smoothing_forecast_and_evidence_are_the_kalman_filters():
    fit = ff.fit(drifting(drift={"prior": "normal(0, 1)"}), DRIFTED, iterations=1500, seed=1, workers=1)
    seen = DRIFTED.dropna()
    times = np.array([*seen["time"], 2, 6])  # the last two are states, and the drift adds the product of the times
    joint = 1 + np.minimum.outer(times, times) + np.outer(times, times)
    of_data = joint[:4, :4] + 0.49 * np.eye(4)
    evidence = fit.evidence(seed=1, workers=1)
    assert (
        abs(evidence.log_evidence - stats.multivariate_normal(cov=of_data).logpdf(seen["y"]))
        < Z * evidence.standard_error
    )
    means = joint[4:, :4] @ np.linalg.solve(of_data, seen["y"])
    sds = np.sqrt(np.diag(joint[4:, 4:] - joint[4:, :4] @ np.linalg.solve(of_data, joint[:4, 4:])))
    states = fit.predict([2, 6], samples=600).groupby("time")["X"]
    assert (abs(states.mean() - means) < Z * sds / math.sqrt(400)).all()
    np.testing.assert_allclose(states.std(), sds, rtol=Z / math.sqrt(800))


def test_entries_run_in_order_and_a_passing_name_is_shown_summed_and_seen():
    model = stepping(
        {"before": "X", "X": "X + dt", "now": "time"},
        step=0.25,
        observe={"sum": "count(before)", "last": "now", "clock": "time"},
        data={"start": 10},
    )
    table = ff.simulate(model, [11, 11.5], seed=1)
    expected = {"X": [1, 1.5], "before": [0.75, 1.25], "sum": [1.5, 2.25], "last": [10.75, 11.25], "clock": [11, 11.5]}
    assert table[list(expected)].to_dict("list") == expected


@given(st.sets(st.integers(1, 99), max_size=6), st.sampled_from([0.1, 0.3, 1, 2.5]))
@pytest.mark.filterwarnings("ignore::frankenfilter.FrankenfilterWarning")
def test_the_manuals_event_happens_once_wherever_the_rows_are(tenths, step):
    model = stepping({"X": "X + (time <= 7) * (7 < time + dt)"}, step=step)
    assert ff.simulate(model, [*sorted(tenth / 10 for tenth in tenths), 10], seed=1)["X"].iloc[-1] == 1


def test_missing_rows_do_not_change_a_langevin_total():
    simulator = {"method": "langevin", "step": 1}
    model = ff.Model(["b: 0 -> X @ 0.1"], {"X": 1000}, observe={"y": "total(b)"}, simulator=simulator)
    table = ff.simulate(model, like=series(*[np.nan] * 6, 0), replicates=200, seed=1).query("time == 7")
    np.testing.assert_allclose(table["y"], np.maximum(table["X"] - 1000, 0), atol=1e-9)


def test_with_dates_time_counts_days_from_each_groups_start():
    layout = {"group": "g", "start": {"a": "2020-01-01", "b": "2020-01-03"}}
    table = ff.simulate(stepping({"X": "time + dt"}, data=layout), ["2020-01-05", "2020-01-09"], seed=1)
    assert table["X"].tolist() == [4, 8, 2, 6]


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_changes_with_time_gives_the_right_law_under_every_simulator(method):
    simulator = {"method": method, "step": 0.1}
    model = ff.Model(["0 -> X @ 300 * (time >= 0.3) + 100 * time"], {"X": 1000}, simulator=simulator)
    added = ff.simulate(model, [0.2, 1], replicates=50_000, seed=1).query("time == 1")["X"] - 1000
    mean = 300 * 0.7 + 100 * 0.45
    assert_drawn_from(added, stats.norm(mean, math.sqrt(mean)) if method == "langevin" else stats.poisson(mean))


@pytest.mark.parametrize("method", METHODS[:3])
def test_gamma_noise_on_a_rate_makes_its_counts_negative_binomial(method):
    update = {"noise": "gamma(shape=2 * dt, rate=2 * dt)"}
    model = ff.Model(["0 -> X @ 6 * noise"], {"X": 0}, update=update, simulator={"method": method, "step": 0.25})
    assert_drawn_from(ff.simulate(model, [1], replicates=50_000, seed=1)["X"], stats.nbinom(2, 2 / 8))


def lockdown(method, rate, **more):
    reactions = [f"in: S + I -> 2 I @ {rate} * S * I", "out: I -> 0 @ 0.5 * I"]
    simulator = {"method": method} | ({"step": 0.25} if method != "gillespie" or "time" in rate else {})
    return ff.Model(reactions, {"S": 9, "I": 2}, observe={"y": "count(in)"}, simulator=simulator, **more)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("after", [0.03, 0])
def test_every_proposal_serves_a_rate_that_falls_in_the_middle_of_an_interval(method, after):
    """The exact answer adds a row where the rate falls, and sums over the counts that it could have."""
    split, counts = lockdown(method, "b", data={"covariates": ["b"]}), [2, 3, 1 if after else 0]
    ways = [series(2, k, 3 - k, counts[2], times=[1, 1.5, 2, 3], b=[0.15, 0.15, after, after]) for k in range(4)]
    with pytest.warns(ff.FrankenfilterWarning, match="uneven"):
        truth = np.logaddexp.reduce([ff.estimate_likelihood(split, way, ff.Exact()).log_likelihood for way in ways])
    model = lockdown(method, f"(0.15 * (time < 1.5) + {after} * (time >= 1.5))")
    for proposal in ("forward", "bridge", "landing"):
        assert_unbiased(truth, model, series(*counts), ff.Frankenfilter(30, 0, 400, proposal))


@pytest.mark.parametrize("method", METHODS)
def test_the_blocks_width_changes_no_bit(method):
    model = ff.Model(
        ["out: X -> 0 @ exp(level) * noise * X"],
        {"X": 60, "level": "normal(-1, 0.3)"},
        update={"level": "normal(level, 0.2)", "noise": "gamma(0.7, 0.7)"},
        observe={"y": "rounded_normal(total(out), 4)"},
        simulator={"method": method, "step": 0.5},
    )
    data, rule = series(15, np.nan, 20), StoppingRule(20.0, 0, 500)
    assert len({compiled(model, data, rule, lanes=lanes)(np.empty(0), 7) for lanes in (4, 16, 32)}) == 1


def daily(observe):
    return ff.Model(["out: X -> 0 @ k * X"], {"X": 30}, {"k": 0.1}, observe)


WEEKLY = series(np.nan, np.nan, 9, np.nan, np.nan, 4)


@pytest.mark.parametrize("proposal", ["forward", "bridge", "landing"])
def test_a_total_runs_on_through_missing_rows(proposal):
    truth = ff.estimate_likelihood(daily({"y": "count(out)"}), WEEKLY.dropna(), ff.Exact()).log_likelihood
    assert_unbiased(truth, daily({"y": "total(out)"}), WEEKLY, ff.Frankenfilter(30, 0, 400, proposal))


def test_each_columns_total_is_closed_by_its_own_values_and_by_a_censored_one():
    data = pd.DataFrame({"time": [1, 2, 3], "a": ["<3", None, "6"], "b": [None, 5, None]})
    left, p = lambda *gone: 30 - sum(gone), -math.expm1(-0.1)
    pmf = stats.binom.pmf
    truth = sum(pmf(i, 30, p) * pmf(5 - i, left(i), p) * pmf(1 + i, left(5), p) for i in range(3))
    assert_unbiased(math.log(truth), daily({"a": "total(out)", "b": "total(out)"}), data)


def test_a_count_on_such_rows_brings_a_warning():
    with pytest.warns(ff.FrankenfilterWarning, match=r"write total\(\) in place of count\(\)"):
        ff.estimate_likelihood(daily({"y": "count(out)"}), WEEKLY, seed=1)


def test_a_simulated_or_forecast_total_follows_the_tables_gaps():
    table = ff.simulate(daily({"y": "total(out)"}), like=WEEKLY, seed=1)
    assert table["y"].isna().tolist() == WEEKLY["y"].isna().tolist()
    assert table["y"].dropna().tolist() == [30 - table["X"][2], table["X"][2] - table["X"][5]]
    model, data = (
        ff.Model(**daily({"y": "total(out)"}).to_dict() | {"parameters": {"k": {"prior": "gamma(1, 5)"}}}),
        WEEKLY[:5],
    )
    fit = ff.fit(model, data, seed=1, workers=1)
    with pytest.warns(ff.FrankenfilterWarning, match="at time 8 covers 5 units of time, and the data's last 3"):
        fit.predict([8, 11])
    later = fit.predict(like=series(np.nan, 0, np.nan, np.nan, 0, times=[5, 6, 7, 8, 9])).set_index("time")
    assert later["y"][[5, 7, 8]].isna().all()
    assert (later["y"][6] == 21 - later["X"][6]).all()  # it goes on from the last value in the data


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,y\n1\n2\n3,0\n", "line 2 has 1 cells under 2 headings"),
        ("time,y,y\n1,,\n2,0,0\n", "2 columns are headed"),
    ],
)
def test_a_totals_column_that_cannot_be_read_is_refused_and_not_taken_as_absent(tmp_path, text, message):
    (tmp_path / "like.csv").write_text(text)
    with pytest.raises(ff.InputError, match=message):
        ff.simulate(daily({"y": "total(out)"}), like=tmp_path / "like.csv", seed=1)


def test_a_simulated_total_needs_its_own_covariates_and_not_the_first_columns():
    source = daily({"x": "X", "y": "total(out)"}).to_dict() | {"data": {"covariates": ["w"]}}
    like = pd.DataFrame({"time": [1, 2, 3], "y": [None, None, 0], "w": [1, 1, None]})
    model = ff.Model(**source | {"observe": {"x": "X", "y": "poisson(w * total(out))"}})
    with pytest.raises(ff.InputError, match="row 2: 'w' is missing"):
        ff.simulate(model, like=like, seed=1)
    assert ff.simulate(model, like=like.assign(w=[None, None, 1]), seed=1)["y"].notna().tolist() == [False, False, True]


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
@settings(deadline=None)
def test_the_kernel_and_numpy_agree_on_every_function(a, b):
    texts = ["sin(a)", "cos(a)", "abs(a)", "round(a)", "floor(a)", "a < b", "a <= b", "a > b", "a >= b"]
    model = stepping({f"f{i}": text for i, text in enumerate(texts)}, parameters={"a": a, "b": b})
    row = ff.simulate(model, [1], seed=1).iloc[0]
    expected = [float(evaluate(parse(text), named({"a": a, "b": b}))) for text in texts]
    np.testing.assert_allclose([row[f"f{i}"] for i in range(len(texts))], expected, rtol=0, atol=1e-14)
    if abs(a - b) > 1e-3:
        assert expected[5:] == [a < b, a <= b, a > b, a >= b]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 * 3 <= 0.3", 1),
        ("0.7 + 0.1 < 0.8", 0),
        ("floor((0.7 + 0.1) * 10)", 8),
        ("1 + 1 > 1", 1),
        ("round(2.5)", 2),
    ],
)
def test_rounding_errors_decide_no_comparison(text, value):
    assert evaluate(parse(text), {}) == value


def test_parameters_called_time_and_dt_mean_what_they_did():
    named_so = ff.Model(["X -> 0 @ time * dt * X"], {"X": 10}, {"time": 0.05, "dt": 2}, {"y": "X"})
    estimates = [ff.estimate_likelihood(model, series(9, 7), ff.Exact()) for model in (named_so, death())]
    assert estimates[0].log_likelihood == pytest.approx(estimates[1].log_likelihood)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"update": {"X": "X + 1"}, "simulator": {}}, r"\[update\] needs a step"),
        ({"reactions": ["0 -> X @ time"], "simulator": {}}, "time needs a step"),
        ({"update": {"a": "b", "b": "1"}}, r"\[update\] a: 'b' has no value yet.*Move its entry up"),
        ({"update": {"a": "a + 1"}}, r"give it a starting value in \[initial\]"),
        ({"update": {"k": "1"}, "parameters": {"k": 1}}, "stands in both"),
        ({"update": {"a": "count(a)"}}, r"only in \[observe\]"),
        ({"update": {"a": "0 < X < 1"}}, "multiply them"),
        ({"update": {"a": "X == 1"}}, "a comparison is one of"),
        ({"update": {"a": "1"}, "parameters": {"k": {"prior": "half_normal(1)"}}}, "min = 0"),
        ({"update": {"a": "1"}, "parameters": {"k": {"prior": "truncated_normal(1, 2)"}}}, "min = 0"),
        ({"update": {"a": "1"}, "parameters": {"k": {"prior": "beta(1, 2)", "min": 2}}}, "no weight from 2"),
        ({"update": {"a": "1"}, "parameters": {"k": {"value": 1, "min": 0}}}, "cut a prior"),
    ],
)
def test_a_mistake_is_named_with_its_cure(keys, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Model(**{"initial": {"X": 0}, "simulator": {"step": 1}} | keys)


def test_what_cannot_be_computed_is_an_error_that_names_the_place():
    with pytest.raises(ff.SimulationError, match=r"time 3, \[update\] a is undefined: normal needs sd > 0.*time=2"):
        ff.simulate(stepping({"a": "normal(0, 1 - time)"}), [1, 3], seed=1)
    with pytest.raises(ff.SimulationError, match=r"has the hazard -1.*rate=-1"):
        ff.simulate(stepping({"rate": "1 - time"}, reactions=["0 -> X @ rate"]), [5], seed=1)
    with pytest.raises(ff.InputError, match=r"'y' is 1 at the start, when \[update\] has not yet set a"):
        ff.estimate_likelihood(stepping({"a": "1"}, observe={"y": "poisson(a)"}), series(1, times=[0]))
    with pytest.raises(ff.InputError, match="exact filter takes no"):
        ff.estimate_likelihood(drifting(), DRIFTED, ff.Exact())
    with pytest.raises(ff.InputError, match="exact, linear columns"):
        ff.estimate_likelihood(drifting(), DRIFTED, ff.Frankenfilter(proposal="landing"))


def test_a_value_that_only_update_moves_is_never_called_impossible():
    model = stepping(
        {"B": "binomial(B + 2, 0.5)"}, {"B": 0, "X": 0}, reactions=["0 -> X @ B"], observe={"y": "B", "X": "X"}
    )
    truth = math.log(0.25 * stats.poisson.pmf(1, 2) * 0.25 * stats.poisson.pmf(2, 1))
    assert_unbiased(truth, model, series(2, 1, X=[1, 3]))


@pytest.mark.parametrize(
    ("text", "ends", "law"),
    [
        ("normal(2, 1)", {"min": 0}, stats.truncnorm(-2, np.inf, 2)),
        ("normal(2, 1)", {"max": 1}, stats.truncnorm(-np.inf, -1, 2)),
        ("normal(0, 1)", {"min": 9, "max": 9.5}, stats.truncnorm(9, 9.5)),
        ("exponential(2)", {"min": -5, "max": 1}, stats.truncexpon(2, scale=0.5)),
    ],
)
def test_a_cut_prior_is_renormalised_and_is_what_a_fit_gives_from_data_that_say_nothing(text, ends, law):
    model = stepping({"X": "k"}, parameters={"k": {"prior": text, **ends}}, observe={"y": "normal(0, 1)"})
    prior, points = model.priors["k"], law.ppf([0.01, 0.5, 0.9])
    np.testing.assert_allclose([prior.log_density(x) for x in points], law.logpdf(points), atol=1e-9)
    drawn = ff.simulate(model, [1], replicates=3000, prior=True, seed=1)
    assert drawn["X"].equals(drawn["k"])
    assert_drawn_from(drawn["k"], law, bins=10)
    with pytest.warns(ff.FrankenfilterWarning, match="k only echoes its prior"):
        row = ff.fit(model, series(0), iterations=1000, seed=1, workers=1).summary().loc["k"]
    assert abs(row["mean"] - law.mean()) < Z * row["mcse"]


@pytest.mark.parametrize(
    ("y", "mean", "sd"), [(0, -3, 2), (0, 400, 2), (5, 900, 3), (900, 5, 3), (3, 3.2, 1e-3), (7, 2, 1e7)]
)
def test_a_rounded_normal_keeps_its_digits_far_into_the_tails(y, mean, sd):
    import mpmath

    with mpmath.workdps(60):
        gap = abs(mpmath.mpf(y) - mean) if y else mpmath.mpf(mean)
        truth = float(mpmath.log(mpmath.ncdf((0.5 - gap) / sd) - (mpmath.ncdf((-0.5 - gap) / sd) if y else 0)))
    model = ff.Model(["X -> 0 @ 0"], {"X": 1}, {"m": mean, "s": sd}, {"y": "rounded_normal(m, s)"})
    assert ff.estimate_likelihood(model, series(y), ff.Bootstrap(1)).log_likelihood == pytest.approx(truth, 1e-9, 1e-11)


def test_a_rounded_normal_with_no_spread_is_its_rounded_mean():
    model = death(0, observe="rounded_normal(X / 3, 0)")
    for filter in (ff.Bootstrap(1), ff.Exact()):
        assert [ff.estimate_likelihood(model, series(y), filter).log_likelihood for y in (3, 4)] == [0, -np.inf]


def test_a_map_is_warned_of_shortened_steps_and_a_named_hazard_is_not_warned_of_its_reactants():
    with pytest.warns(ff.FrankenfilterWarning, match="no multiple of the step.*does not use dt"):
        ff.simulate(stepping({"X": "2 * X"}, {"X": 1}), [0.5, 1], seed=1)
    model = stepping({"rate": "1e6 * X"}, {"X": 5}, reactions=["X -> 0 @ rate"], observe={"y": "normal(X, dt)"})
    table = ff.simulate(model, [0, 1], seed=1)
    assert (table["X"].tolist(), table["y"].isna().tolist()) == ([5, 0], [True, False])


def culled(method="gillespie", entry="X - culled", observe=None):
    simulator, data = {"method": method, "step": 1}, {"covariates": ["culled"]}
    observe = observe or {"y": "X"}
    return ff.Model(
        ["d: X -> 0 @ 0.1 * X"], {"X": 40}, {}, observe, simulator=simulator, data=data, update={"X": entry}
    )


@pytest.mark.parametrize("method", ["gillespie", "binomial-leap"])
def test_a_species_can_be_culled(method):
    truth = stats.binom.logpmf([36, 24], [40, 26], np.exp(-0.1)).sum()
    assert truth == pytest.approx(-2.9063, abs=1e-4)
    assert_unbiased(truth, culled(method), series(36, 24, culled=[0, 10]))
    assert ff.simulate(culled(method), like=series(36, 24, culled=[0, 10]), seed=1)["X"].dtype.kind == "i"


@pytest.mark.parametrize("proposal", ["forward", "bridge", "landing"])
@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_every_proposal_is_right_about_a_species_that_is_released(method, proposal):
    """Deaths alone could never raise X, so a filter that forgot the release would call these data impossible."""
    model, data = culled(method, observe={"y": "count(d)", "left": "X"}), series(4, 6, left=[36, 50], culled=[0, -20])
    sizes = np.array([40, 56])
    law = stats.binom(sizes, 1 - np.exp(-0.1)) if method == "gillespie" else stats.poisson(0.1 * sizes)
    runs = ff.replicate_likelihood(model, data, ff.Frankenfilter(20, 0, 500, proposal), replicates=2000, seed=1)
    assert abs(runs.log_mean_likelihood - law.logpmf([4, 6]).sum()) < Z * runs.standard_error + 1e-9 < 0.1


def test_what_cannot_serve_a_culled_species_refuses_it():
    for filter in (ff.Exact(), ff.Frankenfilter(20, 0, 500, "landing"), ff.Frankenfilter(20, 0, 500, "bridge")):
        with pytest.raises(ff.InputError):
            ff.estimate_likelihood(culled(), series(36, 24, culled=[0, 10]), filter)


@pytest.mark.parametrize("entry", ["X - 50", "X / 3"])
def test_a_species_must_stay_a_count(entry):
    with pytest.raises(ff.SimulationError, match=r"\[update\] X is negative, not whole"):
        ff.simulate(culled(entry=entry), like=series(36, culled=[0]), seed=1)
