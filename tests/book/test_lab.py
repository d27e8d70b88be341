import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import ROOT, death, series

import frankenfilter as ff
from frankenfilter.book import records, replay, saved, settings
from frankenfilter.book.lab import Lab
from frankenfilter.book.settings import Chapter, Parameter, changes, several

FULL, DEFAULT = Chapter("toy", {}, "paper", 1), Chapter("toy", {}, "quick", 1)


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    (tmp_path / "src").mkdir()
    monkeypatch.setenv("FRANKENFILTER_BOOK", str(tmp_path))
    monkeypatch.setenv("FRANKENFILTER_WORKERS", "1")
    monkeypatch.setattr(saved, "cache_root", lambda: tmp_path / "cache")


def experiment(chapter, rate=0.1, shift=0, success=20):
    """`rate` and `shift` stand for changes to the engine, which a job's arguments do not show."""

    def job(success, seed):
        estimator = ff.Estimator(death(rate), series(9, 7), ff.Frankenfilter(success, 0, 500))
        return {"mean": np.mean([estimator([], seed + shift + 1000 * run) for run in range(30)])}

    lab = Lab(chapter)
    results = lab.run("runs", {number: partial(job, success) for number in range(12)})
    lab.publish(runs=pd.DataFrame(results.values()))
    return results


def failures(shown):
    return [output["failed"] for output in shown if "failed" in output]


def test_the_default_run_gives_the_record_and_says_that_it_replayed(shown):
    assert experiment(FULL) == experiment(DEFAULT)
    assert not failures(shown)
    assert "each of the 12 was run again" in shown[-1]["content"]


def test_a_small_change_to_the_draws_fails_the_gate(shown):
    experiment(FULL)
    experiment(DEFAULT, rate=0.101)
    assert "today's code replays the record" in failures(shown)[0]


@pytest.mark.parametrize(("change", "passes"), [({"shift": 1}, True), ({"rate": 0.15}, False)])
def test_a_machine_that_rounds_differently_falls_back_on_a_statistical_check(change, passes, shown, monkeypatch):
    experiment(FULL)
    monkeypatch.setattr(replay, "rounding", lambda: "another")
    experiment(DEFAULT, **change)
    assert "only statistical" in shown[-1]["content"]
    assert (not failures(shown)) == passes


def test_an_edited_table_or_grid_is_not_passed_off_as_the_record(shown):
    experiment(FULL)
    with pytest.raises(ff.InputError, match="experiment was edited"):
        experiment(DEFAULT, success=21)
    file = records.folder_of("toy") / "runs.csv"
    (1.001 * pd.read_csv(file)).to_csv(file, index=False)
    experiment(DEFAULT)
    assert "CSV files" in failures(shown)[0]


@pytest.mark.parametrize("scale", ["quick", "paper"])
def test_other_settings_give_the_readers_results_and_leave_the_record(scale, shown):
    recorded = experiment(FULL)
    assert experiment(Chapter("toy", {"success": 9}, scale, 1), success=9) != recorded
    assert experiment(DEFAULT) == recorded
    assert not failures(shown)


def test_an_edited_cell_gives_a_short_run_and_leaves_the_record(tmp_path, shown, monkeypatch):
    recorded = experiment(FULL)
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks" / "toy.ipynb").write_text(json.dumps({"cells": [{"source": ["size = 20\n"]}]}))
    monkeypatch.delenv("FRANKENFILTER_BOOK")
    for module in (records, settings):
        monkeypatch.setattr(module, "sources", lambda: tmp_path)

    assert experiment(DEFAULT._replace(history=["", "size = 20", "# Parameters\nseed = 1"])) == recorded
    assert "record's" in shown[-1]["content"]
    assert experiment(DEFAULT._replace(history=["size = 21"]), success=21) != recorded
    assert "from your run" in shown[-1]["content"]
    experiment(FULL._replace(history=["size = 21"]), success=21)
    assert experiment(DEFAULT) == recorded


def test_a_stopped_run_goes_on_from_its_saved_jobs():
    calls = []

    def job(size, seed):
        calls.append(size)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return size + seed

    def run(*sizes, chapter=FULL):
        return Lab(chapter).run("stage", {i: partial(job, size) for i, size in enumerate(sizes)})

    with pytest.raises(KeyboardInterrupt):
        run(1, 2, 3)
    continued = run(1, 2, 3)
    assert calls == [1, 2, 2, 3]
    run(1, 2, 4)
    run(1, chapter=FULL._replace(seed=2))
    assert calls[4:] == [4, 1]
    assert continued == run(1, 2, 3, chapter=Chapter("toy", {"other": 1}, "quick", 1))


def test_a_saved_job_is_kept_through_edits_to_comments_and_dropped_after_edits_to_code():
    def file_after(old, new):
        code = (
            'SIZE = 2\ndef helper(x):\n    "Doubles."\n    return SIZE * x + 1\ndef job(seed):\n    return helper(seed)'
        )
        exec(code.replace(old, new), scope := {"__name__": "__main__"})
        return saved.file_of(partial(scope["job"], seed=1))

    original = file_after("", "")
    assert file_after("Doubles.", "Twice.") == file_after("def job", "# a remark\nUNUSED = 3\ndef job") == original
    assert original not in (file_after("SIZE = 2", "SIZE = 3"), file_after("+ 1", "- 1"), file_after("+ 1", "+ 2"))
    with_attribute = "def job(seed):\n    seed.real"
    assert file_after("def job(seed):", f"real = object()\n{with_attribute}") == file_after(
        "def job(seed):", with_attribute
    )


def test_a_parameter_counts_as_changed_only_if_its_value_is():
    declared = {"n": Parameter("2000", ""), "data": Parameter('""', ""), "scale": Parameter('"quick"', "")}
    assert changes(declared, {"n": "2e3", "data": "", "scale": "paper"}) == {}
    assert changes(declared, {"n": 2001, "data": "mine.csv"}).keys() == {"n", "data"}
    assert several("targets", "20, 40") == several("targets", [20, 40.0]) == [20, 40]


def test_a_record_of_format_1_opens_whole_and_a_newer_one_is_refused():
    folder = shutil.copytree(ROOT / "tests" / "releases" / "first" / "record", records.folder_of("old"))
    record = records.load("old")
    assert (record.run["format"], record.jobs, len(record.tables["runs"])) == (1, {}, 30)
    (folder / "run.json").write_text(json.dumps({"format": records.FORMAT + 1}))
    with pytest.raises(ff.InputError, match="newer"):
        records.load("old")
