"""A table or a file, to validated observations."""

from .checks import known_start, read_observations
from .observations import Data, Observations, read_design, read_pattern
from .summary import what_was_read

__all__ = [
    "Data",
    "Observations",
    "known_start",
    "read_design",
    "read_observations",
    "read_pattern",
    "what_was_read",
]
