"""beta_binomial(n, a, b): a binomial whose p is drawn from beta(a, b). Success is relative to about the best n."""

import math

from . import negative_binomial
from .family import COUNT, Family, InModel, Lanes, Maths, Stream


def draw(maths: Maths, stream: Stream, n: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """With tiny shapes both gammas may round to 0, and p is then all but sure to be 0 or 1."""
    hits, misses = stream.gamma(a), stream.gamma(b)
    extreme = maths.where(stream.uniform() * (a + b) < a, 1.0, 0.0)
    return stream.binomial(n, maths.where(hits + misses > 1e-300, hits / (hits + misses), extreme))


def _log_chance(maths: Maths, y: Lanes, n: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """It is the law of one negative binomial count given its sum with another, of sizes a and b."""

    def log_count(count: Lanes, size: Lanes) -> Lanes:
        return negative_binomial.log_density(maths, count, n * size / (a + b), size)[0]

    return maths.least(log_count(y, a) + log_count(n - y, b) - log_count(n, a + b), 0.0)


def log_density(maths: Maths, y: Lanes, n: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    log_f = maths.where(y <= n, _log_chance(maths, y, n, a, b), -math.inf)
    best_n = maths.most(maths.floor(y * (a + b - 1) / a), y)
    log_success = maths.least(log_f - _log_chance(maths, y, best_n, a, b), 0.0)
    return log_f, maths.where(log_f > -math.inf, log_success, -math.inf)


FAMILY = Family(
    "beta_binomial",
    ("n", "a", "b"),
    valid=lambda n, a, b: (n >= 0) & (a > 0) & (b > 0),
    needs="a whole n >= 0, a > 0 and b > 0",
    whole=("n",),
    model=InModel(values=COUNT, centre="n * a / (a + b)", draw=draw, log_density=log_density, zero_at_zero=True),
    scipy=lambda stats, n, a, b: (stats.betabinom, (n, a, b)),
)
