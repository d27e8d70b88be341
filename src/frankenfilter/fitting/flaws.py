"""Models that no sampler could fit, told from their form."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..data import Observations
from ..filtering.estimator import Estimator
from ..filtering.filters import Bootstrap
from ..model import Model, Process
from ..model.distributions import EXACT, Distribution
from ..model.expressions import evaluate, named, symbols
from ..model.families.family import rounding_slack
from ..support.errors import InputError, ProcessError, SimulationError, shown, warn
from .checkpoint import Checkpoint

COLLAPSED = 1e-8  # a standard deviation this small, for whole numbers


def refuse_fractional_starts(model: Model, observations: Observations) -> None:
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


def warn_of_exact_shares(model: Model, observations: Observations) -> None:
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


def collapsing(model: Model, observations: Observations) -> dict[str, str]:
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


def refuse_collapse(checkpoint: Checkpoint, lowest: Sequence[float]) -> None:
    """`lowest` has the least value that each fitted parameter has reached."""
    for name, value in zip(checkpoint.model.priors, lowest, strict=True):
        if 0 <= value < COLLAPSED and (problem := collapsing(checkpoint.model, checkpoint.observations).get(name)):
            raise SimulationError(f"{name} has fallen to {value:.2g}: {problem}")
