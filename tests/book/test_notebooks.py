"""The notebooks as they are committed. delivery/test_reruns.py reads them once they have run."""

import json
import re
import subprocess
import sys

import pytest
from support import MARKUP, ROOT, open_code

from frankenfilter.book import pages, records, settings

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
CHAPTERS = [path for path in NOTEBOOKS if path.stem not in ("index", "your_data")]  # the second is a report
TAGS = {"parameters", "hide-input", "solution", *pages.BOXES}


def text_of(cell):
    return "".join(cell["source"])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stripped_parameterised_plain_and_in_the_book(path):
    cells = settings.cells(path)
    tags = [set(cell["metadata"].get("tags", [])) for cell in cells]
    assert not any(cell.get("outputs") for cell in cells)
    assert sum("parameters" in found for found in tags) == 1
    assert f"notebooks/{path.stem}\n" in (ROOT / "_toc.yml").read_text()
    assert set().union(*tags) <= TAGS, "no tag may take code off the page"
    assert not re.findall(MARKUP, "\n".join(map(text_of, cells)))
    for cell, found in zip(cells, tags, strict=True):
        assert cell["metadata"].get("jupyter", {}).get("source_hidden", False) == ("hide-input" in found)
        if cell["cell_type"] == "markdown" and "solution" in found:
            assert "```python" not in text_of(cell), "a solution's code must be a cell, so that it runs"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_the_parameters_that_the_first_release_gave_it(path):
    released = json.loads((ROOT / "tests" / "releases" / "first" / "parameters.json").read_text())
    assert set(released.get(path.stem, [])) <= settings.parameters(path).keys()


@pytest.mark.parametrize(
    "path", [path for path in NOTEBOOKS if "Lab(" in path.read_text("utf-8")], ids=lambda path: path.stem
)
def test_an_experiment_has_a_record_to_replay(path):
    assert any(job["trace"] for job in records.load(path.stem).jobs.values())


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_the_open_cells_use_no_folded_name_and_none_of_the_books_machinery(path):
    script = open_code(path)
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    assert subprocess.run(command, input=script, encoding="utf-8", check=False).returncode == 0
    assert not re.findall(r"\b(?:prose|check|claim|begin|Lab)\(", script)
    assert "seed = " in script


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_opens_with_its_question_and_has_one_main_figure(path):
    cells = settings.cells(path)
    assert re.search(r"\?\*\*", text_of(cells[0]))
    leads = [cell for cell in cells if re.search(r"data=.*\n(?:.*\n)*?    lead=True", text_of(cell))]
    assert len(leads) == (path.stem != "proofs")


def test_no_page_says_that_the_papers_data_were_not_published():
    files = [*NOTEBOOKS, *ROOT.glob("*.md"), *ROOT.glob("book/**/*.md"), *ROOT.glob("src/**/*.toml")]
    assert [file.name for file in files if re.search(r"not (been )?published", file.read_text(encoding="utf-8"))] == []
