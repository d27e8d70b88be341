"""What follows from a fit: smoothed paths, forecasts, replicated outbreaks and each row's difficulty.

Sample i always uses the same posterior draw and the same smoothed path, so a forecast continues its path.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..data import Data, Observations
from ..data.checks import counting_windows, warn_of_cut_steps, windows_differ
from ..data.observations import read_design
from ..engine.paths import draw_paths, without_open_totals
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact
from ..filtering.replicates import Tally
from ..filtering.simulation import check_size, design_of, tabulate
from ..fitting.state import Checkpoint
from ..model import Model
from ..model.groups import general_name
from ..model.sections import as_table
from ..sampling import pmmh
from ..support import seeds
from ..support.errors import InputError, SimulationError, first_true, real, shown, suggestion, warn
from ..support.jobs import Workers
from . import showing

RETRIES = 40


def _samples(checkpoint: Checkpoint, count: int) -> tuple[pmmh.Draws, np.ndarray]:
    """All the draws, and a random order in which to use them."""
    draws = checkpoint.chains.draws()
    order = seeds.generator(checkpoint.request.seed, seeds.Purpose.PREDICT, 0).permutation(len(draws.keys))
    return draws, np.resize(order, count)


def posterior_points(checkpoint: Checkpoint, count: int) -> np.ndarray:
    draws, order = _samples(checkpoint, count)
    return draws.points[order]


def _values(checkpoint: Checkpoint, count: int, changes: Mapping[str, float]) -> np.ndarray:
    """Every parameter's value, by sample."""
    model = checkpoint.request.model
    values = np.array([model.point_with(point) for point in posterior_points(checkpoint, count)])
    for name, value in changes.items():
        values[:, model.network.parameters.index(name)] = value
    return values


def _traced(
    estimator: Estimator, seed: int, sample: int, point: list[float], key: seeds.Key, held: float
) -> np.ndarray:
    """A path from the run that a chain held, replayed by its key. To filter afresh just once would be biased.

    Another version or kind of processor may not give that run again. Then a short chain at this point finds another.
    """
    rng = seeds.generator(seed, seeds.Purpose.PREDICT, 1, sample)
    log_likelihood, path = estimator.trace_back(point, key, rng)
    if not np.isclose(log_likelihood, held, rtol=1e-9, atol=1e-9):
        for fresh in seeds.keys(rng, RETRIES):
            if (estimate := estimator(point, fresh)) + rng.standard_exponential() > log_likelihood:
                log_likelihood, key = estimate, fresh
        path = estimator.trace_back(point, key, rng)[1]
    if path is None:
        raise InputError("the filter's runs at this fit's draws cannot be made again here. Fit again.")
    return path[:, :-1]


def smoothed(checkpoint: Checkpoint, count: int, workers: Workers) -> np.ndarray:
    """Paths by sample, row and field. Those that are stored come first."""
    request = checkpoint.request
    if isinstance(request.filter, Exact):
        raise InputError("the exact filter has no particles to draw paths from. Fit with the Frankenfilter for these.")
    check_size(request.model, request.observations, count)
    if count <= len(checkpoint.paths):
        return checkpoint.paths[:count].copy()
    draws, order = _samples(checkpoint, count)
    runs = [
        (sample, draws.points[at].tolist(), pmmh.key_of(draws.keys[at]), draws.log_likelihoods[at])
        for sample, at in enumerate(order)
    ]
    new = workers.map(partial(_traced, checkpoint.estimator(), request.seed), runs[len(checkpoint.paths) :])
    return np.array([*checkpoint.paths, *new])


def _simulate(
    checkpoint: Checkpoint,
    design: Observations,
    count: int,
    seed: int | None,
    starts: np.ndarray | None = None,
    changes: Mapping[str, float] | None = None,
) -> np.ndarray:
    check_size(checkpoint.request.model, design, count)
    model, firsts = checkpoint.request.model, np.flatnonzero(design.first).tolist()
    rng = seeds.generator(checkpoint.request.seed if seed is None else seeds.resolve(seed), seeds.Purpose.PREDICT, 2)
    paths = []
    for sample, (values, key) in enumerate(
        zip(_values(checkpoint, count, changes or {}), seeds.keys(rng, count), strict=True)
    ):
        own = None if starts is None else {row: starts[sample, row, None] for row in firsts}
        paths.append(draw_paths(model, design, 1, key, values, own)[0])
    return np.array(paths)


def replicated(checkpoint: Checkpoint, count: int, seed: int | None, show: object) -> pd.DataFrame:
    expressions = showing.parsed(checkpoint.request.model, show)
    checkpoint = showing.tracking(checkpoint, expressions)
    model, data = checkpoint.request.model, checkpoint.request.observations
    paths = _simulate(checkpoint, data.pattern(model), count, seed)
    table = tabulate(model, data, paths, "sample").assign(kind="replicated")
    if not expressions:
        return table
    return showing.with_shown(model, table, _values(checkpoint, count, {})[table["sample"]], expressions)


def replicated_columns(checkpoint: Checkpoint, count: int) -> np.ndarray:
    """Drawn observations by sample, row and column, from those outbreaks that have one for each value in the data."""
    model, data = checkpoint.request.model, checkpoint.request.observations
    try:
        drawn = _simulate(checkpoint, data.pattern(model), count, None)[:, :, len(model.network.stored) :]
    except (InputError, SimulationError) as error:
        warn(f"there are no predictive draws: {error}")
        return np.empty(0)
    whole = ~np.isnan(drawn[:, ~np.isnan(data.values)]).any(axis=1)
    return drawn[whole]


def _changes(model: Model, values: object) -> dict[str, float]:
    """The parameters that a forecast changes, refused if they could make no difference to it."""
    network = model.network
    changes: dict[str, float] = {}
    for name, value in sorted(as_table("values", values).items()):  # so z[east] comes after z, and overrides it
        if not (own := [one for one in network.parameters if name in (one, general_name(one))]):
            raise InputError(f"{shown(name)} is not a parameter. {suggestion(name, network.parameters)}")
        if not network.uses_after_start(general_name(name)) and not network.code:
            raise InputError(f"{name} plays no part after the start, so it cannot change a forecast. Set another.")
        changes |= dict.fromkeys(own, real(name, value))
    return changes


def predicted(
    checkpoint: Checkpoint,
    times: Iterable[object] | None,
    like: Data | None,
    count: int,
    seed: int | None,
    values: Mapping[str, float] | None,
    show: object,
) -> pd.DataFrame:
    changes, expressions = _changes(checkpoint.request.model, values), showing.parsed(checkpoint.request.model, show)
    checkpoint = showing.tracking(checkpoint, expressions)
    table = _predicted(checkpoint, times, like, count, seed, changes)
    if not expressions:
        return table
    fitted, changed = (_values(checkpoint, count, some)[table["sample"]] for some in ({}, changes))
    ahead = (table["kind"] == "forecast").to_numpy()[:, None]
    return showing.with_shown(checkpoint.request.model, table, np.where(ahead, changed, fitted), expressions)


def _predicted(
    checkpoint: Checkpoint,
    times: Iterable[object] | None,
    like: Data | None,
    count: int,
    seed: int | None,
    changes: Mapping[str, float],
) -> pd.DataFrame:
    no_forecast = InputError("a changed parameter acts only on a forecast. Ask for times after the data's last.")
    if changes and times is None and like is None:
        raise no_forecast
    model, data = checkpoint.request.model, checkpoint.request.observations
    paths = without_open_totals(model, data, smoothed(checkpoint, count, Workers(1, 1)))
    if times is None and like is None:
        return tabulate(model, data, paths, "sample").assign(kind="smoothed")
    wanted = design_of(model, times, like, data.groups)
    rows = {place: row for row, place in enumerate(zip(data.groups, data.times.tolist(), strict=True))}
    ends = {group: row for row, group in enumerate(data.groups)}
    for row, group in enumerate(wanted.groups):
        if group not in ends:
            raise InputError(f"the fit has no group {shown(group)}. {suggestion(group, map(str, ends))}")
        if wanted.times[row] <= data.times[ends[group]] and (group, wanted.times[row]) not in rows:
            raise InputError(
                f"{wanted.label(row)} lies before or between the data's rows. To smooth it, add it as a row of NA "
                "and fit again."
            )
    known = np.array([rows.get(place, -1) for place in zip(wanted.groups, wanted.times.tolist(), strict=True)])
    result, ahead = paths[:, known], known < 0
    if like is not None:
        _warn_of_new_values(model, like, np.where(ahead[:, None], np.nan, data.values[known]))
    if changes and not ahead.any():
        raise no_forecast
    if ahead.any():
        last = np.array([ends[group] for group in wanted.groups])[ahead]
        starts = paths[:, last, : len(model.network.carried)]
        for total in model.network.totals:  # one that the data never close starts with the forecast
            starts[:, :, model.network.carried.index(total)] *= data.seen()[:, total.column].any()
        future = wanted.following(ahead, data.times[last], model.step)
        _warn_of_other_windows(checkpoint, future)
        warn_of_cut_steps(model, future)
        result[:, ahead] = _simulate(checkpoint, future, count, seed, starts, changes)
    covariates = np.where(ahead[:, None], wanted.covariates, data.covariates[known])
    kinds = np.tile(np.where(ahead, "forecast", "smoothed"), count)
    return tabulate(model, replace(wanted, covariates=covariates), result, "sample").assign(kind=kinds)


def _warn_of_new_values(model: Model, like: Data, fitted: np.ndarray) -> None:
    """`fitted` has the values that the fit was given at each row of `like`."""
    table = read_design(model, like, optional=model.network.columns)
    new = ~np.isnan(table.values) & (table.values != fitted)
    for total in model.network.totals:  # there a 0 only marks where the total closes
        new[:, total.column] &= table.values[:, total.column] != 0
    if (row := first_true(new.any(axis=1))) is not None:
        warn(
            f"the table has observed values that the fit has not seen, first at {table.label(row)}. A prediction takes "
            "only its times, groups and covariates. Only a new fit uses new observations."
        )


def _warn_of_other_windows(checkpoint: Checkpoint, future: Observations) -> None:
    model, data = checkpoint.request.model, checkpoint.request.observations
    latest = {g: length for g, length in zip(data.groups, counting_windows(model, data), strict=True) if length > 0}
    usual = np.array([latest.get(group, np.nan) for group in future.groups])
    windows = counting_windows(model, future, simulated=True)
    for total in model.network.totals[:1]:  # a group's first window opened at its last value in the data
        opened = np.zeros(len(future))
        for row in np.flatnonzero(future.first):
            own = np.array(data.groups) == future.groups[row]
            opened[row] = data.durations[own][np.cumsum(data.seen()[own, total.column][::-1])[::-1] == 0].sum()
        windows = counting_windows(model, replace(future, durations=future.durations + opened), simulated=True)
    if (i := first_true(windows_differ(windows, usual))) is not None:
        warn(
            f"the forecast's window differs from the data's: the count at {future.label(i)} covers "
            f"{windows[i]:g} units of time, and the data's last {usual[i]:g}. For counts like the data's, ask "
            f"for a time every {usual[i]:g} units."
            + " A total() runs on from its last value in the data, and a table's 0s mark where to close it."
            * bool(model.network.totals)
        )


def intervals(checkpoint: Checkpoint, count: int) -> pd.DataFrame:
    """Fresh runs at posterior draws. Accepted runs would flatter the filter, being the lucky ones."""
    keys = seeds.keys(seeds.generator(checkpoint.request.seed, seeds.Purpose.PREDICT, 3), count)
    request, learned = checkpoint.request, checkpoint.tuning
    unguided = replace(learned.aids, guides=None)  # so that a row's weights speak of the data up to that row alone
    tally = Tally(Estimator(request.model, request.observations, learned.filter, unguided))
    for point, key in zip(posterior_points(checkpoint, count).tolist(), keys, strict=True):
        tally.run(point, key)
    return tally.result().intervals
