"""The forward proposal, which simulates the model itself. Every other proposal is a subclass of it.

A proposal is made for each block while the kernel is traced, and the simulator calls its methods at fixed places. One
that draws a path otherwise than the model would must add this to `block.log_ratio`:

    log(the model's probability of what was drawn) - log(the proposal's probability of it).

The estimate is then unbiased, so long as the proposal can draw every path that could match the row.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import ClassVar

from ...model.network import Network
from ..block import Block
from ..codegen.lanes import Lanes

STEERABLE = ("gillespie", "tau-leap")  # the simulators that call a proposal's methods


class Forward:
    name: ClassVar[str] = "forward"  # as in --proposal
    methods: ClassVar[tuple[str, ...]] = ()  # the simulators that a subclass can steer
    prices: ClassVar[dict[str, float]] = {}  # under each of those, the time of a simulation over that of a forward one
    automatic: ClassVar[bool] = False  # whether a fit weighs it against the forward proposal, or tries it only in need
    mostly_matches: ClassVar[bool] = False  # whether most paths match. Each match is stored, so memory limits the cap

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls) or not cls.methods or not set(cls.methods) <= set(STEERABLE):
            raise TypeError(f"a proposal needs a `name` of its own, and `methods` from {STEERABLE}.")

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        """Why it cannot serve this model, with the cure; or None if it can."""
        if cls is not Forward and network.method not in cls.methods:
            if not network.reactions:
                return f"the {cls.name} proposal steers reactions, and the model has none. Use the forward proposal."
            wanted = " or ".join(f'"{method}"' for method in cls.methods)
            return (
                f"the {cls.name} proposal needs [simulator] method = {wanted}, not {network.method}. "
                "Change it, or use the forward proposal."
            )
        return None

    def __init__(self, block: Block) -> None:
        """The block's paths stand at their ancestors' states."""
        self.block = block

    def leap(self, means: list[Lanes], steps_left: Lanes) -> None:
        """Tau-leap: draw one step's counts, and fire them.

        `means` are the model's expected counts, which are 0 in a lane that has ended. `steps_left` is 1 at the last.
        """
        self.block.fire(self.block.stream.poissons(means))

    def next_event(self, hazards: list[Lanes], time_left: Lanes) -> tuple[Lanes, list[Lanes]]:
        """Gillespie: draw the wait for the next event. Also give the rates by which its reaction is picked.

        To run at other rates than the model's `hazards`, pass those to this method.
        """
        return self.block.stream.log_uniform() / -abs(reduce(add, hazards)), hazards

    def weigh_event(self, passed: Sequence[Lanes], wait: Lanes, time_left: Lanes) -> None:
        """Gillespie: called once the event is drawn. Its `wait` may be longer than the `time_left` to the row.

        If a step ends first, nothing fires, and the wait is cut to that end.
        passed[r] says that reaction r or a later one fired. A lane whose time was already up has time_left <= 0.
        """

    def finish(self) -> None:
        """Called once the paths have reached the row."""

    def success(self, of_observation: Lanes) -> Lanes:
        """A simulation's success, given that of its last state. It may depend only on the lane's own path."""
        return of_observation
