"""Vector code written as ordinary Python: the values.

A `Lanes` stands for one number in each lane of a block. Arithmetic on it computes nothing: it appends a vector
instruction to the function being traced, through llvmlite, numba's own back end. Python's `for` and `if` therefore run
once, while tracing, and unroll over a model's reactions. `flow` has the loops and branches that remain at run time,
and `storage` the variables and arrays.

Lanes are of three kinds: FLOAT, INT and BOOL. An operation either does what NumPy would, or raises a TypeError while
tracing. Kinds never mix by themselves: convert with `to_float()` or `to_int()`.

A number that is the same in every lane, such as a parameter, stays a scalar until it meets a vector.
Operations are those of IEEE arithmetic, never reordered, so a lane's result cannot depend on its place.
"""

import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import NoReturn

import numpy as np
from llvmlite import ir

from . import registers

FLOAT, INT, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
INT32 = ir.IntType(32)
_WORDS = {FLOAT: "real numbers", INT: "whole numbers", BOOL: "truth values"}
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


def _wide_truths() -> bool:
    return registers.spans(width(), 4)


def _truths(value: ir.Value) -> "Lanes":
    """LLVM's own truth values, in the form that suits the processor."""
    wide = isinstance(value.type, ir.VectorType) and _wide_truths()
    return Lanes(registers.widened(builder(), value) if wide else value)


def _operator(sign: str, instructions: dict[ir.Type, str], reflected: bool = False) -> Callable[..., "Lanes"]:
    """`instructions` has LLVM's name for the operation, for each kind that has it."""

    def method(self: "Lanes", other: "Number") -> "Lanes":
        operands = _align(other, self) if reflected else _align(self, other)
        return Lanes(getattr(builder(), instructions[require(self, sign, *instructions).kind])(*operands))

    return method


def _shift(sign: str, instruction: str) -> Callable[..., "Lanes"]:
    shift = _operator(sign, {INT: instruction})

    def method(self: "Lanes", bits: "Number") -> "Lanes":
        if not isinstance(bits, Lanes) and not 0 <= bits < 64:
            raise TypeError(f"{sign} can move 0 to 63 bits, and not {bits}.")
        return shift(self, bits)

    return method


def _comparison(sign: str, *kinds: ir.Type) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: "Number") -> "Lanes":
        compare = builder().icmp_signed
        if self.kind == INT and not isinstance(other, Lanes) and other >= 2**63:
            raise TypeError("whole-number lanes are signed, so compare them only with numbers below 2**63.")
        if require(self, sign, *kinds).kind == FLOAT:
            compare = builder().fcmp_unordered if sign == "!=" else builder().fcmp_ordered
        operands = _align(self, other)
        if registers.is_wide(operands[0]):
            differ = Lanes(builder().xor(*operands))
            return differ if sign == "!=" else ~differ
        if self.kind == FLOAT and isinstance(operands[0].type, ir.VectorType) and _wide_truths():
            return Lanes(registers.compare(builder(), sign, *operands))
        return _truths(compare(sign, *operands))

    return method


class Lanes:
    """Doubles, 64-bit integers or truth values. Every comparison with NaN is false, except !=."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to us

    def __init__(self, value: ir.Value) -> None:
        self.ir = value
        self.varies = isinstance(value.type, ir.VectorType)
        self.kind = BOOL if registers.is_wide(value) else value.type.element if self.varies else value.type

    __add__ = __radd__ = _operator("+", {FLOAT: "fadd", INT: "add"})
    __mul__ = __rmul__ = _operator("*", {FLOAT: "fmul", INT: "mul"})
    __sub__ = _operator("-", {FLOAT: "fsub", INT: "sub"})
    __rsub__ = _operator("-", {FLOAT: "fsub", INT: "sub"}, reflected=True)
    __truediv__ = _operator("/", {FLOAT: "fdiv"})
    __rtruediv__ = _operator("/", {FLOAT: "fdiv"}, reflected=True)
    __and__ = __rand__ = _operator("&", {INT: "and_", BOOL: "and_"})
    __or__ = __ror__ = _operator("|", {INT: "or_", BOOL: "or_"})
    __xor__ = __rxor__ = _operator("^", {INT: "xor", BOOL: "xor"})
    __lshift__ = _shift("<<", "shl")
    __rshift__ = _shift(">>", "ashr")
    unsigned_shift = _shift("unsigned_shift", "lshr")  # >>, but filling with zeros whatever the sign
    __lt__, __le__ = _comparison("<", FLOAT, INT), _comparison("<=", FLOAT, INT)
    __gt__, __ge__ = _comparison(">", FLOAT, INT), _comparison(">=", FLOAT, INT)
    __eq__ = _comparison("==", FLOAT, INT, BOOL)  # type: ignore[assignment]
    __ne__ = _comparison("!=", FLOAT, INT, BOOL)  # type: ignore[assignment]

    def __neg__(self) -> "Lanes":
        return Lanes(builder().fneg(self.ir)) if self.kind == FLOAT else 0 - self

    def __invert__(self) -> "Lanes":
        return self ^ (True if require(self, "~", INT, BOOL).kind == BOOL else -1)

    def __abs__(self) -> "Lanes":
        return builtin("fabs", self) if self.kind == FLOAT else where(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError(
            "lanes have no truth value while tracing. Use where() or when() for `if`, & | ~ for `and`, `or` and `not`, "
            "and least() or most() for min() and max()."
        )

    def __pow__(self, _: object) -> NoReturn:
        raise TypeError("lanes have no **. Write x * x, or use power() of `maths`.")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("NumPy's functions do not work on lanes. Use those of `maths`.")

    def _cast(self, instruction: str, kind: ir.Type) -> "Lanes":
        if registers.is_wide(self.ir):
            return where(self, constant(1, kind), 0)
        return Lanes(getattr(builder(), instruction)(self.ir, vector(kind) if self.varies else kind))

    def bits(self) -> "Lanes":
        """A double's 64 bits, as an integer."""
        return require(self, "bits()", FLOAT)._cast("bitcast", INT)

    def from_bits(self) -> "Lanes":
        return require(self, "from_bits()", INT)._cast("bitcast", FLOAT)

    def to_int(self) -> "Lanes":
        """Rounded towards 0. A truth value gives 0 or 1."""
        return self if self.kind == INT else self._cast("zext" if self.kind == BOOL else "fptosi", INT)

    def to_float(self) -> "Lanes":
        return self if self.kind == FLOAT else self._cast("uitofp" if self.kind == BOOL else "sitofp", FLOAT)

    def packed(self) -> "Lanes":
        """Truth values as the bits of one integer."""
        truths = broadcast(require(self, "packed()", BOOL))
        if registers.is_wide(truths.ir):
            parts = enumerate(registers.split(builder(), truths.ir))
            return reduce(lambda a, b: a | b, [Lanes(registers.signs(builder(), part)) << 4 * i for i, part in parts])
        return Lanes(builder().zext(builder().bitcast(truths.ir, ir.IntType(width())), INT))

    def any(self) -> "Lanes":
        if registers.is_wide(self.ir):
            parts = [builder().bitcast(part, ir.VectorType(INT, 4)) for part in registers.split(builder(), self.ir)]
            either = builder().bitcast(reduce(builder().or_, parts), ir.VectorType(FLOAT, 4))
            return Lanes(registers.signs(builder(), either)) != 0
        return self.packed() != 0 if require(self, "any()", BOOL).varies else self

    def sum(self) -> "Lanes":
        """The total over the lanes, added in any order. It mixes simulations, so no weight or success may use it."""
        name = f"llvm.vector.reduce.fadd.v{width()}f64"
        total = external(name, FLOAT, FLOAT(-0.0), broadcast(require(self, "sum()", FLOAT)).ir)
        total.ir.fastmath.add("reassoc")
        return total


Number = Lanes | float


def require(value: object, use: str, *kinds: ir.Type) -> Lanes:
    """The value, if it is lanes of one of these kinds."""
    if not isinstance(value, Lanes):
        raise TypeError(f"{use} needs lanes, and not a {type(value).__name__}. For a Cell, use its .value.")
    if value.kind not in kinds:
        wanted = " or ".join(_WORDS[kind] for kind in kinds)
        raise TypeError(
            f"{use} needs lanes of {wanted}, and these hold {_WORDS.get(value.kind, value.kind)}. "
            "Convert them with to_float(), to_int() or a comparison."
        )
    return value


def vector(kind: ir.Type) -> ir.VectorType:
    return ir.VectorType(kind, width())


def constant(value: Number, kind: ir.Type | None = None) -> Lanes:
    """A Python number as lanes: by default BOOL if it is True or False, and otherwise FLOAT. Lanes pass through."""
    if isinstance(value, Lanes):
        return value if kind is None else require(value, "this operation", kind)
    truth = isinstance(value, bool | np.bool_)
    if not (truth or isinstance(value, numbers.Real)):
        raise TypeError(f"lanes cannot be combined with a {type(value).__name__}. For a Cell, use its .value.")
    kind = kind or (BOOL if truth else FLOAT)
    if kind == FLOAT:
        return Lanes(FLOAT(float(value)))
    fits = truth if kind == BOOL else value % 1 == 0 and -(2**63) <= value < 2**64
    if not fits:
        raise TypeError(f"lanes of {_WORDS[kind]} cannot be combined with {value!r}. Convert them with to_float().")
    return Lanes(kind(int(value)))


def broadcast(value: Number) -> Lanes:
    """The value as a vector, even if it is the same in every lane."""
    lanes = constant(value)
    if lanes.varies:
        return lanes
    if lanes.kind == BOOL and _wide_truths():
        return Lanes(builder().bitcast(broadcast(-lanes.to_int()).ir, ir.VectorType(INT32, 2 * width())))
    empty = vector(lanes.kind)(ir.Undefined)
    first = builder().insert_element(empty, lanes.ir, INT32(0))
    return Lanes(builder().shuffle_vector(first, empty, vector(INT32)(None)))


def _align(*values: Number) -> list[ir.Value]:
    """The values with one kind, which is that of any lanes among them, and as vectors if any is one."""
    kinds = [value.kind for value in values if isinstance(value, Lanes)]
    kind = kinds[0] if kinds else BOOL if all(isinstance(value, bool) for value in values) else FLOAT
    lanes = [constant(value, kind) for value in values]
    return [(broadcast(one) if any(other.varies for other in lanes) else one).ir for one in lanes]


def lane_numbers() -> Lanes:
    return Lanes(vector(INT)(list(range(width()))))


def where(condition: Lanes, yes: Number, no: Number) -> Lanes:
    """In each lane, `yes` if the condition holds and otherwise `no`. Both are computed."""
    options = _align(yes, no)
    if require(condition, "where()", BOOL).varies:
        options = [broadcast(Lanes(option)).ir for option in options]
    if not registers.is_wide(condition.ir):
        return Lanes(builder().select(condition.ir, *options))
    if not isinstance(no, Lanes) and no == 0 and str(no) != "-0.0":  # an `and` is quicker than a blend
        kept = builder().and_(condition.ir, builder().bitcast(options[0], condition.ir.type))
        return Lanes(builder().bitcast(kept, options[0].type))
    return Lanes(registers.blend(builder(), condition.ir, *options))


def extreme(sign: str, a: Lanes, b: Number) -> Lanes:
    """`where(a < b, a, b)` for the sign <, and likewise for >. LLVM makes one instruction of it in this form."""
    first, second = _align(a, b)
    compare = builder().fcmp_ordered if require(a, sign, FLOAT, INT).kind == FLOAT else builder().icmp_signed
    return Lanes(builder().select(compare(sign, first, second), first, second))


def external(name: str, result: ir.Type, *arguments: ir.Value) -> Lanes:
    """Call a function of LLVM's or of the Python interpreter's."""
    return Lanes(registers.call(builder(), name, result, *arguments))


def builtin(name: str, *values: Number, kind: ir.Type = FLOAT) -> Lanes:
    """One of LLVM's element-wise operations, such as sqrt, floor or fmuladd, on values of one `kind`."""
    arguments = _align(*values)
    first = require(Lanes(arguments[0]), name, kind)
    suffix = (f"v{width()}" if first.varies else "") + ("f64" if kind == FLOAT else "i64")
    return external(f"llvm.{name}.{suffix}", first.ir.type, *arguments)
