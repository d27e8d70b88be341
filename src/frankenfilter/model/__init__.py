"""A model as frozen, validated data."""

from .model import Model, checked, load_model
from .process import Process

__all__ = ["Model", "Process", "checked", "load_model"]
