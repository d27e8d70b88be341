"""What LLVM does poorly on a block that spans several x86 registers, done a register at a time.

AVX2 has no mask registers. LLVM packs a block's truth values into bytes whenever they are combined or kept, and unpacks
them at each use, which costs more than the arithmetic. So on AVX2 they are *wide*: 64 equal bits for each lane, made
and used by the processor's own instructions, which LLVM leaves as they are. They are typed as twice as many 32-bit
integers, which tells them from every other kind of value.
"""

from collections.abc import Callable

from llvmlite import ir

from .compiler import register_lanes

_DOUBLE, _BYTE, _HALF = ir.DoubleType(), ir.IntType(8), ir.IntType(32)
_PREDICATES = {"==": 0, "!=": 4, "<": 17, "<=": 18, ">=": 29, ">": 30}  # AVX's codes. Only != holds for a NaN


def spans(lanes: int, each: int) -> bool:
    """Whether the processor's registers hold `each` doubles, and a block fills some of them exactly."""
    return register_lanes() == each and lanes % each == 0 and lanes.bit_count() == 1


def is_wide(value: ir.Value) -> bool:
    return isinstance(value.type, ir.VectorType) and value.type.element == _HALF


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(result, [argument.type for argument in arguments]), name)
    return builder.call(builder.module.globals[name], arguments)


def _pick(builder: ir.IRBuilder, one: ir.Value, other: ir.Value, places: range) -> ir.Value:
    return builder.shuffle_vector(one, other, ir.VectorType(_HALF, len(places))(list(places)))


def split(builder: ir.IRBuilder, value: ir.Value) -> list[ir.Value]:
    """Its registers, as doubles."""
    lanes, each = value.type.count // (1 + is_wide(value)), register_lanes()
    doubles = builder.bitcast(value, ir.VectorType(_DOUBLE, lanes))
    return [_pick(builder, doubles, doubles, range(first, first + each)) for first in range(0, lanes, each)]


def _each(builder: ir.IRBuilder, operation: Callable[..., ir.Value], *values: ir.Value) -> ir.Value:
    parts = [operation(*registers) for registers in zip(*(split(builder, value) for value in values), strict=True)]
    while len(parts) > 1:
        parts = [_pick(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def widened(builder: ir.IRBuilder, truths: ir.Value) -> ir.Value:
    lanes = truths.type.count
    return builder.bitcast(builder.sext(truths, ir.VectorType(ir.IntType(64), lanes)), ir.VectorType(_HALF, 2 * lanes))


def compare(builder: ir.IRBuilder, sign: str, left: ir.Value, right: ir.Value) -> ir.Value:
    def one(a: ir.Value, b: ir.Value) -> ir.Value:
        return call(builder, "llvm.x86.avx.cmp.pd.256", a.type, a, b, _BYTE(_PREDICATES[sign]))

    return builder.bitcast(_each(builder, one, left, right), ir.VectorType(_HALF, 2 * left.type.count))


def blend(builder: ir.IRBuilder, wide: ir.Value, yes: ir.Value, no: ir.Value) -> ir.Value:
    def one(*registers: ir.Value) -> ir.Value:
        return call(builder, "llvm.x86.avx.blendv.pd.256", registers[0].type, *registers)

    return builder.bitcast(_each(builder, one, no, yes, wide), yes.type)


def signs(builder: ir.IRBuilder, register: ir.Value) -> ir.Value:
    """A register's four truth values, as the low bits of an integer."""
    return builder.zext(call(builder, "llvm.x86.avx.movmsk.pd.256", _HALF, register), ir.IntType(64))


def compressed(builder: ir.IRBuilder, register: ir.Value, bits: ir.Value) -> ir.Value:
    """The lanes whose bits are set, moved to the front.

    AVX-512 could store them in the same instruction, but on AMD's Zen 4 that is many times slower.
    """
    if register.type.count == 8:
        mask = builder.bitcast(builder.trunc(bits, _BYTE), ir.VectorType(ir.IntType(1), 8))
        return call(builder, "llvm.x86.avx512.mask.compress.v8f64", register.type, register, register, mask)
    halves, name = ir.VectorType(_HALF, 8), "orders"
    if name not in builder.module.globals:  # for each set of bits, where each half of a double comes from
        orders = [sorted(range(8), key=lambda half: not pattern >> half // 2 & 1) for pattern in range(16)]
        table = ir.GlobalVariable(builder.module, ir.ArrayType(halves, 16), name)
        table.initializer, table.global_constant, table.linkage = table.value_type(orders), True, "internal"
    order = builder.load(builder.gep(builder.module.globals[name], [bits.type(0), bits]))
    moved = call(builder, "llvm.x86.avx2.permd", halves, builder.bitcast(register, halves), order)
    return builder.bitcast(moved, register.type)
