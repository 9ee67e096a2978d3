"""Short vectors for kernels.

The hot loops run over 8 to 64 numbers, too few for the automatic vectoriser. These intrinsics emit LLVM's
portable vector operations, which become AVX-512, AVX2 or NEON on the machine that compiles them.
Vectors support + - * / and >, with each other and with scalars. Loads and stores are not bounds-checked.
"""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import subroutine

Vector = Any  # vectors exist inside kernels only
_INT = ir.IntType(32)
# Numbers alone, no NaN: lets `maximum` be one instruction and sums be reordered.
_FAST = ("nnan", "nsz", "reassoc")


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}x{lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _lanes(size: Any) -> int | None:
    """A vector's size is given by a constant or by another vector."""
    return getattr(size, "lanes", None) or getattr(size, "literal_value", None)


def indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(values)), list(values))


def widen(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    single = builder.insert_element(
        empty, context.cast(builder, value, given, wanted.dtype), _INT(0)
    )
    return builder.shuffle_vector(single, empty, indices([0] * wanted.lanes))


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: VectorType
) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(vector).as_pointer())


def _call(
    builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()
) -> Any:
    vector = arguments[-1].type
    suffix = f"v{vector.count}f{32 if isinstance(vector.element, ir.FloatType) else 64}"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments, fastmath=flags)


@intrinsic(prefer_literal=True)
def splat(typing: Any, value: Any, size: Any) -> Any:
    """A vector with `value` in every lane."""
    lanes = _lanes(size)
    if lanes is None:
        return None
    vector = VectorType(types.unliteral(value), lanes)
    return vector(value, size), lambda context, builder, _, args: widen(
        context, builder, args[0], value, vector
    )


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, size: Any) -> Any:
    """The elements of a contiguous array from flat position `index` on."""
    lanes = _lanes(size)
    if lanes is None or array.layout != "C":
        return None
    vector = VectorType(array.dtype, lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], vector), align=4)

    return vector(array, types.intp, size), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    if array.dtype != vector.dtype or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching the cache line at a flat position, which may lie outside the array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), emit


def _binary(instruction: Callable[[Any, Any, Any], Any], *, compares: bool = False) -> Any:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, VectorType) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first, second = (
                widen(context, builder, *pair, vector)
                for pair in zip(args, signature.args, strict=True)
            )
            return instruction(builder, first, second)

        return (VectorType(types.boolean, vector.lanes) if compares else vector)(left, right), emit

    return operation


def _define(symbol: Any, operation: Any) -> None:
    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambda's
        if isinstance(left, VectorType) or isinstance(right, VectorType):
            return lambda left, right: operation(left, right)
        return None


def _arithmetic(name: str) -> Any:
    return _binary(
        lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))
    )


for _symbol, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_symbol, _arithmetic(_name))
_define(operator.truediv, _arithmetic("fdiv"))
_define(
    operator.gt,
    _binary(lambda builder, left, right: builder.fcmp_ordered(">", left, right), compares=True),
)
maximum = _binary(
    lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right)
)
minimum = _binary(
    lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right)
)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    vector = chosen if isinstance(chosen, VectorType) else otherwise

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = widen(context, builder, args[1], chosen, vector)
        return builder.select(args[0], first, widen(context, builder, args[2], otherwise, vector))

    return vector(mask, chosen, otherwise), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A comparison's result as an integer, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(
        args[0], ir.IntType(1)(0)
    )


@intrinsic
def bit_length(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.sub(ir.IntType(64)(64), builder.ctlz(args[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(
        vector, types.intp
    ), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def shift_in(typing: Any, before: Any, vector: Any) -> Any:
    """`vector` moved up one lane, with the last lane of `before` in lane 0."""
    order = range(vector.lanes - 1, 2 * vector.lanes - 1)
    return vector(before, vector), lambda context, builder, _, args: builder.shuffle_vector(
        *args, indices(order)
    )


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        element = args[0].type.element
        return _call(builder, "vector.reduce.fadd", element, [element(0.0), args[0]], _FAST)

    return vector.dtype(vector), emit


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", args[0].type.element, [args[0]], _FAST)

    return vector.dtype(vector), emit


@intrinsic
def to_double(typing: Any, vector: Any) -> Any:
    wide = VectorType(types.float64, vector.lanes)
    return wide(vector), lambda context, builder, _, args: builder.fpext(
        args[0], context.get_value_type(wide)
    )


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, _, args: _call(
        builder, "sqrt", args[0].type, [args[0]]
    )


@intrinsic
def rounded(typing: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, _, args: _call(
        builder, "rint", args[0].type, [args[0]]
    )


@intrinsic
def _power_of_two(typing: Any, whole: Any) -> Any:
    """2 ** whole, written straight into the exponent field."""
    width = whole.dtype.bitwidth
    bias, mantissa = (127, 23) if width == 32 else (1023, 52)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(width), whole.lanes)
        exponent = builder.add(builder.fptosi(args[0], integers), integers([bias] * whole.lanes))
        return builder.bitcast(
            builder.shl(exponent, integers([mantissa] * whole.lanes)), args[0].type
        )

    return whole(whole), emit


@intrinsic
def _binary_exponent(typing: Any, vector: Any) -> Any:
    """floor(log2(x)) of positive float32 lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT, vector.lanes)
        field = builder.lshr(builder.bitcast(args[0], integers), integers([23] * vector.lanes))
        return builder.sitofp(builder.sub(field, integers([127] * vector.lanes)), args[0].type)

    return vector(vector), emit


@subroutine
def element(array: np.ndarray, index: int) -> float:
    """array.flat[index], without the test for a negative index."""
    return lane(load(array, index, 1), 0)


_LN2 = float(np.log(2))


@subroutine
def exp(x: Vector, lowest: float) -> Vector:
    """exp(max(x, lowest)), within 2e-7 relative. `lowest` is at least -87 for float32 and -708 for float64."""
    x = maximum(x, lowest)
    whole = rounded(x * (1 / _LN2))
    r = x - whole * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _power_of_two(whole)


@subroutine
def log(x: Vector) -> Vector:
    """log(x) of positive float32 lanes, by log m = 2 atanh((m - 1) / (m + 1)) on a mantissa near 1."""
    whole = _binary_exponent(x * 2**0.5)
    mantissa = x * _power_of_two(0 - whole)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    return whole * _LN2 + z * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


def aligned_empty(rows: int, columns: int, dtype: type = np.float32) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    raw = np.empty(rows * columns * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(
        (rows, columns), dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    )
