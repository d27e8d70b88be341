"""What tuning may hand to a filter, beside its settings."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Aids:
    # If given, a path that explodes gets weight 0, and is no error. It explodes if it has more events than this in one
    # interval, or passes the largest count.
    event_limit: int | None = None
    ordered: bool = False  # whether a run that has several keys draws its ancestors as `ordering` describes
    log_peaks: np.ndarray | None = None  # for a Process with no log_peak: each row's highest log density in a pilot
    guides: np.ndarray | None = None  # the look ahead of `guide`: by layer, row, field and number
    knots: np.ndarray | None = None  # the points at which the guides were learned, with each parameter's values sorted


NO_AIDS = Aids()
