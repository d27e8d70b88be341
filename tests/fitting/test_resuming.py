import errno
import pickle
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support import ROOT, death, series

import frankenfilter as ff
from frankenfilter.fitting import chains, folder

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
MODEL, DATA = death(prior="gamma(2, 10)", observe="poisson(X)"), series(9, 7)
RUN = {"iterations": 200, "warmup": 100, "chains": 2, "workers": 1, "seed": 1}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(folder, "_PLOTS", ())


def assert_unbroken(fit, **settings):
    whole = ff.fit(MODEL, DATA, **RUN | settings)
    pd.testing.assert_frame_equal(fit.draws, whole.draws, check_exact=True)
    assert fit.run | {"cpu_seconds": 0} == whole.run | {"cpu_seconds": 0}


@pytest.mark.parametrize(
    ("step", "iterations"), [(0, 200), (1, 200), (2, 200), (41, 200), (125, 200), (300, 200), (700, None)]
)
def test_an_interruption_at_any_moment_changes_nothing(tmp_path, monkeypatch, step, iterations):
    moved, steps = chains.Driver._moved, iter(range(step))

    def interrupt(driver, run):
        if next(steps, None) is None:
            raise KeyboardInterrupt
        moved(driver, run)

    with monkeypatch.context() as patch:
        patch.setattr(chains, "PIECE_SECONDS", 0)
        patch.setattr(chains.Driver, "_moved", interrupt)
        with pytest.raises(KeyboardInterrupt):
            ff.fit(MODEL, DATA, out=tmp_path, **RUN | {"iterations": iterations})
    assert_unbroken(ff.fit(MODEL, DATA, out=tmp_path, resume=True, workers=1), iterations=iterations)


def test_a_finished_fit_can_be_lengthened_and_loaded(tmp_path):
    ff.fit(MODEL, DATA, out=tmp_path, **RUN | {"iterations": 80})
    longer = ff.fit(MODEL, DATA, out=tmp_path, resume=True, **RUN)
    assert_unbroken(ff.load_fit(tmp_path))
    pd.testing.assert_frame_equal(ff.load_fit(tmp_path).predict([2, 5]), ff.fit(MODEL, DATA, **RUN).predict([2, 5]))
    assert len(pd.read_csv(tmp_path / "draws.csv")) == len(longer.draws) == 400


def test_a_killed_fit_resumes_to_the_same_draws(tmp_path):
    settings = RUN | {"iterations": 20_000}
    code = (
        "import time, frankenfilter as ff, frankenfilter.fitting.chains as c; from support import death, series\n"
        "c.PIECE_SECONDS, save = 0.001, c.save\n"
        "def stall(run, folder):\n"
        "    if run.states and run.states[0].iteration > 150: save(run, folder); time.sleep(600)\n"
        "c.Driver._moved = lambda self, run: (setattr(self, 'checkpoint', run), stall(run, self._folder))\n"
        f"ff.fit(ff.Model(**{MODEL.to_dict()}), series(9, 7), out={str(tmp_path)!r}, **{settings})"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT / "tests") as process:
        while not (tmp_path / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert not ff.load_fit(tmp_path).run["complete"]
    assert_unbroken(ff.fit(MODEL, DATA, out=tmp_path, resume=True, workers=1), iterations=20_000)


def test_a_full_disk_leaves_the_folder_whole_and_resumable(tmp_path, monkeypatch):
    ff.fit(MODEL, DATA, out=tmp_path, **RUN | {"iterations": 80})
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(OSError, match="--resume"):
            ff.fit(MODEL, DATA, out=tmp_path, resume=True, **RUN)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert_unbroken(ff.fit(MODEL, DATA, out=tmp_path, resume=True, **RUN))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": MODEL.with_values(k=0.2)}, "the model"),
        ({"data": series(9, 8)}, "the data are not"),
        ({"filter": ff.Bootstrap(9)}, "has filter"),
        ({"seed": 2}, "has seed 1, not 2"),
        ({"iterations": 100}, "already has 200"),
        ({"resume": False}, "already holds"),
    ],
)
def test_a_changed_fit_is_refused(tmp_path, change, message):
    ff.fit(MODEL, DATA, out=tmp_path, **RUN)
    with pytest.raises(ff.InputError, match=message):
        ff.fit(**{"model": MODEL, "data": DATA, "out": tmp_path, "resume": True} | change)


def test_a_damaged_newer_or_pickled_checkpoint_is_refused(tmp_path):
    path = tmp_path / "checkpoint.npz"
    for write, message in (
        (lambda: path.write_bytes(pickle.dumps(1)), "damaged"),
        (lambda: np.savez(path, header=np.array([{}], object)), "damaged"),
        (lambda: np.savez(path, header=np.frombuffer(b'{"format": 4}', np.uint8)), "newer"),
    ):
        write()
        with pytest.raises(ff.InputError, match=message):
            ff.load_fit(tmp_path)


def test_a_folder_of_format_1_opens_whole():
    stored = ROOT / "tests" / "fitting" / "format-1"
    fit = ff.load_fit(stored)
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(stored / "draws.csv"), rtol=1e-13)
    assert fit.model == MODEL
    assert len(fit.predict([1, 2, 3])) == 600


def test_a_folder_of_format_1_with_targets_by_row_and_a_correlated_chain_opens_whole():
    stored = ROOT / "tests" / "fitting" / "format-1-correlated"
    fit = ff.load_fit(stored)
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(stored / "draws.csv"), rtol=1e-13)
    assert (fit.filter, fit.run["settings"]["refresh"]) == (ff.Frankenfilter([9, 5], 0, 100, "landing"), 2)
    assert fit.predict()["X"].tolist() == 200 * [9, 7]


def test_a_folder_of_format_3_opens_whole_and_goes_on(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "fitting" / "format-3", tmp_path / "run")
    fit = ff.load_fit(stored)
    pd.testing.assert_frame_equal(fit.draws, pd.read_csv(stored / "draws.csv"), rtol=1e-13)
    assert fit.checkpoint.independence.turns
    longer = ff.fit(MODEL, DATA, iterations=30, out=stored, resume=True, workers=1)
    assert longer.draws.query("draw < 20").reset_index(drop=True).equals(fit.draws)
