"""The Lotka-Volterra diffusion with noisy observations: the paper's Table 5."""

from functools import partial

import numpy as np

from .. import examples
from ..filtering.filters import Bootstrap, Frankenfilter
from . import runs
from .lab import Lab, Tables

SCALINGS = (0.72, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15)
FILTERS = {
    "FF4": Frankenfilter(20, 0, 10**4, "forward"),
    "FF3": Frankenfilter(20, 0, 10**3, "forward"),
    "BSPF": Bootstrap(120, "forward"),
}


def run(lab: Lab) -> Tables:
    model, data = examples.load("lotka_volterra_sde")
    jobs = {
        (eta, label): partial(runs.repeat, model, data, filter, eta * np.array(runs.truth(model)), lab.replicates)
        for eta in SCALINGS
        for label, filter in FILTERS.items()
    }
    results = lab.run("sde", jobs)
    for result in results.values():
        result |= {
            "max_capped": np.nanmax(result["rows"]["capped"]),
            "mean_capped": np.nanmean(result["rows"]["capped"]),
        }
    return {"runs": runs.flat(results, ["eta", "run"])}
