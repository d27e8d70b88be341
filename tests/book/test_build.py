import os
import re
import subprocess
import sys

import nbformat
import papermill
import pytest
from distributed import LocalCluster
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from support import interruptible

import frankenfilter as ff
from frankenfilter.book import records
from frankenfilter.book.build import build

BEGIN = "from frankenfilter.book.chapter import *\nchapter = begin('one', globals())\n"
EXPERIMENT = """
import os, time
from functools import partial
from frankenfilter.book.lab import Lab

def job(number, seed):
    while number and not os.path.exists(os.environ["GO"]):
        time.sleep(0.05)
    return os.getpid()

lab = Lab(chapter)
results = lab.run("waits", {number: partial(job, number) for number in range(3)})
lab.publish()
"""


def write(folder, code, prose=""):
    """A book of one chapter."""
    for name in ("book", "notebooks", "src"):
        (folder / name).mkdir(exist_ok=True)
    (folder / "book" / "index.md").write_text("# Front")
    (folder / "book" / "install.md").write_text("# Install")
    (folder / "_config.yml").write_text("execute: {execute_notebooks: 'off'}")
    (folder / "_toc.yml").write_text(
        "format: jb-book\nroot: book/index\nchapters:\n- file: notebooks/one\n- file: book/install"
    )
    cells = [
        new_markdown_cell(f"# A chapter\n\n{prose}"),
        new_code_cell('scale = "quick"\nsize = 1  # of the thing', metadata={"tags": ["parameters"]}),
        new_code_cell(BEGIN + code),
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=kernel), folder / "notebooks" / "one.ipynb")


def test_a_failed_check_stops_only_the_default_build_and_a_failure_leaves_no_stale_page(tmp_path):
    write(tmp_path, "prose(f'It is {6007 * int(size)}.')\ncheck(False, 'pigs fly');")
    site, said = tmp_path / "site", []
    assert build(site, assignments=["size=7"], source=tmp_path, say=said.append).exists()
    page = (site / "notebooks" / "one.html").read_text(encoding="utf-8")
    assert re.search(r"your settings.*of the thing.*It is 42049.*does not bear out.*pigs fly", page, re.S)
    assert re.search(r"Run this chapter.*one.ipynb.*took \d+ s.*other values", page, re.S)
    assert any("pigs fly" in line for line in said)

    (site / "mine.txt").touch()
    with pytest.raises(ff.InputError, match="'one' does not bear out that pigs fly"):
        build(site, source=tmp_path)
    assert not list(site.rglob("*.html"))
    assert (site / "mine.txt").exists()


def test_a_chapter_that_raises_fails_the_build(tmp_path):
    write(tmp_path, "1 / 0")
    with pytest.raises(ff.InputError, match="chapter 'one' failed: ZeroDivisionError"):
        build(tmp_path / "site", source=tmp_path)


def test_a_misspelt_papermill_parameter_is_an_error(tmp_path, monkeypatch):
    write(tmp_path, "")
    monkeypatch.setenv("FRANKENFILTER_BOOK", str(tmp_path))
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'size'"):
        papermill.execute_notebook(
            tmp_path / "notebooks/one.ipynb", tmp_path / "out.ipynb", {"sise": 2}, progress_bar=False
        )


def test_a_full_length_run_shows_progress_stops_and_goes_on_with_new_prose_on_dask(tmp_path, monkeypatch):
    write(tmp_path, EXPERIMENT)
    monkeypatch.setenv("FRANKENFILTER_BOOK", str(tmp_path))
    monkeypatch.setenv("GO", str(tmp_path / "go"))
    words = ["book", "--scale", "paper", "--out", tmp_path / "site"]
    settings = {
        "env": os.environ | {"FRANKENFILTER_CACHE": str(tmp_path / "cache")},
        "stderr": subprocess.PIPE,
        "text": True,
    }
    with subprocess.Popen(interruptible(*words, "--workers", "1"), stdin=subprocess.PIPE, **settings) as process:
        try:
            assert any("one, waits: job 1 of 3 done" in line for line in process.stderr)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert (process.returncode, said.splitlines()[-1]) == (130, "interrupted")  # the kernel may speak as it dies
    assert "Traceback" not in said

    write(tmp_path, EXPERIMENT, prose="Edited meanwhile.")
    (tmp_path / "go").touch()
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        command = [sys.executable, "-m", "frankenfilter", *words, "--scheduler", cluster.scheduler_address]
        said = subprocess.run(command, **settings, check=True).stderr
    assert re.findall(r"job \d of 3 (.*)", said) == ["found saved", "done", "done"]
    ran_on_the_cluster = {name: job["result"] == os.getpid() for name, job in records.load("one").jobs.items()}
    assert ran_on_the_cluster == {"waits | 0": False, "waits | 1": True, "waits | 2": True}
    page = (tmp_path / "site" / "notebooks" / "one.html").read_text(encoding="utf-8")
    assert "Edited meanwhile" in page
    assert "job 1 of 3" not in page
