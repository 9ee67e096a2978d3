"""The instructions of AVX-512 BF16 that `bfloat16.py` multiplies with, as Numba intrinsics."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import simd

# An AVX-512 register holds this many 32-bit words.
_LANES = 16


@intrinsic
def pack_words(typing_context: Any, low: Any, high: Any) -> Any:
    """Round two float32 vectors to bfloat16, and return them as the halves of uint32 words."""
    lanes = low.lanes

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # A bfloat16 is the upper half of a float32. Adding half of its last place rounds to it.
        integers = ir.VectorType(ir.IntType(32), lanes)
        half_place = integers([1 << 15] * lanes)
        low_bits = builder.add(builder.bitcast(args[0], integers), half_place)
        high_bits = builder.add(builder.bitcast(args[1], integers), half_place)

        low_half = builder.lshr(low_bits, integers([16] * lanes))
        high_half = builder.and_(high_bits, integers([-1 << 16] * lanes))
        return builder.or_(low_half, high_half)

    return simd.VectorType(types.uint32, lanes)(low, high), codegen


class _BFloatType(ir.FloatType):
    """LLVM's type `bfloat`, for which llvmlite has no class."""

    def __new__(cls) -> _BFloatType:
        # The base class would return its one cached instance.
        return object.__new__(cls)

    def __str__(self) -> str:
        return "bfloat"


@intrinsic
def multiply_add(typing_context: Any, sums: Any, words: Any, word: Any) -> Any:
    """Return `sums` plus, in each lane, the dot product of the pairs in `words` and in `word`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = ir.VectorType(ir.FloatType(), _LANES)
        bfloats = ir.VectorType(_BFloatType(), 2 * _LANES)
        function_type = ir.FunctionType(floats, [floats, bfloats, bfloats])
        dot_product = cgutils.get_or_insert_function(
            builder.module, function_type, "llvm.x86.avx512bf16.dpbf16ps.512"
        )
        repeated_word = simd.emit_broadcast(context, builder, args[2], word, words)

        # The instruction takes one register at a time.
        registers = []
        for first in range(0, sums.lanes, _LANES):
            mask = simd.shuffle_mask(range(first, first + _LANES))
            old_sums = builder.shuffle_vector(args[0], args[0], mask)
            right = builder.shuffle_vector(args[1], args[1], mask)
            left = builder.shuffle_vector(repeated_word, repeated_word, mask)
            operands = [old_sums, builder.bitcast(right, bfloats), builder.bitcast(left, bfloats)]
            registers.append(builder.call(dot_product, operands))
        return _emit_concatenation(builder, registers)

    return sums(sums, words, word), codegen


def _emit_concatenation(builder: Any, vectors: list[Any]) -> Any:
    """Emit code that joins vectors of equal length into one. Their number is a power of two."""
    while len(vectors) > 1:
        mask = simd.shuffle_mask(range(2 * vectors[0].type.count))
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.shuffle_vector(first, second, mask) for first, second in pairs]
    return vectors[0]
