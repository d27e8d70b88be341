import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import signal
from support import ROOT, Z

import frankenfilter as ff
from frankenfilter import experiments
from frankenfilter.book.study import Study, against_record
from frankenfilter.experiments import death, records, runs
from frankenfilter.experiments.lab import Lab
from frankenfilter.fitting import diagnostics


def chains():
    job = partial(runs.chain, *death.load("D50"), ff.Frankenfilter(50, 0, 400, "forward"), [0.01], np.eye(1) / 10, 200)
    return {("D50", label): job for label in "abc"}


def draws_of(results):
    return [(result["log_mean"], result["simulations"]) for result in results.values()]


def test_a_cluster_gives_the_same_draws_as_this_machine():
    here = draws_of(Lab(workers=1).run("stage", chains()))
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert draws_of(Lab(scheduler=cluster.scheduler_address).run("stage", chains())) == here
    assert here[0] != here[1]


def test_a_stopped_run_goes_on_from_its_saved_jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("FRANKENFILTER_CACHE", str(tmp_path))
    calls = []

    def job(size, *, seed):
        calls.append(size)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return size + seed

    def run(*sizes, seed=1, keep=True):
        return Lab(seed=seed, workers=1, keep=keep).run("stage", {i: partial(job, x) for i, x in enumerate(sizes)})

    with pytest.raises(KeyboardInterrupt):
        run(1, 2, 3)
    continued = run(1, 2, 3)
    assert calls == [1, 2, 2, 3]
    run(1, 2, 4)
    run(1, seed=2)
    assert calls[4:] == [4, 1]
    assert continued == run(1, 2, 3, keep=False)


def test_multivariate_ess_of_an_autoregression():
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(100_000, 2)), axis=0) @ [[1, 3], [0, 2]]
    ess, error = diagnostics.multivariate_ess(x)
    assert abs(ess - len(x) * 0.2 / 1.8) < Z * error < 0.3 * ess


def test_the_death_targets_by_quadrature():
    exact = ff.estimate_likelihood(*death.load("D50mod"), ff.Exact()).intervals["log_likelihood"]
    np.testing.assert_allclose(np.log(death.chances("D50mod", 0.01)), exact)
    cases = {("D50", None): 1.0886, ("D50", 400): 2.028, ("D50mod", None): 1.2757, ("D50mod", 10**5): 1.397}
    for case, mean in cases.items():
        assert 100 * death.target(*case)["target_mean"] == pytest.approx(mean, abs=6e-4)


def test_a_quick_run_that_disagrees_with_the_record_fails():
    def made(mean):
        table = pd.DataFrame({"data": ["d"], "run": "r", "parameter": "k", "mean": mean, "mcse": 0.01})
        return records.Record({"posteriors": table}, {"iterations": 100})

    assert against_record(Study(made(1.0), made(1.05)), {"d": ["r"]})["agree"].all()
    with pytest.raises(AssertionError, match="agrees with the record"):
        against_record(Study(made(1.0), made(1.2)), {"d": ["r"]})


@pytest.mark.parametrize("name", experiments.EXPERIMENTS)
def test_the_committed_records_are_of_full_length(name):
    run = json.loads((ROOT / "book" / "records" / name / "run.json").read_text())
    assert (run["format"], run["iterations"], run["replicates"]) == (records.FORMAT, 50_000, 500)
    chains = records.load(name).tables.get("chains")
    assert chains is None or (chains["iterations"] == 50_000 * chains["started"]).all()
