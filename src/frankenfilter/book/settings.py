"""A chapter's parameters: those that it declares, and those that a reader has changed."""

import ast
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..support.errors import InputError, real, shown, suggestion, whole
from .records import sources

T = TypeVar("T")
SCALES = ("quick", "paper")


class Parameter(NamedTuple):
    default: str  # as it is written
    meaning: str


class Chapter(NamedTuple):
    name: str
    changed: dict[str, Any]  # the parameters, other than the scale, that do not have their defaults
    scale: str
    seed: int


def cells(notebook: Path) -> list[dict]:
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def parameters(notebook: Path) -> dict[str, Parameter]:
    """Those of its parameters cell, each with the comment on its line."""
    tagged = [cell for cell in cells(notebook) if "parameters" in cell["metadata"].get("tags", [])]
    lines = re.findall(r"^(\w+) *= *(.*?)(?:  # (.*))?$", "\n".join("".join(cell["source"]) for cell in tagged), re.M)
    return {name: Parameter(default, meaning) for name, default, meaning in lines}


def changes(declared: Mapping[str, Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those values that differ from their defaults. 2000, 2e3 and "2000" are one value."""

    def normal(value: Any) -> Any:
        try:
            return float(value)
        except (TypeError, ValueError):
            return str(value)

    return {
        name: values[name]
        for name, parameter in declared.items()
        if name != "scale" and name in values and normal(values[name]) != normal(ast.literal_eval(parameter.default))
    }


def read_chapter(name: str, values: Mapping[str, Any]) -> Chapter:
    """From a notebook's variables, just after its parameters are set. It refuses a name that papermill added."""
    declared = parameters(sources() / "notebooks" / f"{name}.ipynb")
    injected = [cell for cell in values.get("In", []) if cell.startswith("# Parameters\n")]
    for given in re.findall(r"^(\w+) *=", "\n".join(injected), re.M):
        if given not in declared:
            raise InputError(f"this chapter has no parameter {given!r}. {suggestion(given, declared)}")
    if (scale := values.get("scale", "quick")) not in SCALES:
        raise InputError(f"there is no scale {shown(scale)}. {suggestion(scale, SCALES)}")
    return Chapter(name, changes(declared, values), scale, whole("seed", values.get("seed", 1), least=0))


def several(name: str, value: Any, each: Callable[[str, Any], T] = real) -> list[T]:  # type: ignore[assignment]
    """A parameter that lists numbers, as in "20,40", or is one number. `each` checks them, and may be `whole`."""
    parts = value if isinstance(value, list | tuple) else str(value).strip("[]() ").rstrip(",").split(",")
    return [each(f"each entry of {name}", part) for part in parts]
