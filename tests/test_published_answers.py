"""Likelihoods that others published, from ordinary model files. The data are theirs, and are read in place."""

import math
import runpy

import pytest
from support import ROOT, Z, shared

import frankenfilter as ff

OUTSIDE = runpy.run_path(ROOT / "benchmarks" / "outside.py")


@pytest.mark.parametrize("published", OUTSIDE["PUBLISHED"], ids=lambda published: published.name)
def test_a_published_likelihood(published):
    model = ff.load_model(OUTSIDE["MODELS"] / f"{published.name}.toml")
    data = OUTSIDE["DATA"][published.name](shared("data"))
    long = published.name == "measles"  # so that we can afford too few runs for a standard error
    ours = ff.replicate_likelihood(model, data, ff.Bootstrap(5000), replicates=6 if long else 40, seed=1)
    limit = 2 if long else Z * math.hypot(ours.standard_error, published.error)
    assert abs(ours.log_mean_likelihood - published.log_likelihood) < limit <= 2
