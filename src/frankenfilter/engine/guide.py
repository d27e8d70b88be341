"""A look ahead: weights that favour the particles whose hidden states suit the rows still to come.

Let g(x) be any positive guess at the likelihood of the later rows, given the state x at this one. Multiply a particle's
weight by g at its own state, and divide it by the previous row's g at its ancestor's. Along any line of descent these
factors cancel, since g is 1 before a group's first row and at its last. So the estimate is unbiased whatever the guess
is, and a good one spends the simulations on ancestors that have a future. Success is not affected.

Here log g is a sum over the fields. Each term is a parabola, which is flat outside a range, so that g is bounded. The
slopes change with the parameters: they are one layer of numbers, plus a layer for each parameter times its `score`.
"""

from collections.abc import Sequence

import numpy as np

from .codegen.lanes import Lanes, constant
from .codegen.maths import fma, least, most
from .codegen.storage import Memory

LOW, HIGH, CENTRE, SLOPE, CURVE = range(NUMBERS := 5)  # for each field


def scores(knots: np.ndarray, point: Sequence[float]) -> np.ndarray:
    """1, and then where each parameter lies among the knots: from -1.7 to 1.7, so that their variance is about 1."""
    places = np.linspace(-1.7, 1.7, len(knots))
    return np.array([1.0, *(np.interp(x, own, places) for x, own in zip(point, knots.T, strict=True))])


def log_guide(numbers: Memory, state: Sequence[Lanes]) -> Lanes:
    total = constant(0.0)
    for field, x in enumerate(state):
        own = numbers + NUMBERS * field
        gap = least(most(x, own[LOW]), own[HIGH]) - own[CENTRE]
        total = fma(gap, fma(gap, own[CURVE], own[SLOPE]), total)
    return total
