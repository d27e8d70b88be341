"""The distributions that a model file may name. Each has a file here, which defines its FAMILY."""

from importlib import import_module
from pkgutil import iter_modules

from .family import Family

_NAMES = [module.name for module in iter_modules(__path__) if module.name not in ("family", "exact")]
FAMILIES: dict[str, Family] = {name: import_module(f".{name}", __name__).FAMILY for name in _NAMES}
