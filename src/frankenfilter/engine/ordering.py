"""Ancestors in the order of their states, for correlated PMMH.

Two runs that share a key share their uniform numbers. If the same number also picks a like ancestor in both, the runs
stay alike, and so their estimates share their noise. The order affects only that: any order is unbiased.
"""

import numpy as np

from .codegen.compiler import jit
from .codegen.random import GOLDEN, MIXERS

unsigned = np.uint64  # an unsigned index spares numba its test for a negative one
_ALL_BUT_SIGN = 2**63 - 1


@jit
def sort_roughly(fields: np.ndarray, size: int, scores: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    """Put the particles' places into `order`: by the first of their `fields`, then by the next, and so on.

    It is a counting sort into `size` buckets, so near neighbours may tie. `scores` and `starts` are room to work in.
    """
    scores[:size], cells = 0.0, 1.0
    for field in range(len(fields)):
        values = fields[field]
        low, high = extremes(values, size)
        if low < high and cells < size:
            whole = low % 1 == 0 and high % 1 == 0  # counts have a cell each, and other values fill all the buckets
            span = high - low + 1 if whole else (high - low) * (1 + 1e-9)
            own_cells = span if whole else float(size)
            scale = own_cells / span
            for i in range(size):
                scores[i] = scores[i] * own_cells + (values[i] - low) * scale
            cells *= own_cells
    starts[: size + 1], scale = 0, size / cells
    for i in range(size):
        bucket = np.floor(scores[i] * scale)
        scores[i] = bucket if 0 <= bucket < size else size - 1  # even if a state is too large for the sums above
    for i in range(size):
        starts[unsigned(int(scores[i]) + 1)] += 1
    for i in range(size):
        starts[i + 1] += starts[i]
    for i in range(size):
        own = unsigned(int(scores[i]))
        order[unsigned(starts[own])] = i
        starts[own] += 1


@jit
def systematic(
    weights: np.ndarray, order: np.ndarray, size: int, offset: float, ends: np.ndarray, out: np.ndarray
) -> None:
    """Fill `size` slots of `out` with particles, in their `order`, by systematic resampling.

    The `weights` have a mean of 1. They are laid end to end from the uniform `offset`, and a slot takes the one that
    covers its upper edge. So a particle's expected number of slots is its weight. `ends` is room to work in.
    """
    ends[: size + 1], reached = 0, offset
    for i in range(size - 1):
        reached += weights[unsigned(order[i])]
        ends[unsigned(min(int(reached), size))] += 1
    passed = 0
    for slot in range(size):
        passed += ends[slot]
        out[slot] = order[unsigned(passed)]


@jit
def hashed(z: np.uint64) -> np.uint64:
    """By SplitMix64's hash."""
    z = (z ^ (z >> unsigned(30))) * unsigned(MIXERS[0])
    z = (z ^ (z >> unsigned(27))) * unsigned(MIXERS[1])
    return z ^ (z >> unsigned(31))


@jit
def row_uniform(key: int, row: int) -> float:
    """A uniform number for the row, apart from those of its simulations."""
    z = hashed(unsigned(key) * unsigned(MIXERS[0]) + unsigned(row + 1) * unsigned(GOLDEN))
    return (z >> unsigned(11)) * 2.0**-53


@jit
def extremes(values: np.ndarray, size: int) -> tuple[float, float]:
    """The least and the greatest, found among the doubles' bits, since numba can vectorise that only for integers."""
    bits, low, high = values.view(np.int64), _ALL_BUT_SIGN, ~_ALL_BUT_SIGN
    for i in range(size):
        low, high = min(low, _in_order(bits[i])), max(high, _in_order(bits[i]))
    return np.int64(_in_order(low)).view(np.float64), np.int64(_in_order(high)).view(np.float64)


@jit
def _in_order(bits: int) -> int:
    """Flip all but the sign of a negative double's bits. The integers then sort as the doubles do. It undoes itself."""
    return bits ^ ((bits >> 63) & _ALL_BUT_SIGN)
