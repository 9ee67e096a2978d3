"""How kernels are compiled: cached on disk where possible, and free of the GIL."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .progress import log

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in their caller's arrays and allocate nothing. That lets reference counting (_nrt) go,
# whose atomic operations would otherwise sit in the inner loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


_KERNELS: set[Any] = set()


class _CompilationNotice(event.Listener):
    """Says once why a first run pauses."""

    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"] in _KERNELS:
            self.given = True
            log.info("Compiling kernels for this machine; later runs reuse them")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        compiled = numba.njit(**_OPTIONS)(function)
    _KERNELS.add(compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
