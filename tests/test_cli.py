import io
import json
import subprocess

import pandas as pd
import pytest
from support import Z, interruptible

from frankenfilter.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["example", "eyam", "."])
    capsys.readouterr()
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_example_lists_and_never_overwrites(run, tmp_path):
    assert "eyam" in run("example")[1]
    (tmp_path / "model.toml").write_text("mine")
    assert run("example flu .")[0] == 2
    assert (tmp_path / "model.toml").read_text() == "mine"


def test_simulate_prints_paths_as_csv(run):
    _, out, _ = run("simulate model.toml --times 1,2 --replicates 1e1 --seed 1 --set beta=0")
    paths = pd.read_csv(io.StringIO(out))
    assert list(paths) == ["replicate", "time", "S", "I", "R"]
    assert paths["S"].tolist() == [254] * 20
    assert len(run("simulate model.toml --like data.csv")[1].splitlines()) == 9


def test_simulate_draws_from_the_priors_and_keeps_a_set_constant(run, tmp_path):
    (tmp_path / "death.toml").write_text(
        'reactions = ["X -> 0 @ k * X"]\ninitial = { X = "n" }\nparameters = { n = 5, k = { prior = "uniform(1, 2)" } }'
    )
    code, out, _ = run("simulate death.toml --prior --set n=40 --times 0,1 --replicates 5 --seed 1")
    paths = pd.read_csv(io.StringIO(out))
    assert (code, list(paths)) == (0, ["replicate", "time", "X", "k"])
    assert paths["X"][::2].tolist() == [40] * 5
    assert paths["k"].nunique() == 5
    assert paths["k"].between(1, 2).all()


def test_a_seed_is_reported_so_that_it_can_be_used_again(run):
    _, out, err = run("simulate model.toml --times 1 --replicates 9")
    assert run(f"simulate model.toml --times 1 --replicates 9 --seed {err.split()[-1]}")[1] == out


def test_loglik_prints_its_measures(run):
    _, out, err = run("loglik model.toml data.csv --json --seed 1")
    result = json.loads(out)
    assert list(result) == [
        "log_mean_likelihood",
        "standard_error",
        "relative_variance",
        "zero_share",
        "mean_simulations",
        "cpu_seconds",
    ]
    assert abs(result["log_mean_likelihood"] + 40.517993) < Z * result["standard_error"]
    assert result["standard_error"] <= 0.1
    assert "used: --filter franken --success" in err
    code, out, err = run("loglik model.toml data.csv --json --seed 1 --filter bootstrap --particles 5")
    assert (code, json.loads(out)["log_mean_likelihood"], json.loads(out)["zero_share"]) == (0, None, 1)
    assert "every particle died" in err
    assert (
        "warning: the alive filter with a hard threshold is biased"
        in run("loglik model.toml data.csv --filter alive-threshold --replicates 1")[2]
    )


def test_fit_writes_its_folder(run, tmp_path):
    code, out, _ = run("fit model.toml data.csv --out run --iterations 20 --warmup 20 --workers 1 --seed 1")
    assert (code, out.split()[:3]) == (0, ["parameter", "mean", "sd"])
    assert pd.read_csv(tmp_path / "run" / "draws.csv").groupby("chain").size().tolist() == [20] * 4
    _, _, err = run("fit model.toml data.csv --out run --iterations 30 --workers 1 --resume")
    assert "ran the 30 draws" in err
    paths = pd.read_csv(io.StringIO(run("predict run --times 4,5 --samples 3")[1]))
    assert paths["kind"].tolist() == ["smoothed", "forecast"] * 3
    assert paths["S"].tolist() == [83] * 6
    assert len(run("predict run --replicate --samples 2")[1].splitlines()) == 17


def test_predict_changes_a_parameter_only_in_the_forecast(run, tmp_path):
    (tmp_path / "death.toml").write_text(
        'reactions = ["X -> 0 @ k * X"]\ninitial = { X = 20 }\nparameters = { k = { prior = "gamma(2, 10)" } }\n'
        'observe = { X = "X" }'
    )
    (tmp_path / "death.csv").write_text("time,X\n1,17\n2,14\n")
    run("fit death.toml death.csv --out run --iterations 20 --warmup 20 --workers 1 --seed 1")
    usual, halted = (
        pd.read_csv(io.StringIO(run(f"predict run --times 1,20 --samples 3 {change}")[1]))["X"]
        for change in ("", "--set k=0")
    )
    assert halted.tolist() == [17, 14] * 3
    assert (usual[1::2] < 14).all()
    code, _, err = run("predict run --set k=0")
    assert code == 2
    assert "acts only on a forecast" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("loglik none.toml data.csv", "none.toml: cannot be read"),
        ("loglik model.toml model.toml", "model.toml: there is no column"),
        ("loglik model.toml data.csv --set gama=1", "Did you mean 'gamma'"),
        ("loglik model.toml data.csv --set gamma", "name=value"),
        ("loglik model.toml data.csv --max-sims 10.5", "whole number"),
        ("loglik model.toml data.csv --particles 10", "use --filter bootstrap"),
        ("loglik model.toml data.csv --seed -1", "seed must be"),
        ("loglik model.toml data.csv --set gamma=-1", "model.toml: on the way to time 0.5, reaction 2"),
        ("simulate model.toml", "--times"),
        ("simulate model.toml --times -1,2", "before the start"),
        ("simulate model.toml --times 1 --prior --set beta=1", "--prior draws beta"),
        ("predict run --replicate --set beta=1", "Drop --set"),
        ("fit model.toml data.csv --out data.csv", "cannot be written"),
        ("predict nowhere", "holds no fit"),
        ("example eyan x", "Did you mean 'eyam'"),
        ("book eyan", "Did you mean 'eyam'"),
        ("book --out .", "holds other files"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, line, message):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert message in err


def interrupted(line, sign):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(interruptible(*line.split()), text=True, **pipes) as process:
        try:
            assert any(sign in said for said in process.stderr)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode, out, err


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_fit_and_keeps_its_draws(run, tmp_path, workers):
    line = f"fit model.toml data.csv --out run --iterations 1e7 --workers {workers} --seed 1"
    code, _, err = interrupted(line, "draws a chain so far")
    assert code == 130
    assert "Traceback" not in err
    assert len(pd.read_csv(tmp_path / "run" / "draws.csv")) > 0


def test_loglik_shows_progress_when_piped_and_ctrl_c_gives_what_it_has(run):
    line = "loglik model.toml data.csv --replicates 1e7 --json --seed 1"
    code, out, _ = interrupted(line, "runs so far give")
    assert code == 130
    assert abs(json.loads(out)["log_mean_likelihood"] + 40.517993) < Z * json.loads(out)["standard_error"]
