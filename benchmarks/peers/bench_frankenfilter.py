"""This package on W1 to W4, through its public interface and ordinary model files."""

import common as c
import numpy as np
import pandas as pd

import frankenfilter as ff

MODELS = c.HERE.parent / "models"

if __name__ == "__main__":
    death, counts = ff.load_model(MODELS / "death.toml"), pd.read_csv(c.HERE / "death.csv")
    s, runs, _ = c.best(lambda: ff.replicate_likelihood(death, counts, ff.Bootstrap(400), replicates=5000, seed=1))
    exact = ff.estimate_likelihood(death, counts, ff.Exact()).log_likelihood
    spread = runs.relative_variance**0.5 / 200**0.5  # the peers average at least 200 runs
    c.report(
        "frankenfilter", "W1-filter", s, "filter", 5000, loglik=runs.log_mean_likelihood, centre=exact, spread=spread
    )
    target = ff.pmmh.Target(ff.Estimator(death, counts, ff.Bootstrap(400)), list(death.priors.values()), early=True)
    state, _ = ff.pmmh.start(target, [0.01], seed=1, chain=0)
    s, _, _ = c.best(lambda: ff.pmmh.advance(target, state, np.array([[0.25**2]]), 10_000))
    c.report("frankenfilter", "W1-pmmh", s, "iteration", 10_000)

    noisy = pd.read_csv(c.HERE / "lv.csv")
    for name, method, particles in (
        ("W2", "tau-leap", 10_000),
        ("W3-filter", "gillespie", 1000),
        ("W4", "langevin", 10_000),
    ):
        model = ff.load_model(MODELS / f"{method}.toml")
        s, runs, _ = c.best(
            lambda: ff.replicate_likelihood(model, noisy, ff.Bootstrap(particles), replicates=50, seed=1)
        )
        logs = runs.log_likelihoods
        c.report("frankenfilter", name, s, "filter", 50, loglik=logs[0], centre=np.mean(logs), spread=np.std(logs))
