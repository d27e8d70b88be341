"""Requests that no sampler could serve, each with a message that says why."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..data import Observations
from ..engine.layout import pool_limit
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap, Exact, filled, proposal_of
from ..model import Model, Process
from ..model.distributions import EXACT, Distribution
from ..model.expressions import evaluate, named, symbols
from ..model.families.family import rounding_slack
from ..model.groups import general_name
from ..support.errors import InputError, ProcessError, SimulationError, shown, warn
from ..tuning.defaults import guessed
from ..tuning.proposal import proposals
from .state import Request

COLLAPSED = 1e-8  # a standard deviation this small, for whole numbers


def check(request: Request) -> None:
    """All that can be told at once. Only compiling the filter takes any time."""
    model, observations, point = request.model, request.observations, starting_values(request.model)
    if request.refresh and request.refresh > len(observations):
        raise InputError(
            f"refresh is {request.refresh}, but the data have only {len(observations)} rows to share out. Lower it."
        )
    general = model.general()
    _refuse_fractional_starts(general, observations)
    _warn_of_exact_shares(general, observations)
    estimator = _untuned(request)
    filter, limit = estimator.filter, pool_limit(model.network)
    if proposal_of(filter).mostly_matches and filter.stopping_rule().max_sims > limit:
        raise InputError(
            f"a {proposal_of(filter).name} keeps most of its simulations, and only {limit:,} fit in memory. "
            "A poor parameter value would reach the cap and stop the fit, so lower max_sims or the particles."
        )
    if estimator.impossible:
        raise InputError(f"{estimator.explain()} Correct the data, or give that column noise in [observe].")
    try_process(model, observations, point)
    if isinstance(filter, Exact):
        estimator(point, 0)  # too large a model is refused here, and not at every point of the population
    for name, problem in _collapsing(general, observations).items():
        warn(f"{problem} The fit will stop if {name} falls to 0.")


def starting_values(model: Model) -> list[float]:
    """With a typical value of the prior for any that is left out."""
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


def _untuned(request: Request) -> Estimator:
    filter = filled(request.filter, proposal=proposals(request.filter, request.model)[0])
    return Estimator(request.model, request.observations, guessed(filter, request.model, request.observations))


def no_start(request: Request, point: Sequence[float]) -> SimulationError:
    try:
        why = _untuned(request).estimate(point, 0).explanation or "an estimate that is not zero is rare."
    except SimulationError as error:
        why = str(error)
    values = ", ".join(f"{name}={value:.4g}" for name, value in zip(request.model.priors, point, strict=True))
    return SimulationError(
        "no chain can start: the likelihood estimate was zero or failed wherever warm-up looked. Give each parameter "
        f"a likely `value`, in [parameters] or with --set. With {values}, {why}"
    )


def too_noisy(request: Request, row: int) -> SimulationError:
    return SimulationError(
        "the filter cannot be made quiet enough to fit this model: more simulations hardly lower its noise, which "
        f"begins at {request.observations.label(row)}. The model can barely reach that row from those before it. "
        "Check the row, or allow for it with more noise in [observe] or in the process."
    )


def _refuse_fractional_starts(model: Model, observations: Observations) -> None:
    """A count that is a smooth function of a fitted parameter is whole only at values that a chain never visits."""
    network, rng = model.network, np.random.default_rng(0)
    if network.continuous:
        return
    scope = {**model.values, **dict(zip(network.covariates, observations.covariates[0], strict=True))}
    scope |= dict.fromkeys(network.species, 1.0)
    scope |= {name: np.array([prior.draw(rng) for _ in range(20)]) for name, prior in model.priors.items()}
    for name, law in network.initial:
        if name in network.reals:
            continue
        whole = [0] if law.exact else law.family.whole_places
        for argument in (law.arguments[place] for place in whole):
            fitted = [symbol.name for symbol in symbols(argument) if symbol.name in model.priors]
            values = evaluate(argument, named(scope))
            if fitted and np.mean(abs(values - np.rint(values)) > rounding_slack(values)) > 0.5:
                raise InputError(
                    f"[initial] {name} needs a whole number, but it depends on {fitted[0]}, which is fitted and so "
                    'takes any value. Put round(...) round the expression, or draw the count, as in "poisson(...)".'
                )


def _warn_of_exact_shares(model: Model, observations: Observations) -> None:
    """An exact column that is a smooth function of a fitted parameter matches only at values that no chain visits."""
    network = model.network
    if network.code:
        return
    typical = {**model.values, **{name: prior.typical for name, prior in model.priors.items()}}
    for column, law, values in zip(network.columns, network.observations, observations.values.T, strict=True):
        if not law.exact or not np.nan_to_num(values).any():
            continue
        used = list(symbols(*law.arguments))
        scope = dict.fromkeys(used, 7.0) | named(typical)
        for name in dict.fromkeys(symbol.name for symbol in used if symbol in named(model.priors)):
            nearby = typical[name] + 1e-6 * (abs(typical[name]) or 1) * np.arange(3)
            if (abs(np.diff(evaluate(law.arguments[0], scope | named({name: nearby})))) > 0).all():
                warn(
                    f"[observe] {shown(column)} has no noise, so a path must match it exactly. But it depends on "
                    f"{name}, which is fitted and so takes any value, and next to no path will. Give it noise. For a "
                    f'share of cases that are reported, write "binomial(count(...), {name})" or "poisson(...)".'
                )
                break


def try_process(model: Model, observations: Observations, point: Sequence[float]) -> None:
    """Follow one path of a Process twice. With randomness from elsewhere than `rng`, no run could be replayed."""
    if not isinstance(model, Process):
        return
    estimator = Estimator(model, observations, Bootstrap(1))
    try:
        first, second = ([states for states, _ in islice(estimator.particles(point, 0), 20)] for _ in range(2))
    except ProcessError:
        raise
    except SimulationError:
        return  # it may be only bad luck in these values. If not, the real runs will report it
    if not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=False)):
        raise InputError("the process gave two results for one seed. Let its functions draw only from `rng`.")


def _collapsing(model: Model, observations: Observations) -> dict[str, str]:
    """Each fitted standard deviation whose posterior is improper, with the reason and the cure.

    If a path can equal n whole-number data, the likelihood grows as 1 / sd^n when a normal's sd falls to 0. The
    posterior then has infinite mass there, unless the prior's density falls faster than sd^(n - 1).
    """
    network, found = model.network, {}
    for j, (column, law) in enumerate(zip(network.columns, network.observations, strict=True)):
        seen = observations.values[~np.isnan(observations.values[:, j]), j]
        if law.family.name != "normal" or not len(seen) or (seen % 1).any():
            continue
        exact = replace(network, observations=(Distribution(EXACT, law.arguments[:1]),))
        if not exact.counted or (seen.min() < 0 <= exact.counted[0].coefficients.min()):
            continue
        for name in dict.fromkeys(symbol.name for symbol in symbols(law.arguments[1]) if symbol.name in model.priors):
            prior, scope = model.priors[name], dict.fromkeys(symbols(law.arguments[1]), 1.0)
            if prior.support[0] != 0 or evaluate(law.arguments[1], scope | named({name: 0.0})) != 0:
                continue
            power = (prior.log_density(1e-100) - prior.log_density(1e-101)) / math.log(10)  # of sd, in the prior near 0
            if power <= len(seen) - 1 + 1e-6:
                found[name] = (
                    f"the column {shown(column)} holds whole numbers, and its normal noise has the fitted sd {name}. "
                    f"If a path can match them exactly, the likelihood grows without limit as {name} falls to 0, so "
                    f"there is no proper posterior. Use rounded_normal or poisson, or give the prior a `min`."
                )
    return found


def refuse_collapse(request: Request, lowest: Sequence[float]) -> None:
    """`lowest` has the least value that each fitted parameter has reached."""
    for name, value in zip(request.model.priors, lowest, strict=True):
        collapsing = _collapsing(request.model.general(), request.observations) if 0 <= value < COLLAPSED else {}
        if problem := collapsing.get(general_name(name)):
            raise SimulationError(f"{name} has fallen to {value:.2g}: {problem}")
