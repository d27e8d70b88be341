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
    return pd.read_csv(found[0])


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
    "london-season": lambda folder: _read(folder, "london_measles_1950_51.csv")[:27],
    "niamey": lambda folder: _read(folder, "niamey_measles.csv"),
    "niamey-by-group": lambda folder: _read(folder, "niamey_measles.csv"),
    "three-ages": lambda _: _read(MODELS, "three-ages.csv"),  # ours, and simulated
}


class Published(NamedTuple):
    name: str
    log_likelihood: float
    error: float  # as printed, or else our allowance for its rounding or its own noise
    source: str


PUBLISHED = [
    Published("gompertz", 36.01, 0.005, "pomp's authors, by the Kalman filter"),
    Published("ricker", -139.03, 0.05, "pomp's authors"),
    Published("consett", -104.27, 0.05, "the SBIED course"),
    Published("tristan", -118.26, 0.05, "the R package fitR"),
    Published("measles", -3801.57, 0.31, "pomp's vignette on He, Ionides and King (2010)"),
]

# The mean, and its Monte Carlo error, of the draws that fitR stores.
TRISTAN = {
    "R0": (9.22, 0.2),
    "D_lat": (1.70, 0.03),
    "D_inf": (2.25, 0.03),
    "alpha": (0.504, 0.002),
    "D_imm": (12.72, 0.08),
    "rho": (0.708, 0.002),
}
