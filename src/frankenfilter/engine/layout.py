"""Where things lie in the arrays that Python, the filter loop and the kernels share."""

from enum import IntEnum

MAX_LANES = 64  # no block is wider, so a pool keeps this much room at its end

# A pool has a column for each particle, and these rows. The species follow from STATE on.
NUMBER, LOG_WEIGHT, SUCCESS, CUTOFF, ALIAS, STATE = range(6)

# A row of the schedule. The observed values follow from VALUES on, and then the covariates.
FIRST, DURATION, STEPS, VALUES = range(4)

# The integers that a kernel is called with. It advances DONE, SIZE and TICKS.
KEY, ROW, DONE, LEAST, MOST, SIZE, CAPACITY, PARENTS, WEIGHTED, TICKS, SPECIES, CONTROLS = range(12)


class Fate(IntEnum):
    """How a simulation ended. Past DEAD it is a fault, which a pool holds as a success of minus the fate."""

    ALIVE = 0
    DEAD = 1  # went below zero, or can no longer match: weight 0
    BAD_HAZARD = 2
    EVENT_LIMIT = 3
    TOO_LARGE = 4
    BAD_INITIAL = 1000  # plus the species
    BAD_OBSERVATION = 2000  # plus the column
