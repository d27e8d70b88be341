"""Run the notebooks by papermill, then render the book with Jupyter Book.

All work is done on a copy of the sources, in a temporary folder, so they may be read-only.
"""

import importlib.util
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

from ..experiments import EXPERIMENTS, perform_in_full
from ..experiments.records import sources
from ..support import seeds
from ..support.errors import InputError, shown, suggestion
from ..support.jobs import Task, Workers
from . import claims, pages

_LEFT_OUT = "This chapter was left out of the build. `make book` runs them all."
MANIFEST = ".frankenfilter-book"  # lists the files of the last build, which alone may be replaced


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
    source, out = source or sources(), Path(out)
    contents = (source / "_toc.yml").read_text(encoding="utf-8")
    front, known = (re.findall(rf"{key}: notebooks/(\w+)", contents) for key in ("root", "(?:root|file)"))
    for name in set(chapters) - set(known):
        raise InputError(f"there is no chapter {shown(name)}. {suggestion(name, known)}")
    chosen = {name: source / "notebooks" / f"{name}.ipynb" for name in [*(chapters or known), *front]}
    parameters = _parameters(chosen, scale, seed, assignments)
    if scheduler and scale != "paper":
        raise InputError("--scheduler runs the full-length experiments. Add --scale paper, or drop it.")
    _clear(out)
    for name in chosen if scale == "paper" else ():
        # Run it here, where progress shows. Its notebook then finds every job saved, unless it has its own data.
        if name in EXPERIMENTS and "data" not in parameters[name]:
            say(f"running {name} at full length")
            perform_in_full(name, seeds.resolve(parameters[name].get("seed", 1)), workers, scheduler)
    with tempfile.TemporaryDirectory(prefix="frankenfilter-book-") as temporary:
        stage = Path(temporary)
        shutil.copytree(source / "book", stage / "book")
        (stage / "notebooks").mkdir()
        for file in ("_config.yml", "_toc.yml"):
            shutil.copyfile(source / file, stage / file)
        for name in set(known) - set(chosen):
            text = f"{pages.title(source / 'notebooks' / f'{name}.ipynb')}\n\n{_LEFT_OUT}\n"
            (stage / "notebooks" / f"{name}.md").write_text(text, encoding="utf-8")

        def task(name: str) -> Task:
            say(f"running {name}")
            seconds = yield partial(_execute, chosen[name], stage / "notebooks", parameters[name])
            say(f"ran {name} in {seconds:.0f} s")

        with Workers(workers, len(chosen)) as pool:
            pool.run(map(task, chosen))
        verdicts = claims.gather(stage / "notebooks" / f"{name}.ipynb" for name in chosen)
        (stage / "book" / "verdicts.txt").write_text(verdicts, encoding="utf-8")
        say("rendering")
        _render(stage, strict=len(chosen) == len(known), say=say)
        _publish(stage / "_build" / "html", out)
    return out / "index.html"


def _parameters(
    notebooks: dict[str, Path], scale: str, seed: int | None, assignments: Sequence[str]
) -> dict[str, dict[str, object]]:
    """What each notebook is given: those of the settings that its parameters cell names."""
    asked: dict[str, object] = dict(assignment.partition("=")[::2] for assignment in assignments)
    declared = {name: pages.parameters(notebook) for name, notebook in notebooks.items()}
    names = sorted({parameter for found in declared.values() for parameter in found})
    for parameter in asked.keys() - set(names):
        raise InputError(f"no chapter has a parameter {shown(parameter)}. {suggestion(parameter, names)}")
    if "data" in asked and len(takers := [name for name in declared if "data" in declared[name]]) > 1:
        raise InputError(f"the chapters {' and '.join(takers)} each take their own data. Name one of them.")
    asked = {"scale": scale} | ({} if seed is None else {"seed": seeds.resolve(seed)}) | asked
    return {name: {key: value for key, value in asked.items() if key in declared[name]} for name in notebooks}


def _execute(notebook: Path, folder: Path, parameters: dict[str, object]) -> float:
    import papermill

    began, before = time.monotonic(), dict(os.environ)
    os.environ["FRANKENFILTER_BOOK"] = "1"  # keeps progress bars off the pages
    try:
        papermill.execute_notebook(
            notebook,
            folder / notebook.name,
            parameters,
            progress_bar=False,
            cwd=folder,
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
    pages.finish(folder / notebook.name, seconds := time.monotonic() - began, parameters)
    return seconds


def _render(stage: Path, strict: bool, say: Callable[[str], None]) -> None:
    """Warnings fail a whole book. In a partial one, links into the missing chapters are bound to raise some."""
    command = [
        sys.executable,
        "-c",
        "from jupyter_book.cli.main import main; main()",
        "build",
        str(stage),
        "--all",
        "-q",
    ]
    done = subprocess.run(command + ["-W", "--keep-going"] * strict, capture_output=True, text=True, check=False)
    said = re.sub(r"\x1b\[[0-9;]*m", "", done.stderr)  # without its colours
    complaints = said.split("Traceback")[0].replace(f"{stage}{os.sep}", "").strip() or said.strip()
    if done.returncode:
        raise InputError(f"the book did not render:\n{complaints or done.stdout}")
    if complaints:
        say(complaints)


def _clear(out: Path) -> None:
    """Remove the last build first, so that a failure leaves no stale page."""
    if (out / MANIFEST).exists():
        for line in (out / MANIFEST).read_text(encoding="utf-8").splitlines():
            if (file := (out / line).resolve()).is_relative_to(out.resolve()) and file.is_file():
                file.unlink()
    elif out.exists() and any(out.iterdir()):
        raise InputError(f"{out} holds other files. Give --out an empty or new folder.")
    out.mkdir(parents=True, exist_ok=True)


def _publish(site: Path, out: Path) -> None:
    files = [file.relative_to(site).as_posix() for file in site.rglob("*") if file.is_file()]
    (out / MANIFEST).write_text("\n".join(sorted(files)), encoding="utf-8")
    shutil.copytree(site, out, dirs_exist_ok=True)
