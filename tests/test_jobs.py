"""Jobs that this process shares with a worker."""

import os
import time
from functools import partial

import pytest

import frankenfilter as ff
from frankenfilter.support.jobs import Workers


def test_this_process_works_beside_a_worker_unless_it_oversees():
    def signed(items):
        return [(item, os.getpid()) for item in items]

    for oversee in (False, True):
        with Workers(2, 2, oversee=oversee) as workers:
            items, processes = zip(*workers.spread(signed, range(11)), strict=True)
        assert items == tuple(range(11))
        assert (os.getpid() in processes) != oversee
        assert set(processes) - {os.getpid()}


def test_the_worker_takes_one_job_after_another_while_this_process_is_busy(tmp_path):
    def wait_for_the_last():
        deadline = time.monotonic() + 120
        while not (tmp_path / "last").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return (tmp_path / "last").exists()

    def task(job):
        results.append((yield job))

    results = []
    with Workers(2, 2) as workers:
        workers.run(map(task, [int, wait_for_the_last, int, (tmp_path / "last").touch]))
    assert True in results


@pytest.mark.parametrize(
    ("job", "error", "message"),
    [(partial(os._exit, 1), ff.SimulationError, "a worker died"), (partial(int, "x"), ValueError, "invalid literal")],
)
def test_a_workers_failure_ends_the_run(job, error, message):
    def task(job):
        yield job

    with Workers(2, 2) as workers, pytest.raises(error, match=message):
        workers.run(map(task, [job, int, int]))  # the first always goes to the worker
