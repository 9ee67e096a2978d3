"""What threads need in order to share a process: one BLAS limit, cached values, scratch space."""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar, overload

Value = TypeVar("Value")

# Each of these limits the threads of some BLAS, if it is set before NumPy is imported.
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Imports make many lasting objects, which the garbage collector would scan again and again at its
# default thresholds, while every thread waits.
_GC_THRESHOLDS = (200_000, 20, 100)

# This lock is reentrant because the garbage collector may close a forgotten generator, and so end
# one `serial_blas` block, while the same thread is beginning another.
_blas_lock = threading.RLock()
# There is one entry for each `serial_blas` block that is running. The first is the limiter, which
# remembers the original limit, and the others are None.
_blas_limiters: list[Any] = []


def collect_garbage_rarely() -> None:
    """Set the garbage collector's thresholds for a process that is ours alone."""
    gc.set_threshold(*_GC_THRESHOLDS)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the thread that calls it, since its own threads would only spin beside ours.

    The limit holds for the whole process, so it lasts until the last of several overlapping
    blocks ends.
    """
    with _blas_lock:
        if _blas_limiters:
            _blas_limiters.append(None)
        else:
            _blas_limiters.append(_thread_pool_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_limiters.pop()
            if limiter:
                limiter.restore_original_limits()


@cache
def _thread_pool_controller() -> Any:
    import numpy  # noqa: F401  # The controller finds only libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class shared_property(cached_property[Value]):
    """A cached property that is computed once, however many threads ask for it together.

    From Python 3.12 on, `cached_property` lets each thread that comes early compute its own copy.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        super().__init__(compute)
        self._computing = threading.RLock()

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> shared_property[Value]: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Value: ...

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        with self._computing:
            return super().__get__(instance, owner)


class PerThread(threading.local):
    """Scratch space for each thread. A copy that is sent to another process starts empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return PerThread, ()
