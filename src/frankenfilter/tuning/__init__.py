"""Filling in the settings that a user left out. Pilot runs have their own random numbers, so they bias nothing."""

from .defaults import complete, default_success
from .measured import needs_tuning, tune
from .partial import partial_observation_bound, partial_observation_success
from .pilot import with_peaks
from .proposal import proposals
from .search import search

__all__ = [
    "complete",
    "default_success",
    "needs_tuning",
    "partial_observation_bound",
    "partial_observation_success",
    "proposals",
    "search",
    "tune",
    "with_peaks",
]
