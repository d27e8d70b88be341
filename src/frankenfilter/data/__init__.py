"""A table or a file, to validated observations."""

from .checks import read_observations
from .observations import Data, Observations, read_pattern
from .summary import what_was_read

__all__ = ["Data", "Observations", "read_observations", "read_pattern", "what_was_read"]
