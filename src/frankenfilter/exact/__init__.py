"""Exact likelihoods of small jump and tau-leap models, in NumPy and SciPy, so that they can judge the engine."""

from .forward import ExactLikelihood

__all__ = ["ExactLikelihood"]
