"""How the simulated data sets were made. They are stored, since draws may differ between processors."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import examples
from ..filtering.filters import Exact
from ..filtering.simulation import simulate
from ..fitting.likelihoods import estimate_likelihood
from ..model import Model, load_model
from ..support.files import to_csv, write_text

SEED = 1
DIMER_STARTS = {"a": {"P": 20, "P2": 1}, "b": {"P": 200, "P2": 10}}
DIMER_FILE = Path(__file__).with_name("dimerisation.csv")
CANDIDATES = 100


def changed(model: Model, **sections: Any) -> Model:
    return Model(**model.to_dict() | sections)


def _jump_process(name: str) -> Model:
    return changed(load_model(Path(examples.__file__).with_name(name) / "model.toml"), simulator={})


def _typical(model: Model, length: int, seed: int) -> pd.DataFrame:
    """The median of 21 paths by the work that they ask of a filter, which is the sum of 1 / p over the rows."""
    paths = [path for _, path in simulate(model, range(1, length + 1), replicates=21, seed=seed).groupby("replicate")]
    paths.sort(key=lambda path: np.exp(-estimate_likelihood(model, path, Exact()).intervals["log_likelihood"]).sum())
    return paths[10]


def _dimerisation() -> pd.DataFrame:
    sets = [(length, size) for length in (10, 30, 50) for size in DIMER_STARTS]
    model = _jump_process("dimerisation")
    paths = [
        _typical(changed(model, initial=DIMER_STARTS[size]), length, SEED + i).assign(data=f"P{length}{size}")
        for i, (length, size) in enumerate(sets)
    ]
    return pd.concat(paths)[["data", "time", "P", "P2"]]


def _lotka_volterra() -> pd.DataFrame:
    """The mildest of the candidate paths: the one whose lowest count, of either species, is highest.

    The paper's printed transition probabilities are low, as they are on a path with no deep trough.
    """
    paths = simulate(_jump_process("lotka_volterra"), np.arange(1, 41) / 2, replicates=CANDIDATES, seed=SEED)
    mildest = paths.groupby("replicate")[["prey", "predator"]].min().min(axis=1).idxmax()
    return paths.loc[paths["replicate"] == mildest, ["time", "prey", "predator"]]


def _noisy(path: pd.DataFrame) -> pd.DataFrame:
    yearly = path[path["time"] % 1 == 0].set_index("time")
    noisy = yearly * np.random.default_rng(SEED).gamma(50, 1 / 50, yearly.shape)
    return noisy.round(3).add_suffix("_seen").reset_index()


def _deer() -> pd.DataFrame:
    """The years are those of the two real outbreaks, and nothing else is real."""
    years = np.r_[1974:1986, 1992:2002]
    design = pd.DataFrame(
        {"year": years, "outbreak": 1 + (years > 1990), "a": 3 + years % 4, "m": 0.1 + 0.05 * (years % 2)}
    )
    return design.round(2).assign(R=simulate(_jump_process("deer"), like=design, seed=SEED)["R"])


def remake() -> None:
    """Simulate every data set again, and replace the stored ones."""
    dimers, path = _dimerisation(), _lotka_volterra()
    write_text(DIMER_FILE, to_csv(dimers))
    longest = dimers[dimers["data"] == "P50b"].drop(columns="data")
    made = {"dimerisation": longest, "lotka_volterra": path, "lotka_volterra_sde": _noisy(path), "deer": _deer()}
    for name, data in made.items():
        write_text(Path(examples.__file__).with_name(name) / "data.csv", to_csv(data))
