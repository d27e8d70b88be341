"""Vector code written as ordinary Python.

A `Lanes` stands for one number in each lane of a block. Arithmetic on it computes nothing: it appends a
vector instruction to the function being traced, through llvmlite, numba's own back end. Python's `for` and
`if` therefore run once, while tracing, and unroll over a model's reactions. `loop` and `when` are the
control flow that remains at run time, and a `Cell` is a variable that they can change.

A number that is the same in every lane, such as a parameter, stays a scalar until it meets a vector.
Operations are those of IEEE arithmetic, never reordered, so a lane's result cannot depend on its place.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

from llvmlite import ir

FLOAT, INT, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_I32 = ir.IntType(32)
_TRACE: ContextVar[tuple[ir.IRBuilder, int]] = ContextVar("trace")


@contextmanager
def tracing(into: ir.IRBuilder, lanes: int) -> Iterator[None]:
    token = _TRACE.set((into, lanes))
    try:
        yield
    finally:
        _TRACE.reset(token)


def builder() -> ir.IRBuilder:
    return _TRACE.get()[0]


def width() -> int:
    return _TRACE.get()[1]


def _arithmetic(on_floats: str, on_integers: str, reflected: bool = False) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: "Number") -> "Lanes":
        operands = _align(other, self) if reflected else _align(self, other)
        return Lanes(getattr(builder(), on_floats if self.kind == FLOAT else on_integers)(*operands))

    return method


def _comparison(sign: str) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: "Number") -> "Lanes":
        compare = builder().fcmp_ordered if self.kind == FLOAT else builder().icmp_signed
        return Lanes(compare(sign, *_align(self, other)))

    return method


class Lanes:
    """Doubles, 64-bit integers or truth values. Every comparison with NaN is false."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to us

    def __init__(self, value: ir.Value) -> None:
        self.ir = value
        self.varies = isinstance(value.type, ir.VectorType)
        self.kind = value.type.element if self.varies else value.type

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", reflected=True)
    __and__ = __rand__ = _arithmetic("", "and_")
    __or__ = __ror__ = _arithmetic("", "or_")
    __xor__ = _arithmetic("", "xor")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Lanes":
        return Lanes(builder().fneg(self.ir))

    def __invert__(self) -> "Lanes":
        return self ^ True

    def __abs__(self) -> "Lanes":
        return builtin("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("lanes have no truth value while tracing: use where() or when()")

    def _cast(self, instruction: str, kind: ir.Type) -> "Lanes":
        return Lanes(getattr(builder(), instruction)(self.ir, _vector(kind) if self.varies else kind))

    def bits(self) -> "Lanes":
        return self._cast("bitcast", INT)

    def from_bits(self) -> "Lanes":
        return self._cast("bitcast", FLOAT)

    def to_int(self) -> "Lanes":
        return self._cast("fptosi", INT)

    def to_float(self) -> "Lanes":
        return self._cast("sitofp", FLOAT)

    def packed(self) -> "Lanes":
        """Truth values as the bits of one integer."""
        return Lanes(builder().zext(builder().bitcast(spread(self).ir, ir.IntType(width())), INT))

    def any(self) -> "Lanes":
        return ~self.packed().equals(0) if self.varies else self

    def sum(self) -> "Lanes":
        """The total over the lanes, added in any order."""
        name = f"llvm.vector.reduce.fadd.v{width()}f64"
        total = external(name, FLOAT, FLOAT(-0.0), spread(self).ir)
        total.ir.fastmath.add("reassoc")
        return total


Number = Lanes | float


def _vector(kind: ir.Type) -> ir.VectorType:
    return ir.VectorType(kind, width())


def constant(value: Number, kind: ir.Type = FLOAT) -> Lanes:
    if isinstance(value, Lanes):
        return value
    return Lanes(kind(float(value) if kind == FLOAT else int(value)))


def spread(value: Number) -> Lanes:
    """The value as a vector, even if it is the same in every lane."""
    lanes = constant(value)
    if lanes.varies:
        return lanes
    empty = _vector(lanes.kind)(ir.Undefined)
    first = builder().insert_element(empty, lanes.ir, _I32(0))
    return Lanes(builder().shuffle_vector(first, empty, _vector(_I32)(None)))


def _align(*values: Number) -> list[ir.Value]:
    kind = next((value.kind for value in values if isinstance(value, Lanes)), FLOAT)
    lanes = [constant(value, kind) for value in values]
    return [(spread(v) if any(other.varies for other in lanes) else v).ir for v in lanes]


def lane_numbers() -> Lanes:
    return Lanes(_vector(INT)(list(range(width()))))


def where(condition: Lanes, yes: Number, no: Number) -> Lanes:
    options = _align(yes, no)
    if condition.varies:
        options = [spread(Lanes(option)).ir for option in options]
    return Lanes(builder().select(condition.ir, *options))


def external(name: str, result: ir.Type, *arguments: ir.Value) -> Lanes:
    """Call a function of LLVM's or of the Python interpreter's."""
    module = builder().module
    if name not in module.globals:
        ir.Function(module, ir.FunctionType(result, [argument.type for argument in arguments]), name)
    return Lanes(builder().call(module.globals[name], arguments))


def builtin(name: str, *values: Number) -> Lanes:
    """One of LLVM's element-wise operations, such as sqrt, floor or fmuladd."""
    arguments = _align(*values)
    first = Lanes(arguments[0])
    suffix = (f"v{width()}" if first.varies else "") + ("f64" if first.kind == FLOAT else "i64")
    return external(f"llvm.{name}.{suffix}", first.ir.type, *arguments)


class Cell:
    """A variable. It holds a vector unless `shared` says that all lanes have the one value."""

    def __init__(self, value: Number, shared: bool = False) -> None:
        self._shape = constant if shared else spread
        first = self._shape(value)
        self._kind = first.kind
        with builder().goto_entry_block():
            self._place = builder().alloca(first.ir.type)
        self.value = first

    @property
    def value(self) -> Lanes:
        return Lanes(builder().load(self._place))

    @value.setter
    def value(self, value: Number) -> None:
        builder().store(self._shape(constant(value, self._kind)).ir, self._place)


class Table:
    """Rows of variables, for a row to be chosen at run time. Setting a row changes as many entries as are given."""

    def __init__(self, rows: int, columns: int) -> None:
        self._columns = columns
        with builder().goto_entry_block():
            self._start = builder().alloca(ir.ArrayType(ir.ArrayType(_vector(FLOAT), columns), rows))

    def _place(self, row: Number, column: int) -> ir.Value:
        return builder().gep(self._start, [INT(0), constant(row, INT).ir, INT(column)])

    def __getitem__(self, row: Number) -> list[Lanes]:
        return [Lanes(builder().load(self._place(row, column))) for column in range(self._columns)]

    def __setitem__(self, row: Number, values: Sequence[Number]) -> None:
        for column, value in enumerate(values):
            builder().store(spread(value).ir, self._place(row, column))


class Memory:
    """An array of doubles or integers. Indexing by a vector gathers."""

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
        return Memory(builder().gep(self.pointer, [constant(offset, INT).ir]))

    def __getitem__(self, index: Number) -> Lanes:
        if not (isinstance(index, Lanes) and index.varies):
            return Lanes(builder().load((self + index).pointer))
        addresses = Lanes(builder().ptrtoint(self.pointer, INT)) + (index << 3)
        places = builder().inttoptr(addresses.ir, _vector(self.pointer.type))
        everywhere, unused = spread(constant(True, BOOL)).ir, _vector(FLOAT)(ir.Undefined)
        name = f"llvm.masked.gather.v{width()}f64.v{width()}p0"
        return external(name, _vector(FLOAT), places, _I32(8), everywhere, unused)

    def __setitem__(self, index: Number, value: Number) -> None:
        builder().store(constant(value, self.kind).ir, (self + index).pointer)

    def _block(self) -> ir.Value:
        return builder().bitcast(self.pointer, _vector(self.kind).as_pointer())

    def read_block(self) -> Lanes:
        return Lanes(builder().load(self._block(), align=8))

    def write_block(self, value: Number) -> None:
        builder().store(spread(value).ir, self._block(), align=8)

    def write_kept(self, value: Number, kept: Lanes) -> None:
        external(f"llvm.masked.compressstore.v{width()}f64", ir.VoidType(), spread(value).ir, self.pointer, kept.ir)


@contextmanager
def when(condition: Lanes, likely: bool | None = None) -> Iterator[None]:
    """Run the body if the condition holds in any lane. It then runs for all of them."""
    with builder().if_then(condition.any().ir, likely):
        yield


@contextmanager
def loop() -> Iterator[Callable[[Lanes], None]]:
    """Repeat the body. It calls the function yielded, which leaves the loop unless any lane wants to go on."""
    body, after = builder().append_basic_block("loop"), builder().append_basic_block("after")

    def go_on(condition: Lanes) -> None:
        rest = builder().append_basic_block("rest")
        builder().cbranch(condition.any().ir, rest, after).set_weights([15, 1])
        builder().position_at_end(rest)

    builder().branch(body)
    builder().position_at_end(body)
    yield go_on
    builder().branch(body)
    builder().position_at_end(after)


@contextmanager
def counting(times: int) -> Iterator[Lanes]:
    """A loop over range(times) that is not unrolled while tracing, and so keeps a large model's code small."""
    index = Cell(constant(0, INT), shared=True)
    with loop() as go_on:
        yield index.value
        index.value += 1
        go_on(index.value < times)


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
    """Trace a function of vectors once and call it, which keeps a large model's code small."""

    @wraps(body)
    def call(*values: Any) -> Lanes:
        arguments = [spread(value).ir for value in values]
        module, name = builder().module, f"ff.{body.__name__}"
        if name not in module.globals:
            signature = ir.FunctionType(_vector(FLOAT), [argument.type for argument in arguments])
            with define(module, name, signature, width()) as function:
                function.linkage = "internal"
                builder().ret(spread(body(*map(Lanes, function.args))).ir)
        return Lanes(builder().call(module.globals[name], arguments))

    return call
