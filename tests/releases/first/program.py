"""A program written against the first release. It uses all that its manual and its pages' open code offer.

Do not edit it to suit a later release: it must run unchanged. Run it in an empty folder.
"""

import contextlib
import io
import json
import math
import random
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import frankenfilter as ff
from frankenfilter import pmmh, reference, theory, tuning
from frankenfilter.cli import main
from frankenfilter.data import read_observations
from frankenfilter.model.distributions import Prior
from frankenfilter.reference import expectation, extensions, mean

warnings.simplefilter("ignore", ff.FrankenfilterWarning)
TRUTH = stats.binom.logpmf(
    [9, 7], [10, 9], math.exp(-0.1)
).sum()  # of 9 and then 7 survivors out of 10, at the rate 0.1
SUMMARY = ["mean", "sd", "2.5%", "25%", "50%", "75%", "97.5%", "mcse", "ess", "r_hat"]
MEASURES = ["log_mean_likelihood", "standard_error", "relative_variance", "zero_share", "mean_simulations"]
EVERYTHING = """
format = 1
reactions = ["infection: S + I -> 2 I @ beta * open * S * I / N", "removal: I -> R @ max(0, min(gamma, 9)) * I ^ 1"]

[initial]
S = "N - I"
I = "discrete_uniform(low=1, high=3)"
R = "poisson(mean=0)"

[parameters]
N = 30
beta = { value = 0.5, prior = "lognormal(mu=0, sigma=1)" }
gamma = { value = 0.1, prior = "gamma(shape=10, rate=100)" }
rho = { value = 0.8, prior = "beta(a=8, b=2)" }
shift = { value = 0.1, prior = "normal(mean=0, sd=1)" }
width = { value = 30, prior = "uniform(low=20, high=40)" }
size = { value = 5, prior = "exponential(rate=0.2)" }

[observe]
R = "R"
cases = "binomial(n=count(infection), p=rho)"
a = "normal(mean=I + shift, sd=sqrt(25))"
b = "lognormal(mu=log(I + 1), sigma=exp(0))"
c = "gamma(shape=2, rate=2 / (I + 1))"
d = "exponential(rate=1 / (I + 1))"
e = "uniform(low=I - width, high=I + width)"
f = "negative_binomial(mean=I ** 1 + 1, size=size)"

[derived]
R0 = "beta / gamma"

[simulator]
method = "binomial-leap"
step = 0.5

[data]
time = "day"
start = { a = 2024-01-01, b = 2024-02-01 }
group = "outbreak"
covariates = ["open"]
"""
model = ff.Model(
    reactions=["X -> 0 @ k * X"],
    initial={"X": 10},
    parameters={"k": {"value": 0.1, "prior": "gamma(shape=2, rate=10)"}},
    observe={"X": "X"},
    derived={"life": "1 / k"},
    simulator={"method": "gillespie", "max_events": 1000},
    data={"time": "time", "start": 0},
    format=1,
)
data = pd.DataFrame({"time": [1, 2], "X": [9, 7]})


def models():
    assert ff.Model(**model.to_dict()) == model
    assert model.with_values(k=0.2).values["k"] == 0.2
    assert list(model.priors) == ["k"]
    assert list(ff.simulate(model, times=[1, 2], replicates=3, seed=1)) == ["replicate", "time", "X"]
    Path("everything.toml").write_text(EVERYTHING)
    whole = ff.load_model("everything.toml")
    design = pd.DataFrame({"outbreak": ["a", "b"], "day": ["2024-01-03", "2024-02-02"], "open": [1, 0]})
    ff.simulate(whole, like=design, seed=1).to_excel("everything.xlsx", index=False)
    assert ff.estimate_likelihood(whole, "everything.xlsx", seed=1).explanation is None
    for method in ("tau-leap", "binomial-leap", "langevin"):
        leaping = ff.Model(**model.to_dict() | {"simulator": {"method": method, "step": 0.1}})
        assert len(ff.simulate(leaping, [1], seed=1)) == 1
    names = "abakaliki d50 d50mod deer dimerisation eyam flu lotka_volterra lotka_volterra_sde"
    for name in names.split():
        assert name in ff.examples.names()
        example, counts = ff.examples.load(name)
        assert ff.load_model(ff.examples.write(name, name)[0]) == example
        assert len(counts)


def likelihoods():
    exact = ff.estimate_likelihood(model, data, ff.Exact())
    assert abs(exact.log_likelihood - TRUTH) < 1e-6
    assert exact.lost_mass < 1e-9
    filters = [
        None,
        ff.Frankenfilter(20, 0, 1000, "forward"),
        ff.Frankenfilter(success=[20, 30], min_sims=5, max_sims=1e3, proposal="bridge"),
        ff.Bootstrap(particles=100, proposal="forward"),
        ff.Alive(success=20),
        ff.AliveThreshold(success=20, max_sims=10_000),
    ]
    for filter in filters:
        runs = ff.replicate_likelihood(model, data, filter=filter, replicates=300, seed=1)
        assert isinstance(runs, ff.Replicates)
        assert abs(runs.log_mean_likelihood - TRUTH) < 4.5 * runs.standard_error
        assert list(runs.measures()) == [*MEASURES, "cpu_seconds"]
        assert all(getattr(runs, name) == value for name, value in runs.measures().items())
        assert (len(runs.log_likelihoods), runs.lost_mass, list(runs.intervals["runs"])) == (300, 0, [300, 300])
    one = ff.estimate_likelihood(model=model, data=data, filter=ff.Frankenfilter(), seed=1)
    assert isinstance(one, ff.Estimate)
    assert list(one.intervals) == ["group", "time", "log_likelihood", "simulations", "success", "capped"]
    assert (one.filter.success, one.filter.min_sims, one.filter.proposal) == (5, 0, "forward")
    assert one.filter.max_sims >= 1000
    landed = ff.estimate_likelihood(*ff.examples.load("dimerisation"), ff.Bootstrap(100, "landing"), seed=1)
    assert landed.log_likelihood > -math.inf
    assert "cannot rise" in ff.estimate_likelihood(model, data.assign(X=[9, 10])).explanation
    assert issubclass(ff.InputError, ValueError)
    assert issubclass(ff.SimulationError, RuntimeError)


def fits():
    settings = {"warmup": 100, "chains": 2, "refresh": 1, "workers": 1, "scheduler": None, "seed": 1, "progress": False}
    ff.fit(model, data, ff.Frankenfilter(), iterations=200, out="run", resume=False, **settings)
    ff.fit(model, data, iterations=400, out="run", resume=True, **settings)
    fit = ff.load_fit("run")
    assert isinstance(fit, ff.Fit)
    assert (fit.model, fit.filter.name) == (model, "franken")
    assert list(fit.draws) == ["chain", "draw", "k", "life", "log_likelihood"]
    assert list(fit.summary()) == SUMMARY
    assert abs(fit.summary()["mean"]["k"] - 0.18218) < 4.5 * fit.summary()["mcse"]["k"]
    keys = "complete outcome model data_sha256 settings tuning proposal_covariance acceptance_rate cpu_seconds"
    assert set(keys.split()) <= fit.run.keys()
    assert {*keys.split(), "format", "versions"} <= json.loads(Path("run/run.json").read_text()).keys()
    assert fit.run["settings"]["iterations"] == 400
    files = "draws.csv summary.csv intervals.csv posterior.png trace.png intervals.png checkpoint.npz"
    assert all(Path("run", name).exists() for name in files.split())
    assert len(fit.intervals()) == 2
    assert list(fit.predict(times=[2, 3], samples=1, seed=1)["kind"]) == ["smoothed", "forecast"]
    assert list(fit.predict(like=data, samples=2)) == ["sample", "time", "X", "kind"]
    assert set(fit.replicate(samples=3, seed=1)["kind"]) == {"replicated"}
    evidence = fit.evidence(samples=500, seed=1, workers=1, progress=False)
    assert isinstance(evidence, ff.Evidence)
    assert abs(evidence.log_evidence + 2.896636) < 4.5 * evidence.standard_error
    assert 0 < evidence.ess <= evidence.samples
    assert fit.plot("predict", times=[3], samples=20).axes
    assert fit.plot(kind="replicate", samples=20).axes
    assert fit.to_arviz().posterior["k"].shape == (2, 400)


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(line.split()) == 0, line
    return out.getvalue()


def commands():
    data.to_csv("data.csv", index=False)
    assert "eyam" in command("example")
    command("example d50 work --seed 1")
    files = "work/model.toml work/data.csv --seed 1 --set theta=0.011"
    assert command("simulate work/model.toml --times 1,2 --replicates 2 --seed 1").startswith("replicate,time,X\n")
    assert command("simulate work/model.toml --like data.csv --seed 1").count("\n") == 3
    for flags in (
        "--filter franken --success 9 --min-sims 0 --max-sims 1e4 --proposal forward",
        "--filter bootstrap --particles 900 --proposal bridge",
        "--filter alive --success 9",
        "--filter alive-threshold --success 9 --max-sims 99999",
        "--filter exact",
    ):
        assert list(json.loads(command(f"loglik {files} --replicates 3 --json {flags}")))[:5] == MEASURES
    fit = f"fit {files} --out work/run --success 30 --max-sims 2000 --warmup 20 --chains 1 --refresh 2 --workers 1"
    assert "theta" in command(f"{fit} --iterations 150 --resume")
    assert "forecast" in command("predict work/run --times 60,70 --samples 2 --seed 1")
    assert "smoothed" in command("predict work/run --like data.csv --samples 2")
    assert "replicated" in command("predict work/run --replicate --samples 2")
    evidence = json.loads(command("evidence work/run --samples 50 --workers 1 --json --seed 1"))
    assert list(evidence) == ["log_evidence", "standard_error", "ess", "samples"]
    assert main(["loglik", "missing.toml", "data.csv"]) == 2
    assert main(["book", "unknown", "--scale", "paper", "--out", "site", "--workers", "1", "--scheduler", "x"]) == 2


def plain_algorithms():
    p = Fraction(3, 10)

    def coin(choose):
        return lambda state, t: (state, hit := choose([1 - p, p]), hit)

    def toss(choose):
        return lambda: extensions.Simulation(None, hit := choose([1 - p, p]), hit)

    programs = [
        lambda choose: reference.frankenfilter(lambda: 0, coin(choose), 1, 3, 0, 6, choose),
        lambda choose: reference.basic_one_step(lambda: choose([1 - p, p]), 3, 6),
        lambda choose: reference.general_one_step(lambda: 2 * [choose([1 - p, p])], 3, 0, 6),
        lambda choose: extensions.series(lambda: 0, coin(choose), extensions.by_row([3], 0, 6), choose),
        lambda choose: extensions.standard(toss(choose), 3, 0, 6).estimate,
        lambda choose: extensions.all_successes(toss(choose), 3, 0, 6).estimate,
        lambda choose: extensions.budgeted(toss(choose), 3, 5, 1, 6).estimate,
        lambda choose: extensions.batched(toss(choose), 3, 2, 0, 6).estimate,
        lambda choose: extensions.whole_batches(toss(choose), 3, 2, 2, 6).estimate,
    ]
    assert all(expectation(program) == p for program in programs)
    ratio = expectation(lambda choose: reference.alive_threshold(lambda: 0, coin(choose), 1, 3, 6, choose)) / p
    assert ratio == Fraction(3483, 10000)
    choose = reference.chooser(1)
    assert 0 < reference.legland_oudjane(lambda: 0, coin(choose), 1, 3, choose) <= 1
    assert sorted(reference.outcomes(lambda choose: choose([1 - p, p]))) == [(p, 1), (1 - p, 0)]
    assert mean([0, 1]) == Fraction(1, 2)
    assert extensions.correlated_step(0, [0], lambda *_: 1, lambda x: x + 1, lambda: 7, 1, choose) == (1, (7,))


def formulas():
    chance, estimate, simulations = theory.one_step_law(success=10, p=0.05, min_sims=0, max_sims=200)
    assert math.isclose(chance @ estimate, 0.05)
    assert simulations.max() == 200
    predation, counts = ff.examples.load("lotka_volterra")
    predation = ff.Model(**predation.to_dict() | {"observe": {"prey": "prey"}})
    guess = ff.Frankenfilter(success=17, min_sims=0, max_sims=100_000, proposal="forward")
    observations = read_observations(predation, counts[:3])
    assert tuning.partial_observation_success(predation, observations, guess, replicates=20, seed=1) > 4


def sampler():
    def estimator(point, key):
        return stats.norm.logpdf(point[0], 0.5, 0.1) + math.log(2 * random.Random(key).random())

    target = pmmh.Target(estimator, [Prior("uniform", (-1.0, 1.0))])
    state, _ = pmmh.start(target, [0.5], seed=1, chain=0)
    state, draws = pmmh.advance(target, state, covariance=np.array([[0.3]]), until=3000)
    assert abs(draws.points.mean() - 0.5) < 0.03
    assert 0 < draws.accepted.mean() < 1


for part in (models, likelihoods, fits, commands, plain_algorithms, formulas, sampler):
    part()
