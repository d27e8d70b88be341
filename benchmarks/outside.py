"""Others' data sets, which are not ours to pass on, and the models that go with them.

Each is looked for by its file's name, in a folder that you give or anywhere beneath it. `README.md` here says where
they come from.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

MODELS = Path(__file__).with_name("models")


def _read(folder, name):
    found = sorted(Path(folder).rglob(name))
    if not found:
        raise FileNotFoundError(f"there is no {name} in {folder}. See benchmarks/README.md for its source.")
    return pd.read_csv(found[0], float_precision="round_trip")


def _kikwit(folder):
    table = _read(folder, "ebola_kikwit_1995.csv").query("day > 0")
    counts = table[["onset", "death"]].where(table["reporting"] > 0)
    return counts.assign(day=table["day"], t=table["day"] - 0.5)


def _measles(folder):
    """The monthly covariates are interpolated to the middle of each week."""
    cases, monthly = _read(folder, "he2010_london_cases.csv"), _read(folder, "he2010_london_covariates.csv")
    middles = cases["time"] - 3.5 / 365.25
    return cases.assign(**{name: np.interp(middles, monthly["time"], monthly[name]) for name in ("pop", "birthrate")})


DATA = {
    "gompertz": lambda folder: _read(folder, "pomp_gompertz.csv"),
    "ricker": lambda folder: _read(folder, "pomp_ricker.csv"),
    "consett": lambda folder: _read(folder, "consett_measles_1948.csv").query("week <= 42"),
    "tristan": lambda folder: _read(folder, "tristan_flu_1971.csv"),
    "measles": _measles,
    "kikwit": _kikwit,
}


class Published(NamedTuple):
    name: str
    log_likelihood: float
    error: float  # as printed, or else our allowance for its rounding or its own noise
    source: str


PUBLISHED = [
    Published("gompertz", 36.01, 0.005, "King, Nguyen and Ionides (2016), by the Kalman filter"),
    Published("ricker", -139.03, 0.05, "King, Nguyen and Ionides (2016)"),
    Published("consett", -104.27, 0.05, "King and Ionides' SBIED course"),
    Published("tristan", -118.26, 0.05, "Camacho and Funk's fitR"),
    Published("measles", -3801.57, 0.31, "pomp's vignette on He, Ionides and King (2010)"),
]
