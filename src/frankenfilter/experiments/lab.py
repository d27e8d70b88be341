"""Running an experiment's jobs at one of two scales, with full-length ones saved as they end."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..engine.codegen.compiler import cache_root
from ..support.files import write_text
from ..support.jobs import Task, Workers, progress_bar, timed

K = TypeVar("K")
Tables = dict[str, pd.DataFrame]
PAPER_ITERATIONS, PAPER_REPLICATES = 50_000, 500


@cache
def _code() -> bytes:
    """All the source and data that a job's result can depend on."""
    package, unused = Path(__file__).parents[1], {"_book", "book", "cli.py"}
    files = sorted(path for kind in ("py", "toml", "csv") for path in package.rglob(f"*.{kind}"))
    used = [path for path in files if not unused & set(path.relative_to(package).parts)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in used)).digest()


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def peak_megabytes() -> int:
    """The most memory that this process has held, or 0 where the system does not say."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(found[1]) * 1024 / 1e6) if found else 0


def _perform(job: Callable[[], Any]) -> str:
    result, seconds = timed(job)
    done = {"result": result, "cpu_seconds": seconds, "peak_megabytes": peak_megabytes()}
    return json.dumps(done, default=_plain)


@dataclass
class Lab:
    """`iterations` is each chain's length and `replicates` the runs of a filter. `keep` saves finished jobs."""

    iterations: int = PAPER_ITERATIONS
    replicates: int = PAPER_REPLICATES
    seed: int = 1
    workers: int | None = None
    scheduler: str | None = None
    keep: bool = False
    cpu_seconds: float = field(default=0.0, init=False)  # of all jobs so far, saved ones included
    peak_megabytes: int = field(default=0, init=False)  # of any worker

    @property
    def share(self) -> float:
        """Of the paper's length."""
        return min(self.iterations / PAPER_ITERATIONS, 1)

    def run(self, stage: str, jobs: Mapping[K, partial]) -> dict[K, Any]:
        """Call each job with a seed of its own, made from the stage and its label. Put the longest first.

        A job's result must be plain data. It is saved under a hash of its arguments, its seed and the code.
        """
        results: dict[K, Any] = {}

        def task(label: K, progress: Callable[[], object]) -> Task:
            digest = hashlib.sha256(repr((self.seed, stage, label)).encode()).hexdigest()
            job = partial(jobs[label], seed=int(digest[:12], 16))
            call = json.dumps([job.func.__name__, job.args, job.keywords], default=_plain).encode()
            file = cache_root() / "jobs" / f"{hashlib.sha256(_code() + call).hexdigest()[:32]}.json"
            if self.keep and file.exists():
                text = file.read_text(encoding="utf-8")
            else:
                text = yield partial(_perform, job)
                if self.keep:
                    file.parent.mkdir(parents=True, exist_ok=True)
                    write_text(file, text)
            done = json.loads(text)
            results[label] = done["result"]
            self.cpu_seconds += done["cpu_seconds"]
            self.peak_megabytes = max(self.peak_megabytes, done["peak_megabytes"])
            progress()

        with Workers(self.workers, len(jobs), self.scheduler) as pool, progress_bar(len(jobs), stage, "job") as bar:
            pool.run(task(label, bar.update) for label in jobs)
        return {label: results[label] for label in jobs}
