"""What earlier releases stored still opens whole, and goes on under today's sampler.

The folders in `first`, `second` and `third` were written by d95624d, 9ac031e and 9483bd2. So were the smoothed paths
in each.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import Z

import frankenfilter as ff

HERE = Path(__file__).parent
FIRST, THIRD = HERE / "first", HERE / "third"
WITH_PATHS = ["second/finished", "third/finished", "third/correlated", "third/guided", "third/tau-leap"]
pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly", "ignore:the forecast's window differs")


def data_of(name):
    return FIRST / "data.csv" if name.startswith("first") else HERE / name / "data.csv"


def resumed(name, model, tmp_path):
    folder = shutil.copytree(HERE / name, tmp_path / "run")
    fit = ff.fit(model, data_of(name), iterations=1500, out=folder, resume=True, workers=1)
    ours, fresh = fit.summary(), ff.fit(model, data_of(name), iterations=1500, seed=2, workers=1).summary()
    assert (abs(ours["mean"] - fresh["mean"]) < Z * (ours["mcse"] ** 2 + fresh["mcse"] ** 2) ** 0.5).all()
    assert ff.load_fit(folder).draws.equals(fit.draws)
    return fit


@pytest.mark.parametrize(
    "name", ["first/finished", "first/correlated", "first/death", "first/targets-by-row", *WITH_PATHS]
)
def test_the_draws_open_whole_and_give_forecasts(name):
    fit = ff.load_fit(HERE / name)
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(HERE / name / "draws.csv"), rtol=1e-13)
    assert fit.run["complete"]
    if not fit.model.network.covariates:
        assert fit.predict([1, 9], samples=10)["kind"].tolist() == ["smoothed", "forecast"] * 10


@pytest.mark.parametrize("name", WITH_PATHS)
def test_the_smoothed_paths_are_those_that_were_stored(name):
    paths = ff.load_fit(HERE / name).predict(samples=5)
    pd.testing.assert_frame_equal(paths, pd.read_csv(HERE / name / "smoothed.csv"), check_dtype=False)


def test_the_settings_open_whole():
    assert ff.load_fit(FIRST / "finished").model == ff.load_model(FIRST / "model.toml")
    fit = ff.load_fit(FIRST / "targets-by-row")
    assert (fit.filter, fit.run["settings"]["refresh"]) == (ff.Frankenfilter([9, 5], 0, 100, "landing"), 2)
    assert fit.predict()["X"].tolist() == 200 * [9, 7]
    assert ff.load_fit(THIRD / "guided").checkpoint.learned.aids.guides is not None


@pytest.mark.parametrize(
    "name", ["first/correlated", "second/finished", "third/correlated", "third/guided", "third/tau-leap"]
)
def test_a_finished_fit_keeps_its_draws_and_goes_on_to_the_posterior(name, tmp_path):
    old = ff.load_fit(HERE / name)
    longer = resumed(name, old.model, tmp_path).draws
    assert longer[longer["draw"] <= old.draws["draw"].max()].reset_index(drop=True).equals(old.draws)


@pytest.mark.parametrize("release", ["first", "third"])
def test_a_fit_that_stopped_in_warm_up_asks_to_be_resumed_and_can_be(release, tmp_path):
    with pytest.raises(ff.InputError, match=r"stopped in warm-up.*--resume"):
        ff.load_fit(HERE / release / "warm-up")
    assert resumed(f"{release}/warm-up", ff.load_fit(HERE / release / "finished").model, tmp_path).run["complete"]


def test_a_fit_that_has_no_population_gives_its_evidence():
    old = ff.load_fit(THIRD / "finished")
    new = ff.fit(old.model, data_of("third/finished"), seed=1, workers=1)
    one, other = (fit.evidence(samples=2000, seed=seed, workers=1) for seed, fit in enumerate([old, new]))
    assert abs(one.log_evidence - other.log_evidence) < Z * (one.standard_error + other.standard_error) < 0.5


def test_a_fit_whose_times_were_kept_in_utc_resumes_and_gives_the_dates_that_it_was_given(tmp_path):
    folder = shutil.copytree(FIRST / "zoned", tmp_path / "run")
    old = ff.load_fit(folder)
    data = pd.DataFrame({"time": ["2022-05-02T00:00:00+10:00", "2022-05-03T00:00:00+10:00"], "y": [12, 9]})
    ff.fit(old.model, data, iterations=40, workers=1, out=folder, resume=True)
    for fit in (old, ff.load_fit(folder)):
        assert fit.draws[:20].equals(old.draws)
        assert fit.predict(samples=1)["time"].tolist() == [pd.Timestamp(2022, 5, 2), pd.Timestamp(2022, 5, 3)]
