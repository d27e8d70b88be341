"""binomial(n, p). Success is relative to the best n."""

import math

from .family import COUNT, Family, InModel, Lanes, Maths


def log_density(maths: Maths, y: Lanes, n: Lanes, p: Lanes) -> tuple[Lanes, Lanes]:
    log_f = maths.where(y <= n, maths.log_binomial(y, n - y, p, 1 - p), -math.inf)
    best_n = maths.most(maths.floor(y / p), y)
    log_peak = maths.log_binomial(y, best_n - y, p, 1 - p)
    return log_f, maths.where(log_f > -math.inf, maths.least(log_f - log_peak, 0.0), -math.inf)


FAMILY = Family(
    "binomial",
    ("n", "p"),
    valid=lambda n, p: (n >= 0) & (p >= 0) & (p <= 1),
    needs="a whole n >= 0 and 0 <= p <= 1",
    whole=("n",),
    model=InModel(
        values=COUNT,
        centre="n * p",
        draw=lambda maths, stream, n, p: stream.binomial(n, p),
        log_density=log_density,
        zero_at_zero=True,
    ),
    scipy=lambda stats, n, p: (stats.binom, (n, p)),
)
