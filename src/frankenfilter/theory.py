"""The paper's formulas and bounds, as pure functions."""

import math


def success_target(observations: int, relative_variance: float = 1.0) -> float:
    """The target s at which exp(T / (s - 2)) - 1 equals the relative variance wanted."""
    return 2 + observations / math.log1p(relative_variance)
