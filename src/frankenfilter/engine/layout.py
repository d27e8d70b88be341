"""Where things lie in the arrays that Python, the filter loop and the kernels share."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from ..data import Observations
from ..model import Model
from ..model.network import Network
from .aids import NO_AIDS, Aids

MAX_LANES = 64  # no block is wider, so a pool keeps this much room at its end
MAX_POOL_BYTES = 2e9

# A pool has a column for each particle, and these rows. `Network.stored` follows from STATE on.
NUMBER = 0  # the simulation's place in its row, from 0. Those of weight 0 are not stored
LOG_WEIGHT = 1
SUCCESS = 2
CUTOFF, ALIAS = 3, 4  # the table by which the next row draws its ancestors
STATE = 5

# A row of the schedule. The observed values follow from VALUES on, then the covariates, and then the least
# and the greatest count of each column that is censored anywhere. Those are NaN at a row where it is not.
# Any guide comes last: this row's, and then the one before's.
FIRST = 0  # 1 if the row opens its group, so that paths begin from [initial]
DURATION = 1
STEPS = 2  # that the interval is cut into
EVENTS = 3  # the most that Gillespie's method may draw
BEGIN, END = 4, 5  # the model's `time` as the interval begins, and at the row
LOG_PEAK = 6  # the log density at which a Process has success 1, if it does not say
FORGIVING = 7  # 1 if a path that explodes gets weight 0, and is no fault
GROUP = 8  # its place among the network's groups
VALUES = 9

# What a kernel is told beside its arrays. It advances `done`, `size` and `ticks`.
CONTROLS = np.dtype(
    [
        ("key", np.int64),  # with the row and a simulation's number, it fixes that simulation's random numbers
        ("row", np.int64),
        ("done", np.int64),  # simulations of this row so far
        ("min_sims", np.int64),  # the floor
        ("max_sims", np.int64),  # the cap
        ("size", np.int64),  # particles in this row's pool
        ("capacity", np.int64),  # of a pool
        ("parents", np.int64),  # particles to draw ancestors from: 0 at a first row, and 1 if all are alike
        ("weighted", np.int64),  # 1 if their weights differ
        ("ticks", np.int64),  # counts passes, so that Ctrl-C is looked for now and then
        ("species", np.int64),  # the fields that a particle takes over from its ancestor
        ("ordered", np.int64),  # 1 if ancestors are drawn in the order of their states
        ("calling", np.int64),  # the place in `Code` of the function that a Process's kernel called last
        ("context", np.int64),  # the address of what a Process's kernel keeps between calls
    ]
)

# What the loop reports of each row. All are doubles, so that they can be averaged over runs.
REPORT = np.dtype([(name, float) for name in ("log_likelihood", "simulations", "success", "capped")])


class Fate(IntEnum):
    """How a simulation ended. Past DEAD it is a fault, which a pool holds as a success of minus the fate."""

    ALIVE = 0
    DEAD = 1  # can no longer match: weight 0
    BAD_HAZARD = 2
    EVENT_LIMIT = 3
    TOO_LARGE = 4
    RAISED = 5  # an exception, in a Process's own function
    BAD_INITIAL = 1000  # plus the species
    BAD_OBSERVATION = 2000  # plus the column
    BAD_UPDATE = 3000  # plus the entry


def new_controls() -> np.void:
    return np.zeros(1, CONTROLS)[0]


def new_schedule(model: Model, observations: Observations, aids: Aids = NO_AIDS) -> np.ndarray:
    blank = np.zeros(len(observations))
    begins = np.where(observations.first, observations.times - observations.durations, np.roll(observations.times, 1))
    clock = np.column_stack([begins, observations.times])
    if isinstance(start := model.start, Mapping) and model.dated:
        clock -= [[start[str(group)]] for group in observations.groups]
    elif model.dated:
        clock -= start
    peaks = blank - np.inf if aids.log_peaks is None else aids.log_peaks
    ends = np.full((len(observations), len(observations.censored_columns), 2), np.nan)
    places = {column: place for place, column in enumerate(observations.censored_columns)}
    for (row, column), covered in observations.censored.items():
        ends[row, places[column]] = covered
    events, forgiving = blank + (aids.event_limit or model.max_events), blank + bool(aids.event_limit)
    parts = [observations.first, observations.durations, observations.steps, events, clock, peaks, forgiving]
    parts += [model.network.places_of(observations.groups)]
    parts += [observations.values, observations.covariates, ends.reshape(len(observations), -1)]
    if aids.guides is not None:  # `CompiledFilter.guide` fills these
        parts += [np.zeros((len(observations), 2 * aids.guides[0, 0].size))]
    return np.ascontiguousarray(np.column_stack(parts), dtype=float)


def new_pools(fields: int, particles: int) -> np.ndarray:
    """Two pools, which take turns as a row's own and as its parents.

    Each field starts on a cache line of 8 doubles. An odd number of lines a field keeps the fields from competing for
    the same places in the cache.
    """
    lines = (particles + 2 * MAX_LANES) // 8 | 1
    memory = np.zeros(16 * fields * lines + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip - 8].reshape(2, fields, 8 * lines)


def pool_limit(network: Network) -> int:
    """The most particles of non-zero weight that one row may keep."""
    return int(MAX_POOL_BYTES / (8 * (2 * (STATE + len(network.stored)) + 2)))
