import errno
import pickle
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support import ROOT, death, series

import frankenfilter as ff
from frankenfilter.api.resuming import Keeper
from frankenfilter.fitting import chains
from frankenfilter.results import folder

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
MODEL, DATA = death(prior="gamma(2, 10)", observe="poisson(X)"), series(9, 7)
RUN = {"iterations": 200, "warmup": 100, "chains": 2, "workers": 1, "seed": 1}


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr(folder, "_write_reports", lambda *_: None)


def assert_unbroken(fit, **settings):
    whole = ff.fit(MODEL, DATA, **RUN | settings)
    pd.testing.assert_frame_equal(fit.draws, whole.draws, check_exact=True)
    assert fit.run | {"cpu_seconds": 0} == whole.run | {"cpu_seconds": 0}


@pytest.mark.parametrize(
    ("step", "iterations"), [(0, 200), (1, 200), (2, 200), (41, 200), (125, 200), (300, 200), (700, None)]
)
def test_an_interruption_at_any_moment_changes_nothing(tmp_path, monkeypatch, step, iterations):
    keep, steps = Keeper.__call__, iter(range(step + 1))

    def interrupt(keeper, checkpoint):
        if next(steps, None) is None:
            raise KeyboardInterrupt
        return keep(keeper, checkpoint)

    with monkeypatch.context() as patch:
        patch.setattr(chains, "PIECE_SECONDS", 0)
        patch.setattr(Keeper, "__call__", interrupt)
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
        "import time, frankenfilter as ff; from frankenfilter.api.resuming import Keeper, save; from support import *\n"
        "ff.fitting.chains.PIECE_SECONDS = 0.001\n"
        "def stall(keeper, run):\n"
        "    if run.chains.each(): save(run, keeper._folder); time.sleep(600)\n"
        "    return run\n"
        "Keeper.__call__ = stall\n"
        f"ff.fit(ff.Model(**{MODEL.to_dict()}), series(9, 7), out={str(tmp_path)!r}, **{settings})"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT / "tests") as process:
        while not (tmp_path / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    with pytest.warns(ff.FrankenfilterWarning, match="is unfinished"):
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
        (lambda: np.savez(path, header=np.frombuffer(b'{"format": 5}', np.uint8)), "newer"),
    ):
        write()
        with pytest.raises(ff.InputError, match=message):
            ff.load_fit(tmp_path)
