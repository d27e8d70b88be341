"""Where each observed value falls in what the earlier rows predicted.

At a posterior draw, a filter's particles at one row are carried on to the next with no regard to its data, and
observations are drawn from them. Those are the predictions, and they are pooled over the draws.
"""

import numpy as np
import pandas as pd

from ..engine.aids import Aids
from ..engine.paths import draw_paths
from ..filtering.estimator import Estimator
from ..filtering.filters import Frankenfilter, given, proposal_of
from ..fitting.state import Checkpoint
from ..model.families.family import rounding_slack
from ..support import seeds
from ..support.errors import InputError
from .prediction import posterior_points

DRAWS, PATHS = 100, 256  # posterior draws, and predictions of each row at each
LEAST_SUCCESS, LEAST_CAP = 30, 20_000  # a chain's own filter may keep too few particles to stand for a distribution


def residuals(checkpoint: Checkpoint, draws: int) -> pd.DataFrame:
    model, data, learned = checkpoint.request.model, checkpoint.request.observations, checkpoint.tuning
    network, settings = model.network, given(learned.filter)
    if network.code and not network.code.observe:
        raise InputError("the process draws no observations, so it predicts none. Give it an `observe` function.")
    success = np.maximum(np.broadcast_to(settings.get("success", 0), len(data)), LEAST_SUCCESS).tolist()
    cap = max(settings.get("max_sims", 0), settings.get("particles", 0), LEAST_CAP)
    aids = Aids(learned.aids.event_limit, log_peaks=learned.aids.log_peaks)  # a look ahead would use the later rows
    filter = Frankenfilter(success, settings.get("min_sims", 0), cap, proposal_of(learned.filter).name)
    estimator = Estimator(model, data, filter, aids)
    rng = seeds.generator(checkpoint.request.seed, seeds.Purpose.PREDICT, 4)

    below, reached, slack = np.zeros(data.values.shape), np.zeros(len(data)), rounding_slack(data.values)
    for point in posterior_points(checkpoint, draws).tolist():
        filter_key, path_key = seeds.keys(rng, 2)
        starts, rows = {}, 1
        for states, log_weights in estimator.particles(point, filter_key):
            if rows == len(data) or not len(states):
                break
            if not data.first[rows]:
                sums = np.exp(log_weights - log_weights.max()).cumsum()
                starts[rows] = states[np.searchsorted(sums, sums[-1] * rng.random(PATHS)), : len(network.carried)]
            rows += 1
        paths = draw_paths(model, data, PATHS, path_key, model.point_with(point), starts, aids, rows)
        gaps = paths[:, :, len(network.stored) :] - data.values[:rows]
        below[:rows] += ((gaps < -slack[:rows]) + 0.5 * (abs(gaps) <= slack[:rows])).mean(axis=0)
        reached[:rows] += 1

    row, column = np.nonzero(~np.isnan(data.values))
    return pd.DataFrame(
        {
            "group": np.array(data.groups, object)[row],
            "time": data.shown_times()[row],
            "column": np.array(network.columns)[column],
            "observed": data.values[row, column],
            "share_below": below[row, column] / np.where(reached, reached, np.nan)[row],
        }
    )


def surprises(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The residuals that lie furthest out, with their `side` and the `tail` probability on it."""
    shares = table["share_below"]
    tails = table.assign(side=np.where(shares < 0.5, "low", "high"), tail=np.minimum(shares, 1 - shares))
    return tails.nsmallest(count, "tail").drop(columns="share_below")


def in_words(table: pd.DataFrame) -> str:
    """For a table of DRAWS draws."""
    if table.empty:
        return "there are no residuals, since a missing or censored count has none"
    parts = []
    for row in surprises(table, 3).itertuples():
        time = f"{row.time:.12g}" if isinstance(row.time, float) else str(row.time).removesuffix(" 00:00:00")
        place = f"{time} of {row.group}" if isinstance(row.group, str) else time
        chance = f"{row.tail:.2g}" if row.tail else f"under {1 / DRAWS / PATHS:.0e}"
        parts.append(f"{row.column} = {row.observed:.6g} at {place} ({row.side}, {chance})")
    return f"the most surprising of {len(table):,} values, with their tail probabilities: {'; '.join(parts)}"
