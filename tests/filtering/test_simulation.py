import pandas as pd
import pytest
from scipy import stats
from support import death

import frankenfilter as ff
from frankenfilter.engine.kernel import path_kernel


@pytest.mark.parametrize("method", ["tau-leap", "binomial-leap"])
def test_observation_noise_is_independent_of_a_leap_drawn_by_rejection(method):
    model = death(0.1, 10_000, "normal(X, 1)", simulator={"method": method, "step": 1})
    paths = ff.simulate(model, [1], replicates=50_000, seed=1)
    assert stats.spearmanr(paths["X"], abs(paths["y"] - paths["X"])).pvalue > 1e-5


def test_a_whole_column_is_rounded_and_not_cut():
    paths = ff.simulate(death(start="discrete_uniform(1, 99)", observe="X / 100 * 100"), [0], replicates=500, seed=1)
    assert (paths["y"] == paths["X"]).all()


def test_a_replicate_does_not_depend_on_how_many_there_are():
    model, _ = ff.examples.load("flu")
    few, many = (ff.simulate(model, [1, 2, 3], replicates=n, seed=1) for n in (3, 100))
    assert list(few) == ["replicate", "time", "S", "I", "B", "R", "in_bed"]
    pd.testing.assert_frame_equal(few, many[:9])


def test_simulating_like_a_data_set_gives_data_that_can_be_filtered():
    layout = {"time": "day", "group": "town", "covariates": ["open"]}
    model = ff.Model(["a: 0 -> X @ 5 * open"], {"X": 0}, observe={"new": "count(a)"}, data=layout)
    like = pd.DataFrame({"day": [1, 2, 1, 2], "town": list("aabb"), "open": [1, 0, 0, 1]})
    paths = ff.simulate(model, like=like, seed=1)
    assert (paths["new"] > 0).tolist() == [True, False, False, True]
    assert ff.estimate_likelihood(model, paths, seed=1).log_likelihood > -20
    with pytest.raises(ff.InputError, match=r"covariates.*--like"):
        ff.simulate(model, [1])


def test_a_new_value_compiles_nothing_and_an_edited_file_gives_the_new_result(tmp_path):
    assert path_kernel(death().with_values(k=5).network) is path_kernel(death().network)
    for hazard, survivors in (("0 * X", 10), ("99 * X", 0)):
        (tmp_path / "m.toml").write_text(f'reactions = ["X -> 0 @ {hazard}"]\ninitial.X = 10')
        assert ff.simulate(ff.load_model(tmp_path / "m.toml"), [1], seed=1)["X"][0] == survivors


def test_an_absurd_request_is_refused():
    with pytest.raises(ff.InputError, match="fewer replicates"):
        ff.simulate(death(), [1], replicates=1e12)
