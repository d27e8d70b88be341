import gc
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import arrivals, compiled, death, lotka_volterra, series

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.data.observations import read_design
from frankenfilter.engine.loop import StoppingRule
from frankenfilter.engine.paths import draw_paths
from frankenfilter.engine.resampling import alias_table
from frankenfilter.filtering.estimator import Estimator


def run(model, data, rule, key, **options):
    engine = compiled(model, data, rule, **options)
    return engine(np.array(model.point()), key), engine.report[: engine.last_row + 1].tolist()


@given(st.sampled_from([0.5, 1, 2, 3, 7.5]), st.integers(0, 40), st.integers(1, 150), st.integers(0, 99))
def test_the_loop_is_the_serial_rule_on_the_same_simulations(target, floor, cap, key):
    model, data, floor = death(), series(8), min(floor, cap)
    hits = draw_paths(model, read_design(model, data), cap, key)[:, 0, 0] == 8
    m = floor
    while m < cap and hits[:m].sum() < target:
        m += 1
    kept = m if m == floor or hits[:m].sum() < target else max(m - 1, 1)
    _, [[estimate, used, success, capped]] = run(model, data, StoppingRule(float(target), floor, cap), key)
    assert np.exp(estimate) == pytest.approx(hits[:kept].mean())
    assert (used, success, capped) == (m, hits[:m].sum(), hits.sum() < target)
    _, [[estimate, *_]] = run(model, data, StoppingRule(float(target), 0, cap, threshold=True), key)
    assert (estimate == -np.inf) == (hits[:-1].sum() < target or (target <= 1 and not hits[0]))


def workloads():
    yield *ff.examples.load("eyam"), StoppingRule(10.0, 0, 20_000)
    yield *ff.examples.load("abakaliki"), StoppingRule(50.0, 300, 5000)
    yield *ff.examples.load("flu"), StoppingRule(20.0, 0, 3000)
    for method in ("tau-leap", "langevin"):
        yield lotka_volterra(method, {"y": "normal(A, 5)"}), series(70, 100, np.nan, 190), StoppingRule(30.0, 0, 999)
    yield arrivals(150, simulator={"method": "tau-leap", "step": 0.5}), series(150, 160), StoppingRule(9.0, 0, 999)


@pytest.mark.parametrize("simulator", [{}, {"method": "tau-leap", "step": 0.1}])
def test_with_a_bridge_neither_the_block_width_nor_the_early_stop_changes_a_bit(simulator):
    model, data = ff.examples.load("eyam")
    case = ff.Model(**model.to_dict() | {"simulator": simulator}), data, StoppingRule(10.0, 0, 5000), 1
    assert run(*case, proposal="bridge") == run(*case, proposal="bridge", lanes=4, shortcut=False)


@pytest.mark.parametrize(("model", "data", "rule"), list(workloads()))
def test_neither_the_block_width_nor_the_early_stop_changes_a_bit(model, data, rule):
    for key in range(3):
        assert run(model, data, rule, key) == run(model, data, rule, key, lanes=4, shortcut=False)


def test_a_fault_in_a_simulation_after_the_target_is_met_is_ignored():
    model, data = arrivals(2, simulator={"max_events": 4}), series(np.nan)
    free = arrivals(2)
    for key in range(30):
        counts = draw_paths(free, read_design(free, data), 64, key)[:, 0, 0]
        if (counts[:6] > 4).any():
            with pytest.raises(ff.SimulationError, match="event limit"):
                run(model, data, StoppingRule(6.0, 0, 64), key)
        else:
            assert run(model, data, StoppingRule(6.0, 0, 64), key)[0] == 0


@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0.0, 1.0, 1e-300]), min_size=1, max_size=60).filter(
        lambda w: sum(w) > 1e-9
    )
)
def test_the_alias_table_gives_each_particle_its_weight(weights):
    size, cutoff = len(weights), np.array(weights)
    alias = np.zeros(size)
    alias_table(cutoff, alias, np.zeros((2, size + 2), np.int64), size, sum(weights))
    stay = np.clip(cutoff, 0, 1)
    chances = (stay + np.bincount(alias.astype(int), 1 - stay, size)) / size
    np.testing.assert_allclose(chances, np.array(weights) / sum(weights), atol=1e-13)


def test_a_cap_that_cannot_fit_is_refused_only_for_noisy_data():
    filter = ff.Frankenfilter(success=5, max_sims=1e9)
    assert ff.estimate_likelihood(death(), series(9), filter, seed=1).log_likelihood < 0
    with pytest.raises(ff.InputError, match=r"do not fit.*Lower max_sims"):
        ff.estimate_likelihood(death(observe="poisson(X)"), series(9), filter, seed=1)


@pytest.mark.parametrize(
    ("model", "filter"),
    [
        (death(1e-9), ff.Alive(5)),
        (arrivals(1e13, "poisson(X)", simulator={"max_events": 1e15}), ff.Bootstrap(1, "forward")),
    ],
)
def test_ctrl_c_stops_work_that_would_not_end(model, filter):
    """Compiling and collecting come first, since Python swallows an interrupt that lands in a collection."""
    estimator = Estimator(model, read_observations(model, series(0)), filter)
    gc.collect()
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        estimator([], 1)


def test_it_runs_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    code = "import frankenfilter as ff; print(ff.estimate_likelihood(*ff.examples.load('flu'), seed=1).log_likelihood)"
    environment = os.environ | {"FRANKENFILTER_CACHE": str(tmp_path / "file" / "cache")}
    printed = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout
    assert float(printed) == ff.estimate_likelihood(*ff.examples.load("flu"), seed=1).log_likelihood
