import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import Z, death, series

import frankenfilter as ff
from frankenfilter.cli import main
from frankenfilter.filtering.results import moments
from frankenfilter.results.checkpoint import save

pytestmark = pytest.mark.filterwarnings("ignore:the chains mixed poorly")
D, TRUTH = (death(prior="gamma(2, 10)"), series(9, 7)), -2.896636
FILTER = ff.Frankenfilter(5, 0, 30, "forward")  # the cap is often reached, and some estimates are zero
RUN = {"iterations": 1000, "warmup": 200, "chains": 2, "workers": 1, "seed": 1}
PRIORS = {
    "normal(-2, 0.7)": stats.norm(-2, 0.7),
    "lognormal(-2, 0.7)": stats.lognorm(0.7, scale=math.exp(-2)),
    "gamma(0.7, 3)": stats.gamma(0.7, scale=1 / 3),
    "beta(2.5, 6)": stats.beta(2.5, 6),
    "uniform(0.05, 0.4)": stats.uniform(0.05, 0.35),
    "exponential(4)": stats.expon(scale=1 / 4),
}
LEVELS = (np.arange(400) + 0.5) / 400


def assert_evidence(truth, fit, samples=4000):
    result = fit.evidence(samples=samples, seed=2, workers=1)
    assert abs(result.log_evidence - truth) < Z * result.standard_error < 0.12


def with_model(fit, hazard):
    model = ff.Model(**fit.model.to_dict() | {"reactions": [f"death: X -> 0 @ {hazard} * X"]})
    return ff.Fit(replace(fit.checkpoint, request=replace(fit.checkpoint.request, model=model)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, fit):
    save(fit.checkpoint, folder := tmp_path_factory.mktemp("fit"))
    return folder


@pytest.fixture(scope="module")
def fit():
    return ff.fit(*D, FILTER, **RUN)


def test_the_mean_is_unbiased_and_the_standard_error_is_calibrated(fit):
    results = [fit.evidence(samples=400, seed=seed, workers=1) for seed in range(100)]
    ratios = np.exp([result.log_evidence - TRUTH for result in results])
    assert abs(ratios.mean() - 1) < Z * stats.sem(ratios) < 0.025
    scores = np.log(ratios) / [result.standard_error for result in results]
    assert abs(scores.std() - 1) < Z / math.sqrt(2 * len(scores))


@pytest.mark.filterwarnings("ignore:the alive filter with a hard threshold")
@pytest.mark.parametrize("filter", [ff.Bootstrap(10), ff.AliveThreshold(5, 30), ff.Exact()])
def test_the_evidence_is_right_whatever_filter_the_chains_had(filter):
    assert_evidence(TRUTH, ff.fit(*D, filter, **RUN | {"iterations": 500}), 300 if filter == ff.Exact() else 4000)


@pytest.mark.parametrize("text", PRIORS)
def test_each_prior_is_normalised_and_has_its_jacobian(text):
    logged, x = text.startswith("normal"), PRIORS[text].ppf(LEVELS)
    model = ff.Model([f"X -> 0 @ {'exp(k)' if logged else 'k'} * X"], {"X": 10}, {"k": {"prior": text}}, {"y": "X"})
    np.testing.assert_allclose(list(map(model.priors["k"].log_density, x)), PRIORS[text].logpdf(x), atol=1e-12)
    likelihoods = stats.binom.pmf([[9], [7]], [[10], [9]], np.exp(-np.exp(x) if logged else -x)).prod(axis=0)
    assert_evidence(np.log(likelihoods.mean()), ff.fit(model, D[1], FILTER, **RUN))


def test_two_correlated_parameters_with_noisy_counts():
    priors = {"k": {"prior": "gamma(3, 0.2)"}, "p": {"prior": "beta(4, 4)"}}
    model = ff.Model(["arrival: 0 -> X @ k"], {"X": 0}, priors, {"y": "binomial(count(arrival), p)"})
    means = np.outer(stats.gamma.ppf(LEVELS, 3, scale=5), stats.beta.ppf(LEVELS, 4, 4))
    truth = np.log(np.prod([stats.poisson.pmf(y, means) for y in (6, 9, 7)], axis=0).mean())
    assert_evidence(truth, ff.fit(model, series(6, 9, 7), ff.Frankenfilter(10, 0, 200, "forward"), **RUN))


@pytest.mark.usefixtures("jobs_go_to_workers")
def test_the_result_follows_the_seed_and_not_the_workers(fit):
    one, two, other = (fit.evidence(samples=500, seed=seed, workers=n) for seed, n in [(1, 1), (1, 2), (2, 1)])
    assert one == two != other
    assert fit.evidence(samples=500, workers=1) != fit.evidence(samples=500, workers=1)


def test_a_point_within_the_posterior_that_cannot_be_simulated_is_an_error(fit):
    with pytest.raises(ff.SimulationError, match="hazard"):
        with_model(fit, "min(k, 0.4 - k)").evidence(seed=1, workers=1)


def test_a_point_far_outside_it_is_not(fit):
    assert_evidence(TRUTH, with_model(fit, "min(k, 3 - k)"))


def test_too_narrow_a_proposal_gives_no_error(fit):
    learned = fit.checkpoint.learned
    mixture = learned.population.mixture
    narrow = learned.population._replace(mixture=replace(mixture, covariances=0.01 * mixture.covariances))
    with pytest.warns(ff.FrankenfilterWarning, match="may be too low"):
        result = ff.Fit(replace(fit.checkpoint, learned=replace(learned, population=narrow))).evidence(
            seed=1, workers=1
        )
    assert result.standard_error == math.inf


@pytest.mark.filterwarnings("ignore:the prior.s tail sets the answer")
def test_prior_mass_that_rounds_to_zero_is_warned_of():
    vague = ff.fit(death(prior="gamma(0.001, 0.001)"), series(10), FILTER, **RUN | {"warmup": 1000})
    with pytest.warns(ff.FrankenfilterWarning, match="evidence may be too low, since the prior.s tail"):
        vague.evidence(samples=1000, seed=1, workers=1)


@settings(max_examples=20)
@given(st.floats(-1e5, 1e5))
def test_the_size_of_the_likelihood_only_shifts_the_result(shift):
    log_weights = np.random.default_rng(1).normal(0, 0.5, 300)
    assert moments(log_weights + shift) == pytest.approx(np.add(moments(log_weights), [shift, 0, 0]), abs=1e-6)


def test_the_evidence_command_prints_the_estimate(fit, folder, capsys):
    def run(*words):
        return main(["evidence", str(folder), "--workers", "1", *words]), *capsys.readouterr()

    code, out, err = run("--samples", "1e3", "--json")
    result = fit.evidence(samples=1000, seed=int(err.split()[1]), workers=1)
    assert (code, json.loads(out)) == (0, asdict(result))
    assert f"{result.log_evidence:.4f}" in repr(result)
    assert run("--samples", "500", "--seed", "1")[1].split()[::2] == list(asdict(result))
    for words in (["--samples", "10.5"], ["--samples", "1"], ["--seed", "x"]):
        assert run(*words)[:2] == (2, "")
