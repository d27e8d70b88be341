"""Models that can be simulated, but that can match no data, or are probably not what was meant."""

from ..support.errors import InputError, shown, warn
from .expressions import Name, symbols
from .network import Network


def check_observable(network: Network) -> None:
    if not network.columns:
        raise InputError('the model observes nothing. Add an [observe] section, such as I = "I".')
    for column, law in zip(network.columns, network.observations, strict=True):
        if network.continuous and law.exact and network.fractional.isdisjoint(symbols(*law.arguments)):
            raise InputError(
                f"[observe] {shown(column)}: a Langevin path never matches a value exactly. Give it noise, "
                'as in "normal(mean=X, sd=1)" or "uniform(low=X - 0.5, high=X + 0.5)".'
            )
        observed = law.arguments[0] if law.exact else None
        drawn = dict(network.updates).get(observed.name) if isinstance(observed, Name) else None
        if drawn and not (drawn.exact or drawn.family.discrete):
            raise InputError(
                f"[observe] {shown(column)}: a draw from {drawn.family.name} never matches a value exactly. Give it "
                'noise, as in "normal(mean=X, sd=1)".'
            )


def warn_of_idle_reactants(network: Network) -> None:
    """Other tools take a rate constant, and multiply it by the reactants. Here the user writes the whole hazard."""
    for number, reaction in enumerate(network.reactions, 1):
        used = network.behind(reaction.hazard)
        if reaction.hazard != 0 and (idle := [name for name, _ in reaction.reactants if Name(name) not in used]):
            warn(
                f"reaction {number} ({shown(reaction.text)}): the hazard ignores its reactant {idle[0]}. What follows "
                f"the @ is the whole rate, and no rate constant. For mass action, multiply it by {idle[0]}. If it "
                f"is meant not to depend on {idle[0]}, multiply it by min({idle[0]}, 1), which silences this."
            )
