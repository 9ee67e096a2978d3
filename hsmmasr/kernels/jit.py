"""The decorators for kernels, which run free of the GIL and are cached on disk as machine code.

A kernel is compiled once for each *signature*, which is the types of its arguments. Importing Numba
takes longer than recognizing a sentence, so that is put off until something has to be compiled.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np

from ..runtime.cache import cached
from ..runtime.progress import log
from .machine_code import NotLinkableError, link, load_machine_code, platform_key, save_machine_code
from .sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Threads that need the same kernel wait for one of them to load or compile it.
_linking_lock = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on its first call.

    It takes arrays, numbers and tuples of those, and returns nothing, an integer or a tuple of
    integers. It must not allocate arrays.
    """
    return cast(Function, _Kernel(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them."""
    return cast(Function, _Subroutine(function))


class _Subroutine:
    """A function that Numba compiles when it meets a call of it in a kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__doc__ = function.__doc__
        self._function = function

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from .compiler import subroutine_dispatcher

        return subroutine_dispatcher(self._function)

    @property
    def _numba_type_(self) -> Any:
        """The attribute in which Numba looks for the type of an object that it does not know."""
        return self._dispatcher._numba_type_


class _Kernel(_Subroutine):
    """A function that Python can call too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._linked: dict[Hashable, Callable[..., Any] | None] = {}

        # The sources are read now, since an upgrade may replace them before the first call.
        package = function.__globals__.get("__package__") or ""
        self._sources = None
        with suppress(OSError):
            self._sources = source_digest(function.__code__.co_filename, package)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = self._parameters.bind(*arguments, **keywords).args

        leaves: list[Any] = []
        signature = _flatten(arguments, leaves)
        entry = self._linked.get(signature) or self._link(signature, arguments)
        if entry is None:
            return self._uncached_dispatcher(*arguments)
        return entry(leaves)

    @functools.cached_property
    def _parameters(self) -> inspect.Signature:
        return inspect.signature(self._function)

    @functools.cached_property
    def _uncached_dispatcher(self) -> Any:
        from .compiler import plain_dispatcher

        return plain_dispatcher(self._function)

    def _link(self, signature: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
        """Return the machine code for a signature, or None if only Numba can run the kernel."""
        function = self._function

        def compile_now() -> Any:
            from .compiler import compile_kernel

            return compile_kernel(function, arguments)

        # Machines with different processors may share a cache, so each has files of its own.
        variant = hashlib.sha256(repr((signature, platform_key())).encode()).hexdigest()[:12]
        name = f"{function.__module__}.{function.__name__}-{variant}"

        with _linking_lock:
            if signature not in self._linked:
                try:
                    if self._sources is None:
                        raise NotLinkableError("its source cannot be read")
                    code = cached(
                        name, self._sources, compile_now, load_machine_code, save_machine_code
                    )
                    self._linked[signature] = link(code)
                except NotLinkableError as error:
                    log.debug("%s is not cached, so every process compiles it: %s", name, error)
                    self._linked[signature] = None
            return self._linked[signature]


def _flatten(values: Iterable[Any], leaves: list[Any]) -> tuple[Hashable, ...]:
    """Return the signature of some values, and append their arrays and numbers to `leaves`."""
    signature: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            leaves.append(value)
            signature.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            signature.append((type(value), _flatten(value, leaves)))
        else:
            leaves.append(value)
            signature.append(type(value))
    return tuple(signature)
