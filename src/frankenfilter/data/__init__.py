"""A table or a file, to validated observations."""

from .checks import read_observations
from .impossible import first_impossible
from .observations import Data, Observations, read_design, read_pattern

__all__ = ["Data", "Observations", "first_impossible", "read_design", "read_observations", "read_pattern"]
