"""Fitting a model: find a start, warm up, sample and report."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import diagnostics, pmmh, seeds, tuning
from ..data import Data, Observations, read_observations
from ..errors import InputError, SimulationError, warn, whole
from ..filters import Filter
from ..jobs import Workers, progress_bar
from ..likelihood import Estimator
from ..model import Model
from ..model.expressions import evaluate, named
from .chains import Chains
from .estimate import requested
from .result import Fit, claim_folder, save_draws, save_report

ITERATIONS = 2500
LONG_STALL = 200


def fit(
    model: Model,
    data: Data,
    filter: Filter | None = None,
    *,
    iterations: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    workers: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior of the parameters that have priors, by particle marginal Metropolis-Hastings.

    Each chain runs `warmup` iterations, which tune the proposal and are dropped, and then keeps `iterations`.
    The draws depend on the seed and not on the number of `workers`. With `out`, the fit is saved in that folder,
    and so are the draws of one that is interrupted or fails. Such an exception carries them as its `fit`.
    """
    if not model.priors:
        raise InputError('no parameter has a prior. To fit one, write k = { value = 1, prior = "gamma(2, 2)" }.')
    iterations = ITERATIONS if iterations is None else whole("iterations", iterations, most=1e8)
    warmup = max(1000, 300 * len(model.priors)) if warmup is None else whole("warmup", warmup, 0, 1e8)
    chains, seed, filter = whole("chains", chains, most=1000), seeds.resolve(seed), requested(filter)
    observations = read_observations(model, data)
    folder = None if out is None else claim_folder(out)
    settings = {"seed": seed, "chains": chains, "warmup": warmup, "iterations": iterations}

    with (
        Workers(workers, chains) as pool,
        progress_bar(chains * (warmup + iterations), "warm-up", "draw", progress) as bar,
    ):
        sampler = _start(model, observations, filter, chains, seed)
        pauses = pmmh.windows(warmup)
        for stage, until in enumerate(pauses, 1):
            window = sampler.warm_up(until, pool, bar.update)
            if until in pauses[-4:-1] and tuning.needs_pilot(filter):
                centre = np.median(np.concatenate([draws.points for draws in window]), axis=0)
                _tune(sampler, filter, centre.tolist(), stage)
        bar.set_description("sampling")
        try:
            sampler.sample(warmup + iterations, pool, bar.update)
        except BaseException as error:
            if any(len(piece.accepted) for pieces in sampler.kept for piece in pieces):
                partial = vars(error)["fit"] = _result(sampler, settings, complete=False)
                if folder:
                    save_draws(partial, folder)
                    error.add_note(f"The {len(partial.draws):,} draws made so far are in {folder / 'draws.csv'}.")
            raise

    result = _result(sampler, settings, complete=True)
    if folder:
        save_draws(result, folder)
        save_report(result, folder)
    _warn_of_trouble(sampler)
    return result


def _estimator(sampler: Chains) -> Estimator:
    assert isinstance(sampler.target.estimator, Estimator)
    return sampler.target.estimator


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


def _start(model: Model, observations: Observations, filter: Filter, chains: int, seed: int) -> Chains:
    point = _given_start(model)
    try:
        tuned = tuning.complete(filter, model, observations, point, seed)
    except SimulationError:  # met again, and reported, in the search below
        tuned = tuning.complete(filter, model, observations, None, seed)
    estimator = Estimator(model, observations, tuned)
    if estimator.impossible:
        raise InputError(f"{estimator.explain()} Correct the data, or give that column noise in [observe].")
    target = pmmh.Target(estimator, list(model.priors.values()))
    states: list[pmmh.State] = []
    for chain in range(chains):
        state, fault = pmmh.start(target, point, seed, chain)
        if state is None and states:
            state = replace(states[0], chain=chain)
        if state is None:
            why = fault or estimator.estimate(point, 0).explanation or "such estimates are rare."
            raise SimulationError(
                "no chain can start: the likelihood estimate was zero or failed at the starting values and at "
                f"draws from the prior. Give better values in [parameters] or with --set. First, {why}"
            )
        if not np.allclose(found := target.locate(state.position)[0], point, rtol=1e-9, atol=0):
            where = ", ".join(f"{name}={value:.4g}" for name, value in zip(model.priors, found, strict=True))
            why = f" First, {fault}" if fault else ""
            warn(f"the starting values gave no likelihood, so the chains start at a prior draw, {where}.{why}")
            point = found
        states.append(state)
    return Chains(target, states, pmmh.first_covariance(target, states[0].position))


def _tune(sampler: Chains, filter: Filter, point: list[float], stage: int) -> None:
    """Choose the open settings again, now that the chains are nearer the posterior."""
    model, observations = _estimator(sampler).model, _estimator(sampler).observations
    try:
        tuned = tuning.complete(filter, model, observations, point, sampler.states[0].seed, stage)
    except SimulationError as error:
        sampler.warmup_faults.append(str(error))
    else:
        sampler.target = replace(sampler.target, estimator=Estimator(model, observations, tuned))


def _result(sampler: Chains, settings: dict[str, int], complete: bool) -> Fit:
    estimator = _estimator(sampler)
    model = estimator.model
    chains = {chain: pmmh.Draws.join(pieces) for chain, pieces in enumerate(sampler.kept) if pieces}
    everything = pmmh.Draws.join(list(chains.values()))
    columns: dict[str, Any] = {
        "chain": np.concatenate([np.full(len(draws.accepted), chain) for chain, draws in chains.items()]),
        "draw": np.concatenate([np.arange(len(draws.accepted)) for draws in chains.values()]),
        **dict(zip(model.priors, everything.points.T, strict=True)),
    }
    for name, expression in model.derived.items():
        columns[name] = evaluate(expression, named({**model.values, **columns}))
    run = {
        "complete": complete,
        "model": model.to_dict(),
        "data_sha256": estimator.observations.digest(),
        "settings": settings | estimator.filter.settings(),
        "proposal_covariance": sampler.covariance.tolist(),
        "acceptance_rate": float(everything.accepted.mean()),
        "cpu_seconds": sampler.cpu_seconds,
    }
    return Fit(model, estimator.filter, pd.DataFrame(columns | {"log_likelihood": everything.log_likelihoods}), run)


def _warn_of_trouble(sampler: Chains) -> None:
    if faults := sampler.warmup_faults:
        warn(f"warm-up rejected {len(faults)} proposals that could not be simulated. First, {faults[0]}")
    stalls = [diagnostics.longest_stall(pmmh.Draws.join(pieces).accepted) for pieces in sampler.kept]
    if max(stalls) >= LONG_STALL:
        warn(
            f"chain {np.argmax(stalls)} rejected {max(stalls)} proposals in a row, so the draws may mislead. The "
            "likelihood estimate is probably too noisy: raise success, min_sims and max_sims, or the particles."
        )
