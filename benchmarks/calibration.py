"""Simulation-based calibration of a whole fit, on a small epidemic of which only the removals are seen.

Draw parameters from the prior and an outbreak from the model, fit it, and rank the truth among the draws. If the
fit is right, the ranks are uniform. That goes for the hidden number infectious too, which tests the smoothed paths.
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

MODEL = ff.Model(
    reactions=["S + I -> 2 I @ beta * S * I", "removal: I -> 0 @ gamma * I"],
    initial={"S": 15, "I": "discrete_uniform(1, 3)"},
    parameters={"beta": {"prior": "gamma(4, 80)"}, "gamma": {"prior": "gamma(4, 12)"}},
    observe={"removed": "count(removal)"},
)
OUTBREAKS, SAMPLES, BINS = 300, 39, 10


def ranks(*, seed):
    rng = np.random.default_rng(seed)
    truth = {name: prior.draw(rng) for name, prior in MODEL.priors.items()}
    data = ff.simulate(MODEL.with_values(**truth), range(1, 7), seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ff.FrankenfilterWarning)  # no fit is dropped, however it mixed
        fit = ff.fit(MODEL, data, chains=1, warmup=300, iterations=50 * SAMPLES, seed=seed + 1, progress=False)
    draws = {name: fit.draws[name][::50] for name in truth} | {"I at time 3": fit.predict([3], samples=SAMPLES)["I"]}
    truth["I at time 3"] = data["I"][2]
    return {name: (x < truth[name]).sum() + rng.integers((x == truth[name]).sum() + 1) for name, x in draws.items()}


def main():
    lab = Lab(Chapter("calibration", changed={}, scale="paper", seed=1))
    found = pd.DataFrame(lab.run("ranks", {i: partial(ranks) for i in range(OUTBREAKS)}).values())
    counts = {name: np.bincount(found[name] * BINS // (SAMPLES + 1), minlength=BINS) for name in found}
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
