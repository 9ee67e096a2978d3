"""The decorators that compile kernels: free of the GIL, and cached on disk where possible.

Everything here that is private to Numba only saves time. If a release changes it, kernels are
compiled without it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from ..runtime.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])

# What using Numba's private parts raises once a release has changed them.
_NUMBA_CHANGED = (ImportError, AttributeError, TypeError)
# Every function that `kernel` has made, to tell ours from other libraries' Numba functions.
_kernels: set[Any] = set()


def _supported_options(**options: bool) -> dict[str, bool]:
    """Return those of some private compiler options that the installed Numba has."""
    with suppress(*_NUMBA_CHANGED):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Division by zero gives an infinity or NaN, so that no division needs a test.
    "error_model": "numpy",
    # Multiplications and additions may be fused, but not reordered.
    "fastmath": {"contract"},
    # Kernels work in their caller's arrays and allocate nothing. So they need no reference
    # counting, whose atomic operations would otherwise sit in the inner loops.
    **_supported_options(_nrt=False),
}
_INLINE_OPTIONS = _supported_options(
    forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on its first call. It must not allocate arrays."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        from .cache import attach_cache

        attach_cache(dispatcher)
    except (*_NUMBA_CHANGED, OSError, RuntimeError) as error:
        # Numba raises RuntimeError if no folder is writable.
        log.debug("%s is not cached, so every process compiles it: %s", function.__name__, error)

    _kernels.add(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them."""
    return cast(Function, numba.njit(**_OPTIONS, **_INLINE_OPTIONS)(function))


def has_feature(name: str) -> bool:
    """Return whether kernels are known to be compiled with an LLVM feature, such as `avx2`."""
    with suppress(*_NUMBA_CHANGED):
        from numba.core import codegen, config

        features = config.CPU_FEATURES
        if features is None:
            features = codegen.get_host_cpu_features()
        return f"+{name}" in features.split(",")
    return False


with suppress(*_NUMBA_CHANGED):
    from numba.core import event

    class _CompilationNotice(event.Listener):
        """A listener that tells the user, once, why a first run pauses."""

        announced = False

        def on_start(self, compilation: Any) -> None:
            if not self.announced and compilation.data.get("dispatcher") in _kernels:
                self.announced = True
                log.info("Compiling kernels for this machine; later runs reuse them")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", _CompilationNotice())
