"""negative_binomial(mean, size), with variance mean + mean^2 / size. Success is relative to the best mean."""

from . import poisson
from .family import COUNT, Family, InModel, Lanes, Maths, Stream


def draw(maths: Maths, stream: Stream, mean: Lanes, size: Lanes) -> Lanes:
    """A Poisson count whose mean has a gamma distribution."""
    return poisson.draw(maths, stream, mean * (stream.gamma(size) / size))


def log_density(maths: Maths, y: Lanes, mean: Lanes, size: Lanes) -> tuple[Lanes, Lanes]:
    """It is size / (size + y) times a binomial probability, written as two Poisson counts given their total."""
    total, peak_of = size + y, maths.log_poisson_peak
    log_peak = peak_of(size) + peak_of(y) - peak_of(total) + maths.log(size / total)
    stretch = total / (size + mean)
    log_success = -maths.deviance(size, size * stretch) - maths.deviance(y, mean * stretch)
    return log_peak + log_success, log_success


FAMILY = Family(
    "negative_binomial",
    ("mean", "size"),
    valid=lambda mean, size: (mean >= 0) & (size > 0),
    needs="mean >= 0 and size > 0",
    model=InModel(
        values=COUNT,
        centre="mean",
        draw=draw,
        log_density=log_density,
        zero_at_zero=True,
    ),
    scipy=lambda stats, mean, size: (stats.nbinom, (size, size / (mean + size))),
)
