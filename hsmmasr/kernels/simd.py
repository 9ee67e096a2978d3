"""Short vectors for kernels.

The hot loops run over 8 to 64 numbers, too few for the automatic vectorizer. The functions here
emit LLVM's portable vector operations, which become AVX-512, AVX2 or NEON on the machine that
compiles them. Vectors support + - * / and >, with each other and with scalars:

    for i in range(0, values.size, 16):
        vector = simd.load(values, i, 16)
        simd.store(values, i, simd.maximum(2 * vector, 0))

Vectors exist only inside kernels, so this module is imported only when one is compiled. Get it by
`from ..kernels import simd`. Loads and stores are not checked against an array's bounds.

Most functions are Numba intrinsics. An intrinsic runs when a kernel is compiled, and receives a
typing context and the *types* of the kernel's arguments. It returns a signature, written
`result_type(*argument_types)`, and a `codegen` function that emits the instructions. It returns
None to refuse the types.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import subroutine

# The annotation of a vector. Python itself never holds one.
Vector = Any

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
# Passing this to LLVM's bit counts says that they must also be defined for zero.
_DEFINED_FOR_ZERO = ir.IntType(1)(0)
# Reductions never meet NaN. Saying so lets a maximum be one instruction, and a sum be reordered.
_REDUCTION_FLAGS = ("nnan", "nsz", "reassoc")
# The exponent's bias and the number of mantissa bits of IEEE floats, by their width.
_FLOAT_LAYOUTS = {32: (127, 23), 64: (1023, 52)}
_LN2 = float(np.log(2))


# The vector type, and helpers for writing intrinsics.


class VectorType(types.Type):
    """Numba's type of a vector that holds `lanes` numbers of the type `dtype`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(name=f"Vector({dtype}x{lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """The data model that tells Numba to hold a `VectorType` as an LLVM vector."""

    def __init__(self, manager: Any, vector: VectorType) -> None:
        element_type = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element_type, vector.lanes))


def shuffle_mask(lanes: Sequence[int]) -> Any:
    """Return the LLVM constant that makes `shuffle_vector` pick these lanes."""
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))


def emit_broadcast(
    context: Any, builder: Any, value: Any, value_type: Any, vector_type: VectorType
) -> Any:
    """Emit code that casts a scalar and copies it to every lane. A vector is left as it is."""
    if isinstance(value_type, VectorType):
        return value
    undefined = ir.Constant(context.get_value_type(vector_type), ir.Undefined)
    scalar = context.cast(builder, value, value_type, vector_type.dtype)
    in_first_lane = builder.insert_element(undefined, scalar, _INT32(0))
    return builder.shuffle_vector(in_first_lane, undefined, shuffle_mask([0] * vector_type.lanes))


def _lane_count(size: Any) -> int | None:
    """Return the number of lanes that the type of a vector or of a constant stands for."""
    return getattr(size, "lanes", None) or getattr(size, "literal_value", None)


def _emit_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of the element at a flat position of an array."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [index])


def _emit_llvm_call(
    builder: Any, name: str, result_type: Any, arguments: list[Any], flags: tuple[str, ...] = ()
) -> Any:
    """Emit a call of `llvm.<name>`, in the variant for its last argument, a float vector."""
    vector_type = arguments[-1].type
    width = 32 if isinstance(vector_type.element, ir.FloatType) else 64
    full_name = f"llvm.{name}.v{vector_type.count}f{width}"

    function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, arguments, fastmath=flags)


# Moving numbers between memory, scalars and vectors.


@intrinsic(prefer_literal=True)
def splat(typing_context: Any, value: Any, size: Any) -> Any:
    """Return a vector with `value` in every lane. `size` is a constant or a vector as long."""
    lanes = _lane_count(size)
    if lanes is None:
        return None
    vector = VectorType(types.unliteral(value), lanes)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_broadcast(context, builder, args[0], value, vector)

    return vector(value, size), codegen


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, index: Any, size: Any) -> Any:
    """Return `array.flat[index : index + size]` of a contiguous array, as a vector.

    `size` is a constant, or another vector of the wanted length.
    """
    lanes = _lane_count(size)
    if lanes is None or array.layout != "C":
        return None
    vector = VectorType(array.dtype, lanes)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _emit_address(context, builder, array, args[0], args[1])
        pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
        return builder.load(pointer, align=4)

    return vector(array, types.intp, size), codegen


@intrinsic
def store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to a contiguous array of its type, from the flat position `index` on."""
    if array.dtype != vector.dtype or array.layout != "C":
        return None

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _emit_address(context, builder, array, args[0], args[1])
        pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
        builder.store(args[2], pointer, align=4)

    return types.void(array, types.intp, vector), codegen


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start fetching the cache line at a flat position, which may lie outside the array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _emit_address(context, builder, array, args[0], args[1])
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        # The constants mean: for reading, into the nearest cache, as data and not as code.
        builder.call(function, [pointer, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, types.intp), codegen


@intrinsic
def lane(typing_context: Any, vector: Any, index: Any) -> Any:
    """Return the number in one lane of a vector."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(args[0], args[1])

    return vector.dtype(vector, types.intp), codegen


@subroutine
def element(array: np.ndarray, index: int) -> float:
    """Return `array.flat[index]`, without Numba's test for a negative index."""
    return lane(load(array, index, 1), 0)


@intrinsic
def shift_in(typing_context: Any, before: Any, vector: Any) -> Any:
    """Return `vector` moved up by one lane, with the last lane of `before` in lane 0."""
    lanes = range(vector.lanes - 1, 2 * vector.lanes - 1)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(args[0], args[1], shuffle_mask(lanes))

    return vector(before, vector), codegen


@intrinsic
def to_double(typing_context: Any, vector: Any) -> Any:
    """Return a float32 vector in float64."""
    doubles = VectorType(types.float64, vector.lanes)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(args[0], context.get_value_type(doubles))

    return doubles(vector), codegen


# Arithmetic and comparisons, lane by lane.


def _binary_intrinsic(emit: Callable[[Any, Any, Any], Any], *, returns_mask: bool = False) -> Any:
    """Return an intrinsic of two vectors, or of a vector and a scalar in either order.

    `emit(builder, left, right)` emits the operation for two vectors.
    """

    @intrinsic
    def operation(typing_context: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, VectorType) else right
        result = VectorType(types.boolean, vector.lanes) if returns_mask else vector

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left_vector = emit_broadcast(context, builder, args[0], signature.args[0], vector)
            right_vector = emit_broadcast(context, builder, args[1], signature.args[1], vector)
            return emit(builder, left_vector, right_vector)

        return result(left, right), codegen

    return operation


def _arithmetic_intrinsic(instruction: str) -> Any:
    """Return an intrinsic for an LLVM instruction such as `fadd`, which LLVM may fuse."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    return _binary_intrinsic(emit)


def _overload_operator(python_operator: Any, operation: Any) -> None:
    """Make an operator call the intrinsic `operation` whenever an operand is a vector."""

    # Numba wants the same signature here as the lambda's, so there are no annotations.
    @overload(python_operator)
    def implementation(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, VectorType) or isinstance(right, VectorType):
            return lambda left, right: operation(left, right)
        return None


def _emit_greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered(">", left, right)


def _emit_maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _emit_minimum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


_overload_operator(operator.add, _arithmetic_intrinsic("fadd"))
_overload_operator(operator.sub, _arithmetic_intrinsic("fsub"))
_overload_operator(operator.mul, _arithmetic_intrinsic("fmul"))
_overload_operator(operator.truediv, _arithmetic_intrinsic("fdiv"))
_overload_operator(operator.gt, _binary_intrinsic(_emit_greater, returns_mask=True))

# These return the larger and the smaller of two operands in each lane.
maximum = _binary_intrinsic(_emit_maximum)
minimum = _binary_intrinsic(_emit_minimum)


@intrinsic
def where(typing_context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two operands in each lane, as `np.where` does. One may be a scalar."""
    vector = if_true if isinstance(if_true, VectorType) else if_false

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        true_vector = emit_broadcast(context, builder, args[1], if_true, vector)
        false_vector = emit_broadcast(context, builder, args[2], if_false, vector)
        return builder.select(args[0], true_vector, false_vector)

    return vector(mask, if_true, if_false), codegen


@intrinsic
def sqrt(typing_context: Any, vector: Any) -> Any:
    """Return the square root of each lane."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _emit_llvm_call(builder, "sqrt", args[0].type, [args[0]])

    return vector(vector), codegen


@intrinsic
def rint(typing_context: Any, vector: Any) -> Any:
    """Return each lane rounded to the nearest whole number, still as a float."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _emit_llvm_call(builder, "rint", args[0].type, [args[0]])

    return vector(vector), codegen


# Reducing a vector to one number.


@intrinsic
def reduce_sum(typing_context: Any, vector: Any) -> Any:
    """Return the sum of a vector's lanes, added in any order."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar_type = args[0].type.element
        operands = [scalar_type(0.0), args[0]]
        return _emit_llvm_call(
            builder, "vector.reduce.fadd", scalar_type, operands, _REDUCTION_FLAGS
        )

    return vector.dtype(vector), codegen


@intrinsic
def reduce_max(typing_context: Any, vector: Any) -> Any:
    """Return the largest of a vector's lanes, of which none may be NaN."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar_type = args[0].type.element
        return _emit_llvm_call(
            builder, "vector.reduce.fmax", scalar_type, [args[0]], _REDUCTION_FLAGS
        )

    return vector.dtype(vector), codegen


@intrinsic
def mask_bits(typing_context: Any, mask: Any) -> Any:
    """Return the result of a comparison as an integer, with lane 0 in its lowest bit."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), _INT64)

    return types.int64(mask), codegen


@intrinsic
def lowest_bit(typing_context: Any, number: Any) -> Any:
    """Return the position of an integer's lowest set bit, or 64 if it has none."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], _DEFINED_FOR_ZERO)

    return types.int64(types.int64), codegen


@intrinsic
def bit_length(typing_context: Any, number: Any) -> Any:
    """Return the position after an integer's highest set bit, or 0 if it has none."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_INT64(64), builder.ctlz(args[0], _DEFINED_FOR_ZERO))

    return types.int64(types.int64), codegen


# Exponentials and logarithms.


@subroutine
def exp(x: Vector, lowest: float) -> Vector:
    """Return exp(max(x, lowest)) in each lane, with a relative error within 2e-7.

    With x = n·ln 2 + r for a whole number n, exp(x) = 2ⁿ·exp(r), and r is small enough for a short
    Taylor series. `lowest` keeps 2ⁿ representable: it must be at least -87 for float32, and -708
    for float64.
    """
    x = maximum(x, lowest)
    n = rint(x * (1 / _LN2))
    r = x - n * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _power_of_two(n)


@subroutine
def log(x: Vector) -> Vector:
    """Return log(x) in each lane of a positive float32 vector.

    With x = 2ⁿ·m for m between √½ and √2, log(x) = n·ln 2 + 2·atanh(z), where
    z = (m − 1) / (m + 1) is small enough for a short series.
    """
    n = _binary_exponent(x * 2**0.5)
    m = x * _power_of_two(0 - n)
    z = (m - 1) / (m + 1)
    square = z * z
    return n * _LN2 + z * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@intrinsic
def _power_of_two(typing_context: Any, exponents: Any) -> Any:
    """Return 2ⁿ for a vector of whole floats n, by writing n into a float's exponent field."""
    width = exponents.dtype.bitwidth
    bias, mantissa_bits = _FLOAT_LAYOUTS[width]
    lanes = exponents.lanes

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(width), lanes)
        biased = builder.add(builder.fptosi(args[0], integers), integers([bias] * lanes))
        float_bits = builder.shl(biased, integers([mantissa_bits] * lanes))
        return builder.bitcast(float_bits, args[0].type)

    return exponents(exponents), codegen


@intrinsic
def _binary_exponent(typing_context: Any, vector: Any) -> Any:
    """Return floor(log2(x)) for a positive float32 vector x, by reading its exponent field."""
    bias, mantissa_bits = _FLOAT_LAYOUTS[32]
    lanes = vector.lanes

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT32, lanes)
        float_bits = builder.bitcast(args[0], integers)
        biased = builder.lshr(float_bits, integers([mantissa_bits] * lanes))
        return builder.sitofp(builder.sub(biased, integers([bias] * lanes)), args[0].type)

    return vector(vector), codegen
