"""A look ahead: weights that favour the particles whose hidden states suit the rows still to come.

Let g(x) be any positive guess at the likelihood of the later rows, given the state x at this one. Multiply a particle's
weight by g at its own state, and divide it by the previous row's g at its ancestor's. Along any line of descent these
factors cancel, since g is 1 before a group's first row and at its last. So the estimate is unbiased whatever the guess
is, and a good one spends the simulations on ancestors that have a future. Success is not affected.

Here log g is a sum over the fields. Each term is a parabola, which is flat outside a range, so that g is bounded.
"""

from collections.abc import Sequence

from .codegen.lanes import Lanes, constant
from .codegen.maths import fma, least, most
from .codegen.storage import Memory

LOW, HIGH, CENTRE, SLOPE, CURVE = range(NUMBERS := 5)  # for each field


def log_guide(numbers: Memory, state: Sequence[Lanes]) -> Lanes:
    total = constant(0.0)
    for field, x in enumerate(state):
        own = numbers + NUMBERS * field
        gap = least(most(x, own[LOW]), own[HIGH]) - own[CENTRE]
        total = fma(gap, fma(gap, own[CURVE], own[SLOPE]), total)
    return total
