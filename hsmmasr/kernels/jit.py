"""How kernels are compiled: cached on disk where possible, and free of the GIL."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, config, event, runtime

from ..runtime.progress import log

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


class _QuickCache(caching.FunctionCache):
    """Before it loads a kernel, Numba imports all that compiling needs, and SciPy with it. That takes longer than
    recognizing a minute of speech, and kernels that call no library can do without.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except (AttributeError, OSError):  # another Numba, or a file in use: it knows what to do
            return super().load_overload(signature, context)


def has_feature(name: str) -> bool:
    """Whether kernels are compiled for a processor with this LLVM feature."""
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return f"+{name}" in features.split(",")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable, so every process compiles for itself
        compiled._cache = _QuickCache(function)
    _KERNELS.add(compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
