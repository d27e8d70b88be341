"""Faults of the machine, the shell and the cluster. None may lose a draw or spoil a checkpoint."""

import errno
import logging
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from support import arrivals, death, series

import frankenfilter as ff
from frankenfilter.api.resuming import Keeper
from frankenfilter.fitting import diagnostics
from frankenfilter.results import plots
from frankenfilter.support import cluster, files, jobs

MODEL, DATA = death(prior="gamma(2, 10)"), series(9, 7, 7)
SHORT = {"filter": ff.Bootstrap(50), "iterations": 600, "warmup": 100, "chains": 2, "seed": 1, "progress": False}
TOML = """reactions = ["X -> 0 @ k * X"]
initial = { X = 10 }
parameters = { k = { value = 0.1, prior = "gamma(2, 10)" } }
observe = { y = "X" }
data = { group = "town" }
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "m.toml").write_text(TOML)
    (tmp_path / "d.csv").write_text("town,time,y\nŁódź,1,9\nŁódź,2,7\n", encoding="utf-8")

    def command(name, *more, **options):
        words = [sys.executable, "-m", "frankenfilter", name, "m.toml", *map(str, more)]
        return subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, **{"stderr": subprocess.PIPE} | options)

    return command


def fit_flags(iterations, workers=1):
    flags = f"d.csv --out run --filter bootstrap --particles 50 --warmup 100 --chains 2 --iterations {iterations}"
    return [*flags.split(), "--workers", workers]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_folder_takes_one_fit_at_a_time_and_a_kill_leaves_no_lock_and_no_worker(command, tmp_path):
    with command("fit", *fit_flags(10**7, workers=2)) as first:
        try:
            wait_for((tmp_path / "run" / "checkpoint.npz").exists)
            for resume in (False, True):
                with pytest.raises(ff.InputError, match="another fit is running"):
                    ff.fit(MODEL, DATA, out=tmp_path / "run", resume=resume)
            wait_for(lambda: len(psutil.Process(first.pid).children(recursive=True)) >= 2)
            workers = psutil.Process(first.pid).children(recursive=True)
        finally:
            first.kill()
    wait_for(lambda: not any(worker.is_running() and worker.status() != "zombie" for worker in workers))
    with pytest.raises(ff.InputError, match=r"already holds checkpoint\.npz"):
        ff.fit(MODEL, DATA, out=tmp_path / "run")


@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_takes_a_fit(refusal, monkeypatch, tmp_path, capsys):
    def refuse(*_):
        raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert ff.fit(MODEL, DATA, workers=1, out=tmp_path, **SHORT | {"progress": True}).run["complete"]
    assert "the file system has no locks" in capsys.readouterr().err


def test_a_fit_goes_on_when_nobody_reads_it_and_no_cache_can_be_written(command, tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    with command("fit", *fit_flags(600), stderr=subprocess.STDOUT, env=environment) as process:
        assert process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0
    assert ff.load_fit(tmp_path / "run").run["complete"]
    assert {"summary.csv", "trace.png"} <= {file.name for file in (tmp_path / "run").iterdir()}


def test_output_is_utf8_whatever_the_code_page(command):
    with command("simulate", "--like", "d.csv", env=os.environ | {"PYTHONIOENCODING": "cp1252"}) as process:
        assert "Łódź" in process.communicate()[0].decode()


@pytest.mark.parametrize(("module", "name"), [(diagnostics, "summarise"), (plots, "trace")])
def test_a_failure_to_summarise_or_to_plot_loses_no_draw(monkeypatch, tmp_path, module, name):
    whole = ff.fit(MODEL, DATA, workers=1, **SHORT)
    monkeypatch.setattr(module, name, lambda *_: 1 / 0)
    with pytest.warns(ff.FrankenfilterWarning, match="the draws are whole: ZeroDivisionError"):
        fit = ff.fit(MODEL, DATA, workers=1, out=tmp_path, **SHORT)
    assert fit.draws.equals(whole.draws)
    assert ff.load_fit(tmp_path).draws.equals(whole.draws)
    assert (tmp_path / "posterior.png").exists()


@pytest.mark.parametrize("refusals", [2, 10])
def test_a_checkpoint_that_another_process_has_open_is_replaced_later(monkeypatch, tmp_path, refusals):
    """Windows refuses to replace an open file. Ten refusals outlast the retries of one save."""
    replace, left = Path.replace, iter(range(refusals))

    def as_on_windows(draft, path):
        if path.name == "checkpoint.npz" and next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files, "_PAUSES", [0] * 6)
    fit = ff.fit(MODEL, DATA, workers=1, out=tmp_path, **SHORT)
    assert next(left, None) is None
    assert ff.load_fit(tmp_path).draws.equals(fit.draws)


def local_cluster(workers):
    options = {"processes": False, "protocol": "tcp", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    return LocalCluster(host="127.0.0.1", n_workers=workers, threads_per_worker=1, **options)


def test_a_lost_scheduler_gives_a_short_message_and_the_fit_resumes(monkeypatch, tmp_path):
    whole, keep = ff.fit(MODEL, DATA, workers=1, **SHORT), Keeper.__call__
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with local_cluster(1) as dask, monkeypatch.context() as patch:

        def lose_it_after_warm_up(keeper, checkpoint):
            if checkpoint.learned:
                dask.close()
            return keep(keeper, checkpoint)

        patch.setattr(Keeper, "__call__", lose_it_after_warm_up)
        with pytest.raises(ff.SimulationError, match=r"the scheduler of the Dask cluster at .* was lost"):
            ff.fit(MODEL, DATA, scheduler=dask.scheduler_address, out=tmp_path, **SHORT)
    assert ff.fit(MODEL, DATA, workers=1, out=tmp_path, resume=True, **SHORT).draws.equals(whole.draws)


def test_a_cluster_with_no_workers_says_so_at_once_and_gives_up_in_the_end(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 1)
    with (
        local_cluster(0) as dask,
        pytest.warns(ff.FrankenfilterWarning, match="has no workers"),
        pytest.raises(ff.SimulationError, match="has no workers"),
    ):
        ff.fit(MODEL, DATA, scheduler=dask.scheduler_address, **SHORT)


OURS, ANSWERS = cluster._installed(), []


def installed():
    """Stands in for each machine's own answer: this one's, the scheduler's, and then the workers'."""
    if isinstance(answer := ANSWERS.pop(0), Exception):
        raise answer
    return answer


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([ModuleNotFoundError()], "its scheduler lacks frankenfilter"),
        ([OURS | {"Python": "3.2"}], r"its scheduler has Python 3\.2"),
        ([OURS, ModuleNotFoundError()], "its worker .* lacks frankenfilter"),
        ([OURS, OURS | {"numba": "0.1"}], "its worker .* has numba 0.1"),
        ([OURS, OURS, OURS | {"Python": "3.2"}], r"its worker .* has Python 3\.2"),  # as one that joined later would
    ],
)
def test_a_cluster_with_other_software_is_refused_before_it_unpacks_a_job(monkeypatch, tmp_path, answers, message):
    class Job:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpacked",)

    ANSWERS[:] = [OURS, *answers]
    monkeypatch.setattr(installed, "__module__", cluster.__name__)  # so that it is sent by name
    monkeypatch.setattr(installed, "__qualname__", "_installed")
    monkeypatch.setattr(cluster, "_installed", installed)
    with (
        local_cluster(1) as dask,
        pytest.raises(ff.SimulationError, match=message),
        jobs.Workers(1, 1, dask.scheduler_address) as workers,
    ):
        workers.map(id, [(Job(),)])
    assert not (tmp_path / "unpacked").exists()


def drawn_with_label(label):
    figure = plots.posterior(DATA.rename(columns={"y": label}), [label], {})
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of each character that it draws as a box
        figure._repr_png_()
    return figure.axes[0].xaxis.label


def test_a_label_gets_an_installed_font_that_has_its_characters():
    label = drawn_with_label(
        "\N{MATHEMATICAL BOLD SMALL A}"
    )  # Matplotlib comes with a font for it, but not as its first
    assert label.get_text() == "\N{MATHEMATICAL BOLD SMALL A}"


def test_a_forecast_over_a_longer_window_than_the_datas_brings_a_warning():
    model = ff.Model(**arrivals().to_dict() | {"parameters": {"k": {"value": 2, "prior": "gamma(2, 1)"}}})
    fit = ff.fit(model, series(2, 1, 3), workers=1, **SHORT)
    assert np.isfinite(fit.predict([4, 5], samples=5)["y"]).all()
    with pytest.warns(ff.FrankenfilterWarning, match=r"window differs from the data's: the count at time 7 covers 4"):
        fit.predict([7], samples=5)
