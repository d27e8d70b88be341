"""Copies of a user's numba functions that check their indices, so that a slip raises IndexError and harms no memory."""

from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import is_jitted


def with_checked_indices(function: Any) -> Any:
    """To be inlined in the kernel. Every compiled function that it calls is copied and checked too."""
    return _copy(function if is_jitted(function) else numba.njit(function), {}, forceinline=True)


def _names(code: CodeType) -> Iterator[str]:
    """Its global names and attributes, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _copy(compiled: Any, copies: dict[Any, Any], **options: bool) -> Any:
    plain, names = compiled.py_func, set(_names(compiled.py_func.__code__))
    cells = tuple(CellType() for _ in plain.__closure__ or ())
    twin = FunctionType(plain.__code__, dict(plain.__globals__), plain.__name__, plain.__defaults__, cells)
    settings = compiled.targetoptions | options | {"boundscheck": True, "locals": compiled.locals}
    copies[compiled] = copy = numba.jit(**settings)(twin)  # first, since a function may call itself
    modules: dict[ModuleType, ModuleType] = {}

    def checked(value: Any) -> Any:
        if is_jitted(value):
            return copies.get(value) or _copy(value, copies)
        if not isinstance(value, ModuleType):
            return value
        if value not in modules:
            modules[value] = value  # first, since modules may hold each other
            used = {name: checked(vars(value)[name]) for name in names & vars(value).keys()}
            if any(member is not vars(value)[name] for name, member in used.items()):
                modules[value] = ModuleType(value.__name__)
                vars(modules[value]).update(vars(value) | used)
        return modules[value]

    twin.__globals__.update({name: checked(plain.__globals__[name]) for name in names & plain.__globals__.keys()})
    for cell, original in zip(cells, plain.__closure__ or (), strict=True):
        cell.cell_contents = checked(original.cell_contents)
    if not (options or compiled._can_compile):  # a helper with declared types, to which its arguments are cast
        for signature in compiled.nopython_signatures:
            copy.compile(signature)
        copy.disable_compile()
    return copy
