"""What becomes of a leap that would end below zero. `reference.simulators.cut_back` is the plain twin.

Its reactions are fired one after another, in the model's order, each as often as the species present allow. Then the
list is gone through once more, since a later reaction may have made what an earlier one lacked. What is still left
is dropped. Only whole reactions are fired or dropped, so whatever they conserve stays conserved.
"""

from collections.abc import Sequence
from functools import reduce

from ..model.network import Network
from .codegen.flow import counting
from .codegen.lanes import Lanes, constant, where
from .codegen.maths import combination, floor, least, most
from .codegen.storage import Cell


def _reacting(network: Network) -> list[int]:
    """The places in the state of the species that some reaction changes."""
    return [i for i in range(len(network.species)) if network.stoichiometry[i].any()]


def after(network: Network, state: Sequence[Lanes], counts: Sequence[Lanes]) -> list[Lanes]:
    """The state once each reaction has fired its count of times, with nothing cut."""
    return [combination(row, counts, x) for row, x in zip(network.stoichiometry, state, strict=True)]


def below_zero(network: Network, state: Sequence[Lanes]) -> Lanes:
    """A Langevin reaction may run backwards, and so can lower its products too."""
    falling = [state[i] for i in _reacting(network) if network.continuous or network.stoichiometry[i].min() < 0]
    return reduce(least, falling) < 0 if falling else constant(False)


def cut_back(network: Network, state: Sequence[Lanes], counts: Sequence[Lanes]) -> list[Lanes]:
    """The state after as much of the counts as can be fired."""
    cells, waiting, species = [Cell(x) for x in state], [Cell(count) for count in counts], _reacting(network)
    with counting(2):
        for changes, left in zip(network.stoichiometry.T, waiting, strict=True):
            fired = left.value
            for i in species:
                if changes[i] < 0:
                    room = cells[i].value / -changes[i]
                    fired = least(fired, room if network.continuous else floor(room))
                elif changes[i] > 0 and network.continuous:
                    fired = most(fired, cells[i].value / -changes[i])
            left.value -= fired
            for i in changes.nonzero()[0]:
                moved = cells[i].value + changes[i] * fired
                cells[i].value = where(moved < 0, 0.0, moved) if i in species else moved  # only rounding can do that
    return [cell.value for cell in cells]
