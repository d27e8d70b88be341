"""A pool of worker processes in which this process works too, so that two cores need only one more copy of numba."""

import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import cloudpickle


class _Parcel:
    """A job and its pickle. The pool would pickle it later, in a thread, while this one may be changing its caches."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self._job, self._pickled = job, cloudpickle.dumps(job)

    def __call__(self) -> Any:
        return self._job()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)


class Crew:
    """Jobs wait in one queue. Each of the pool's `size` processes takes the next as it comes free, as does `help`.

    A new process needs seconds to import and compile. So that nothing waits for that, it first rehearses a copy of the
    first job, whose result is dropped. Jobs must therefore change nothing.
    """

    def __init__(self, pool: Executor, size: int) -> None:
        self._pool, self._new, self._free = pool, size, 0
        self._queue: deque[tuple[Callable[[], Any], Future]] = deque()
        self._lock = threading.Lock()  # the pool reports a job's end from a thread of its own

    def submit(self, job: Callable[[], Any]) -> Future:
        job = _Parcel(job)
        while self._new:
            self._new -= 1
            self._pool.submit(job).add_done_callback(self._come_free)
        future: Future = Future()
        self._queue.append((job, future))
        self._hand_out()
        return future

    def help(self) -> None:
        """Do the next job here, if one is waiting. Its errors are raised at once."""
        with self._lock:
            if not self._queue:
                return
            job, future = self._queue.popleft()
        future.set_result(job())

    def _hand_out(self) -> None:
        with self._lock:
            if not (self._free and self._queue):
                return
            job, future = self._queue.popleft()
            self._free -= 1
        try:
            self._pool.submit(job).add_done_callback(partial(self._ended, future))
        except RuntimeError as error:  # the pool is broken or shut
            future.set_exception(error)

    def _ended(self, future: Future, sent: Future) -> None:
        if error := sent.exception():
            future.set_exception(error)
        else:
            future.set_result(sent.result())
        self._come_free(sent)

    def _come_free(self, _: Future) -> None:
        with self._lock:
            self._free += 1
        self._hand_out()
