"""What was read, in a few lines. They show a user the slips that no rule can find."""

import numpy as np

from ..model import Model
from ..support.errors import shown
from .observations import Observations, moment


def _range(values: np.ndarray) -> str:
    ends = np.unique(values[~np.isnan(values)])
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends[[0, -1]])) if len(ends) else "missing"


def what_was_read(model: Model, observations: Observations) -> list[str]:
    times, first, unit = observations.times, observations.first, " days" * observations.dated
    begin, end = (moment(time, observations.dated).removeprefix("time ") for time in (times.min(), times.max()))
    gaps = "" if first.all() else f", with gaps of {_range(observations.durations[~first])}{unit}"
    window = f"the first window, from the start, is {_range(observations.durations[first])}{unit}"
    lines = [f"read {len(times):,} rows: {shown(model.time)} runs from {begin} to {end}{gaps}; {window}"]
    if model.group:
        labels = list(dict.fromkeys(observations.groups))
        lines.append(f"groups ({len(labels):,}): {', '.join(map(shown, labels[:8]))}{', ...' * (len(labels) > 8)}")
    if names := model.network.covariates:
        ranges = map(_range, observations.covariates.T)
        lines.append("covariates: " + "; ".join(f"{name} {own}" for name, own in zip(names, ranges, strict=True)))
    return lines
