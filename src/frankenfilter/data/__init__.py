"""A table or a file, to validated observations."""

from .checks import first_impossible, read_observations
from .observations import Data, Observations, read_design

__all__ = ["Data", "Observations", "first_impossible", "read_design", "read_observations"]
