"""Vector code written as ordinary Python: variables and arrays, which unlike `Lanes` can change at run time."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from llvmlite import ir

from . import registers
from .compiler import register_lanes
from .lanes import (
    BOOL,
    FLOAT,
    INT,
    INT32,
    Lanes,
    Number,
    broadcast,
    builder,
    builtin,
    constant,
    external,
    require,
    vector,
    width,
)

_BYTES = 8  # of a double, and of an integer


class _Place:
    """Python would compare a place by identity, take it as true, and iterate over it for ever. Each is an error."""

    __slots__ = ()

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} is a place, and not a value. Use its .value, or index it.")

    __eq__ = __ne__ = __bool__ = __iter__ = _refuse


class Cell(_Place):
    """A variable, of the kind of its first value. If it is `shared`, all lanes have the same value."""

    __slots__ = ("_kind", "_place", "_shared")  # so that a misspelt `.value` is an error

    def __init__(self, value: Number, shared: bool = False) -> None:
        first = constant(value) if shared else broadcast(value)
        self._kind, self._shared = first.kind, shared
        with builder().goto_entry_block():
            self._place = builder().alloca(first.ir.type)
        self.value = first

    @property
    def value(self) -> Lanes:
        return Lanes(builder().load(self._place))

    @value.setter
    def value(self, value: Number) -> None:
        lanes = constant(value, self._kind)
        if self._shared and lanes.varies:
            raise TypeError("a shared Cell holds one value for all lanes, and this one differs among them.")
        builder().store((lanes if self._shared else broadcast(lanes)).ir, self._place)


class Grid(_Place):
    """Rows of real variables, for a row to be chosen at run time. Setting a row changes only the entries given."""

    def __init__(self, rows: int, columns: int) -> None:
        self._rows, self._columns = rows, columns
        with builder().goto_entry_block():
            self._start = builder().alloca(ir.ArrayType(ir.ArrayType(vector(FLOAT), columns), rows))

    def _place(self, row: Number, column: int) -> ir.Value:
        if column >= self._columns or not (isinstance(row, Lanes) or 0 <= row < self._rows):
            raise IndexError(f"the grid has {self._rows} rows and {self._columns} columns.")
        return builder().gep(self._start, [INT(0), _shared_index(row), INT(column)])

    def __getitem__(self, row: Number) -> list[Lanes]:
        return [Lanes(builder().load(self._place(row, column))) for column in range(self._columns)]

    def __setitem__(self, row: Number, values: Sequence[Number]) -> None:
        for column, value in enumerate(values):
            builder().store(broadcast(constant(value, FLOAT)).ir, self._place(row, column))


def _shared_index(index: Number) -> ir.Value:
    if not isinstance(index, Lanes) and index < 0:
        raise IndexError("a traced array does not know its length, so it takes no negative index.")
    if (lanes := constant(index, INT)).varies:
        raise TypeError("this index must be the same in every lane.")
    return lanes.ir


class Memory(_Place):
    """An array of doubles or integers. Indexing doubles by a vector gathers. No index is checked against its end."""

    def __init__(self, pointer: ir.Value) -> None:
        self.pointer = pointer
        self.kind = pointer.type.pointee

    @classmethod
    def table(cls, name: str, values: list[float]) -> "Memory":
        module, kind = builder().module, ir.ArrayType(FLOAT, len(values))
        if name not in module.globals:
            table = ir.GlobalVariable(module, kind, name)
            table.initializer, table.global_constant, table.linkage = kind(values), True, "internal"
        return cls(builder().bitcast(module.globals[name], FLOAT.as_pointer()))

    def __add__(self, offset: Number) -> "Memory":
        return Memory(builder().gep(self.pointer, [_shared_index(offset)]))

    def __getitem__(self, index: Number) -> Lanes:
        if not (isinstance(index, Lanes) and index.varies):
            return Lanes(builder().load((self + index).pointer))
        if self.kind != FLOAT:
            raise TypeError("only an array of doubles can be indexed by a vector.")
        addresses = Lanes(builder().ptrtoint(self.pointer, INT)) + require(index, "an index", INT) * _BYTES
        places = builder().inttoptr(addresses.ir, vector(self.pointer.type))
        name, unused = f"llvm.masked.gather.v{width()}f64.v{width()}p0", vector(FLOAT)(ir.Undefined)
        return external(name, vector(FLOAT), places, INT32(_BYTES), vector(BOOL)(True), unused)

    def __setitem__(self, index: Number, value: Number) -> None:
        builder().store(constant(value, self.kind).ir, (self + index).pointer)

    def _block(self) -> ir.Value:
        return builder().bitcast(self.pointer, vector(self.kind).as_pointer())

    def read_block(self) -> Lanes:
        """One entry for each lane, from the start of the array."""
        return Lanes(builder().load(self._block(), align=_BYTES))

    def write_block(self, value: Number) -> None:
        builder().store(broadcast(constant(value, self.kind)).ir, self._block(), align=_BYTES)


def append(fields: Sequence[tuple[Memory, Lanes]], kept: Lanes) -> Lanes:
    """Write the kept lanes of each value side by side at its place, and give their number.

    It may overwrite up to a block's width from there.
    """
    bits, filled, each = kept.packed(), constant(0, INT), register_lanes()
    values = [broadcast(constant(value, FLOAT)).ir for _, value in fields]
    whole = each > 2 and registers.spans(width(), each)
    for part in range(width() // each if whole else width()):
        own = bits.unsigned_shift(part * each) & (2**each - 1) if whole else bits.unsigned_shift(part) & 1
        for (place, _), value in zip(fields, values, strict=True):
            if whole:
                moved = registers.compressed(builder(), registers.split(builder(), value)[part], own.ir)
            else:  # each lane is written, and one that is not kept is then overwritten
                moved = builder().extract_element(value, INT32(part))
            builder().store(moved, builder().bitcast((place + filled).pointer, moved.type.as_pointer()), align=_BYTES)
        filled += builtin("ctpop", own, kind=INT)
    return filled


class Fields:
    """A NumPy record of 64-bit integers, read and written by name: `controls.size`."""

    def __init__(self, pointer: ir.Value, dtype: np.dtype) -> None:
        vars(self).update(_memory=Memory(pointer), _names=dtype.names)

    def __getattr__(self, name: str) -> Lanes:
        return self._memory[self._place(name)]  # type: ignore[index]

    def __setattr__(self, name: str, value: Number) -> None:
        self._memory[self._place(name)] = value  # type: ignore[index]

    def _place(self, name: str) -> int:
        if name not in (names := vars(self)["_names"]):
            raise AttributeError(f"the record has no field {name!r}. Choose from: {', '.join(names)}.")
        return names.index(name)
