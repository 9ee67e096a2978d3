"""Caching kernels' machine code on disk.

This builds on private classes of Numba, so even importing it may fail under a new release. It is a
module of its own so that `jit.kernel` can then do without it.
"""

from __future__ import annotations

from typing import Any

from numba.core import caching, runtime

from .sources import source_digest


class _FastLoadingCache(caching.FunctionCache):
    """Numba's cache, without the imports that it makes before it loads a kernel.

    Numba first imports all that compiling needs, and SciPy with it. That takes longer than
    recognizing a minute of speech, and kernels that call no library can do without it.
    """

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            target_context = arguments[1]
            runtime.rtsys.initialize(target_context)
            return self._load_overload(*arguments, **options)
        except (AttributeError, IndexError, TypeError, OSError):
            # Either Numba has changed, or the file is in use. Its own method handles both.
            return super().load_overload(*arguments, **options)


def attach_cache(dispatcher: Any) -> None:
    """Give a Numba function a cache that goes out of date with any source that it depends on.

    Numba's own stamp covers only the kernel's file, although its machine code also holds
    subroutines and constants from other files.
    """
    function = dispatcher.py_func
    cache = _FastLoadingCache(function)
    package = function.__globals__.get("__package__") or ""
    digest = source_digest(function.__code__.co_filename, package)

    # The digest joins Numba's version, which is compared before the rest of the index is unpickled.
    # An index that older code left may name types that no longer exist, and so must not be read.
    # Reading the old value raises if Numba has moved it. Assigning alone would succeed, and leave
    # a cache that never notices a change.
    index_file = cache._cache_file
    index_file._version = (index_file._version, digest)
    dispatcher._cache = cache
