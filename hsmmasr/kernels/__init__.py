"""What Numba kernels are made of: compilation, short vectors, memory and matrix products."""

from typing import TYPE_CHECKING

from .deferred import DeferredModule

if TYPE_CHECKING:
    from . import simd
else:
    simd = DeferredModule(f"{__name__}.simd")

__all__ = ["simd"]
