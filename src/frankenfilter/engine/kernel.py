"""One fused kernel for a model: pick ancestors, simulate to the next row, weigh, and store.

    kernel(controls, wanted, parameters, row, parents, pool) -> 1 if Python has an exception to raise, else 0

It runs simulations `controls.done`, the next, and so on, in whole blocks. A filtering kernel appends those of non-zero
weight to the pool in order. It returns once it has passed the floor and gathered about `wanted` success, or has reached
the cap, met a fault or filled the pool. The stopping rule itself is in `loop`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce

from llvmlite import ir

from ..model.distributions import Distribution
from ..model.expressions import Count, Name, Symbol, symbols
from ..model.network import Network, OneWay
from . import guide
from . import layout as at
from .block import Block
from .codegen.compiler import Compiled, compile_module, register_lanes
from .codegen.flow import define, loop, when
from .codegen.lanes import FLOAT, INT, INT32, Lanes, builder, constant, external, lane_numbers, where, width
from .codegen.maths import INF, NAN, combination, exp, floor, is_number, least, most, small_to_float, small_to_int
from .codegen.random import Stream
from .codegen.storage import Cell, Fields, Memory, append
from .guide import log_guide
from .laws import Law, as_state, law_of
from .layout import Fate
from .proposals import PROPOSALS, Forward
from .simulators import SIMULATORS

_DOUBLES = FLOAT.as_pointer()
SIGNATURE = ir.FunctionType(INT, [INT.as_pointer(), FLOAT, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES])
_REGISTERS = 4  # side by side in a block, to hide each other's latency
_TICKS = 2**15  # passes between looks for Ctrl-C. A power of two, so that the test is one instruction
_MOST_OVERSHOOTS = 4  # tests for a path that has overshot its row. Each costs time at every event


@lru_cache(maxsize=256)
def filter_kernel(
    network: Network,
    proposal: str = "forward",
    shortcut: bool = True,
    lanes: int | None = None,
    lineage: bool = False,
    censored: tuple[int, ...] = (),
    guided: bool = False,
) -> Compiled:
    """`shortcut` ends a path that has overshot its row. Neither it nor `lanes` changes any result.

    With `lineage`, what a particle holds is followed by drawn observations, its `Block.load`, and its parent's place.
    That is -1 where no parent was drawn: at a group's first row, or because they were all alike.

    `censored` lists the columns that hold a censored count in any row. `guided` adds the look ahead of `guide`.
    """
    lanes = lanes or (2 * register_lanes() if lineage else None)  # it runs seldom, and so compiles in half the time
    return _compile(
        network, lanes, lambda call: _filter(call, PROPOSALS[proposal], shortcut, lineage, censored, guided)
    )


@lru_cache(maxsize=256)
def path_kernel(network: Network) -> Compiled:
    """Carries path i of the parents to place i of the pool, with drawn observations after what it holds."""
    return _compile(network, None, _paths)


def _compile(network: Network, lanes: int | None, body: Callable[["_Call"], None]) -> Compiled:
    module = ir.Module()
    with define(module, "kernel", SIGNATURE, lanes or register_lanes() * _REGISTERS) as kernel:
        for argument in kernel.args:
            if argument.type != FLOAT:
                argument.add_attribute("noalias")
        body(_Call(network, kernel.args))
        builder().ret(INT(0))
    return compile_module(module, "kernel", crowded=network.method in ("gillespie", "langevin"))


class _Call:
    """A kernel's arguments, unpacked."""

    def __init__(self, network: Network, arguments: Sequence[ir.Argument]) -> None:
        controls, wanted, *arrays = arguments
        self.network, self.controls, self.wanted = network, Fields(controls, at.CONTROLS), Lanes(wanted)
        parameters, self.row, parents, pool = map(Memory, arrays)
        self.seen = [self.row[at.VALUES + i] for i in range(len(network.columns))]
        covariates = self.row + at.VALUES + len(network.columns)
        self.fixed: dict[Symbol, Lanes] = {Name(name): parameters[i] for i, name in enumerate(network.parameters)}
        own = parameters + self.row[at.GROUP].to_int()
        self.fixed |= {Name(name): own[network.first_place(name)] for name in network.by_group}
        self.fixed |= {Name(name): covariates[i] for i, name in enumerate(network.covariates)}
        self.censored_ends = covariates + len(network.covariates)
        self.capacity = self.controls.capacity
        self.parents = lambda field: parents + self.capacity * field
        self.pool = lambda field: pool + self.capacity * field
        self.done = Cell(self.controls.done, shared=True)
        self.ticks = Cell(self.controls.ticks, shared=True)
        self.continuous = network.continuous

    def tick(self) -> None:
        """Now and then take the interpreter's lock, let it run its signal handlers, and leave if one raises."""
        self.ticks.value += 1
        with when((self.ticks.value & (_TICKS - 1)) == 0, likely=False):
            held = external("PyGILState_Ensure", INT32)
            raised = external("PyErr_CheckSignals", INT32)
            external("PyGILState_Release", ir.VoidType(), held.ir)
            with when(Lanes(builder().sext(raised.ir, INT)) < 0):
                builder().ret(INT(1))

    @contextmanager
    def blocks(
        self, more: Callable[[], Lanes], overshot: Callable[[Sequence[Lanes]], Lanes]
    ) -> Iterator[tuple[Block, Lanes]]:
        """Loop over blocks while `more()`, giving each with its simulations' numbers."""
        with loop() as go_on:
            numbers = lane_numbers() + self.done.value
            within_cap = small_to_float(numbers) < self.controls.max_sims.to_float()  # AVX2 compares reals sooner
            yield (
                Block(
                    network=self.network,
                    fixed=self.fixed,
                    seen=self.seen,
                    state=[Cell(0.0) for _ in self.network.state],
                    fate=Cell(where(within_cap, Fate.ALIVE, Fate.DEAD)),
                    log_ratio=Cell(0.0),
                    stream=Stream.keyed(self.controls.key, self.controls.row, numbers),
                    begin=self.row[at.BEGIN],
                    duration=self.row[at.DURATION],
                    steps=self.row[at.STEPS].to_int(),
                    events=self.row[at.EVENTS].to_int(),
                    forgiving=self.row[at.FORGIVING] > 0,
                    overshot=overshot,
                    tick=self.tick,
                ),
                numbers,
            )
            self.done.value += width()
            self.tick()
            go_on((self.done.value < self.controls.max_sims) & more())
        self.controls.done = least(self.done.value, self.controls.max_sims)
        self.controls.ticks = self.ticks.value


def _draw_initial(call: _Call, block: Block) -> None:
    for name, distribution in call.network.initial:
        species = call.network.species.index(name)
        value = law_of(distribution, block.scope(), call.continuous).draw(block.stream)
        if call.continuous and not (name in call.network.reals or distribution.exact):
            value = where(value < 0, 0.0, value)
        value, valid = as_state(call.network, name, value)
        block.end(~valid, Fate.BAD_INITIAL + species)
        block.state[species].value = value


def _draw_ancestors(call: _Call, block: Block) -> Lanes:
    """Each lane picks its own ancestor independently, by the alias table if the weights differ."""
    count, slot = call.controls.parents, Cell(-1.0)
    species = list(enumerate(block.state[: len(call.network.carried)], at.STATE))
    with when(count == 1):
        for field, cell in species:
            cell.value = call.parents(field)[0]
    with when(count > 1):
        point = block.stream.uniform() * count.to_float()
        slot.value = least(floor(point), count.to_float() - 1)
        with when(call.controls.weighted > 0):
            index = small_to_int(slot.value)
            stays = point - slot.value < call.parents(at.CUTOFF)[index]
            slot.value = where(stays, slot.value, call.parents(at.ALIAS)[index])
        for field, cell in species:
            cell.value = call.parents(field)[small_to_int(slot.value)]
    return slot.value


def _overshoot(call: _Call, shortcut: bool) -> Callable[[Sequence[Lanes]], Lanes]:
    """The test that a path can no longer match: a sum that only rises, such as the deaths so far, is past its datum.

    A missing value is NaN, and so is never passed.
    """
    bounds: dict[bytes, tuple[OneWay, Lanes]] = {}
    for form in call.network.one_way if shortcut else ():
        if not form.conserved:
            target = constant(sum(sign * (call.seen[c.column] - c.constant) for sign, c in form.terms))
            bounds.setdefault((form.coefficients @ call.network.stoichiometry).tobytes(), (form, target))
    checked = list(bounds.values())[:_MOST_OVERSHOOTS]
    return lambda state: reduce(
        lambda a, b: a | b,
        [combination(form.coefficients, state) > target for form, target in checked],
        constant(False),
    )


def _law_of_column(call: _Call, block: Block, distribution: Distribution) -> Law:
    """A Langevin count can be negative, and is then observed as 0. A total that runs on keeps its own value."""
    scope = dict(block.scope())
    for part in call.network.state if call.continuous else ():
        if isinstance(part, Count) and part not in call.network.fractional:
            scope[part] = most(scope[part], 0.0)
    return law_of(distribution, scope, call.continuous)


def _observe(call: _Call, block: Block, noise: Stream) -> list[Lanes]:
    return [_law_of_column(call, block, law).draw(noise) for law in call.network.observations]


def _stored(call: _Call, block: Block, censored: Sequence[int] = ()) -> list[Lanes]:
    """What a particle holds. A total starts again from 0 after a row at which its column has a value."""
    scope = dict(block.scope())
    for total in call.network.totals:
        closed = is_number(call.seen[total.column])
        if total.column in censored:
            closed |= is_number(call.censored_ends[2 * censored.index(total.column)])
        scope[total] = where(closed, 0.0, scope[total])
    return [scope[part] for part in call.network.stored]


def _log_chance_covered(distribution: Distribution, law: Law, low: Lanes, high: Lanes) -> Lanes:
    """The log probability of the counts that a censored cell covers. It is 0 where the ends are NaN."""
    if distribution.exact:
        return where((law.arguments[0] < low) | (law.arguments[0] > high), -INF, 0.0)
    chance = Cell(0.0)
    with when(is_number(low)):
        chance.value = law.log_chance_between(low, high)
    return chance.value


def _weigh(call: _Call, block: Block, censored: Sequence[int]) -> tuple[Lanes, Lanes]:
    """Each lane's log weight and success for the row's observed values."""
    log_weight = log_success = constant(0.0)
    undefined = []
    for column, (distribution, y) in enumerate(zip(call.network.observations, call.seen, strict=True)):
        law, present = _law_of_column(call, block, distribution), is_number(y)
        density, success = law.log_density(y)
        if column in censored:  # a censored cell's weight and its success are both the chance of what it covers
            low, high = (call.censored_ends[2 * censored.index(column) + end] for end in (0, 1))
            chance = _log_chance_covered(distribution, law, low, high)
            density, success = where(present, density, chance), where(present, success, chance)
            present |= is_number(low)
        ruled_out = (law.proper & (density == -INF)) | (law.collapsed & (law.point != y))
        block.end(present & ruled_out, Fate.DEAD)
        undefined.append(present & ~(law.proper & (density < INF)))
        log_weight += where(present, density, 0.0)
        log_success += where(present, success, 0.0)
    for column, bad in enumerate(undefined):  # only now, since another column may have ruled the path out
        block.end(bad, Fate.BAD_OBSERVATION + column)
    block.end((log_weight == -INF), Fate.DEAD)
    if all(distribution.exact for distribution in call.network.observations):
        return constant(0.0), constant(1.0)
    return log_weight, exp(log_success)


def _filter(
    call: _Call, kind: type[Forward], shortcut: bool, lineage: bool, censored: Sequence[int], guided: bool
) -> None:
    carried, guides = len(call.network.carried), call.censored_ends + 2 * len(censored)
    size, gathered = Cell(call.controls.size, shared=True), Cell(0.0, shared=True)

    def more() -> Lanes:
        needed = (call.done.value < call.controls.min_sims) | (gathered.value < call.wanted)
        return needed & is_number(gathered.value) & (size.value + width() <= call.capacity)

    with call.blocks(more, _overshoot(call, shortcut)) as (block, numbers):
        with when(call.row[at.FIRST] > 0, likely=False):
            _draw_initial(call, block)
        parent, noise = _draw_ancestors(call, block), block.stream.fork()
        before = log_guide(guides + guide.NUMBERS * carried, block.values()[:carried]) if guided else None
        block.load = Cell(0.0) if lineage else None
        proposal = kind(block)
        SIMULATORS[call.network.method](block, proposal)
        proposal.finish()
        log_weight, of_observation = _weigh(call, block, censored)
        success = proposal.success(of_observation)
        fate = block.fate.value
        kept = fate != Fate.DEAD
        with when(kept):
            state = _stored(call, block, censored)
            if before is not None:
                block.log_ratio.value += log_guide(guides, state[:carried]) - before
            if block.load is not None:
                state += [*_observe(call, block, noise), block.load.value, parent]
            fields = {
                at.NUMBER: small_to_float(numbers),
                at.LOG_WEIGHT: log_weight + block.log_ratio.value,
                at.SUCCESS: where(block.alive(), success, -fate),
                **dict(enumerate(state, at.STATE)),
            }
            size.value += append([(call.pool(field) + size.value, x) for field, x in fields.items()], kept)
            gathered.value += where(block.alive(), success, where(kept, NAN, 0.0)).sum()  # NaN marks a fault
    call.controls.size = size.value


def _paths(call: _Call) -> None:
    with call.blocks(lambda: constant(True), _overshoot(call, False)) as (block, _):
        with when(call.row[at.FIRST] > 0):
            _draw_initial(call, block)
        with when(call.row[at.FIRST] == 0):
            for field, cell in enumerate(block.state[: len(call.network.carried)], at.STATE):
                cell.value = (call.parents(field) + call.done.value).read_block()
        noise = block.stream.fork()  # how far the simulator takes a stream depends on the whole block
        SIMULATORS[call.network.method](block, Forward(block))
        observed = _observe(call, block, noise)
        for column, value in enumerate(observed):
            undefined = ~is_number(value)
            for symbol in symbols(*call.network.observations[column].arguments):
                if symbol.name in call.network.covariates:  # without it, the observation is simply missing
                    undefined &= is_number(call.fixed[Name(symbol.name)])
                elif symbol.name in call.network.unset:  # likewise at the start, before any step has set it
                    undefined &= block.steps > 0
            block.end(undefined, Fate.BAD_OBSERVATION + column)
        values = [*_stored(call, block), *observed]
        for field, value in [(at.SUCCESS, -block.fate.value), *enumerate(values, at.STATE)]:
            (call.pool(field) + call.done.value).write_block(value)
