"""Naming a job by all that its result depends on, so that a stopped run can go on from the jobs that it finished."""

import dis
import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, is_dataclass
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..engine.codegen.compiler import cache_root
from ..model import Model
from ..support.files import source_digest

# No job runs these modules.
_PAGES_ONLY = ("cli", "build", "chapter", "claims", "narrow", "outputs", "pages", "site", "sliders")
_DIGITS = 8  # of an argument. Its last bits may differ between machines


def plain(value: Any) -> Any:
    """For `json.dumps(default=...)`: NumPy's values as Python's."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a job must give numbers, text, arrays, lists and dicts, and not a {type(value).__name__}")


def _described(value: Any) -> Any:
    """An argument, as JSON's types. A function counts by its name, and a dataclass's infinite fields not at all."""
    if isinstance(value, partial):
        return [_described(part) for part in (value.func, value.args, value.keywords)]
    if isinstance(value, Model):
        return _described(value.to_dict())
    if isinstance(value, pd.DataFrame):
        return _described(value.to_dict("list"))
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return _described(value.tolist())
    if is_dataclass(value) and not isinstance(value, type):
        finite = {name: x for name, x in asdict(value).items() if not (isinstance(x, float) and np.isinf(x))}
        return [type(value).__name__, _described(finite)]
    if isinstance(value, dict):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_described(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, float):
        return f"{value:.{_DIGITS}g}"
    return value.__name__ if hasattr(value, "__name__") else str(value)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_described(value)).encode()).hexdigest()


def arguments_of(job: partial) -> str:
    """A digest of a job's arguments. A record holds it, so that the page's grid is known to be the record's."""
    return _digest([job.args, job.keywords])[:16]


def _bodies(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _bodies(constant)


def _uses(value: Any, seen: set[int]) -> Any:
    """A value, or for a function of the notebook's, its code and all that it uses. Its comments do not count."""
    if isinstance(value, partial):
        return _uses([value.func, *value.args, *value.keywords.values()], seen)
    if isinstance(value, dict):
        return {key: _uses(item, seen) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_uses(item, seen) for item in value]
    value = getattr(value, "py_func", getattr(value, "__wrapped__", value))  # through numba's and cache's wrappers
    own = isinstance(value, FunctionType | type) and value.__module__ == "__main__"
    if not own or id(value) in seen:
        return value
    seen.add(id(value))
    if isinstance(value, type):
        return _uses([member for member in vars(value).values() if isinstance(member, FunctionType)], seen)
    bodies = list(_bodies(value.__code__))
    names = [name for body in bodies for name in body.co_names]
    constants = [x for body in bodies for x in body.co_consts if not isinstance(x, CodeType) and x != value.__doc__]
    read = [step.argval for body in bodies for step in dis.get_instructions(body) if step.opname == "LOAD_GLOBAL"]
    outside = [value.__globals__[name] for name in read if name in value.__globals__]
    outside += [value.__defaults__, value.__kwdefaults__, *(cell.cell_contents for cell in value.__closure__ or ())]
    used = _uses([item for item in outside if not isinstance(item, ModuleType)], seen)
    return [[body.co_code.hex() for body in bodies], names, constants, used]


def file_of(job: partial) -> Path:
    """Where a job's result is saved. Its arguments, its code and the package decide that, and no prose does."""
    name = _digest([source_digest(_PAGES_ONLY), arguments_of(job), _uses(job, set())])[:32]
    return cache_root() / "jobs" / f"{name}.json"
