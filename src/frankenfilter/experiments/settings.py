"""What our own experiments share: every data set by name, and chains and filters set from a pilot on it."""

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from .. import examples
from ..data import read_observations
from ..filtering.filters import Filter, Frankenfilter
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..tuning import default_success, shapes
from ..tuning.defaults import ceiling
from ..tuning.pilot import PILOT_CAP, run_pilot
from . import death, dimerisation, lotka_volterra, runs

EXAMPLES = {"Eyam": "eyam", "Abakaliki": "abakaliki", "flu": "flu", "SDE": "lotka_volterra_sde"}


def load(name: str) -> tuple[Model, pd.DataFrame]:
    if name in EXAMPLES:
        return examples.load(EXAMPLES[name])
    return {"D": death.load, "P": dimerisation.load, "L": lotka_volterra.load}[name[0]](name)


def chain_job(
    pilots: Mapping[str, runs.Result], iterations: int, name: str, filter: Filter, refresh: int = 1
) -> partial:
    """A chain on a data set, from its pilot's centre and with its pilot's proposal."""
    centre, covariance = pilots[name]["centre"], pilots[name]["proposal"]
    return partial(runs.chain, *load(name), filter, centre, covariance, iterations, 0.0, refresh)


class Shapes:
    """A fit's shapes of settings, from a pilot run at `point`. `usual` is the paper's target."""

    def __init__(self, name: str, proposal: str, point: Sequence[float], seed: int) -> None:
        model, data = load(name)
        observations, (key,) = read_observations(model, data), seeds.keys(seeds.generator(seed, seeds.Purpose.PILOT), 1)
        pilot = run_pilot(Frankenfilter(100, 2000, PILOT_CAP, proposal), model, observations, point, key)
        if pilot is None:
            raise SimulationError(f"the pilot run on {name} died. Try another seed.")
        self.pilot, self.usual = pilot, default_success(model, observations)
        self._parts = Frankenfilter(proposal=proposal), pilot, ceiling(model, proposal)
        self.by_row = shapes.by_row(*self._parts)

    def alike(self, floor: float = 0) -> shapes.Shape:
        return shapes.alike(*self._parts, self.usual, floor)
