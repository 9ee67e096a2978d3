"""How kernels are compiled: cached on disk where possible, and free of the GIL.

Whatever is private to Numba here only saves time, and is done without if a release changes it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from ..runtime.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])
_NUMBA_CHANGED = ImportError, AttributeError, TypeError
_KERNELS: set[Any] = set()


def _supported(**options: bool) -> dict[str, bool]:
    with suppress(*_NUMBA_CHANGED):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


# Kernels work in their caller's arrays and allocate nothing. That lets reference counting (_nrt) go,
# whose atomic operations would otherwise sit in the inner loops.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    **_supported(_nrt=False),
}
_INLINED = _supported(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

with suppress(*_NUMBA_CHANGED):
    from numba.core import event

    class _CompilationNotice(event.Listener):
        """Says once why a first run pauses."""

        given = False

        def on_start(self, happening: Any) -> None:
            if not self.given and happening.data.get("dispatcher") in _KERNELS:
                self.given = True
                log.info("Compiling kernels for this machine; later runs reuse them")

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", _CompilationNotice())


def has_feature(name: str) -> bool:
    """Whether kernels are known to be compiled for a processor with this LLVM feature."""
    with suppress(*_NUMBA_CHANGED):
        from numba.core import codegen, config

        features = (
            codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
        )
        return f"+{name}" in features.split(",")
    return False


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        from .cache import attach_cache

        attach_cache(compiled)
    except (*_NUMBA_CHANGED, OSError, RuntimeError) as error:  # RuntimeError: no folder is writable
        log.debug("%s is not cached, so every process compiles it: %s", function.__name__, error)
    _KERNELS.add(compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS, **_INLINED)(function))
