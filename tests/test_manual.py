"""The manual's examples run, and it names the whole interface. The README's are in delivery/test_wheel.py."""

import inspect
import re
import shlex

import pandas as pd
import pytest
from support import ROOT, examples_in

import frankenfilter as ff
from frankenfilter import cli
from frankenfilter.data import read_observations

PAGES = sorted(path.relative_to(ROOT) for path in (ROOT / "book" / "reference").glob("*.md"))


def examples(language):
    return [pytest.param(text, id=page.stem) for page in PAGES for text in examples_in(page, language)]


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", examples("python"))
def test_the_python_examples_run(script, capsys):
    exec(script, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("script", examples("bash"))
def test_the_commands_run(script):
    for line in script.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert (program, cli.main(arguments)) == ("frankenfilter", 0), line


@pytest.mark.parametrize("text", examples("toml"))
def test_the_model_files_load_and_filter(text, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    (tmp_path / "design.csv").write_text("outbreak,day,time,open\na,0,1,1\na,10,10,0\n")
    model = ff.load_model("model.toml")
    assert ff.estimate_likelihood(model, ff.simulate(model, like="design.csv", seed=1), seed=1).explanation is None


@pytest.mark.parametrize("text", examples("text"))
def test_the_data_files_are_read(text, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    assert len(read_observations(ff.examples.load("eyam")[0], "data.csv")) == text.count("\n") - 1


def test_every_export_is_described():
    page = (ROOT / "book" / "reference" / "python.md").read_text(encoding="utf-8")
    assert set(re.findall(r"auto\w+:: (?:frankenfilter\.)?(\w+)", page)) == set(ff.__all__)
    assert set(re.findall(r"frankenfilter\.pmmh\.(\w+)", page)) == set(ff.pmmh.__all__) - {"LOG", "SPREAD"}


@pytest.mark.parametrize("command", ["book", "example", "simulate", "loglik", "fit", "predict", "evidence"])
def test_every_flag_is_described(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+\w", capsys.readouterr().out)) - {"--help"}
    page = (ROOT / "book" / "reference" / "commands.md").read_text(encoding="utf-8")
    assert [flag for flag in flags if flag not in page] == []


@pytest.mark.parametrize("module", [ff, ff.theory, ff.pmmh, ff.examples], ids=lambda module: module.__name__)
def test_every_public_argument_is_explained(module):
    shared = module.__doc__ if module is ff.theory else ""
    public = [getattr(module, name) for name in module.__all__ if name != "Fit"]  # which no user constructs
    public += [method for name, method in vars(ff.Fit).items() if module is ff and name[0] != "_"]
    for item in public:
        if inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, BaseException)):
            names = set(inspect.signature(item).parameters) - {"self", "format"}
            assert names <= set(re.findall(r"\w+", item.__doc__ + shared)), item


def test_the_readmes_speeds_are_the_records():
    turns = pd.read_csv(ROOT / "book" / "records" / "engine" / "turns.csv")
    turns = turns[(turns["instructions"] == "AVX2") & turns["processor"].str.contains("znver5")].set_index("workload")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.findall(r"^\| [^|]+ \| ([\d.]+) \|$", readme, re.M)
    assert shown == [f"{ratio:.2g}" for ratio in turns["ratio"][["W1", "W2", "W3", "W4", "W5"]]]
