"""The one filter loop: Algorithm 4 of the paper, over a kernel that simulates in blocks.

`stop` is the paper's stopping rule, `_simulate` finds the crossing that it needs, and `run_filter` runs the rows.
Whatever a block simulated beyond the rule's last simulation is thrown away unseen, so the result is that of the serial
algorithm, which is `reference.frankenfilter`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from .codegen.compiler import jit
from .kernel import SIGNATURE
from .layout import FIRST, MAX_LANES, NUMBER, SUCCESS
from .ordering import unsigned
from .resampling import make_parents

FINISHED, POOL_FULL, FAULT = range(3)
NEVER = 2**62  # the crossing index of a row that does not reach its target


class StoppingRule(NamedTuple):
    success: Any  # the target s. A filter gives one for all rows or a tuple, and the loop takes an array
    min_sims: int  # the floor
    max_sims: int  # the cap
    threshold: bool = False  # give 0 at the cap, as the biased Algorithm 1 does


class Series(NamedTuple):
    """What is filtered."""

    kernel: int  # the address of its machine code
    schedule: np.ndarray  # a line for each row of the data
    keys: np.ndarray  # each row's key


class Workspace(NamedTuple):
    """What a run writes. `layout` describes each."""

    pools: np.ndarray
    queue: np.ndarray  # room for making an alias table
    controls: Any
    report: np.ndarray


class Gathered(NamedTuple):
    """One row's simulations."""

    status: int
    tau: int  # the number, from 1, of the simulation at which the success reached the target
    success: float
    size: int  # how many of them are in the pool. After a FAULT, the faulty one's place there


@jit
def stop(tau: int, min_sims: int, max_sims: int) -> tuple[int, int]:
    """The stopping rule: how many simulations are run, and how many of the first are kept.

    `tau` is the crossing index: the number of the simulation at which the success reaches the target.

    The estimate is the mean weight of those that are kept, and they are the next row's ancestors. The simulation that
    reaches the target is left out unless the floor needs it, which is what makes the estimate unbiased.
    """
    run = max(min_sims, min(max_sims, tau))
    kept = max(min_sims, 1, min(max_sims, tau - 1))
    return run, kept


@intrinsic
def _call(_: Any, *argument_types: Any) -> Any:
    """Call a kernel by address, and pass on any exception that a signal handler left."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        address, *values = (builder.extract_value(packed[0], i) for i in range(len(signature.args[0])))
        arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[0][1:], values, strict=True)
        ]
        arguments[0] = builder.bitcast(arguments[0], SIGNATURE.args[0])  # the controls, which numba holds as bytes
        raised = builder.call(builder.inttoptr(address, SIGNATURE.as_pointer()), arguments)
        with builder.if_then(builder.icmp_signed("!=", raised, raised.type(0)), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(argument_types)), generate


@jit
def call_kernel(
    kernel: int,
    controls: Any,
    values: np.ndarray,
    row: np.ndarray,
    parents: np.ndarray,
    pool: np.ndarray,
) -> None:
    """For a kernel of plain paths, which has no success to gather."""
    _call(kernel, controls, 0.0, values, row, parents, pool)


@jit
def run_filter(
    series: Series, values: np.ndarray, rule: StoppingRule, work: Workspace, needed: float, begin: int
) -> tuple[int, float, int]:
    """A status, the log of the likelihood estimate at the parameter `values`, and the simulations that it took.

    It fills the report up to `controls.row`, and leaves in `controls.size` how many particles that row keeps. A `begin`
    above 0 goes on from where the last call ended. It gives -inf as soon as the estimate is sure to be below `needed`.
    """
    controls = work.controls
    controls.capacity, controls.min_sims = work.pools.shape[2], rule.min_sims
    log_likelihood, simulations = 0.0, 0
    for row in range(begin, len(series.schedule)):
        pool, parents = work.pools[row % 2], work.pools[1 - row % 2]
        target = rule.success[row]
        cap = _useful_cap(target, rule.min_sims, rule.max_sims, log_likelihood - needed)
        controls.key, controls.row, controls.max_sims = series.keys[row], row, cap

        found = _simulate(series.kernel, controls, values, series.schedule[row], parents, pool, target)
        controls.size = found.size
        if found.status != FINISHED:
            return found.status, 0.0, simulations
        run, kept = stop(found.tau, rule.min_sims, cap)
        if controls.size and pool[NUMBER, controls.size - 1] >= kept:  # the crossing simulation, which is left out
            controls.size -= 1

        capped = found.success < target or (rule.threshold and run == rule.max_sims)
        # The estimate is 0 if nothing matched, at a hard threshold, or at a cap that early rejection has lowered.
        dead = controls.size == 0 or (capped and (rule.threshold or cap < rule.max_sims))
        last = row + 1 < len(series.schedule) and series.schedule[row + 1, FIRST] > 0
        factor = -math.inf if dead else make_parents(pool, work.queue, controls, last) - math.log(kept)
        entry = work.report[row]
        entry.log_likelihood, entry.simulations, entry.success, entry.capped = factor, run, found.success, capped
        log_likelihood, simulations = log_likelihood + factor, simulations + run
        if dead or log_likelihood < needed:
            return FINISHED, -math.inf, simulations
    return FINISHED, log_likelihood, simulations


@jit
def _simulate(
    kernel: int,
    controls: Any,
    values: np.ndarray,
    row: np.ndarray,
    parents: np.ndarray,
    pool: np.ndarray,
    target: float,
) -> Gathered:
    """Call the kernel until it has made all the simulations that `stop` asks for, and read them in order."""
    controls.done = controls.size = 0
    if row[FIRST]:
        controls.parents = 0
    numbers, successes = pool[NUMBER], pool[SUCCESS]
    tau, run, success, size = NEVER, controls.max_sims, 0.0, 0
    while controls.done < run:
        if controls.size + MAX_LANES > pool.shape[1]:
            return Gathered(POOL_FULL, tau, success, size)
        _call(kernel, controls, target - success, values, row, parents, pool)
        for i in range(size, controls.size):
            number, amount = numbers[unsigned(i)], successes[unsigned(i)]
            if number >= run:
                break
            if amount < 0:  # the kernel marks a fault by a negative success
                return Gathered(FAULT, tau, success, i)
            if success < target <= success + amount:
                tau = int(number) + 1
                run, _ = stop(tau, controls.min_sims, controls.max_sims)
            success, size = success + amount, i + 1
    return Gathered(FINISHED, tau, success, size)


@jit
def _useful_cap(target: float, min_sims: int, max_sims: int, log_margin: float) -> int:
    """Early rejection: the simulations after which a row that is still short of its target ends the run.

    `log_margin` is how far the log estimate so far is above the one needed. Suppose that weights are no greater than
    their successes, and successes no greater than 1. Then no later row's factor is above 1, and a row that is short of
    its target after n simulations has a factor below target / n. So past target * margin, the chain is sure to reject.
    """
    if log_margin == math.inf:
        return max_sims
    return int(min(max(target * math.exp(min(log_margin, 500.0)) + 1, min_sims), max_sims))
