"""The engine against the reference."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import Z, compiled, death, series

import frankenfilter as ff
from frankenfilter import reference
from frankenfilter.engine import layout as at
from frankenfilter.engine.loop import StoppingRule, call_kernel


@settings(max_examples=60)
@given(
    st.sampled_from([("X", "forward"), ("X", "bridge"), ("binomial(X, 0.9)", "forward")]),
    st.sampled_from([0.7, 2, 3, 6.5]),
    st.integers(0, 40),
    st.integers(1, 120),
    st.integers(0, 999),
)
def test_the_engine_is_algorithm_4_on_the_same_simulated_weights(case, success, floor, cap, key):
    model, floor = death(observe=case[0]), min(floor, cap)
    data, values = series(9, np.nan, 6, 6), np.array(model.point())
    rule = StoppingRule(float(success), floor, cap)
    engine = compiled(model, data, rule, proposal=case[1])

    def every_simulation(row):
        """All `cap` simulations of a row, from the ancestors that the engine has by then."""
        run = compiled(model, data, rule, rows=row, proposal=case[1])
        run(values, key)
        controls, pools = run.work.controls, run.work.pools
        for name, value in {"key": key, "row": row, "done": 0, "size": 0, "min_sims": cap, "max_sims": cap}.items():
            controls[name] = value
        call_kernel(
            engine.series.kernel, controls, values, engine.series.schedule[row], pools[1 - row % 2], pools[row % 2]
        )
        found = {
            p[at.NUMBER]: (p[at.STATE], math.exp(p[at.LOG_WEIGHT]), p[at.SUCCESS])
            for p in pools[row % 2].T[: controls["size"]]
        }
        return (found.get(number, (None, 0, 0)) for number in range(cap))

    rows, pools = {}, {}

    def step(_, row):
        if row not in rows:
            rows[row] = every_simulation(row)
        return next(rows[row])

    def choose(weights):
        pools[id(weights)] = weights
        return 0

    expected = reference.frankenfilter(lambda: 10, step, 4, success, floor, cap, choose)
    assert math.exp(engine(values, key)) == pytest.approx(expected, rel=1e-12, abs=0)
    for weights, (_, log_weights) in zip(pools.values(), engine.particles(values, key), strict=False):
        np.testing.assert_allclose(np.exp(log_weights), [w for w in weights if w])


def test_the_filtered_mean_ignores_later_rows():
    model = death()
    run = compiled(model, series(np.nan, 7), ff.Bootstrap(10**5).stopping_rule())
    states, _ = next(run.particles(np.array(model.point()), 1))
    assert abs(states.mean() - 9.048374) < Z * stats.sem(states[:, 0])
