"""Smallpox in Abakaliki with and without a latent period, by the models' evidence. This is not in the paper."""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
import scipy

from .. import examples
from ..filtering.filters import Exact, Frankenfilter
from ..filtering.results import moments
from ..fitting.request import fit
from ..model import Model
from ..support import seeds
from ..support.errors import FrankenfilterWarning
from . import runs
from .lab import Lab, Tables

MEDIANS = {"R0": 1.5, "infectious": 10.0, "latent": 12.0}  # of the priors; the periods are in days
WIDTH, WIDTHS = 1.0, (0.25, 1.0, 4.0)  # the priors' standard deviations, on the log scale
FILTER = Frankenfilter(50, 1500, 50_000, "forward")
CHAINS, WARMUP, MIN_DRAWS = 2, 400, 500
DRAWS, SAMPLES = 5, 8  # a chain's kept draws, and the importance samples, for each of the lab's replicates
STEP = 0.25  # of the quadrature's grid, on the log scale
GRID = {"R0": np.exp(STEP * np.arange(-6, 8)), "infectious": 10 * np.exp(STEP * np.arange(-6, 8))}
_INFECTION = "R0 / infectious * S * I / 119"
REACTIONS = {
    "SIR": [f"infection: S + I -> 2 I @ {_INFECTION}", "removal: I -> 0 @ I / infectious"],
    "SEIR": [
        f"infection: S + I -> E + I @ {_INFECTION}",
        "onset: E -> I @ E / latent",
        "removal: I -> 0 @ I / infectious",
    ],
}


def load(name: str, width: float = WIDTH) -> tuple[Model, pd.DataFrame]:
    """A model and the counts. Their column I says that the outbreak is over, so it takes in latent cases too."""
    example, data = examples.load("abakaliki")
    latent = name == "SEIR"
    parameters = {
        parameter: {"value": median, "prior": f"lognormal(mu=log({median}), sigma={width})"}
        for parameter, median in MEDIANS.items()
        if latent or parameter != "latent"
    }
    initial = {"S": 119, "E": 0, "I": 1} if latent else {"S": 119, "I": 1}
    observe = {"removals": "count(removal)", "I": "E + I" if latent else "I"}
    return Model(REACTIONS[name], initial, parameters, observe, data=example.to_dict()["data"]), data


def weigh(name: str, width: float, draws: int, samples: int, *, seed: int) -> runs.Result:
    """One model's fit and evidence, with the harmonic mean of the chains' likelihoods as a rival."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FrankenfilterWarning)
        fitted = fit(
            *load(name, width),
            FILTER,
            iterations=draws,
            warmup=WARMUP,
            chains=CHAINS,
            workers=1,
            seed=seed,
            progress=False,
        )
        evidence = fitted.evidence(samples=samples, seed=seed, workers=1, progress=False)
    logs = fitted.draws["log_likelihood"]
    return {
        **vars(evidence),
        "draws": len(logs),
        "chain_ess": fitted.summary()["ess"].min(),
        "warned": any(warning.category is FrankenfilterWarning for warning in caught),
        "harmonic_mean": math.log(len(logs)) - scipy.special.logsumexp(-logs),
        **fitted.summary()["50%"].add_prefix("median_"),
    }


def from_prior(name: str, width: float, samples: int, *, seed: int) -> runs.Result:
    """The mean likelihood estimate at draws from the prior. It needs no chain, but works only if the prior is tight."""
    (model, data), rng = load(name, width), seeds.generator(seed, seeds.Purpose.EVIDENCE)
    estimator, priors = runs.estimator_of(model, data, FILTER), model.priors.values()
    logs = [estimator([prior.draw(rng) for prior in priors], key) for key in seeds.keys(rng, samples)]
    log_evidence, error, _ = moments(np.array(logs))
    return {"log_evidence": log_evidence, "standard_error": error, "samples": samples}


def exact_row(infectious: float, *, seed: int) -> list[float]:
    """The SIR model's exact log-likelihood along the grid of R0."""
    estimator = runs.estimator_of(*load("SIR"), Exact())
    return [estimator([R0, infectious], seed) for R0 in GRID["R0"]]


def quadrature(log_likelihoods: np.ndarray, width: float) -> runs.Result:
    """The SIR model's evidence by the trapezium rule. `edge_share` of it comes from the grid's outermost points."""
    down, across = (scipy.stats.norm.logpdf(np.log(GRID[x] / MEDIANS[x]), 0, width) for x in ("infectious", "R0"))
    terms = log_likelihoods + down[:, None] + across + 2 * math.log(STEP)
    total = scipy.special.logsumexp(terms)
    return {"width": width, "log_evidence": total, "edge_share": 1 - np.exp(terms[1:-1, 1:-1] - total).sum()}


def run(lab: Lab) -> Tables:
    """A run shorter than the full length takes one width, and leaves out the two checks."""
    full, lengths = lab.share == 1, (max(DRAWS * lab.replicates, MIN_DRAWS), SAMPLES * lab.replicates)
    jobs = {
        (name, width): partial(weigh, name, width, *lengths)
        for name in REACTIONS
        for width in (WIDTHS if full else [WIDTH])
    }
    tables = {"evidence": runs.flat(lab.run("evidence", jobs), ["model", "width"])}
    if full:
        rows = lab.run("quadrature", {i: partial(exact_row, x) for i, x in enumerate(GRID["infectious"])})
        tables["quadrature"] = pd.DataFrame(quadrature(np.array(list(rows.values())), width) for width in WIDTHS)
        tight = {("SEIR", min(WIDTHS)): partial(from_prior, "SEIR", min(WIDTHS), SAMPLES * lab.replicates)}
        tables["from_prior"] = runs.flat(lab.run("from prior", tight), ["model", "width"])
    return tables
