"""A wheel, installed in a new environment and used from an empty folder, as the README tells a newcomer to."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import venv
import zipfile

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from support import ROOT, SITE, Z, assert_reads_as_a_chapter, examples_in


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel):
    venv.create(wheel.parent / "env", with_pip=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{wheel.parent / 'env' / 'bin'}{os.pathsep}{environment['PATH']}"

    def run(*command, folder=wheel.parent):
        return subprocess.run(
            command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run("pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", wheel)
    return run


def test_the_wheel_carries_all_the_books_sources(wheel):
    files = [file for folder in ("book", "notebooks") for file in (ROOT / folder).rglob("*.*") if file.is_file()]
    wanted = {f"frankenfilter/_book/{file.relative_to(ROOT).as_posix()}" for file in files}
    assert {name for name in wanted if "/." not in name} <= set(zipfile.ZipFile(wheel).namelist())


def test_a_plain_install_runs_the_readme(installed, tmp_path):
    [script] = examples_in("README.md", "python")
    assert "gamma" in installed("python", "-c", script, folder=tmp_path)
    for line in "".join(examples_in("README.md", "bash")).splitlines():
        if line.startswith("frankenfilter") and " book" not in line:
            installed("bash", "-c", line + " --seed 1" * ("#" not in line), folder=tmp_path)
    gamma = pd.read_csv(tmp_path / "work" / "run" / "summary.csv", index_col="parameter").loc["gamma"]
    assert abs(gamma["mean"] - 3.218) < Z * gamma["mcse"]


def test_with_the_book_extra_the_wheel_builds_a_chapter_from_its_record(installed, wheel, tmp_path):
    installed("pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", f"{wheel}[book]")
    installed("frankenfilter", "book", "--out", "site", "sde", folder=tmp_path)
    assert "results are the record" in (tmp_path / "site" / "notebooks" / "sde.html").read_text(encoding="utf-8")
    assert "frankenfilter/pyproject.toml" in zipfile.ZipFile(tmp_path / "site" / "frankenfilter.zip").namelist()


def test_a_reader_with_only_the_site_installs_it_and_reruns_a_downloaded_chapter(installed, tmp_path):
    """By the commands on the site's pages. The environment is the one made above, emptied of our package."""
    installed("pip", "uninstall", "--quiet", "--yes", "frankenfilter")
    shutil.copy(SITE / "frankenfilter.zip", tmp_path)
    shutil.copy(SITE / "_sources" / "notebooks" / "death.ipynb", tmp_path)
    for line in examples_in("book/install.md", "bash")[0].splitlines():
        if not re.search("venv|activate", line):
            installed(*shlex.split(line), folder=tmp_path)
    page = BeautifulSoup((SITE / "notebooks" / "death.html").read_text(encoding="utf-8"), "html.parser")
    installed(*shlex.split(page.select_one("#run-this-chapter pre").get_text()), folder=tmp_path)
    assert assert_reads_as_a_chapter(tmp_path / "out.ipynb") == len(page.select("article figure"))
    assert "results are from your run" in (tmp_path / "out.ipynb").read_text(encoding="utf-8")
