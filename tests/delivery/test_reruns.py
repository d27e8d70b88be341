"""The executed notebooks, which the site offers as downloads, read as their chapters outside the site."""

import os
import re
import shutil
import subprocess
import sys

import papermill
import pytest
from support import ROOT, SITE, assert_reads_as_a_chapter, open_code

from frankenfilter.book import pages, settings

NAMES = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("name", NAMES)
def test_an_executed_notebook_has_every_figure_caption_and_number_and_no_markup(name):
    executed = SITE / "_sources" / "notebooks" / f"{name}.ipynb"
    figures = assert_reads_as_a_chapter(executed)
    page = SITE / "notebooks" / f"{name}.html"
    assert figures == len(re.findall(r"<figure\b", page.read_text(encoding="utf-8")))
    assert not any("failed" in details for details in pages.shown_in(executed))


@pytest.mark.parametrize("name", NAMES)
def test_every_cell_has_run_and_every_solution_shows_its_answer(name):
    code = [
        cell for cell in settings.cells(SITE / "_sources/notebooks" / f"{name}.ipynb") if cell["cell_type"] == "code"
    ]
    assert all(cell["execution_count"] for cell in code)
    solutions = [cell for cell in code if "solution" in cell["metadata"].get("tags", [])]
    assert not solutions or any(cell["outputs"] for cell in solutions)


def test_a_small_change_to_the_engine_fails_the_gate(tmp_path):
    """Every waiting time of Gillespie's method is made a thousandth longer, which no statistical check would see."""
    package = shutil.copytree(ROOT / "src" / "frankenfilter", tmp_path / "frankenfilter")
    file = package / "engine" / "proposals" / "forward.py"
    changed, count = re.subn(r"log_uniform\(\)", "log_uniform() * 1.001", file.read_text(encoding="utf-8"))
    assert count == 1
    file.write_text(changed, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "FRANKENFILTER_BOOK": str(ROOT)}
    command = [sys.executable, "-m", "frankenfilter", "book", "death", "--out", "site"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "'death' does not bear out that today's code replays the record" in done.stderr


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"index", "your_data"}))
def test_the_open_cells_run_as_a_plain_script(name, tmp_path):
    (tmp_path / "pasted.py").write_text(open_code(ROOT / "notebooks" / f"{name}.ipynb"), encoding="utf-8")
    environment = os.environ | {"MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "pasted.py"], cwd=tmp_path, env=environment, check=True)


def rerun(notebook, folder, **parameters):
    papermill.execute_notebook(notebook, folder / "out.ipynb", parameters, cwd=folder, progress_bar=False)
    shown = pages.shown_in(folder / "out.ipynb")
    assert [details["failed"] for details in shown if "failed" in details] == []
    return " ".join(details.get("text", "") for details in shown)


def test_the_rerun_that_the_readme_advertises_has_no_note_against_it(tmp_path):
    assert "death.ipynb out.ipynb -p success 20" in (ROOT / "README.md").read_text(encoding="utf-8")
    assert "results are from your run" in rerun(ROOT / "notebooks" / "death.ipynb", tmp_path, success=20)


def test_an_edited_cell_gives_the_readers_own_short_run(tmp_path):
    text = (ROOT / "notebooks" / "sde.ipynb").read_text(encoding="utf-8")
    assert text.count("50_000") == 1
    (tmp_path / "sde.ipynb").write_text(text.replace("50_000", "40_000"), encoding="utf-8")
    assert "results are from your run" in rerun(tmp_path / "sde.ipynb", tmp_path)
