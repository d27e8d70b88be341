"""Running independent tasks on this machine's cores or on a Dask cluster, with a progress bar.

A task is a generator. It yields a job, which is a picklable function of no arguments, and is sent the job's
result. So its bookkeeping stays in this process, and only its jobs go to the workers.
"""

import os
import platform
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self, TextIO

import loky
import psutil
from tqdm import tqdm

from .cluster import Cluster
from .crew import Crew
from .errors import SimulationError, whole

Task = Generator[Callable[[], Any], Any, None]
_WATCH_SECONDS = 2.0


def _on_a_page() -> bool:
    """Whether this is a notebook that papermill or nbconvert is running, whose output is read only afterwards."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and not shell.get_parent().get("content", {}).get("allow_stdin")  # type: ignore[union-attr]


def progress_bar(total: int | None, description: str, unit: str, show: bool | None = None) -> tqdm:
    """By default it shows in a terminal or a live notebook, and never in a log or a rendered page."""
    if show is None:
        show = sys.stderr.isatty() or ("ipykernel" in sys.modules and not _on_a_page())
    return tqdm(total=total, desc=description, unit=unit, disable=not show, leave=False, delay=0.5)


def discard(stream: TextIO) -> None:
    """Send the rest of a stream's output nowhere, once its reader has gone."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: object) -> None:
    """Print a line to standard error, above any progress bar. If nobody reads that any more, the work goes on."""
    try:
        tqdm.write(str(message), file=sys.stderr)
    except OSError:
        discard(sys.stderr)


def narrator(speak: bool) -> Callable[[str], None]:
    """Says each line, except in a notebook that nobody is watching."""
    return say if speak and not _on_a_page() else lambda _: None


class Pacer:
    """Times for reports of progress: after a few seconds, and then ever more rarely."""

    def __init__(self) -> None:
        self._began, self._wait = time.monotonic(), 5.0

    def is_due(self) -> bool:
        if due := (elapsed := time.monotonic() - self._began) > self._wait:
            self._wait = 5 + 1.5 * elapsed
        return due


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """A job's result, and its CPU seconds."""
    began = time.thread_time()
    return job(), time.thread_time() - began


def _signed(job: Callable[[], Any]) -> tuple[Any, float, tuple[str, int]]:
    return *timed(job), _this_process()


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _each(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list:
    return [function(*arguments) for arguments in calls]


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)  # on Windows, os.getppid() goes on giving a dead parent's id
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Up to `count` processes, by default one a core; or the Dask cluster whose `scheduler` is at an address.

    With a count of 1, jobs run in this process. It is also one of a larger count, unless `oversee` keeps it free to
    report each job as it ends, which suits long jobs.
    """

    def __init__(
        self, count: int | str | None, tasks: int, scheduler: str | None = None, *, oversee: bool = False
    ) -> None:
        self.count = count = min(loky.cpu_count() if count is None else whole("workers", count, most=1024), tasks)
        self._pool: Executor | Crew | Cluster | None = None
        self._pieces = 8 if scheduler else 2 * count if count > 1 else 1
        self._began, self._elsewhere = time.process_time(), 0.0
        with ExitStack() as closing:
            if scheduler is not None:
                self._pool = cluster = Cluster(scheduler)
                closing.callback(cluster.close)
                cluster.check_scheduler()
                cluster.watch()
            elif count > 1:
                others = count if oversee else count - 1
                pool = loky.ProcessPoolExecutor(others, initializer=_prepare_worker, initargs=(os.getpid(),))
                closing.callback(pool.shutdown, kill_workers=True)  # they hold nothing, and are slow to leave
                pool.submit(int)  # they start now, while the caller gets its jobs ready
                self._pool = pool if oversee else Crew(pool, others)
            self._closing = closing.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._closing.__exit__(*failure)

    def run(self, tasks: Iterable[Task]) -> None:
        """Take the tasks in turn, a job at a time, until all have ended."""
        waiting: deque[tuple[Task, Callable[[], Any]]] = deque()
        running: dict[Future, Task] = {}

        def resume(task: Task, result: Any) -> None:
            with suppress(StopIteration):
                waiting.append((task, task.send(result)))

        for task in tasks:
            resume(task, None)
        while waiting or running:
            while waiting:
                task, job = waiting.popleft()
                if self._pool:
                    running[self._pool.submit(partial(_signed, job))] = task
                else:
                    resume(task, job())
            for future in self._some_done(running):
                resume(running.pop(future), self._result(future))

    def map(
        self,
        function: Callable[..., Any],
        calls: Sequence[Sequence[Any]],
        progress: Callable[[int], object] | None = None,
    ) -> list:
        """The function's result for each of the `calls`, which are its arguments. `progress` is told how many ended."""
        results: list = [None] * len(calls)
        pieces = min(100 if progress else self._pieces, len(calls))

        def task(piece: int) -> Task:
            results[piece::pieces] = done = yield partial(_each, function, calls[piece::pieces])
            if progress:
                progress(len(done))

        self.run(map(task, range(pieces)))
        return results

    def cpu_seconds(self) -> float:
        """This process's since the workers began, and that of the jobs which ran elsewhere."""
        return time.process_time() - self._began + self._elsewhere

    def _some_done(self, futures: Collection[Future]) -> set[Future]:
        """Work or wait for a while, and give those that have ended, which may be none."""
        if isinstance(self._pool, Crew) and not any(future.done() for future in futures):
            self._pool.help()
        done = wait(futures, _WATCH_SECONDS, FIRST_COMPLETED).done
        if isinstance(self._pool, Cluster) and futures and not done:
            self._pool.watch()
        return done

    def _result(self, future: Future) -> Any:
        try:
            result, seconds, process = self._pool.result(future) if isinstance(self._pool, Cluster) else future.result()
        except loky.BrokenProcessPool as error:
            if "serialize" in str(error):
                cure = "Put a process's functions in the script or notebook, or in a module that can be imported"
                raise SimulationError(f"a worker could not load its job. {cure}. Or use one worker.") from error
            raise SimulationError("a worker died, perhaps for want of memory. Try fewer --workers.") from None
        self._elsewhere += seconds * (process != _this_process())
        return result
