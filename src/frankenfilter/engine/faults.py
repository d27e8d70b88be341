"""A path that could not be simulated, put into words that name the place and the cure."""

from collections.abc import Sequence

import numpy as np

from ..data import Observations
from ..model.expressions import evaluate, named
from ..model.families.family import MAX_COUNT
from ..model.network import Network
from ..support.errors import EventLimit, SimulationError, shown
from . import layout as at
from .layout import Fate


def fault(
    network: Network, max_events: int, observations: Observations, values: np.ndarray, row: int, particle: np.ndarray
) -> SimulationError:
    """The error for a faulty particle, which is a column of a pool."""
    fate = int(-particle[at.SUCCESS])
    state = dict(zip(network.species, particle[at.STATE :], strict=False))
    parameters = dict(zip(network.parameters, values, strict=True))
    scope = state | parameters | dict(zip(network.covariates, observations.covariates[row], strict=True))
    if fate >= Fate.BAD_OBSERVATION:
        column = fate - Fate.BAD_OBSERVATION
        law = network.observations[column]
        needs = "it must be a finite number" if law.exact else f"{law.family.name} needs {law.family.needs}"
        problem = f"[observe] {shown(network.columns[column])} is undefined: {needs}. Bound it with min or max"
    elif fate >= Fate.BAD_INITIAL:
        species = network.species[fate - Fate.BAD_INITIAL]
        kind = "number" if network.continuous else "whole number"
        problem = (
            f"[initial] {species} is not a {kind} from 0 to {MAX_COUNT:g}. Correct its entry or the parameters in it"
        )
    else:
        problem = _reaction_fault(network, max_events, fate, _hazards(network, scope))
    context = ", ".join(f"{name}={value:.6g}" for name, value in list((state | parameters).items())[:30])
    kind_of_error = EventLimit if fate == Fate.EVENT_LIMIT else SimulationError
    return kind_of_error(f"on the way to {observations.label(row)}, {problem}. This was at {context}.")


def _hazards(network: Network, scope: dict[str, float]) -> list[float]:
    return [
        float(evaluate(reaction.hazard, named(scope)))
        if network.continuous or all(scope[name] >= n for name, n in reaction.reactants)
        else 0.0
        for reaction in network.reactions
    ]


def _reaction_fault(network: Network, max_events: int, fate: int, hazards: Sequence[float]) -> str:
    invalid = [i for i, hazard in enumerate(hazards) if not 0 <= hazard < np.inf]
    worst = invalid[0] if invalid and fate == Fate.BAD_HAZARD else int(np.argmax(hazards))
    reaction = f"reaction {worst + 1} ({shown(network.reactions[worst].text)})"
    if fate == Fate.EVENT_LIMIT:
        return (
            f"a path passed the event limit of {max_events:,}, with {reaction} the busiest. If the model "
            "is not meant to explode, raise [simulator] max_events or use tau-leap; otherwise bound its growth"
        )
    if fate == Fate.BAD_HAZARD and invalid:
        return (
            f"{reaction} has the hazard {hazards[worst]:g}. A hazard must be finite and not negative: "
            "correct it, wrap it in max(0, ...), or narrow the priors"
        )
    return (
        f"a count passed the limit of {MAX_COUNT:g}, with {reaction} the busiest. Bound its growth or narrow the priors"
    )
