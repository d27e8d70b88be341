"""A chapter's parameters: those that it declares, and those that a reader has changed."""

import ast
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..support.errors import InputError, real, shown, suggestion, whole
from .records import git, sources

T = TypeVar("T")
SCALES = ("quick", "paper")
_INJECTED = "# Parameters\n"  # begins the cell that papermill adds


class Parameter(NamedTuple):
    default: str  # as it is written
    meaning: str


class Chapter(NamedTuple):
    name: str
    changed: dict[str, Any]  # the parameters, other than the scale, that do not have their defaults
    scale: str
    seed: int
    history: Sequence[str] = ()  # the cells that have run. IPython adds each one to this list as it starts

    def edited(self) -> bool:
        """Whether a reader has run any code that the book's own notebook lacks. A build trusts its notebooks."""
        if "FRANKENFILTER_BOOK" in os.environ:
            return False
        ran = {cell.strip() for cell in self.history if cell.strip() and not cell.startswith(_INJECTED)}
        return bool(ran and ran - _published_code(self.name))


@cache
def _published_code(name: str) -> set[str]:
    """In a checkout, a reader may have saved edits over the notebook. So it is taken as it was committed."""
    path = f"notebooks/{name}.ipynb"
    text = git("show", f"HEAD:{path}") or (sources() / path).read_text(encoding="utf-8")
    return {"".join(cell["source"]).strip() for cell in json.loads(text)["cells"]}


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
    history = values.get("In", ())
    injected = [cell for cell in history if cell.startswith(_INJECTED)]
    for given in re.findall(r"^(\w+) *=", "\n".join(injected), re.M):
        if given not in declared:
            raise InputError(f"this chapter has no parameter {given!r}. {suggestion(given, declared)}")
    if (scale := values.get("scale", "quick")) not in SCALES:
        raise InputError(f"there is no scale {shown(scale)}. {suggestion(scale, SCALES)}")
    return Chapter(name, changes(declared, values), scale, whole("seed", values.get("seed", 1), least=0), history)


def several(name: str, value: Any, each: Callable[[str, Any], T] = real) -> list[T]:  # type: ignore[assignment]
    """A parameter that lists numbers, as in "20,40", or is one number. `each` checks them, and may be `whole`."""
    parts = value if isinstance(value, list | tuple) else str(value).strip("[]() ").rstrip(",").split(",")
    return [each(f"each entry of {name}", part) for part in parts]
