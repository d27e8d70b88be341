"""How a run begins, and what it learns at the end of each window of warm-up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import pmmh, tuning
from ..data import Observations
from ..engine.layout import pool_limit
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact, Filter, filled, proposal_of
from ..model import Model
from ..support.errors import InputError, SimulationError
from .checkpoint import Checkpoint


def _given_start(model: Model) -> list[float]:
    """The starting values, with a typical value of the prior for any that is left out."""
    point = []
    for name, prior in model.priors.items():
        low, high = prior.support
        point.append(model.values.get(name, prior.typical))
        if name in model.values and not low < point[-1] < high:
            raise InputError(
                f"[parameters] {name} starts at {point[-1]:g}, but its prior lies strictly between {low:g} and "
                f"{high:g}. Change the value or the prior."
            )
    return point


def _describe(model: Model, point: Sequence[float]) -> str:
    return ", ".join(f"{name}={value:.4g}" for name, value in zip(model.priors, point, strict=True))


def _borrowed(states: list[pmmh.State | None]) -> tuple[pmmh.State, ...]:
    """A chain that found no state of its own starts from another's. Empty if none found one."""
    found = next(filter(None, states), None)
    return () if found is None else tuple(state or replace(found, chain=chain) for chain, state in enumerate(states))


def begin(
    model: Model,
    observations: Observations,
    requested: Filter,
    chains: int,
    seed: int,
    warmup: int,
    iterations: int | None,
    refresh: int | None,
) -> Checkpoint:
    point = given = _given_start(model)
    proposal = tuning.proposals(requested, model)[0]
    guess = tuning.complete(filled(requested, proposal=proposal), model, observations, None, seed)
    estimator = Estimator(model, observations, guess)
    if proposal_of(guess).mostly_matches and guess.stopping_rule().max_sims > pool_limit(model.network):
        raise InputError(
            f"a {proposal} keeps most of its simulations, and only {pool_limit(model.network):,} fit in memory. "
            "A poor parameter value would reach the cap and stop the fit, so lower max_sims or the particles."
        )
    if estimator.impossible:
        raise InputError(f"{estimator.explain()} Correct the data, or give that column noise in [observe].")
    if isinstance(requested, Exact):
        estimator(point, 0)  # too large a model is refused here, and not after every retry
    else:
        point = tuning.approach(model, observations, given, proposal, seed)
    priors = list(model.priors.values())
    first, fault = pmmh.start(pmmh.Target(estimator, priors), point, seed, 0, refresh=refresh or 1)
    if first is None:
        why = fault or estimator.estimate(given, 0).explanation or "such estimates are rare."
        raise SimulationError(
            "no chain can start: the likelihood estimate was zero or failed at the starting values, after a search, "
            "and at draws from the prior. Give each parameter a likely `value`, in [parameters] or with --set. "
            f"At the start, {why}"
        )
    target = pmmh.Target(estimator, priors)
    point, notes = target.locate(first.position)[0], []
    if not np.allclose(point, given, rtol=1e-9, atol=0):
        notes.append(
            f"start: the filter did poorly at {_describe(model, given)}, "
            f"so the chains start at {_describe(model, point)}"
        )
    checkpoint = Checkpoint(
        model=model,
        observations=observations,
        requested=requested,
        seed=seed,
        warmup=warmup,
        iterations=iterations,
        requested_refresh=refresh,
        filter=estimator.filter,
        covariance=pmmh.first_covariance(target, first.position),
        states=tuple(replace(first, chain=chain) for chain in range(chains)),
        pieces=((),) * chains,
        notes=tuple(notes),
    )
    return _retuned(checkpoint, point, final=not warmup)


def _retuned(checkpoint: Checkpoint, point: list[float], final: bool) -> Checkpoint:
    """Choose the open settings at `point`. Each chain's estimate is then made again, by the new filter."""
    covariance = checkpoint.covariance if final else None  # correlation is measured once, when the steps are known
    reason = "tuning failed, so its earlier settings stand"
    try:
        filter, why, refresh = tuning.tune(
            checkpoint.requested,
            checkpoint.model,
            checkpoint.observations,
            point,
            checkpoint.seed,
            checkpoint.stage,
            covariance,
            checkpoint.requested_refresh,
        )
    except SimulationError as error:
        checkpoint = replace(checkpoint, faults=(*checkpoint.faults, str(error)))
    else:
        target = pmmh.Target(
            Estimator(checkpoint.model, checkpoint.observations, filter), list(checkpoint.model.priors.values())
        )
        found = [
            pmmh.start(
                target, target.locate(old.position)[0], checkpoint.seed, old.chain, 30, 0, checkpoint.stage + 1, refresh
            )[0]
            for old in checkpoint.states
        ]
        if states := _borrowed(found):
            done = checkpoint.states[0].iteration
            checkpoint, reason = (
                replace(checkpoint, filter=filter, states=tuple(replace(s, iteration=done) for s in states)),
                why,
            )
    return (
        replace(checkpoint, notes=(*checkpoint.notes, f"filter: {checkpoint.flags()} ({reason})"))
        if final
        else checkpoint
    )


def close_window(checkpoint: Checkpoint) -> Checkpoint:
    """Learn the random walk's covariance from the window's draws, and twice on the way, the filter's settings."""
    window, count = list(checkpoint.chains().values()), len(pmmh.windows(checkpoint.warmup))
    checkpoint = replace(
        checkpoint,
        stage=checkpoint.stage + 1,
        covariance=pmmh.adapt(checkpoint.covariance, checkpoint.states, window),
        states=tuple(replace(state, log_step=0.0) for state in checkpoint.states),
        pieces=((),) * len(window),
        faults=(*checkpoint.faults, *(fault for draws in window for fault in draws.faults)),
    )
    last = max(count - 1, 1)
    if checkpoint.stage == last or (checkpoint.stage == count // 2 and tuning.needs_tuning(checkpoint.requested)):
        centre = np.median(np.concatenate([draws.points for draws in window]), axis=0)
        checkpoint = _retuned(checkpoint, centre.tolist(), final=checkpoint.stage == last)
    if checkpoint.stage == count:
        steps = _describe(checkpoint.model, np.sqrt(np.diag(checkpoint.covariance)).tolist())
        note = f"random walk: steps of {steps} on the log or logit scale where bounded, from the spread in warm-up"
        checkpoint = replace(checkpoint, notes=(*checkpoint.notes, note))
    return checkpoint
