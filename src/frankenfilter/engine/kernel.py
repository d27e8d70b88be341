"""One fused kernel for a model: pick ancestors, simulate to the next row, weigh, and store.

    kernel(controls, wanted, parameters, row, parents, pool) -> 1 if Python has an exception to raise, else 0

It runs simulations DONE, DONE + 1, ... in whole blocks. A filtering kernel appends those of non-zero weight
to the pool in order, and returns once it has run LEAST and gathered about `wanted` success, or has run MOST,
met a fault or filled the pool. The stopping rule itself is the filter loop's business.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce

from llvmlite import ir

from ..model.expressions import Name, Symbol
from ..model.network import MAX_COUNT, Network, OneWay
from . import layout as at
from .codegen.compiler import Compiled, compile_module, register_lanes
from .codegen.lanes import (
    BOOL,
    FLOAT,
    INT,
    Cell,
    Lanes,
    Memory,
    builder,
    builtin,
    constant,
    define,
    external,
    lane_numbers,
    loop,
    when,
    where,
    width,
)
from .codegen.maths import INF, NAN, combination, exp, floor, least, nearest
from .codegen.random import Stream
from .laws import draw, law_of, log_density, matches
from .layout import Fate
from .proposals.bridge import Bridge
from .proposals.landing import Landing
from .simulators import SIMULATORS, Block

_DOUBLES = FLOAT.as_pointer()
SIGNATURE = ir.FunctionType(INT, [INT.as_pointer(), FLOAT, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES])
_REGISTERS = 4  # side by side in a block, to hide each other's latency


@lru_cache(maxsize=256)
def filter_kernel(
    network: Network, proposal: str = "forward", shortcut: bool = True, lanes: int | None = None, lineage: bool = False
) -> Compiled:
    """`shortcut` ends a path that has overshot its row. Neither it nor `lanes` changes any result.

    With `lineage`, a particle's species are followed by drawn observations and by its parent's place. That is -1
    where no parent was drawn: at a group's first row, or because they were all alike.
    """
    return _compile(network, lanes, lambda call: _filter(call, proposal, shortcut, lineage))


@lru_cache(maxsize=256)
def path_kernel(network: Network) -> Compiled:
    """Carries path i of the parents to place i of the pool, with drawn observations after its species."""
    return _compile(network, None, _paths)


def _compile(network: Network, lanes: int | None, body: Callable[["_Call"], None]) -> Compiled:
    module = ir.Module()
    with define(module, "kernel", SIGNATURE, lanes or register_lanes() * _REGISTERS) as kernel:
        for argument in kernel.args:
            if argument.type != FLOAT:
                argument.add_attribute("noalias")
        body(_Call(network, kernel.args))
        builder().ret(INT(0))
    return compile_module(module, "kernel")


class _Call:
    """A kernel's arguments, unpacked."""

    def __init__(self, network: Network, arguments: Sequence[ir.Argument]) -> None:
        self.network, self.wanted = network, Lanes(arguments[1])
        self.controls, parameters, self.row, parents, pool = (Memory(arguments[i]) for i in (0, 2, 3, 4, 5))
        self.seen = [self.row[at.VALUES + i] for i in range(len(network.columns))]
        covariates = self.row + at.VALUES + len(network.columns)
        self.fixed: dict[Symbol, Lanes] = {Name(name): parameters[i] for i, name in enumerate(network.parameters)}
        self.fixed |= {Name(name): covariates[i] for i, name in enumerate(network.covariates)}
        self.capacity = self.controls[at.CAPACITY]
        self.parents = lambda field: parents + self.capacity * field
        self.pool = lambda field: pool + self.capacity * field
        self.done = Cell(self.controls[at.DONE], shared=True)
        self.ticks = Cell(self.controls[at.TICKS], shared=True)
        self.continuous = network.continuous

    def tick(self) -> None:
        """Now and then take the interpreter's lock, let it run its signal handlers, and leave if one raises."""
        self.ticks.value += 1
        with when((self.ticks.value & 0x7FFF).equals(0), likely=False):
            held = external("PyGILState_Ensure", ir.IntType(32))
            raised = external("PyErr_CheckSignals", ir.IntType(32))
            external("PyGILState_Release", ir.VoidType(), held.ir)
            with when(raised < 0):
                builder().ret(INT(1))

    @contextmanager
    def blocks(
        self, more: Callable[[], Lanes], overshot: Callable[[Sequence[Lanes]], Lanes]
    ) -> Iterator[tuple[Block, Lanes]]:
        """Loop over blocks while `more()`, giving each with its simulations' numbers."""
        with loop() as go_on:
            numbers = lane_numbers() + self.done.value
            yield (
                Block(
                    network=self.network,
                    fixed=self.fixed,
                    state=[Cell(0.0) for _ in self.network.state],
                    fate=Cell(where(numbers < self.controls[at.MOST], Fate.ALIVE, Fate.DEAD)),
                    log_ratio=Cell(0.0),
                    stream=Stream.keyed(self.controls[at.KEY], self.controls[at.ROW], numbers),
                    duration=self.row[at.DURATION],
                    steps=self.row[at.STEPS].to_int(),
                    overshot=overshot,
                    tick=self.tick,
                ),
                numbers,
            )
            self.done.value += width()
            self.tick()
            go_on((self.done.value < self.controls[at.MOST]) & more())
        self.controls[at.DONE] = least(self.done.value, self.controls[at.MOST])
        self.controls[at.TICKS] = self.ticks.value


def _draw_initial(call: _Call, block: Block) -> None:
    for name, distribution in call.network.initial:
        species = call.network.species.index(name)
        value = draw(law_of(distribution, block.scope(), call.continuous), block.stream)
        if call.continuous and not distribution.exact:
            block.end(value < 0, Fate.DEAD)
        valid = (value >= 0) & (value <= MAX_COUNT)
        if not call.continuous:
            valid &= matches(value, nearest(value))
            value = where(valid, nearest(value), value)
        block.end(~valid, Fate.BAD_INITIAL + species)
        block.state[species].value = value


def _draw_ancestors(call: _Call, block: Block) -> Lanes:
    """Each lane picks its own ancestor independently, by the alias table if the weights differ."""
    count, slot = call.controls[at.PARENTS], Cell(-1.0)
    species = list(enumerate(block.state[: len(call.network.species)], at.STATE))
    with when(count.equals(1)):
        for field, cell in species:
            cell.value = call.parents(field)[0]
    with when(count > 1):
        point = block.stream.uniform() * count.to_float()
        slot.value = least(floor(point), count.to_float() - 1)
        with when(call.controls[at.WEIGHTED] > 0):
            index = _index(slot.value)
            stays = point - slot.value < call.parents(at.CUTOFF)[index]
            slot.value = where(stays, slot.value, call.parents(at.ALIAS)[index])
        for field, cell in species:
            cell.value = call.parents(field)[_index(slot.value)]
    return slot.value


def _index(whole: Lanes) -> Lanes:
    """A whole double as an integer, without the conversion that AVX2 lacks."""
    return (whole + 2.0**52).bits() & (2**52 - 1)


def _overshoot(call: _Call, shortcut: bool) -> Callable[[Sequence[Lanes]], Lanes]:
    """The test that a one-way sum has passed its observed value. A missing value is NaN, and never passed."""
    bounds: dict[bytes, tuple[OneWay, Lanes]] = {}
    for form in call.network.one_way if shortcut else ():
        if not form.conserved:
            target = constant(sum(sign * (call.seen[c.column] - c.constant) for sign, c in form.terms))
            bounds.setdefault((form.coefficients @ call.network.stoichiometry).tobytes(), (form, target))
    checked = list(bounds.values())[:4]  # each costs time at every event
    return lambda state: reduce(
        lambda a, b: a | b,
        [combination(form.coefficients, state) > target for form, target in checked],
        constant(False, BOOL),
    )


def _observation_fault(call: _Call, block: Block, bad: Lanes, column: int) -> None:
    """A Langevin count can come out negative. If that spoils a law, the path has gone below zero."""
    if call.continuous:
        for count in block.values()[len(call.network.species) :]:
            block.end(bad & (count < 0), Fate.DEAD)
    block.end(bad, Fate.BAD_OBSERVATION + column)


def _observe(call: _Call, block: Block, noise: Stream) -> list[Lanes]:
    return [draw(law_of(law, block.scope(), call.continuous), noise) for law in call.network.observations]


def _weigh(call: _Call, block: Block) -> tuple[Lanes, Lanes]:
    """Each lane's log weight and success for the row's observed values."""
    log_weight = log_success = constant(0.0)
    undefined = []
    for distribution, y in zip(call.network.observations, call.seen, strict=True):
        law, present = law_of(distribution, block.scope(), call.continuous), y.equals(y)
        density, success = log_density(law, y)
        ruled_out = (law.proper & density.equals(-INF)) | (law.collapsed & ~law.point.equals(y))
        block.end(present & ruled_out, Fate.DEAD)
        undefined.append(present & ~(law.proper & (density < INF)))
        log_weight += where(present, density, 0.0)
        log_success += where(present, success, 0.0)
    for column, bad in enumerate(undefined):  # only now, since another column may have ruled the path out
        _observation_fault(call, block, bad, column)
    block.end(log_weight.equals(-INF), Fate.DEAD)
    if all(distribution.exact for distribution in call.network.observations):
        return constant(0.0), constant(1.0)
    return log_weight, exp(log_success)


def _filter(call: _Call, proposal: str, shortcut: bool, lineage: bool) -> None:
    size, gathered = Cell(call.controls[at.SIZE], shared=True), Cell(0.0, shared=True)

    def more() -> Lanes:
        needed = (call.done.value < call.controls[at.LEAST]) | (gathered.value < call.wanted)
        return needed & gathered.value.equals(gathered.value) & (size.value + width() <= call.capacity)

    with call.blocks(more, _overshoot(call, shortcut)) as (block, numbers):
        with when(call.row[at.FIRST] > 0, likely=False):
            _draw_initial(call, block)
        parent, noise = _draw_ancestors(call, block), block.stream.fork()
        if proposal != "forward":
            block.bridge = Bridge(call.network, call.fixed, call.seen)
            block.landing = Landing(block.bridge, block.stream) if proposal == "landing" else None
        SIMULATORS[call.network.method](block)
        log_weight, success = _weigh(call, block)
        if block.landing:
            success *= exp(block.landing.log_success.value)
        fate = block.fate.value
        kept = ~fate.equals(Fate.DEAD)
        with when(kept):
            state = block.values()[: len(call.network.species)]
            if lineage:
                state += [*_observe(call, block, noise), parent]
            fields = {
                at.NUMBER: (numbers | 0x4330000000000000).from_bits() - 2.0**52,
                at.LOG_WEIGHT: log_weight + block.log_ratio.value,
                at.SUCCESS: where(block.alive(), success, -fate),
                **dict(enumerate(state, at.STATE)),
            }
            size.value += _append([(call.pool(field) + size.value, x) for field, x in fields.items()], kept)
            gathered.value += where(block.alive(), success, where(kept, NAN, 0.0)).sum()
    call.controls[at.SIZE] = size.value


def _append(fields: list[tuple[Memory, Lanes]], kept: Lanes) -> Lanes:
    """Write the kept lanes of each field side by side, and give their number."""
    if register_lanes() == 8:  # AVX-512 has an instruction for it
        for place, value in fields:
            place.write_kept(value, kept)
        return builtin("ctpop", kept.packed())
    for place, value in fields:
        place.write_block(value)
    with when(~kept):
        waiting, filled = Cell(kept.packed(), shared=True), Cell(constant(0, INT), shared=True)
        with loop() as go_on:
            lane = builtin("ctpop", (waiting.value - 1) & (waiting.value ^ -1))
            for place, _ in fields:
                place[filled.value] = place[lane]
            filled.value += 1
            waiting.value &= waiting.value - 1
            go_on(~waiting.value.equals(0))
    return builtin("ctpop", kept.packed())


def _paths(call: _Call) -> None:
    species = len(call.network.species)
    with call.blocks(lambda: constant(True, BOOL), _overshoot(call, False)) as (block, _):
        with when(call.row[at.FIRST] > 0):
            _draw_initial(call, block)
        with when(call.row[at.FIRST].equals(0)):
            for field, cell in enumerate(block.state[:species], at.STATE):
                cell.value = (call.parents(field) + call.done.value).read_block()
            block.end((call.parents(at.SUCCESS) + call.done.value).read_block() < 0, Fate.DEAD)
        noise = block.stream.fork()  # how far the simulator takes a stream depends on the whole block
        SIMULATORS[call.network.method](block)
        observed = _observe(call, block, noise)
        for column, value in enumerate(observed):
            _observation_fault(call, block, ~value.equals(value), column)
        values = [*block.values()[:species], *observed]
        for field, value in [(at.SUCCESS, -block.fate.value), *enumerate(values, at.STATE)]:
            (call.pool(field) + call.done.value).write_block(value)
