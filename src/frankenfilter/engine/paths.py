"""Plain simulation on the vector kernels: paths from the model, with no data to match."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..data import Observations
from ..model import Model
from ..support.errors import first_true
from . import layout as at
from .aids import NO_AIDS, Aids
from .faults import fault
from .kernel import path_kernel
from .layout import Fate
from .loop import call_kernel
from .own_kernel import PATHS, OwnKernel


def draw_paths(
    model: Model,
    design: Observations,
    replicates: int,
    key: int,
    point: Sequence[float] | None = None,
    starts: Mapping[int, np.ndarray] | None = None,
    aids: Aids = NO_AIDS,
    rows: int | None = None,
) -> np.ndarray:
    """`Network.stored` and then the observed values, by replicate and row.

    `point` replaces the model's parameter values. At a row that is in `starts`, the paths set out from those states.
    A path that `aids` let explode has no observations. Only the first `rows` are drawn, if that is given.
    """
    network, values = model.network, np.array(model.point() if point is None else point, float)
    kernel = OwnKernel(network, PATHS) if network.code else path_kernel(network)
    fields, schedule = len(network.stored) + len(network.columns), at.new_schedule(model, design, aids)
    for total in network.totals:
        schedule[:, at.VALUES + total.column] = np.where(design.seen()[:, total.column], 0, np.nan)
    pools, controls = at.new_pools(at.STATE + fields, replicates), at.new_controls()
    controls["key"], controls["max_sims"], controls["capacity"] = key, replicates, pools.shape[2]
    controls["context"] = kernel.context
    paths = np.empty((replicates, rows or len(design), fields))
    for row, line in enumerate(schedule[:rows]):
        pool, parents = pools[row % 2], pools[1 - row % 2]
        controls["row"], controls["done"] = row, 0
        if starts and row in starts:
            line[at.FIRST] = 0
            parents[at.STATE : at.STATE + len(network.carried), :replicates] = starts[row].T
        call_kernel(kernel.address, controls, values, line, parents, pool)
        fates = -pool[at.SUCCESS, :replicates]
        if (faulty := first_true(fates > Fate.DEAD)) is not None:
            raise fault(model, design, kernel, values, pools, controls, faulty)
        paths[:, row] = pool[at.STATE :, :replicates].T
        paths[fates == Fate.DEAD, row, len(network.stored) :] = np.nan
    return without_open_totals(model, design, paths)


def without_open_totals(model: Model, design: Observations, paths: np.ndarray) -> np.ndarray:
    """A column with a total() is observed only at the rows that close it. This changes the `paths` themselves."""
    for total in model.network.totals:
        paths[:, ~design.seen()[: paths.shape[1], total.column], len(model.network.stored) + total.column] = np.nan
    return paths
