"""discrete_uniform(low, high), with both ends included. Success is 1 inside and 0 outside."""

from .family import WHOLE, Family, InModel, Lanes, Maths, Stream
from .uniform import log_inside


def draw(maths: Maths, stream: Stream, low: Lanes, high: Lanes) -> Lanes:
    return maths.least(low + maths.floor((high - low + 1) * stream.uniform()), high)


def log_density(maths: Maths, y: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    log_success = log_inside(maths, y, low, high)
    return log_success - maths.log(high - low + 1), log_success


FAMILY = Family(
    "discrete_uniform",
    ("low", "high"),
    valid=lambda low, high: low <= high,
    needs="whole numbers low <= high",
    whole=("low", "high"),
    model=InModel(
        values=WHOLE,
        centre="(low + high) / 2",
        draw=draw,
        log_density=log_density,
        flat=True,
    ),
    scipy=lambda stats, low, high: (stats.randint, (low, high + 1)),
)
