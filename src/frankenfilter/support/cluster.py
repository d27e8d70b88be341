"""A Dask cluster, with a short message for each way in which it can fail.

A job may hold functions as bytecode, which crashes another version of Python. So a job travels as plain bytes, and only
a worker that has checked its own versions unpacks them. Everything else that is sent is a function's name.
"""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

import cloudpickle

from .errors import InputError, SimulationError, shown, warn
from .files import source_digest

CONNECT_SECONDS = 10
WORKER_SECONDS = 600  # to wait for a worker, since a queue or an autoscaler may be slow to start one


@cache
def _installed() -> dict[str, str]:
    """What decides the draws. Two checkouts can share a version number, so ours ends in a digest of the source."""
    ours = {
        "frankenfilter": f"{version('frankenfilter')} ({source_digest()[:8]})",
        "Python": "{}.{}".format(*sys.version_info),
    }
    return ours | {name: version(name) for name in ("numba", "llvmlite", "numpy")}


def _check_versions(whose: str, found: object, ours: dict[str, str]) -> None:
    """What was `found` is the answer of `_installed` there, or the error from asking for it."""
    if not isinstance(found, dict):
        raise SimulationError(f"{whose} lacks frankenfilter, or has an older one. Install ours there.")
    for name in ours:
        if found.get(name) != ours[name]:
            raise SimulationError(
                f"{whose} has {name} {found.get(name)}, and this machine {ours[name]}, so their draws could differ. "
                "Install the same versions on both."
            )


def _run_checked(job: bytes, cluster: str, ours: dict[str, str]) -> Any:
    """Runs on a worker. One that has just joined can take a job before `watch` has checked it."""
    from distributed import get_worker

    _check_versions(f"{cluster}: its worker {get_worker().address}", _installed(), ours)
    return pickle.loads(job)()


class Cluster:
    """Call `watch` now and then while jobs run, since Dask waits for ever on a cluster that cannot work."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs the "cluster" extra. In the checkout, run: pip install ".[cluster]"'
            ) from None
        self._name, self._ours = f"the Dask cluster at {shown(address)}", _installed()
        self._trusted: set[str] = set()
        self._idle_since: float | None = None
        self._log = logging.getLogger("distributed")
        self._level = self._log.level
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of other versions, which `watch` reports where they matter
                self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {shown(address)} ({error}). Check the address.") from None
        self._log.setLevel(logging.CRITICAL + 1)  # it logs a traceback for each failure that we report in a line
        self._executor = self._client.get_executor(pure=False)

    def close(self) -> None:
        self._client.close()
        self._log.setLevel(self._level)

    def check_scheduler(self) -> None:
        """A scheduler looks up the function that runs each job, so it needs the package too."""
        with self._connected():
            try:
                found = self._client.run_on_scheduler(_installed)
            except (ImportError, AttributeError) as error:
                found = error
            _check_versions(f"{self._name}: its scheduler", found, self._ours)

    def submit(self, job: Callable[[], Any]) -> Future:
        """The first job waits for a worker."""
        while not self._trusted:
            self.watch()
            time.sleep(0 if self._trusted else 0.5)
        with self._connected():
            return self._executor.submit(_run_checked, cloudpickle.dumps(job), self._name, self._ours)

    def result(self, future: Future) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            raise SimulationError(f"workers of {self._name} keep dying, perhaps for want of memory.") from None
        except (ImportError, AttributeError):
            self.watch()  # which names the worker, if a new one is to blame
            raise

    def watch(self) -> None:
        """Check the versions of any new workers, and give up if there has been no worker for too long."""
        with self._connected():
            workers: Collection[str] = self._client.nthreads()
            if new := [worker for worker in workers if worker not in self._trusted]:
                for worker, found in self._client.run(_installed, workers=new, on_error="return").items():
                    if isinstance(found, OSError):  # it has left since
                        continue
                    _check_versions(f"{self._name}: its worker {worker}", found, self._ours)
                    self._trusted.add(worker)
        if workers:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            warn(f"{self._name} has no workers. Start one with `dask worker ADDRESS`. Waiting {WORKER_SECONDS} s.")
        elif time.monotonic() - self._idle_since > WORKER_SECONDS:
            raise SimulationError(f"{self._name} has no workers. Start one, or drop --scheduler.")

    def _lost(self) -> SimulationError:
        return SimulationError(f"the scheduler of {self._name} was lost. Start it again, or drop --scheduler.")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise
