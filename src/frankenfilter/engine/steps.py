"""Cutting an interval into equal steps, each of which begins with the model's [update]."""

from collections.abc import Callable

from ..model.expressions import Count, Name, Symbol
from .block import Block
from .codegen.flow import loop
from .codegen.lanes import Lanes, where
from .codegen.maths import NAN, is_number
from .codegen.storage import Cell
from .laws import as_state, law_of, value_of
from .layout import Fate


def in_steps(
    block: Block, advance: Callable[[Lanes, Lanes], None], again: Callable[[], object] = lambda: False
) -> None:
    """`advance` runs the reactions for one step, given its length and the steps left, which is 1 at the last.

    While tracing, another step is put into the loop's body for as long as `again()` asks for one.
    """
    network, steps = block.network, block.steps.to_float()
    length, steps_left = block.duration / steps, Cell(block.steps, shared=True)
    latest: dict[Symbol, Cell] = {Name(name): Cell(NAN) for name in network.passing + network.clock}
    with loop() as go_on:
        while True:
            go_on(block.alive().any() & (steps_left.value > 0))
            left = steps_left.value.to_float()
            clock = {"time": block.begin + block.duration * (steps - left) / steps, "dt": length}
            block.held = {Name(name): clock[name] for name in network.clock}
            _update(block, latest)
            advance(length, left)
            steps_left.value -= 1
            if not again():
                break
        block.tick()
    block.held = {name: cell.value for name, cell in latest.items()}
    if "time" in network.clock:  # an observation sees its row's time, and a fault keeps its own
        block.held[Name("time")] = where(block.alive(), block.begin + block.duration, block.held[Name("time")])


def _update(block: Block, latest: dict[Symbol, Cell]) -> None:
    """A value that is the same in every lane, such as a season's, is worked out once for the block."""
    network, began = block.network, block.alive()
    cells = dict(zip(network.state, block.state, strict=True))
    for number, (name, law) in enumerate(network.updates):
        if law.exact:
            value = value_of(law.arguments[0], block.scope())
        else:
            value = law_of(law, block.scope(), network.continuous).draw(block.stream)
        if name in network.species:
            value, valid = as_state(network, name, value)
            block.end(~valid, Fate.BAD_UPDATE + number)
            cells[Name(name)].value = where(block.alive(), value, cells[Name(name)].value)
        else:
            block.end(~is_number(value), Fate.BAD_UPDATE + number)
            block.held[Name(name)] = value
        for part, cell in cells.items():
            if isinstance(part, Count) and part.name == name:
                cell.value += value
    for symbol, cell in latest.items():
        cell.value = where(began, block.held[symbol], cell.value)
