"""Vector code written as ordinary Python: the loops, branches and functions that remain at run time.

The body of a `with` is traced once. So a value that it changes must be kept in a `Cell`: to assign to a Python variable
would change only what later lines are traced with. That raises a TypeError if the new value is lanes. A plain number
is not watched: `n += 1` adds 1 once, whether the body then runs many times or never.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any

from llvmlite import ir

from .lanes import BOOL, FLOAT, INT, Lanes, broadcast, builder, constant, require, tracing, vector, width
from .storage import Cell

_USERS_FRAME = 2  # from a context manager's generator, past its __enter__


def _variables(frame: FrameType) -> dict[str, object]:
    """A function's variables, and the items and attributes of each."""
    found = dict(frame.f_locals)
    for name, value in frame.f_locals.items():
        if isinstance(value, list | dict):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            found |= {f"{name}[{key!r}]": item for key, item in items}
        else:
            found |= {f"{name}.{key}": item for key, item in getattr(value, "__dict__", {}).items()}
    return found


@contextmanager
def _no_reassignment(frame: FrameType, index: Lanes | None = None) -> Iterator[None]:
    """Refuse a body that gives new lanes, other than a loop's own `index`, to a variable from before it."""
    before = _variables(frame)
    yield
    for name, value in _variables(frame).items():
        if isinstance(value, Lanes) and value is not before.get(name, value) and value is not index:
            raise TypeError(
                f"`{name}` is assigned both before and inside a traced loop or branch, which Python runs only once. "
                "To carry a value, keep it in a Cell. Otherwise give the inner one a name of its own."
            )


@contextmanager
def when(condition: Lanes, likely: bool | None = None) -> Iterator[None]:
    """Run the body if the condition holds in any lane. It then runs for all of them, so use `where` inside it."""
    anywhere = require(condition, "when()", BOOL).any()
    with _no_reassignment(sys._getframe(_USERS_FRAME)), builder().if_then(anywhere.ir, likely):
        yield


@contextmanager
def loop() -> Iterator[Callable[[Lanes], None]]:
    """Repeat the body. It calls the function yielded, which leaves the loop unless any lane wants to go on.

    The body runs in every lane until none wants to. So guard each change, as in `x.value = where(c, new, x.value)`.
    """
    body, after = builder().append_basic_block("loop"), builder().append_basic_block("after")
    exits = []

    def go_on(condition: Lanes) -> None:
        rest = builder().append_basic_block("rest")
        exits.append(builder().cbranch(require(condition, "go_on()", BOOL).any().ir, rest, after))
        exits[-1].set_weights([15, 1])
        builder().position_at_end(rest)

    builder().branch(body)
    builder().position_at_end(body)
    with _no_reassignment(sys._getframe(_USERS_FRAME)):
        yield go_on
    if not exits:
        raise TypeError("this loop would never end. Call go_on(condition) in its body.")
    builder().branch(body)
    builder().position_at_end(after)


@contextmanager
def counting(times: int) -> Iterator[Lanes]:
    """A loop over range(times) that is not unrolled while tracing, and so keeps a large model's code small."""
    if times < 1:
        raise ValueError("a counted loop runs once at least. Skip it with an `if` while tracing.")
    counter = Cell(constant(0, INT), shared=True)
    with loop() as go_on:
        index = counter.value
        with _no_reassignment(sys._getframe(_USERS_FRAME), index):
            yield index
        counter.value += 1
        go_on(counter.value < times)


@contextmanager
def define(module: ir.Module, name: str, signature: ir.FunctionType, lanes: int) -> Iterator[ir.Function]:
    """Trace a new function's body. Its first block is kept for the cells."""
    function = ir.Function(module, signature, name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64  # or every spilt register would straddle two cache lines
    inner = ir.IRBuilder(function.append_basic_block("cells"))
    body = function.append_basic_block("body")
    inner.branch(body)
    inner.position_at_end(body)
    with tracing(inner, lanes):
        yield function


def subroutine(body: Callable[..., Lanes]) -> Callable[..., Lanes]:
    """Trace a function of vectors once and call it, which keeps a large model's code small. It gives real numbers."""

    @wraps(body)
    def call(*values: Any) -> Lanes:
        arguments = [broadcast(value).ir for value in values]
        module, name = builder().module, f"{body.__module__}.{body.__qualname__}"
        if name not in module.globals:
            signature = ir.FunctionType(vector(FLOAT), [argument.type for argument in arguments])
            with define(module, name, signature, width()) as function:
                function.linkage = "internal"
                builder().ret(broadcast(constant(body(*map(Lanes, function.args)), FLOAT)).ir)
        return Lanes(builder().call(module.globals[name], arguments))

    return call
