"""Running independent tasks on this machine's cores, with a progress bar.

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
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Self

import loky
from tqdm import tqdm

from .errors import whole

Task = Generator[Callable[[], Any], Any, None]


def progress_bar(total: int, description: str, unit: str, show: bool | None = None) -> tqdm:
    """By default it shows in a terminal or a live notebook, and never in a log or a rendered page."""
    if show is None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        show = sys.stderr.isatty() or (hasattr(shell, "kernel") and "FRANKENFILTER_BOOK" not in os.environ)
    return tqdm(total=total, desc=description, unit=unit, disable=not show, leave=False, delay=0.5)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Up to `count` processes, by default one a core. With a count of 1, jobs run in this process."""

    def __init__(self, count: int | None, tasks: int) -> None:
        self.count = min(loky.cpu_count() if count is None else whole("workers", count, most=1024), tasks)
        self._pool = None
        if self.count > 1:
            self._pool = loky.ProcessPoolExecutor(self.count, initializer=_prepare_worker, initargs=(os.getpid(),))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def run(self, tasks: Iterable[Task]) -> None:
        """Take the tasks in turn, a job at a time, until all have ended."""
        ready: deque[tuple[Task, Any]] = deque((task, None) for task in tasks)
        running: dict[Future, Task] = {}
        while ready or running:
            while ready:
                task, result = ready.popleft()
                try:
                    job = task.send(result)
                except StopIteration:
                    continue
                if self._pool:
                    running[self._pool.submit(job)] = task
                else:
                    ready.append((task, job()))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                ready.append((running.pop(future), future.result()))
