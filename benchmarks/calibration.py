"""Simulation-based calibration of a whole fit, on small epidemics of which only the removals are seen.

Draw parameters from the prior and an outbreak from the model, fit it, and rank the truth among the draws. If the
fit is right, the ranks are uniform. That goes for the hidden number infectious too, which tests the smoothed paths.
It is done with firm priors, with vague ones, and with firm ones and the landing.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import frankenfilter as ff
from frankenfilter.book import records
from frankenfilter.book.lab import Lab
from frankenfilter.book.settings import Chapter


def epidemic(beta, gamma):
    return ff.Model(
        reactions=["S + I -> 2 I @ beta * S * I", "removal: I -> 0 @ gamma * I"],
        initial={"S": 15, "I": "discrete_uniform(1, 3)"},
        parameters={"beta": {"prior": beta}, "gamma": {"prior": gamma}},
        observe={"removed": "count(removal)"},
    )


CASES = {
    "firm priors": (epidemic("gamma(4, 80)", "gamma(4, 12)"), None),
    "vague priors": (epidemic("lognormal(-3, 2.5)", "lognormal(-1, 2.5)"), None),
    "the landing": (epidemic("gamma(4, 80)", "gamma(4, 12)"), ff.Frankenfilter(proposal="landing")),
}
OUTBREAKS, SAMPLES, THINNING, BINS = 200, 39, 25, 10


def ranks(model, filter, *, seed):
    rng = np.random.default_rng(seed)
    truth = {name: prior.draw(rng) for name, prior in model.priors.items()}
    data = ff.simulate(model.with_values(**truth), range(1, 7), seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ff.FrankenfilterWarning)  # no fit is dropped, however it mixed
        fit = ff.fit(model, data, filter, chains=1, iterations=THINNING * SAMPLES, seed=seed + 1, progress=False)
    draws = {name: fit.draws[name][::THINNING] for name in truth}
    draws["I at time 3"], truth["I at time 3"] = fit.predict([3], samples=SAMPLES)["I"], data["I"][2]
    return {name: (x < truth[name]).sum() + rng.integers((x == truth[name]).sum() + 1) for name, x in draws.items()}


def main():
    lab, counts = Lab(Chapter("calibration", changed={}, scale="paper", seed=1)), {}
    for case, arguments in CASES.items():
        found = pd.DataFrame(lab.run(case, {i: partial(ranks, *arguments) for i in range(OUTBREAKS)}).values())
        for name in found:
            counts[f"{case}: {name}"] = np.bincount(found[name] * BINS // (SAMPLES + 1), minlength=BINS)
    table = pd.DataFrame(counts).T.add_prefix("bin ").rename_axis("quantity")
    table["p_value"] = stats.chisquare(table, axis=1).pvalue
    print(table.to_string())
    if "--record" in sys.argv:
        records.save(
            records.make({"ranks": table.reset_index()}, outbreaks=OUTBREAKS), records.folder_of("calibration")
        )
    sys.exit(int(table["p_value"].min() < 0.01 / len(table)))


if __name__ == "__main__":
    main()
