"""Jobs that this process shares with a worker."""

import os
import time
from functools import partial

import pytest

import frankenfilter as ff
from frankenfilter.support.jobs import Workers


def test_this_process_does_not_wait_for_a_worker_to_start_and_the_worker_then_shares_the_jobs():
    def signed(item):
        time.sleep(0.01)
        return item, os.getpid()

    def processes():
        items, signatures = zip(*workers.map(signed, [(item,) for item in range(11)]), strict=True)
        assert items == tuple(range(11))
        return set(signatures)

    with Workers(2, 2) as workers:
        assert processes() == {os.getpid()}
        assert any(len(processes()) == 2 for _ in range(1000))
    with Workers(2, 2, oversee=True) as workers:
        assert os.getpid() not in processes()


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


@pytest.mark.usefixtures("jobs_go_to_workers")
@pytest.mark.parametrize(
    ("job", "error", "message"),
    [(partial(os._exit, 1), ff.SimulationError, "a worker died"), (partial(int, "x"), ValueError, "invalid literal")],
)
def test_a_workers_failure_ends_the_run(job, error, message):
    def task():
        yield job

    with Workers(2, 2) as workers, pytest.raises(error, match=message):
        workers.run([task()])
