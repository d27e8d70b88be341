"""Running independent tasks on this machine's cores or on a Dask cluster, with a progress bar.

A task is a generator. It yields a job, which is a picklable function of no arguments, and is sent the job's
result. So its bookkeeping stays in this process, and only its jobs go to the workers.
"""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

import loky
from tqdm import tqdm

from .errors import InputError, SimulationError, shown, whole

Task = Generator[Callable[[], Any], Any, None]


def _on_a_page() -> bool:
    """Whether this is a notebook that papermill or nbconvert is running, whose output is read only afterwards."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and not shell.get_parent().get("content", {}).get("allow_stdin")  # type: ignore[union-attr]


def progress_bar(total: int, description: str, unit: str, show: bool | None = None) -> tqdm:
    """By default it shows in a terminal or a live notebook, and never in a log or a rendered page."""
    if show is None:
        show = sys.stderr.isatty() or ("ipykernel" in sys.modules and not _on_a_page())
    return tqdm(total=total, desc=description, unit=unit, disable=not show, leave=False, delay=0.5)


def narrator(speak: bool) -> Callable[[str], None]:
    """Prints a line to standard error, above any progress bar, except in a notebook that nobody is watching."""
    if speak and not _on_a_page():
        return partial(tqdm.write, file=sys.stderr)
    return lambda _: None


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """A job's result, and its CPU seconds."""
    began = time.thread_time()
    return job(), time.thread_time() - began


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the "cluster" extra. In the checkout, run: pip install ".[cluster]"'
        ) from None
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {shown(scheduler)} ({error}). Check the address.") from None


class Workers:
    """Up to `count` processes, by default one a core; or the Dask cluster whose `scheduler` is at an address.

    With a count of 1, jobs run in this process.
    """

    def __init__(self, count: int | str | None, tasks: int, scheduler: str | None = None) -> None:
        count = min(loky.cpu_count() if count is None else whole("workers", count, most=1024), tasks)
        self._pool: Executor | None = None
        self._closing = ExitStack()
        if scheduler is not None:
            self._pool = self._closing.enter_context(_connect(scheduler)).get_executor(pure=False)
        elif count > 1:
            self._pool = pool = loky.ProcessPoolExecutor(count, initializer=_prepare_worker, initargs=(os.getpid(),))
            self._closing.push(lambda failure, *_: pool.shutdown(kill_workers=failure is not None))
            pool.submit(int)  # they take a moment to start, which the caller can use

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
                    running[self._pool.submit(job)] = task
                else:
                    resume(task, job())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    resume(running.pop(future), future.result())
                except loky.BrokenProcessPool:
                    raise SimulationError("a worker died, perhaps for want of memory. Try fewer --workers.") from None
