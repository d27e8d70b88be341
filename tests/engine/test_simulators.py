import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import arrivals, assert_drawn_from, death

import frankenfilter as ff
from frankenfilter.model.sections import METHODS


def using(method, step=0.1):
    return {"method": method} | ({} if method == "gillespie" else {"step": step})


def test_gillespie_death_is_binomial():
    paths = ff.simulate(death(0.3, 40), [0.5, 2], replicates=200_000, seed=1)
    assert_drawn_from(paths.query("time == 2")["X"], stats.binom(40, np.exp(-0.6)))


@pytest.mark.parametrize("rate", [0.3, 90, 3e9])
def test_leaps_of_a_constant_rate_add_up_to_a_poisson_count(rate):
    paths = ff.simulate(arrivals(rate, simulator=using("tau-leap", 0.3)), [1], replicates=100_000, seed=1)
    assert_drawn_from(paths["y"], stats.poisson(rate) if rate < 1e6 else stats.norm(rate, rate**0.5))


@pytest.mark.parametrize(("size", "rate"), [(20, 1.0), (10**7, 0.3), (10**12, 1e-12)])
def test_binomial_leaps_share_a_species_among_its_exits(size, rate):
    reactions = [f"X -> {name} @ {share * rate} * X" for name, share in zip("ABC", (0.5, 0.3, 0.2), strict=True)]
    model = ff.Model(
        [*reactions, "0 -> D @ 3"], {"X": size} | dict.fromkeys("ABCD", 0), simulator=using("binomial-leap", 0.5)
    )
    paths = ff.simulate(model, [1], replicates=100_000, seed=1)
    assert (size == paths.X + paths.A + paths.B + paths.C).all()
    for name, share in zip("ABC", (0.5, 0.3, 0.2), strict=True):
        assert_drawn_from(paths[name], stats.binom(size, -share * np.expm1(-rate)))
    assert_drawn_from(paths.D, stats.poisson(3))


def test_a_binomial_leap_takes_a_catalyst_and_refuses_a_pair():
    simulator = using("binomial-leap", 1)
    model = ff.Model(["S + I -> 2 I @ 0.1 * S * I"], {"S": 9, "I": 5}, simulator=simulator)
    assert_drawn_from(ff.simulate(model, [1], replicates=50_000, seed=1).S, stats.binom(9, np.exp(-0.5)))
    with pytest.raises(ff.InputError, match=r"reaction 1.*one individual at most"):
        ff.Model(["2 S -> 0 @ S"], {"S": 9}, simulator=simulator)


@pytest.mark.filterwarnings("ignore:.*ignores its reactant")
def test_a_langevin_step_has_the_mean_and_covariance_of_its_reactions():
    model = ff.Model(
        ["A -> 2 A @ 5", "A + B -> 2 B @ 3", "B -> 0 @ 7"], {"A": 50, "B": 50}, simulator=using("langevin", 1)
    )
    paths = ff.simulate(model, [1], replicates=200_000, seed=1)
    for x, mean, variance in ((paths.A, 52, 8), (paths.B, 46, 10), (paths.A + paths.B, 98, 12)):
        assert_drawn_from(x, stats.norm(mean, variance**0.5))


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_a_reaction_needs_its_reactants(method):
    model = ff.Model(["2 A -> B @ k * A^2"], {"A": 5, "B": 0}, {"k": 0.01}, simulator=using(method, 0.01))
    assert set(ff.simulate(model, [900], replicates=32, seed=1)["A"]) == {1}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("hazard", "value"), [("103 - X", "-"), ("sqrt(103 - X)", "nan"), ("1 / (X - 100)", "inf")])
def test_a_bad_hazard_names_its_reaction(method, hazard, value):
    model = ff.Model(["0 -> X @ 50", f"odd: 0 -> X @ {hazard}"], {"X": 100}, simulator=using(method))
    with pytest.raises(ff.SimulationError, match=rf"time 9, reaction 2 \('odd.*has the hazard {value}"):
        ff.simulate(model, [9], seed=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "value"), [(-1, "nan"), (1, "inf"), (4, "-")])
def test_a_bad_rate_of_mass_action_is_a_fault_only_with_its_reactants(method, k, value):
    def simulated(start):
        model = ff.Model(["X -> 0 @ X / (1 - sqrt(k))"], {"X": "x"}, {"k": k, "x": start}, simulator=using(method))
        return ff.simulate(model, [1], seed=1)["X"][0]

    assert simulated(0) == 0
    with pytest.raises(ff.SimulationError, match=f"reaction 1 .*has the hazard {value}"):
        simulated(1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "hazard", ["S * I / k / 7 * 2", "k * S * I * I / 900", "S * I / (S + I)", "S * I / (k / I) / 99"]
)
def test_taking_a_rate_out_of_a_hazard_changes_no_path(method, hazard):
    def paths(written):
        model = ff.Model([f"S + I -> 2 I @ {written}"], {"S": 300, "I": 40}, {"k": 30}, simulator=using(method, 1e-4))
        return ff.simulate(model, [0.002], replicates=200, seed=1)["I"]

    as_written = paths(f"max(0, {hazard})")  # inside a function, nothing is taken out
    assert as_written.std() > 0
    np.testing.assert_allclose(paths(hazard), as_written, rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "message"), [("gillespie", "event limit.*max_events"), ("tau-leap", r"limit of 1e\+15")]
)
def test_an_explosion_is_reported(method, message):
    model = ff.Model(["0 -> X @ 1", "boom: 2 X -> 3 X @ X^2"], {"X": 10}, simulator=using(method))
    with pytest.raises(ff.SimulationError, match=message) as caught:
        ff.simulate(model, [5], seed=1)
    assert "boom" in str(caught.value)


def test_the_event_limit_is_met_exactly():
    assert ff.simulate(death(99, 7, simulator={"max_events": 7}), [9], seed=1)["X"][0] == 0
    with pytest.raises(ff.SimulationError, match="event limit of 6"):
        ff.simulate(death(99, 7, simulator={"max_events": 6}), [9], seed=1)


def test_counts_in_the_thousands_of_millions_stay_exact():
    paths = ff.simulate(death(1e-9, 5_000_000_001, "count(death)"), [1], replicates=50_000, seed=1)
    assert (paths["X"] + paths["y"] == 5_000_000_001).all()
    assert_drawn_from(paths["y"], stats.poisson(5))


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.sampled_from("ABC"), st.sampled_from("ABC"), st.integers(1, 2)), min_size=1, max_size=5),
    st.sampled_from(["gillespie", "tau-leap", "langevin"]),
)
def test_closed_networks_conserve_their_total(moves, method):
    reactions = [f"{n} {a} -> {n} {b} @ 0.1 * {a}" for a, b, n in moves]
    model = ff.Model(reactions, dict.fromkeys("ABC", 500), simulator=using(method))
    paths = ff.simulate(model, [0.3, 1], replicates=50, seed=1)
    np.testing.assert_allclose(paths.A + paths.B + paths.C, 1500, rtol=1e-13)
