"""Running the jobs that a chapter defines. A chapter's experiment runs in one of three ways.

- With the book's own settings, the results are the record's, and each job's first filter runs are replayed as a check.
- With any parameter changed or any cell edited, every job is run afresh, at the chapter's quick length.
- With `scale = "paper"`, every job is run at full length and saved as it ends. In a checkout, that renews the record.
"""

import copy
import hashlib
import io
import json
import os
import re
import sys
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from ..support.errors import InputError
from ..support.files import write_text
from ..support.jobs import Task, Workers, progress_bar, timed
from . import records, replay, saved
from .outputs import check, prose
from .settings import Chapter

K = TypeVar("K")
PROGRESS = "progress: "  # begins a line that the build shows as it runs, and leaves off the page


def peak_megabytes() -> int:
    """The most memory that this process has held, or 0 where the system does not say."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(found[1]) * 1024 / 1e6) if found else 0


def _perform(job: partial, stop: bool = False) -> str:
    """A job's entry in a record, as JSON. With `stop`, it ends once its trace is full."""
    (result, trace), seconds = timed(partial(replay.traced, job, stop))
    entry = {"trace": trace, "cpu_seconds": round(seconds, 3), "peak_megabytes": peak_megabytes(), "result": result}
    return json.dumps(entry, default=saved.plain)


def _traces_from_other_seeds(job: partial) -> list[replay.Trace]:
    return [replay.traced(partial(job, seed=seed), stop=True)[1] for seed in range(replay.OTHER_SEEDS)]


class Lab:
    """A chapter's experiment."""

    def __init__(self, chapter: Chapter) -> None:
        self.chapter = chapter
        self._jobs: dict[str, dict[str, Any]] = {}
        self._differing: dict[str, partial] = {}  # the jobs whose replay differed from the record

    @property
    def as_published(self) -> bool:
        return not (self.chapter.changed or self.chapter.edited())

    @property
    def recorded(self) -> bool:
        """Whether its results are the record's."""
        return self.chapter.scale == "quick" and self.as_published

    @property
    def full(self) -> bool:
        """Whether its results are of full length."""
        return self.recorded or self.chapter.scale == "paper"

    @cached_property
    def _record(self) -> records.Record:
        return records.load(self.chapter.name)

    def length(self, full: Any, quick: Any) -> Any:
        """One value for the record and for `scale = "paper"`, and another for a quick run with a reader's settings."""
        return full if self.full else quick

    def cpu_seconds(self, stage: str = "") -> float:
        """Of the jobs so far, or of one stage's. Other jobs ran beside them, so this is a budget and no benchmark."""
        return sum(
            job["cpu_seconds"] for name, job in self._jobs.items() if not stage or name.startswith(f"{stage} | ")
        )

    def run(self, stage: str, jobs: Mapping[K, partial], alone: bool = False) -> dict[K, Any]:
        """Call each job with a `seed` of its own, made from the stage and its label. Put the longest jobs first.

        A job gives plain data, and arrays in it come back as lists. Jobs that take timings should run `alone`.
        """
        seeded = {f"{stage} | {label!r}": partial(job, seed=self._seed(stage, label)) for label, job in jobs.items()}
        entries = self._replay(seeded) if self.recorded else self._compute(stage, seeded, alone)
        self._jobs |= {name: {"arguments": saved.arguments_of(job), **entries[name]} for name, job in seeded.items()}
        return {label: copy.deepcopy(entries[name]["result"]) for label, name in zip(jobs, seeded, strict=True)}

    def _seed(self, stage: str, label: object) -> int:
        name = repr((self.chapter.seed, f"{self.chapter.name}: {stage}", label))
        return int(hashlib.sha256(name.encode()).hexdigest()[:12], 16)

    def _compute(self, stage: str, jobs: Mapping[str, partial], alone: bool) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        keep = self.chapter.scale == "paper"

        def task(name: str, advance: Callable[[], object]) -> Task:
            file = saved.file_of(jobs[name]) if keep else None
            if file and file.exists():
                text, how = file.read_text(encoding="utf-8"), "found saved"
            else:
                text, how = (yield partial(_perform, jobs[name])), "done"
                if file:
                    file.parent.mkdir(parents=True, exist_ok=True)
                    write_text(file, text)
            entries[name] = json.loads(text)
            advance()
            if keep and "FRANKENFILTER_BOOK" in os.environ:
                line = f"{PROGRESS}{self.chapter.name}, {stage}: job {len(entries)} of {len(jobs)} {how}\n"
                print(line, end="", file=sys.stderr, flush=True)

        workers = 1 if alone else os.environ.get("FRANKENFILTER_WORKERS")
        scheduler = None if alone else os.environ.get("FRANKENFILTER_SCHEDULER")
        with Workers(workers, len(jobs), scheduler, oversee=True) as pool, progress_bar(len(jobs), stage, "job") as bar:
            pool.run(task(name, bar.update) for name in jobs)
        return entries

    def _replay(self, jobs: Mapping[str, partial]) -> dict[str, Any]:
        for name, job in jobs.items():
            stored = self._record.jobs.get(name)
            if stored is None or stored["arguments"] != saved.arguments_of(job):
                raise InputError(
                    f"the record has no job {name} with these arguments, so the experiment was edited. Set another "
                    '`seed` to run it afresh at the quick length, or scale = "paper" to run it in full.'
                )
            now = json.loads(_perform(job, stop=True))
            part = "trace" if stored["trace"] else "result"  # a job that runs no filter is compared whole
            if not replay.same(now[part], stored[part]):
                self._differing[name] = job
        return self._record.jobs

    def publish(self, **tables: pd.DataFrame) -> None:
        """End the experiment, and say on the page where its results come from. The tables go into the record."""
        if self.recorded:
            self._check_record(self._record, tables)
            return
        cost = f"{len(self._jobs):,} jobs took {self.cpu_seconds():,.0f} CPU seconds."
        if not self.full:
            whose = "**This experiment's results are from your run**"
            prose(f"{whose}, at the quick length, so expect more noise. Its {cost}", "note")
            return
        if self.as_published and (records.sources() / "src").is_dir():
            peak = max(job["peak_megabytes"] for job in self._jobs.values())
            costs = {"cpu_seconds": round(self.cpu_seconds(), 1), "peak_megabytes": peak}
            record = records.make(tables, self._jobs, seed=self.chapter.seed, **costs, rounding=replay.rounding())
            records.save(record, records.folder_of(self.chapter.name))
        prose(f"**This experiment's results are from a run at full length.** Its {cost}", "note")

    def _check_record(self, record: records.Record, tables: Mapping[str, pd.DataFrame]) -> None:
        check(record.jobs.keys() == self._jobs.keys(), "this page runs every job of the record")
        check(_same_tables(tables, record.tables), "the record's CSV files are the tables that this page makes")
        run, count, differing = record.run, len(self._jobs), list(self._differing)
        if not differing:
            outcome = f"The start of each of the {count:,} was run again for this page, and gave the same numbers."
        elif run["rounding"] == replay.rounding():
            outcome = f"**The replay of {len(differing):,} of its {count:,} jobs gave other numbers.**"
            check(False, f"today's code replays the record. The first job to differ is {differing[0]}")
        else:
            traced = [name for name in differing if record.jobs[name]["trace"]]
            others = [_traces_from_other_seeds(self._differing[name]) for name in traced]
            outcome = (
                f"This machine rounds differently, and {count - len(differing):,} of the {count:,} jobs replayed "
                f"exactly. **For {len(traced):,} of the others the check is only statistical:** it compares their "
                "stored first filter runs with runs from other seeds."
            )
            stored = [record.jobs[name]["trace"] for name in traced]
            check(not traced or replay.exchangeable(stored, others), "the record's runs are like fresh ones")
        prose(
            f"**This experiment's results are the record's**, a stored run of the jobs above at full length. {outcome}",
            "note",
            record=self.chapter.name,
        )


def _same_tables(ours: Mapping[str, pd.DataFrame], stored: Mapping[str, pd.DataFrame]) -> bool:
    try:
        for name, table in ours.items():
            as_stored = pd.read_csv(io.StringIO(records.as_csv(table)))
            pd.testing.assert_frame_equal(as_stored, stored[name], check_dtype=False, rtol=1e-6, atol=1e-12)
    except (AssertionError, KeyError):
        return False
    return ours.keys() == stored.keys()
