"""The two promises, for the first release: its programs still run, and the folders that it wrote still work.

The first release wrote the folders in `first/`. NAME-forecast.csv is its forecast from the fit NAME, and
NAME-resumed.csv has the draws of the same fit run unbroken to 30 iterations.
"""

import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import Z

import frankenfilter as ff

FIRST = Path(__file__).with_name("first")
pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly", "ignore:the forecast's window differs")


def test_its_program_runs_unchanged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(FIRST / "program.py")
    assert ff.load_fit("run").run["complete"]


@pytest.mark.parametrize("name", ["finished", "correlated"])
def test_its_finished_fits_open_whole_and_give_the_same_forecasts(name):
    fit = ff.load_fit(FIRST / name)
    assert fit.model == ff.load_model(FIRST / "model.toml")
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(FIRST / name / "draws.csv"), rtol=1e-13)
    expected = pd.read_csv(FIRST / f"{name}-forecast.csv")
    pd.testing.assert_frame_equal(fit.predict([4, 6], samples=10), expected, check_dtype=False)


def test_its_fit_that_stopped_in_warm_up_asks_to_be_resumed():
    with pytest.raises(ff.InputError, match=r"stopped in warm-up.*--resume"):
        ff.load_fit(FIRST / "warm-up")


@pytest.mark.parametrize("name", ["finished", "correlated"])
def test_its_fits_resume_to_the_draws_that_it_would_have_made(name, tmp_path):
    folder = shutil.copytree(FIRST / name, tmp_path / name)
    model = ff.load_model(FIRST / "model.toml")
    fit = ff.fit(model, FIRST / "data.csv", iterations=30, out=folder, resume=True, workers=1, progress=False)
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(FIRST / f"{name}-resumed.csv"), rtol=1e-9)
    assert len(ff.load_fit(folder).predict([4, 6], samples=10)) == 20


def test_its_fit_that_stopped_in_warm_up_goes_on_by_its_own_walk_and_keeps_its_format(tmp_path):
    """The rest of its filter's tuning is today's, so the draws are not those that it would have made."""
    folder = shutil.copytree(FIRST / "warm-up", tmp_path / "run")
    model = ff.load_model(FIRST / "model.toml")
    resumed, whole = (
        ff.fit(model, FIRST / "data.csv", iterations=1500, workers=1, **settings)
        for settings in ({"out": folder, "resume": True}, {"seed": 1})
    )
    assert (resumed.checkpoint.format, resumed.checkpoint.independence) == (1, None)
    ours, theirs = resumed.summary(), whole.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < Z * (ours["mcse"] ** 2 + theirs["mcse"] ** 2) ** 0.5).all()


def test_a_fit_whose_times_were_kept_in_utc_resumes_and_gives_the_dates_that_it_was_given(tmp_path):
    folder = shutil.copytree(FIRST / "zoned", tmp_path / "run")
    old = ff.load_fit(folder)
    data = pd.DataFrame({"time": ["2022-05-02T00:00:00+10:00", "2022-05-03T00:00:00+10:00"], "y": [12, 9]})
    ff.fit(old.model, data, iterations=40, workers=1, out=folder, resume=True)
    for fit in (old, ff.load_fit(folder)):
        assert fit.draws[:20].equals(old.draws)
        assert fit.predict(samples=1)["time"].tolist() == [pd.Timestamp(2022, 5, 2), pd.Timestamp(2022, 5, 3)]
