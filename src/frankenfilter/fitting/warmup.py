"""What a run learns at the end of each window of warm-up: its proposals, and the filter's settings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import mixture, pmmh, tuning
from ..filtering.filters import given
from ..mixture import Mixture
from ..model import Model
from ..support import seeds
from ..support.errors import SimulationError
from ..support.jobs import Workers
from . import diagnostics, flaws
from .checkpoint import Checkpoint

SEARCHED = 0.15  # the share of independence proposals that go to the search's modes, so that none is ever forgotten
LEAST_SHARE = 0.07  # of those, for a mode whose mass seemed small
GROWTH = 1.5  # of each further window


def first_window(model: Model) -> int:
    return 40 + 30 * len(model.priors)


def _wanted_ess(model: Model) -> int:
    """What a window must be worth, for the proposals that are learned from it to be good ones."""
    return 15 + 12 * len(model.priors)


def _longest(model: Model) -> int:
    return max(1000, 300 * len(model.priors))


def proposing(checkpoint: Checkpoint, learned: Mixture, turns: int) -> Checkpoint:
    """With proposals that follow an approximation to the posterior. The walk's steps are those within a component."""
    assert checkpoint.modes
    searched = replace(checkpoint.modes, weights=np.maximum(checkpoint.modes.weights, LEAST_SHARE))
    return replace(
        checkpoint,
        independence=pmmh.Independence(Mixture.blend([learned, searched], [1 - SEARCHED, SEARCHED]), turns),
        covariance=pmmh.SPREAD**2 / learned.means.shape[1] * learned.within,
    )


def tuned(checkpoint: Checkpoint, point: list[float], workers: Workers) -> tuple[Checkpoint, int]:
    """With the open settings chosen at `point`. Also gives the number of keys that each chain should hold."""
    case = checkpoint.requested, checkpoint.model, checkpoint.observations, point, checkpoint.seed, checkpoint.stage
    caution = 1.5**checkpoint.reopenings
    posterior = checkpoint.independence.mixture if checkpoint.independence else None
    try:
        filter, reason, refresh, observations = tuning.tune(
            *case, checkpoint.covariance, checkpoint.requested_refresh, workers, caution, posterior
        )
    except SimulationError as error:
        reason = "tuning failed, so the earlier settings stand"
        return replace(checkpoint, reason=reason, faults=(*checkpoint.faults, str(error))), checkpoint.refresh
    return replace(checkpoint, filter=filter, reason=reason, observations=observations), refresh


def _first_states(
    target: pmmh.Target, seed: int, stage: int, refresh: int, chains: Sequence[tuple[int, Sequence]]
) -> list[pmmh.State | None]:
    def first(chain: int, positions: Sequence) -> pmmh.State | None:
        points = (target.locate(list(position))[0] for position in positions)
        tries = 30 // len(positions)
        states = (pmmh.start(target, point, seed, chain, tries, 0, stage, refresh)[0] for point in points)
        return next(filter(None, states), None)

    return [first(*chain) for chain in chains]


def started(
    checkpoint: Checkpoint, places: Sequence[Sequence], refresh: int, workers: Workers
) -> tuple[pmmh.State, ...]:
    """Each chain's state at the first of its `places` where the estimate is not zero.

    A chain that finds none starts from another's. The result is empty if no chain finds one.
    """
    job = partial(_first_states, checkpoint.target(), checkpoint.seed, checkpoint.stage + 1, refresh)
    states = workers.spread(job, list(enumerate(places)))
    found = next(filter(None, states), None)
    done = checkpoint.states[0].iteration if checkpoint.states else 0
    return tuple(replace(state or found, chain=k, iteration=done) for k, state in enumerate(states)) if found else ()


def _retuned(checkpoint: Checkpoint, point: list[float], workers: Workers) -> Checkpoint:
    """Each chain's estimate is made again, by the new filter."""
    changed, refresh = tuned(checkpoint, point, workers)
    guided = checkpoint.observations.guides is not None and refresh == checkpoint.refresh
    smaller = guided and np.sum(given(changed.filter)["success"]) < np.sum(given(checkpoint.filter)["success"])
    if smaller and checkpoint.stage > 1:
        # Short trials can miss the rare overestimates that make chains stick, so they do not shrink a guided filter.
        # The first is the exception, since its guide came from unguided runs and is much worse than the next.
        changed = replace(changed, filter=checkpoint.filter)
    states = started(changed, [[state.position] for state in checkpoint.states], refresh, workers)
    return replace(changed, states=states) if states else checkpoint


def _turns(checkpoint: Checkpoint, window: Sequence[pmmh.Draws]) -> int:
    """More of them if an independence proposal moves a chain further, on average, than a step of the walk does."""
    assert checkpoint.independence
    jumps = np.array([np.diff(draws.positions, axis=0) for draws in window])
    lengths = np.einsum("cni,ij,cnj->cn", jumps, np.linalg.inv(checkpoint.covariance), jumps)
    end = checkpoint.states[0].iteration
    mine = checkpoint.independence.has_turn(np.arange(end - lengths.shape[1], end))
    if mine.all() or not mine.any():
        return checkpoint.independence.turns
    independent, walking = lengths[:, mine].mean(), lengths[:, ~mine].mean()
    return 9 if independent > walking else 6 if independent > walking / 2 else 3


def _learned(checkpoint: Checkpoint, window: Sequence[pmmh.Draws]) -> tuple[Checkpoint, list[float]]:
    """With new proposals. Also gives a point in the thick of the posterior."""
    if checkpoint.independence is None:  # a fit of format 1 or 2, which has only its walk
        centre = np.median(np.concatenate([draws.points for draws in window]), axis=0).tolist()
        return replace(checkpoint, covariance=pmmh.adapt(checkpoint.covariance, checkpoint.states, window)), centre
    earlier = checkpoint.independence.mixture
    shrinking = math.exp(2 * min(float(np.mean([state.log_step for state in checkpoint.states])), 0))
    if np.mean([draws.accepted.mean() for draws in window]) < 0.05:  # then the proposals may be far too wide
        earlier = replace(earlier, covariances=shrinking * earlier.covariances)
    rng = seeds.generator(checkpoint.seed, seeds.Purpose.MIXTURE, checkpoint.stage)
    learned = mixture.fitted(np.concatenate([draws.positions for draws in window]), earlier, rng)
    centre = checkpoint.target().locate(learned.centre.tolist())[0]
    return proposing(checkpoint, learned, _turns(checkpoint, window)), centre


def close_window(checkpoint: Checkpoint, workers: Workers) -> Checkpoint:
    """Unless its length was given, warm-up gains a longer window for as long as the last was worth too little."""
    model, window, windows = checkpoint.model, list(checkpoint.chains().values()), checkpoint.windows
    flaws.refuse_collapse(checkpoint, np.concatenate([draws.points for draws in window]).min(axis=0))
    checkpoint, centre = _learned(checkpoint, window)
    checkpoint = replace(
        checkpoint,
        stage=checkpoint.stage + 1,
        states=tuple(replace(state, log_step=0.0) for state in checkpoint.states),
        pieces=((),) * len(window),
        faults=(*checkpoint.faults, *(fault for draws in window for fault in draws.faults)),
    )
    if checkpoint.requested_warmup is None:
        positions = np.array([draws.positions for draws in window])
        ess = min(diagnostics.bulk_ess(positions[:, :, j]) for j in range(len(centre)))
        if retune := ess < _wanted_ess(model) and windows[-1] < _longest(model):
            checkpoint = replace(checkpoint, windows=(*windows, windows[-1] + round(GROWTH * positions.shape[1])))
        retune = retune or checkpoint.observations.guides is not None  # the window may have reached beyond the guides
    else:
        halfway = checkpoint.stage == len(windows) // 2 and tuning.needs_tuning(checkpoint.requested)
        retune = halfway or checkpoint.stage == max(len(windows) - 1, 1)
    if retune:
        checkpoint = _retuned(checkpoint, centre, workers)
    return checkpoint if checkpoint.warming else frozen(checkpoint)


def reopened(checkpoint: Checkpoint, workers: Workers, fault: str) -> Checkpoint:
    """The kept draws have a `fault` that warm-up did not foresee, so they become one more window of it.

    They have met a region that warm-up missed. The proposals learn of it, and the filter is tuned where a chain stuck.
    """
    window, done = list(checkpoint.chains().values()), checkpoint.states[0].iteration
    stuck = max(window, key=lambda draws: diagnostics.longest_stall(draws.accepted)[0])
    point = stuck.points[diagnostics.longest_stall(stuck.accepted)[1] - 1].tolist()
    note = f"the first {done - checkpoint.warmup:,} draws a chain {fault}, so warm-up took them over"
    learned, centre = _learned(checkpoint, window)
    if checkpoint.observations.guides is not None:
        point = centre  # its trials are made across the posterior already
    checkpoint = replace(
        learned,
        windows=(*checkpoint.windows, done, done + first_window(checkpoint.model) * 2),
        stage=checkpoint.stage + 1,
        pieces=((),) * len(window),
        goal=0,
        reopenings=checkpoint.reopenings + 1,
        notes=(*checkpoint.notes, note),
    )
    return _retuned(checkpoint, point, workers)


def frozen(checkpoint: Checkpoint) -> Checkpoint:
    """With notes of the settings that the kept draws will use."""
    sizes = zip(checkpoint.model.priors, np.sqrt(np.diag(checkpoint.covariance)), strict=True)
    steps = ", ".join(f"{name}={size:.3g}" for name, size in sizes)
    notes = [
        f"filter: {checkpoint.flags()} ({checkpoint.reason})",
        f"random walk: steps of {steps}, on the log or logit scale where bounded",
    ]
    if independence := checkpoint.independence:
        notes.append(
            f"independence proposals: {independence.turns} in 10, from a mixture of "
            f"{len(independence.mixture.weights)} t distributions that {checkpoint.warmup:,} iterations of warm-up gave"
        )
    return replace(checkpoint, notes=(*checkpoint.notes, *notes))
