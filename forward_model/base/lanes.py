"""Eight float32 values that jitted code treats as one number.

numba vectorises only simple loops. The transport kernel branches and scatters, so it uses this
type, which LLVM maps to the vector registers of whichever processor it compiles for.
The arithmetic here also serves the longer lanes of `wide`. Only kernels import either.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from forward_model.base.jit import WIDTH, kernel_using

Lanes = Any
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
inline = njit(inline="always")
step = njit(
    forceinline=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)
"""A part of a kernel, quicker to compile than `inline`. It allocates nothing, and so need not count
references to its arrays. Python cannot call it."""


kernel = kernel_using("base/lanes.py")


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.width))


def operation(arity: int, emit: Callable[..., Any], result: Any = None, width: int = WIDTH) -> Any:
    """An intrinsic on lanes of any one width. A scalar stands for a copy in every lane."""

    def typed(*kinds: Any) -> Any:
        widths = {kind.width for kind in kinds if isinstance(kind, LanesType)} or {width}
        if len(widths) > 1:
            return None
        lanes = LanesType(widths.pop())

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands, empty = [], context.get_value_type(lanes)(None)
            for value, kind in zip(values, signature.args, strict=True):
                if kind != lanes:
                    scalar = context.cast(builder, value, kind, types.float32)
                    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
                    value = builder.shuffle_vector(first, first, integers(first, 0))
                operands.append(value)
            return emit(builder, *operands)

        return (result or lanes)(*kinds), generate

    return intrinsic(
        {
            1: lambda typing, a: typed(a),
            2: lambda typing, a, b: typed(a, b),
            4: lambda typing, a, b, c, d: typed(a, b, c, d),
        }[arity]
    )


def integers(like: Any, value: int) -> Any:
    """For `emit` functions: an int32 `value` in as many lanes as `like` has."""
    return ir.VectorType(ir.IntType(32), like.type.count)([value] * like.type.count)


def bits(builder: Any, a: Any) -> Any:
    """For `emit` functions: the lanes' bits, as int32."""
    return builder.bitcast(a, integers(a, 0).type)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """For `emit` functions: call one of LLVM's own."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _llvm(name: str) -> Any:
    return operation(1, lambda b, x: call(b, f"llvm.{name}.v{x.type.count}f32", x.type, x))


def _arithmetic(symbol: Any, instruction: str) -> None:
    apply = operation(2, lambda b, x, y: getattr(b, instruction)(x, y, flags=("contract",)))

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants both signatures alike
        fits = isinstance(a, LanesType) or isinstance(b, LanesType)
        return (lambda a, b: apply(a, b)) if fits else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _which_less(builder: Any, a: Any, b: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
    return builder.zext(flags, ir.IntType(64))


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    return builder.icmp_unsigned("!=", _which_less(builder, a, b), ir.IntType(64)(0))


def _exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(bits(builder, a), integers(a, 23))
    return builder.sitofp(builder.sub(biased, integers(a, 127)), a.type)


def _mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(bits(builder, a), integers(a, 0x007FFFFF))
    return builder.bitcast(builder.or_(fraction, integers(a, 0x3F800000)), a.type)


def _two_to(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, integers(whole, 0).type), integers(whole, 127))
    return builder.bitcast(builder.shl(biased, integers(whole, 23)), whole.type)


sqrt, floor, absolute = _llvm("sqrt"), _llvm("floor"), _llvm("fabs")
nearest = _llvm("rint")
# Both give their second operand where the first is NaN.
minimum = operation(2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = operation(2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
where_less = operation(4, lambda b, x, y, yes, no: b.select(b.fcmp_ordered("<", x, y), yes, no))
any_less = operation(2, _any_less, types.boolean)
which_less = operation(2, _which_less, types.int64)  # one bit a lane
exponent, mantissa = operation(1, _exponent), operation(1, _mantissa)
two_to = operation(1, _two_to)  # a whole power from -126 to 127


def _unpack(builder: Any, a: Any) -> Any:
    parts = (builder.extract_element(a, ir.IntType(32)(lane)) for lane in range(WIDTH))
    return cgutils.pack_array(builder, [builder.fpext(part, ir.DoubleType()) for part in parts])


unpack = operation(1, _unpack, types.UniTuple(types.float64, WIDTH))


def _total(builder: Any, a: Any) -> Any:
    start = ir.FloatType()(-0.0)
    found = call(builder, f"llvm.vector.reduce.fadd.v{a.type.count}f32", start.type, start, a)
    found.fastmath.add("reassoc")
    return found


total = operation(1, _total, types.float32)


def rolling(places: int) -> Any:
    """The operation that gives each lane the value of the one `places` further on, cyclically."""
    order = _INTEGERS([(lane + places) % WIDTH for lane in range(WIDTH)])
    return operation(1, lambda b, x: b.shuffle_vector(x, x, order))


def pointer(context: Any, builder: Any, signature: Any, values: Any, to: Any = _FLOATS) -> Any:
    """For intrinsics whose first arguments are an array and a flat index."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), to.as_pointer())


def loading(width: int) -> Any:
    """`load(array, at)`: `width` values of a C-ordered float32 array, unchecked."""
    floats = ir.VectorType(ir.FloatType(), width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = pointer(context, builder, signature, values, floats)
        return builder.load(place, align=4, typ=floats)

    @intrinsic
    def load(typing: Any, array: Any, at: Any) -> Any:
        fits = array.dtype == types.float32 and array.layout == "C"
        return (LanesType(width)(array, types.intp), generate) if fits else None

    return load


def spreading(width: int) -> Any:
    """`spread(x)`: a copy of a scalar in each of `width` lanes."""
    return operation(1, lambda b, x: x, width=width)


load, spread = loading(WIDTH), spreading(WIDTH)


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The reverse of `load`, for lanes of any width."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = pointer(context, builder, signature, values, values[2].type)
        builder.store(values[2], place, align=4)

    fits = array.dtype == types.float32 and array.layout == "C" and isinstance(lanes, LanesType)
    return (types.void(array, types.intp, lanes), generate) if fits else None


def _prefetching(nearness: int) -> Any:
    """`prefetch(array, at)`: start to bring array[at] into a cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(pointer(context, builder, signature, values), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, nearness, 1)]  # to read, as data
        call(builder, "llvm.prefetch", ir.VoidType(), place, *hints)

    return intrinsic(lambda typing, array, at: (types.void(array, types.intp), generate))


prefetch, prefetch_far = _prefetching(3), _prefetching(2)  # to the first cache, or the second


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
def exp2(x: Lanes) -> Lanes:
    """To 3e-6, and held within float32's range."""
    x = clip(x, -125, 125)
    whole = nearest(x)
    x = (x - whole) * np.log(2)
    return (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))) * two_to(whole)


@inline
def beyond(inner: Lanes, outer: Lanes, radius: float) -> Lanes:
    """The part of a segment from `inner` to `outer` that lies outside `radius`."""
    return clip((outer - radius) / maximum(outer - inner, 1e-6), 0, 1)
