"""Run the notebooks by papermill, then render the book with Jupyter Book.

All work is done on a copy of the sources, in a temporary folder, so they may be read-only.
"""

import importlib.util
import io
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..support import seeds
from ..support.errors import InputError, shown, suggestion, whole
from ..support.jobs import Task, Workers
from . import claims, pages, settings, site
from .lab import PROGRESS
from .records import sources

_LEFT_OUT = "This chapter was left out of the build. `make book` runs them all."


def build(
    out: str | os.PathLike[str],
    chapters: Sequence[str] = (),
    scale: str = "quick",
    workers: int | None = None,
    seed: int | None = None,
    assignments: Sequence[str] = (),
    say: Callable[[str], None] = lambda _: None,
    scheduler: str | None = None,
    source: Path | None = None,
) -> Path:
    """Build into `out` and give the front page's path. Chapters that are not named get a page that says so."""
    if not all(map(importlib.util.find_spec, ("papermill", "jupyter_book", "ipykernel"))):
        raise InputError('the book needs the "book" extra. Install again with it, as in: pip install ".[book]"')
    source, out = (source or sources()).resolve(), Path(out)
    contents = (source / "_toc.yml").read_text(encoding="utf-8")
    front = re.findall(r"root: notebooks/(\w+)", contents)
    known = re.findall(r"(?:root|file): notebooks/(\w+)", contents)
    if unknown := [name for name in chapters if name not in known]:
        raise InputError(f"there is no chapter {shown(unknown[0])}. {suggestion(unknown[0], known)}")
    chosen = {name: source / "notebooks" / f"{name}.ipynb" for name in known if name in [*(chapters or known), *front]}
    parameters = _parameters(chosen, scale, seed, assignments)
    if scheduler and scale != "paper":
        raise InputError("--scheduler runs the full-length experiments. Add --scale paper, or drop it.")
    site.clear(out)
    with tempfile.TemporaryDirectory(prefix="frankenfilter-book-") as temporary:
        stage, extras = Path(temporary, "sources"), Path(temporary, "extras")
        (stage / "notebooks").mkdir(parents=True)
        extras.mkdir()
        seconds = _run_chapters(chosen, parameters, source, stage / "notebooks", workers, scheduler, say)
        executed = {name: stage / "notebooks" / f"{name}.ipynb" for name in chosen}
        _gate(executed, parameters, say)
        verdicts = {
            name: (pages.title(notebook), [entry for entry in pages.shown_in(notebook) if entry["kind"] == "claim"])
            for name, notebook in executed.items()
        }
        for name in known:
            if name in chosen:
                pages.finish(executed[name], extras, seconds[name], parameters[name])
            else:
                _write_stub(source / "notebooks" / f"{name}.ipynb", stage / "notebooks")
        shutil.copytree(source / "book", stage / "book")
        for file in ("_config.yml", "_toc.yml"):
            shutil.copyfile(source / file, stage / file)
        (stage / "book" / "verdicts.txt").write_text(claims.gather(verdicts), encoding="utf-8")
        (stage / "book" / "records.txt").write_text(site.copy_records(source, extras), encoding="utf-8")
        site.write_archive(source, extras)
        say("rendering")
        _render(stage, strict=len(chosen) == len(known), say=say)
        site.publish(stage / "_build" / "html", extras, out)
    return out / "index.html"


def _write_stub(notebook: Path, folder: Path) -> None:
    """A notebook too, so that links to the chapter still lead somewhere."""
    import nbformat

    cell = nbformat.v4.new_markdown_cell(f"# {pages.title(notebook)}\n\n{_LEFT_OUT}")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), folder / notebook.name)


def _run_chapters(
    notebooks: dict[str, Path],
    parameters: dict[str, dict[str, object]],
    source: Path,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> dict[str, float]:
    """Execute each notebook into `folder`, and give its seconds.

    Full-length experiments go first, one at a time, each with all the workers, since other chapters read their
    records. The rest then run side by side, each on one worker.
    """
    seconds: dict[str, float] = {}
    shared = {"FRANKENFILTER_BOOK": str(source)}
    spread = {"FRANKENFILTER_WORKERS": str(whole("workers", workers, most=1024))} if workers is not None else {}
    spread |= {"FRANKENFILTER_SCHEDULER": scheduler} if scheduler else {}
    long = [name for name in notebooks if parameters[name].get("scale") == "paper" and _has_lab(notebooks[name])]
    for name in long:
        say(f"running {name} at full length")
        seconds[name] = _execute(notebooks[name], folder, parameters[name], shared | spread, say)

    waiting = [name for name in notebooks if name not in long]

    def task() -> Task:
        """One worker's share: the next chapter, for as long as any is waiting."""
        while waiting:
            name, environment = waiting.pop(0), shared | {"FRANKENFILTER_WORKERS": "1"}
            say(f"running {name}, with {len(waiting)} more to start")
            seconds[name] = yield partial(_execute, notebooks[name], folder, parameters[name], environment)
            say(f"ran {name} in {seconds[name]:.0f} s ({len(seconds)} of {len(notebooks)} chapters)")

    with Workers(workers, len(waiting), oversee=True) as pool:
        pool.run(task() for _ in range(pool.count))
    return seconds


def _has_lab(notebook: Path) -> bool:
    return any("Lab(" in "".join(cell["source"]) for cell in settings.cells(notebook) if cell["cell_type"] == "code")


def _gate(executed: dict[str, Path], parameters: dict[str, dict[str, object]], say: Callable[[str], None]) -> None:
    """A check that fails stops the build, unless its chapter was given other settings than the book's own."""
    failures = []
    for name, notebook in executed.items():
        failed = [entry["failed"] for entry in pages.shown_in(notebook) if "failed" in entry]
        lines = [f"the chapter {name!r} does not bear out that {statement}" for statement in failed]
        if settings.changes(settings.parameters(notebook), parameters[name]):
            for line in lines:
                say(f"with your settings, {line}")
        else:
            failures += lines
    if failures:
        raise InputError("\n".join(failures))


def _parameters(
    notebooks: dict[str, Path], scale: str, seed: int | None, assignments: Sequence[str]
) -> dict[str, dict[str, object]]:
    """What each notebook is given: those of the settings that its parameters cell names."""
    asked: dict[str, object] = dict(assignment.partition("=")[::2] for assignment in assignments)
    declared = {name: settings.parameters(notebook) for name, notebook in notebooks.items()}
    names = sorted({parameter for found in declared.values() for parameter in found})
    if unknown := [parameter for parameter in asked if parameter not in names]:
        raise InputError(f"no chapter has a parameter {shown(unknown[0])}. {suggestion(unknown[0], names)}")
    if "data" in asked and len(takers := [name for name in declared if "data" in declared[name]]) > 1:
        raise InputError(f"the chapters {', '.join(takers)} each take their own data. Name one of them.")
    asked = {"scale": scale} | ({} if seed is None else {"seed": seeds.resolve(seed)}) | asked
    return {name: {key: value for key, value in asked.items() if key in declared[name]} for name in notebooks}


class _Progress(io.StringIO):
    """Takes a kernel's standard error, and passes on the lines that report an experiment's progress."""

    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self._say = say

    def write(self, text: str) -> int:
        for line in text.splitlines():
            if line.startswith(PROGRESS):
                self._say(line.removeprefix(PROGRESS))
        return len(text)


def _is_news(record: logging.LogRecord) -> bool:
    """A kernel's death is also raised as an error, and after Ctrl-C it is no fault."""
    return not record.getMessage().startswith("Kernel died")


def _execute(
    notebook: Path,
    folder: Path,
    parameters: dict[str, object],
    environment: dict[str, str],
    say: Callable[[str], None] | None = None,
) -> float:
    import papermill

    logging.getLogger("papermill").addFilter(_is_news)
    began, before = time.monotonic(), dict(os.environ)
    os.environ.update(environment)  # for the kernel
    try:
        papermill.execute_notebook(
            notebook,
            folder / notebook.name,
            parameters,
            progress_bar=False,
            cwd=folder,
            stderr_file=_Progress(say) if say else None,
            request_save_on_cell_execute=False,
            extra_arguments=["--log-level=CRITICAL"],  # the kernel's own chatter
        )
    except papermill.PapermillExecutionError as error:
        cure = f"For the traceback, run: papermill {notebook} out.ipynb"
        raise InputError(f"the chapter {notebook.stem!r} failed: {error.ename}: {error.evalue}\n{cure}") from None
    except RuntimeError as error:  # the kernel died, or never started
        raise InputError(f"the chapter {notebook.stem!r} failed: {error}") from None
    finally:
        os.environ.clear()
        os.environ.update(before)
    return time.monotonic() - began


def _render(stage: Path, strict: bool, say: Callable[[str], None]) -> None:
    """Warnings fail a whole book. In a partial one, links into the missing chapters are bound to raise some."""
    jupyter_book = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    flags = ["--all", "-q", *(["-W", "--keep-going"] if strict else [])]
    done = subprocess.run([*jupyter_book, "build", str(stage), *flags], capture_output=True, text=True, check=False)
    said = re.sub(r"\x1b\[[0-9;]*m", "", done.stderr)  # without its colours
    complaints = said.split("Traceback")[0].replace(f"{stage}{os.sep}", "").strip() or said.strip()
    if done.returncode:
        raise InputError(f"the book did not render:\n{complaints or done.stdout}")
    if complaints:
        say(complaints)
