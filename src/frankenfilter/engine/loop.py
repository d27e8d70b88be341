"""The one filter loop: Algorithm 4 of the paper, over a kernel that simulates in blocks.

Number a row's simulations 1, 2, ..., and let tau be the first at which their success reaches the target.
The estimate is the mean weight of the first

    N = max(min_sims, 1, min(max_sims, tau - 1)),

and those N are the next row's ancestors. Whatever a block simulated beyond them is thrown away unseen, so
the result is that of the serial algorithm.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .codegen.compiler import jit
from .codegen.lanes import Lanes, tracing
from .codegen.maths import exp
from .kernel import SIGNATURE
from .layout import (
    ALIAS,
    CAPACITY,
    CUTOFF,
    DONE,
    FIRST,
    KEY,
    LEAST,
    LOG_WEIGHT,
    MAX_LANES,
    MOST,
    NUMBER,
    PARENTS,
    ROW,
    SIZE,
    SPECIES,
    STATE,
    SUCCESS,
    WEIGHTED,
)

U = np.uint64  # an unsigned index spares numba its test for a negative one
FINISHED, POOL_FULL, FAULT = range(3)
REPORT = ("log_likelihood", "simulations", "success", "capped")


@intrinsic
def _call(_: Any, *argument_types: Any) -> Any:
    """Call a kernel by address, and pass on any exception that a signal handler left."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        address, *values = (builder.extract_value(packed[0], i) for i in range(len(signature.args[0])))
        arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[0][1:], values, strict=True)
        ]
        raised = builder.call(builder.inttoptr(address, SIGNATURE.as_pointer()), arguments)
        with builder.if_then(builder.icmp_signed("!=", raised, raised.type(0)), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(argument_types)), generate


@intrinsic
def _exp(_: Any, x: Any) -> Any:
    """Our own exponential, which numba can vectorise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with tracing(builder, 1):
            return exp(Lanes(arguments[0])).ir

    return types.float64(types.float64), generate


@jit
def call_kernel(
    kernel: int,
    controls: np.ndarray,
    values: np.ndarray,
    row: np.ndarray,
    parents: np.ndarray,
    pool: np.ndarray,
) -> None:
    _call(kernel, controls, 0.0, values, row, parents, pool)


@jit
def run_filter(
    kernel: int,
    values: np.ndarray,
    needed: float,
    begin: int,
    schedule: np.ndarray,
    keys: np.ndarray,
    targets: np.ndarray,
    min_sims: int,
    max_sims: int,
    threshold: bool,
    pools: np.ndarray,
    queue: np.ndarray,
    controls: np.ndarray,
    report: np.ndarray,
) -> tuple[int, float]:
    """A status and the log of the likelihood estimate. Fills `report` for the rows up to controls[ROW].

    `threshold` makes it the biased Algorithm 1, which gives up at the cap. On a FAULT, controls[SIZE] is
    the faulty particle's place in the row's pool; otherwise it is how many that pool keeps. A `begin` above 0
    goes on from where the last call ended.

    It gives -inf as soon as the estimate is sure to be below `needed`. That takes weights no greater than their
    successes, and successes no greater than 1. Then no row's factor is above 1, and a row that is short of its target
    after n >= min_sims simulations has a factor below target / n.
    """
    controls[CAPACITY], controls[LEAST] = pools.shape[2], min_sims
    log_likelihood = 0.0
    for row in range(begin, len(schedule)):
        pool, parents = pools[row % 2], pools[1 - row % 2]
        target, limit = targets[row], max_sims
        if needed > -math.inf:
            limit = int(min(max(target * math.exp(min(log_likelihood - needed, 500.0)) + 1, min_sims), max_sims))
        controls[KEY], controls[ROW], controls[DONE], controls[SIZE], controls[MOST] = keys[row], row, 0, 0, limit
        if schedule[row, FIRST]:
            controls[PARENTS] = 0

        numbers, successes = pool[NUMBER], pool[SUCCESS]
        success, size, used, kept = 0.0, 0, limit, limit
        while controls[DONE] < used:
            if controls[SIZE] + MAX_LANES > pool.shape[1]:
                return POOL_FULL, 0.0
            _call(kernel, controls, target - success, values, schedule[row], parents, pool)
            for i in range(size, controls[SIZE]):
                number, amount = numbers[U(i)], successes[U(i)]
                if number >= used:
                    break
                if amount < 0:
                    controls[SIZE] = i
                    return FAULT, 0.0
                if success < target <= success + amount:
                    tau = int(number) + 1
                    used, kept = max(min_sims, tau), max(min_sims, 1, tau - 1)
                success, size = success + amount, i + 1
        if size and numbers[size - 1] >= kept:  # the crossing simulation
            size -= 1
        controls[SIZE] = size

        capped = success < target or (threshold and used == max_sims)
        dead = size == 0 or (capped and (threshold or limit < max_sims))
        estimate = -math.inf if dead else _make_parents(pool, size, queue, controls) - math.log(kept)
        report[row, 0], report[row, 1], report[row, 2], report[row, 3] = estimate, used, success, capped
        log_likelihood += estimate
        if dead or log_likelihood < needed:
            return FINISHED, -math.inf
    return FINISHED, log_likelihood


@jit
def _make_parents(pool: np.ndarray, size: int, queue: np.ndarray, controls: np.ndarray) -> float:
    """Make the first `size` particles ready to be drawn by weight, and give the log of their total weight."""
    alike = True
    for field in range(STATE, STATE + controls[SPECIES]):
        alike = alike and _all_equal(pool[field], size)
    log_weights, weights = pool[LOG_WEIGHT], pool[CUTOFF]
    controls[PARENTS], controls[WEIGHTED] = 1 if alike else size, 0
    if _all_equal(log_weights, size):
        return log_weights[0] + math.log(size)
    top = _largest(log_weights, size)
    for i in range(size):
        weights[i] = _exp(log_weights[i] - top)
    total = 0.0
    for i in range(size):
        total += weights[i]
    if not alike:
        controls[WEIGHTED] = 1
        alias_table(weights, pool[ALIAS], queue, size, total)
    return top + math.log(total)


@jit
def _largest(values: np.ndarray, size: int) -> float:
    """Through integers that sort as the doubles do, since only their maximum can be vectorised."""
    bits, best = values.view(np.int64), -(2**63)
    for i in range(size):
        best = max(best, bits[i] ^ ((bits[i] >> 63) & (2**63 - 1)))
    return np.int64(best ^ ((best >> 63) & (2**63 - 1))).view(np.float64)


@jit
def _all_equal(values: np.ndarray, size: int) -> bool:
    equal = True
    for i in range(size):
        equal &= values[i] == values[0]
    return equal


@jit
def alias_table(weights: np.ndarray, alias: np.ndarray, queue: np.ndarray, size: int, total: float) -> None:
    """Turn weights into Walker's cutoffs: slot i gives i with probability weights[i], and else alias[i]."""
    full = int(2.0**62 / size)  # a slot's mass: whole numbers keep the sweep exact, and its steps short
    scale, owners, masses = full * (size / total), queue[0], queue[1]
    light, heavy = 0, size - 1  # light particles queue from the front, and heavy ones from the back
    for i in range(size):
        mass = int(weights[i] * scale)
        place = U(heavy + ((light - heavy) & -(mass < full)))
        owners[place], masses[place], alias[i] = i, mass, i
        light += mass < full
        heavy -= mass >= full
    # Each slot in turn is topped up by the first heavy particle. One that turns light is next in the queue.
    donor, rest = light, masses[light]
    for turn in range(size):
        if donor == size or turn == donor:
            break
        slot = U(owners[turn])
        weights[slot], alias[slot] = masses[turn] * (1 / full), owners[U(donor)]
        rest -= full - masses[turn]
        spent = -(rest < full)
        masses[U(donor)], rest = rest, rest + ((masses[U(donor + 1)] - rest) & spent)
        donor -= spent
