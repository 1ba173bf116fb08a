"""Eight float32 values that jitted code treats as one number.

numba vectorises only simple loops. The transport kernel branches and scatters, so it uses this
type, which LLVM maps to the vector registers of whichever processor it compiles for.
"""

import hashlib
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
Lanes = Any
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_DIGEST = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]
inline = njit(inline="always")


def kernel(function: Callable[..., Any]) -> Any:
    """Jit and cache. numba misses edits to other files, so this one's digest joins the key."""
    function.__qualname__ += f"_{_DIGEST}"
    return njit(cache=True, error_model="numpy")(function)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType()


def _operation(arity: int, emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """An intrinsic on lanes, of which any may be a scalar that stands for eight copies."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for value, kind in zip(values, signature.args, strict=True):
            if kind != _LANES:
                scalar = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, first, _INTEGERS(None))
            operands.append(value)
        return emit(builder, *operands)

    return intrinsic(
        {
            1: lambda typing, a: (result(a), generate),
            2: lambda typing, a, b: (result(a, b), generate),
            4: lambda typing, a, b, c, d: (result(a, b, c, d), generate),
        }[arity]
    )


def _llvm(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32")
        return builder.call(function, [a])

    return _operation(1, emit)


def _arithmetic(symbol: Any, instruction: str) -> None:
    apply = _operation(2, lambda b, x, y: getattr(b, instruction)(x, y, flags=("contract",)))

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants both signatures alike
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))


def _exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)


def _mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _INTEGERS), _INTEGERS([0x007FFFFF] * WIDTH))
    return builder.bitcast(builder.or_(fraction, _INTEGERS([0x3F800000] * WIDTH)), _FLOATS)


def _two_to(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * WIDTH))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _FLOATS)


sqrt, floor, absolute = _llvm("sqrt"), _llvm("floor"), _llvm("fabs")
spread = _operation(1, lambda b, x: x)
# Both give their second operand where the first is NaN.
minimum = _operation(2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _operation(2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
where_less = _operation(4, lambda b, x, y, yes, no: b.select(b.fcmp_ordered("<", x, y), yes, no))
any_less = _operation(2, _any_less, types.boolean)
exponent, mantissa = _operation(1, _exponent), _operation(1, _mantissa)
two_to = _operation(1, _two_to)  # a whole power from -126 to 127


def _unpack(builder: Any, a: Any) -> Any:
    parts = (builder.extract_element(a, ir.IntType(32)(lane)) for lane in range(WIDTH))
    return cgutils.pack_array(builder, [builder.fpext(part, ir.DoubleType()) for part in parts])


unpack = _operation(1, _unpack, types.UniTuple(types.float64, WIDTH))


def rolling(places: int) -> Any:
    """The operation that gives each lane the value of the one `places` further on, cyclically."""
    order = _INTEGERS([(lane + places) % WIDTH for lane in range(WIDTH)])
    return _operation(1, lambda b, x: b.shuffle_vector(x, x, order))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """Eight values of a C-ordered float32 array from flat index `at`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4, typ=_FLOATS)

    fits = array.dtype == types.float32 and array.layout == "C"
    return (_LANES(array, types.intp), generate) if fits else None


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)

    fits = array.dtype == types.float32 and array.layout == "C"
    return (types.void(array, types.intp, _LANES), generate) if fits else None


@intrinsic
def add_pairs(typing: Any, array: Any, at: Any, first: Any, second: Any) -> Any:
    """For each lane in turn, add `first` to array[at] and `second` to array[at + 1], unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        places, pair = builder.fptosi(values[1], _INTEGERS), ir.VectorType(ir.FloatType(), 2)
        for lane in range(WIDTH):
            place = builder.extract_element(places, ir.IntType(32)(lane))
            pointer = builder.bitcast(builder.gep(data, [place]), pair.as_pointer())
            picks = ir.VectorType(ir.IntType(32), 2)([lane, lane + WIDTH])
            added = builder.shuffle_vector(values[2], values[3], picks)
            total = builder.fadd(builder.load(pointer, align=4, typ=pair), added)
            builder.store(total, pointer, align=4)

    fits = array.dtype == types.float32 and array.layout == "C"
    return (types.void(array, _LANES, _LANES, _LANES), generate) if fits else None


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring array[at] into the processor's cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(_pointer(context, builder, signature, values), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [place, *hints])

    return types.void(array, types.intp), generate


# Kernels of several files use these; only here does the cache notice a change to them.


@inline
def between(first: np.ndarray, second: np.ndarray, mix: float, at: int) -> Lanes:
    """Eight values of two tables, interpolated with the weight `mix` on the second."""
    a = load(first, at)
    return a + (load(second, at) - a) * mix


@inline
def clip(x: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(x, low), high)


@inline
def log2(x: Lanes) -> Lanes:
    m = mantissa(x)
    s = (m - 1) / (m + 1)
    return exponent(x) + s * (2.885390 + s * s * (0.961797 + s * s * 0.62))


@inline
def beyond(inner: Lanes, outer: Lanes, radius: float) -> Lanes:
    """The part of a segment from `inner` to `outer` that lies outside `radius`."""
    return clip((outer - radius) / maximum(outer - inner, 1e-6), 0, 1)
