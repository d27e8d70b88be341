"""A path that could not be simulated, put into words that name the place and the cure."""

from typing import Any

import numpy as np

from ..data import Observations
from ..model import Model
from ..model.distributions import Distribution
from ..model.expressions import Name, evaluate, hazard_cure, named
from ..model.families.family import MAX_COUNT
from ..model.network import Network
from ..model.process import Code
from ..support.errors import ProcessError, SimulationError, shown
from . import layout as at
from .codegen.compiler import Compiled
from .layout import Fate
from .own_kernel import OwnKernel


def fault(
    model: Model,
    observations: Observations,
    kernel: Compiled | OwnKernel,
    values: np.ndarray,
    pools: np.ndarray,
    controls: Any,
    place: int,
) -> SimulationError:
    """The error for the faulty particle at a `place` in the latest row's pool."""
    network, row, cause = model.network, int(controls["row"]), None
    particle = pools[row % 2, :, place]
    fate = int(-particle[at.SUCCESS])
    held = zip(network.stored, particle[at.STATE :], strict=False)
    state = {part.name: x for part, x in held if isinstance(part, Name) and fate != Fate.RAISED}
    own = network.scope(values[: len(network.parameters)], observations.groups[row])
    parameters = {symbol.name: value for symbol, value in own.items() if "[" not in symbol.name}
    scope = state | parameters | dict(zip(network.covariates, observations.covariates[row], strict=True))
    if isinstance(kernel, OwnKernel) and fate == Fate.RAISED:
        line = at.new_schedule(model, observations)[row]
        cause = kernel.raised(controls, int(particle[at.NUMBER]), values, line, (pools[1 - row % 2], pools[row % 2]))
        problem = (
            f"the process's `{Code._fields[controls['calling']]}` raised {cause!r}. Correct it, or narrow the priors"
        )
    elif isinstance(kernel, OwnKernel):
        problem = "log_density gave NaN or infinity. It must be finite or -inf, and a missing value in y is NaN"
    elif fate >= Fate.BAD_UPDATE:
        name, law = network.updates[fate - Fate.BAD_UPDATE]
        problem = f"[update] {name} is undefined: {_needs(law)}, or narrow the priors"
        if name in network.species and name not in network.reals:
            problem = (
                f"[update] {name} is negative, not whole or undefined, and a species must be a count. Take away no "
                f"more than there is, as in {name} - min({name}, n), and round(...) a share or draw it by binomial"
            )
    elif fate >= Fate.BAD_OBSERVATION:
        column = fate - Fate.BAD_OBSERVATION
        problem = f"[observe] {shown(network.columns[column])} is undefined: {_needs(network.observations[column])}"
    elif fate >= Fate.BAD_INITIAL:
        species = network.species[fate - Fate.BAD_INITIAL]
        kind = "number" if network.continuous else "whole number"
        kind = "finite number" if species in network.reals else f"{kind} from 0 to {MAX_COUNT:g}"
        problem = f"[initial] {species} is not a {kind}. Correct its entry or the parameters in it"
    else:
        problem = _reaction_fault(network, model.max_events, fate, scope)
    context = ", ".join(f"{name}={value:.6g}" for name, value in list((state | parameters).items())[:30])
    kind_of_error = ProcessError if fate == Fate.RAISED else SimulationError
    error = kind_of_error(f"on the way to {observations.label(row)}, {problem}. This was at {context}.")
    error.__cause__ = cause
    return error


def _needs(law: Distribution) -> str:
    if law.exact:
        return "it must be a finite number. Bound it with min or max"
    name, arguments = law.family.name, law.family.arguments
    order = f"Check that the order is {name}({', '.join(arguments)}). " if len(arguments) > 1 else ""
    return f"{name} needs {law.family.needs}. {order}Bound it with min or max"


def _hazards(network: Network, scope: dict[str, float]) -> list[float]:
    return [
        float(evaluate(reaction.hazard, named(scope)))
        if network.continuous or all(scope[name] >= n for name, n in reaction.reactants)
        else 0.0
        for reaction in network.reactions
    ]


def _reaction_fault(network: Network, max_events: int, fate: int, scope: dict[str, float]) -> str:
    hazards = _hazards(network, scope)
    invalid = [i for i, hazard in enumerate(hazards) if not 0 <= hazard < np.inf]
    worst = invalid[0] if invalid and fate == Fate.BAD_HAZARD else int(np.argmax(hazards))
    reaction = f"reaction {worst + 1} ({shown(network.reactions[worst].text)})"
    if fate == Fate.EVENT_LIMIT:
        return (
            f"a path passed the event limit of {max_events:,}, with {reaction} the busiest. If the model "
            "is not meant to explode, raise [simulator] max_events or use tau-leap; otherwise bound its growth"
        )
    if fate == Fate.BAD_HAZARD and invalid:
        cure = hazard_cure(network.reactions[worst].hazard, named(scope))
        return f"{reaction} has the hazard {hazards[worst]:g}. {cure}"
    return (
        f"a count passed the limit of {MAX_COUNT:g}, with {reaction} the busiest. Bound its growth or narrow the priors"
    )
