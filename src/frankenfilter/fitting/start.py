"""How a run begins: what can be refused at once, and then the search that gives the chains their first states."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .. import pmmh, tuning
from ..data import Observations
from ..engine.layout import pool_limit
from ..filtering.estimator import Estimator
from ..filtering.filters import Exact, Filter, filled, proposal_of
from ..mixture import Mixture
from ..model import Model
from ..support import seeds
from ..support.errors import InputError, SimulationError, warn
from ..support.jobs import Workers
from ..tuning.search import Found
from . import flaws, warmup
from .checkpoint import Checkpoint

FAULTY = 0.02  # the share of the prior that must fail to simulate, for a warning
APART = 1.5  # how far apart the chains start, over the spread of the posterior
FIRST_TURNS = 7


def given_start(model: Model) -> list[float]:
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


def planned(
    model: Model,
    observations: Observations,
    requested: Filter,
    chains: int,
    seed: int,
    requested_warmup: int | None,
    iterations: int | None,
    refresh: int | None,
) -> Checkpoint:
    """A fit that has yet to search. Only compiling the filter takes any time."""
    point = given_start(model)
    flaws.refuse_fractional_starts(model, observations)
    flaws.warn_of_exact_shares(model, observations)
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
    flaws.try_process(model, observations, point)
    if isinstance(requested, Exact):
        estimator(point, 0)  # too large a model is refused here, and not at every point of the search
    for name, problem in flaws.collapsing(model, observations).items():
        warn(f"{problem} The fit will stop if {name} falls to 0.")
    windows = [warmup.first_window(model)] if requested_warmup is None else pmmh.windows(requested_warmup)
    return Checkpoint(
        model=model,
        observations=observations,
        requested=requested,
        seed=seed,
        windows=tuple(windows),
        iterations=iterations,
        requested_warmup=requested_warmup,
        requested_refresh=refresh,
        filter=guess,
        covariance=np.eye(len(point)),
        states=(),
        pieces=((),) * chains,
    )


def begun(checkpoint: Checkpoint, workers: Workers, say: Callable[[str], None]) -> Checkpoint:
    """Search, tune the filter at the best mode, and start the chains apart."""
    model, given = checkpoint.model, given_start(checkpoint.model)
    say("searching for the posterior, from the starting values and from scattered ones")
    found = tuning.search(model, checkpoint.observations, checkpoint.requested, given, checkpoint.seed, workers)
    if found.faulty >= FAULTY:
        warn(
            f"the model cannot be simulated at {found.faulty:.0%} of the prior's draws, and a chain that proposes "
            "such a value after warm-up must stop. Cut the priors with `min` and `max`, or mend the model. "
            f"At one draw, {found.fault}"
        )
    flaws.refuse_collapse(checkpoint, checkpoint.target().locate(found.best)[0])
    modes = found.modes or _last_resort(checkpoint, found)
    checkpoint = replace(checkpoint, modes=modes, notes=(_findings(checkpoint, found, modes),))
    checkpoint = warmup.proposing(checkpoint, modes, FIRST_TURNS)
    say("tuning the filter")
    centre = checkpoint.target().locate(modes.centre.tolist())[0]
    observations = tuning.with_peaks(model, checkpoint.observations, centre, checkpoint.seed)
    checkpoint, refresh = warmup.tuned(replace(checkpoint, observations=observations), centre, workers)

    target, rng = checkpoint.target(), seeds.generator(checkpoint.seed, seeds.Purpose.START)
    weighty = [k for k in np.argsort(-modes.weights) if modes.weights[k] > 0.01]
    places = []
    for chain in range(len(checkpoint.pieces)):
        mean, covariance = (part[weighty[chain % len(weighty)]] for part in (modes.means, modes.covariances))
        offset = APART * rng.multivariate_normal(0 * mean, covariance, method="cholesky")
        places.append([mean + share * offset for share in (1, 0.5, 0.25, 0)])  # nearer in, if the estimate is zero
    if not (states := warmup.started(checkpoint, places, refresh, workers)):
        raise _no_start(target, given, None)
    checkpoint = replace(checkpoint, states=states)
    return checkpoint if checkpoint.warming else warmup.frozen(checkpoint)


def _last_resort(checkpoint: Checkpoint, found: Found) -> Mixture:
    """Where every pilot died, the user's own filter may yet live: at the best point found, or at a prior draw."""
    target = checkpoint.target()
    state, fault = pmmh.start(target, target.locate(found.best)[0], checkpoint.seed, 0)
    if state is None:
        raise _no_start(target, given_start(checkpoint.model), fault)
    return Mixture(np.ones(1), np.array([state.position]), pmmh.first_covariance(target, state.position)[None])


def _no_start(target: pmmh.Target, given: Sequence[float], fault: str | None) -> SimulationError:
    assert isinstance(target.estimator, Estimator)
    why = fault or target.estimator.estimate(given, 0).explanation or "such estimates are rare."
    return SimulationError(
        "no chain can start: the likelihood estimate was zero or failed at the starting values, and at the best that "
        f"a search found. Give each parameter a likely `value`, in [parameters] or with --set. At the start, {why}"
    )


def _findings(checkpoint: Checkpoint, found: Found, modes: Mixture) -> str:
    effort = f"search: of {found.screened:,} scattered values, {found.starts} were climbed from"
    masses = np.bincount(modes.peaks(), modes.weights)
    peaks = np.argsort(-masses)[: np.count_nonzero(masses)]
    places = [checkpoint.describe(mean) for mean in modes.means[peaks]]
    if len(places) == 1:
        return f"{effort}, and they led to one region with mass, near {places[0]}"
    shares = [f"{share:.0%}" if share > 0.01 else f"{share:.0e}" for share in masses[peaks]]
    regions = "; ".join(f"about {share} near {place}" for share, place in zip(shares, places, strict=True))
    return f"{effort}, and they led to {len(places)} regions with mass: {regions}"
