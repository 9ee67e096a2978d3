"""The instructions of AVX2 that `int16.py` multiplies with, as Numba intrinsics."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import simd

# An AVX2 register holds this many 32-bit words.
_REGISTER_LANES = 8


@intrinsic
def pack_words(typing_context: Any, low: Any, high: Any) -> Any:
    """Return two float32 vectors of whole numbers as the 16-bit halves of int32 words."""
    lanes = low.lanes

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), lanes)
        low_half = builder.and_(builder.fptosi(args[0], integers), integers([0xFFFF] * lanes))
        high_half = builder.shl(builder.fptosi(args[1], integers), integers([16] * lanes))
        return builder.or_(low_half, high_half)

    return simd.VectorType(types.int32, lanes)(low, high), codegen


@intrinsic
def multiply_add(typing_context: Any, sums: Any, words: Any, word: Any) -> Any:
    """Return `sums` plus, in each lane, the dot product of the pairs in `words` and `word`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), _REGISTER_LANES)
        halves = ir.VectorType(ir.IntType(16), 2 * _REGISTER_LANES)
        dot_product = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(integers, [halves, halves]), "llvm.x86.avx2.pmadd.wd"
        )
        repeated_word = simd.emit_broadcast(context, builder, args[2], word, words)

        # The instruction takes one register at a time, and the vectors fill two.
        registers = []
        for first in (0, _REGISTER_LANES):
            mask = simd.shuffle_mask(range(first, first + _REGISTER_LANES))
            right = builder.shuffle_vector(args[1], args[1], mask)
            left = builder.shuffle_vector(repeated_word, repeated_word, mask)
            operands = [builder.bitcast(right, halves), builder.bitcast(left, halves)]
            registers.append(builder.call(dot_product, operands))

        products = builder.shuffle_vector(*registers, simd.shuffle_mask(range(2 * _REGISTER_LANES)))
        return builder.add(args[0], products)

    return sums(sums, words, word), codegen


@intrinsic
def to_float(typing_context: Any, vector: Any) -> Any:
    """Return an int32 vector in float32."""
    floats = simd.VectorType(types.float32, vector.lanes)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(args[0], context.get_value_type(floats))

    return floats(vector), codegen
