"""A model as frozen, validated data."""

from .model import Model, load_model

__all__ = ["Model", "load_model"]
