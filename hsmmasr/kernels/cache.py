"""Kernels' machine code on disk. This leans on Numba's private classes, so its user must expect it to fail."""

from __future__ import annotations

from typing import Any

from numba.core import caching, runtime

from .sources import source_digest


class _QuickCache(caching.FunctionCache):
    """Before it loads a kernel, Numba imports all that compiling needs, and SciPy with it. That takes longer than
    recognizing a minute of speech, and kernels that call no library can do without.
    """

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            runtime.rtsys.initialize(arguments[1])
            return self._load_overload(*arguments, **options)
        except (
            AttributeError,
            IndexError,
            TypeError,
            OSError,
        ):  # another Numba, or a file in use: it knows what to do
            return super().load_overload(*arguments, **options)


def attach_cache(compiled: Any) -> None:
    """Numba's own stamp covers the kernel's file alone, though its code holds subroutines and constants of others."""
    function = compiled.py_func
    cache = _QuickCache(function)
    digest = source_digest(
        function.__code__.co_filename, function.__globals__.get("__package__") or ""
    )
    # Reading the old stamp raises if Numba has moved it, where assigning alone would leave a cache that goes stale.
    cache._cache_file._source_stamp = cache._cache_file._source_stamp, digest
    compiled._cache = cache
