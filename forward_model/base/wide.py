"""Several blocks of `lanes`, side by side, and what only the transport kernel asks of them.

A block of eight lines is the unit that is read or skipped. Arithmetic is done on `SPAN` lanes,
which fill two of the processor's registers, so that one's result is awaited while the other works.
AVX-512 has instructions for `inverse_fourth_root` and `store_positive`; other processors get the
same results, to rounding, from plain ones.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from forward_model.base.jit import AVX512, WIDTH
from forward_model.base.lanes import (
    Lanes,
    LanesType,
    bits,
    call,
    integers,
    loading,
    operation,
    pointer,
    spreading,
    sqrt,
    step,
)

_REGISTER = 16
SPAN = 32 if AVX512 else 16
BLOCKS = SPAN // WIDTH
Places = Any
_WIDE, _FLOATS = LanesType(SPAN), ir.VectorType(ir.FloatType(), SPAN)
_INT = ir.IntType(32)


def zeros(size: int, dtype: Any = np.float32) -> np.ndarray:
    """An array of 4-byte items that starts on a cache line."""
    spare = np.zeros(size + 16, dtype)
    return spare[-spare.ctypes.data % 64 // 4 :][:size]


def _picked(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_picked(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


def _registers(builder: Any, a: Any) -> list[Any]:
    return [_picked(builder, a, a, range(i, i + _REGISTER)) for i in range(0, SPAN, _REGISTER)]


def _holds_floats(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


load, spread = loading(SPAN), spreading(SPAN)


@intrinsic
def places(typing: Any, array: Any, at: Any) -> Any:
    """`BLOCKS` flat indices for `gather`, from an int32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = pointer(context, builder, signature, values, _INT)
        found = [builder.load(builder.gep(first, [_INT(j)]), typ=_INT) for j in range(BLOCKS)]
        return cgutils.pack_array(builder, [builder.sext(i, cgutils.intp_t) for i in found])

    result = types.UniTuple(types.intp, BLOCKS)
    return (result(array, types.intp), generate) if array.dtype == types.int32 else None


@intrinsic
def gather(typing: Any, array: Any, at: Any, starts: Any) -> Any:
    """One block from flat index `at + start` for each of `starts`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin = pointer(context, builder, signature, values, ir.FloatType())
        block, parts = ir.VectorType(ir.FloatType(), WIDTH), []
        for start in cgutils.unpack_tuple(builder, values[2]):
            place = builder.bitcast(builder.gep(origin, [start]), block.as_pointer())
            parts.append(builder.load(place, align=4, typ=block))
        return _joined(builder, parts)

    return (_WIDE(array, types.intp, starts), generate) if _holds_floats(array) else None


@intrinsic
def store_positive(typing: Any, array: Any, at: Any, lanes: Any, test: Any) -> Any:
    """Store, one after another, the lanes whose `test` is positive, and count them.

    All of the `SPAN` places from `at` may be overwritten.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin, count = pointer(context, builder, signature, values, ir.FloatType()), _INT(0)
        keep = builder.fcmp_ordered(">", values[3], _FLOATS(None))
        if AVX512:
            parts = _registers(builder, values[2])
            for part, flags in zip(parts, _registers(builder, keep), strict=True):
                name = "llvm.x86.avx512.mask.compress.v16f32"
                packed = call(builder, name, part.type, part, part, flags)
                place = builder.bitcast(builder.gep(origin, [count]), part.type.as_pointer())
                builder.store(packed, place, align=4)
                flags = builder.zext(builder.bitcast(flags, ir.IntType(_REGISTER)), _INT)
                count = builder.add(count, builder.ctpop(flags))
        else:
            flags = builder.zext(builder.bitcast(keep, ir.IntType(SPAN)), _INT)
            for lane in map(_INT, range(SPAN)):
                value = builder.extract_element(values[2], lane)
                builder.store(value, builder.gep(origin, [count]))
                count = builder.add(count, builder.and_(builder.lshr(flags, lane), _INT(1)))
        return builder.zext(count, cgutils.intp_t)

    fits = _holds_floats(array)
    return (types.intp(array, types.intp, _WIDE, _WIDE), generate) if fits else None


def _interleaved(builder: Any, a: Any, b: Any) -> Any:
    return _picked(builder, a, b, (lane // 2 + lane % 2 * SPAN for lane in range(2 * SPAN)))


interleaved = operation(2, _interleaved, LanesType(2 * SPAN))
as_indices = operation(1, lambda b, x: b.bitcast(b.fptosi(x, integers(x, 0).type), x.type))
"""Whole numbers as the bits of int32, for `add_pair`."""


@intrinsic
def add_pair(typing: Any, array: Any, at: Any, source: Any, index_at: Any, pair_at: Any) -> Any:
    """Add two values of `source` to `array`, from `at` plus an index that `source` also holds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin = pointer(context, builder, signature, values, ir.FloatType())
        given = context.make_array(signature.args[2])(context, builder, values[2]).data
        index = builder.bitcast(builder.gep(given, [values[3]]), _INT.as_pointer())
        pair = ir.VectorType(ir.FloatType(), 2)
        places = (
            builder.gep(origin, [builder.load(index, typ=_INT)]),
            builder.gep(given, [values[4]]),
        )
        target, added = (builder.bitcast(place, pair.as_pointer()) for place in places)
        total = builder.fadd(*(builder.load(x, align=4, typ=pair) for x in (target, added)))
        builder.store(total, target, align=4)

    fits = _holds_floats(array) and _holds_floats(source)
    return (
        (types.void(array, types.intp, source, types.intp, types.intp), generate) if fits else None
    )


def _estimate(builder: Any, a: Any) -> Any:
    name, every = "llvm.x86.avx512.rsqrt14.ps.512", ir.IntType(_REGISTER)(-1)
    parts = _registers(builder, a)
    return _joined(builder, [call(builder, name, x.type, x, x, every) for x in parts])


_inverse_root_estimate = operation(1, _estimate)


@step
def inverse_fourth_root(x: Lanes) -> Lanes:
    if not AVX512:
        return 1 / sqrt(sqrt(x))
    root = _inverse_root_estimate(x * _inverse_root_estimate(x))
    square = root * root
    return root * (1.25 - (x * 0.25) * (square * square))  # Newton's step: 14 bits become 23


def _whole(change: Any) -> Any:
    return operation(1, lambda b, x: b.sitofp(change(b, bits(b, x)), x.type))


def _shifted(change: Any) -> Any:
    return operation(
        1, lambda b, x: b.bitcast(b.lshr(change(b, bits(b, x)), integers(x, 4)), x.type)
    )


# A lane may hold two 16-bit numbers in place of a float. The high one is read with the low one as
# its last bits. A small float has 5 bits of exponent and 11 of mantissa, and lies below 2^-95.
high_integer = _whole(lambda b, x: x)
low_integer = _whole(lambda b, x: b.and_(x, integers(x, 0xFFFF)))
high_float = _shifted(lambda b, x: x)
low_float = _shifted(lambda b, x: b.shl(x, integers(x, 16)))
high_difference = operation(2, lambda b, x, y: b.sitofp(b.sub(bits(b, x), bits(b, y)), x.type))
"""Of two high integers, modulo their range."""


@intrinsic
def lowest_bit(typing: Any, flags: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.int64), lambda c, b, s, values: b.cttz(values[0], cgutils.true_bit)


@intrinsic
def bit_length(typing: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), generate
