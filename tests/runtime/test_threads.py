"""What threads share within a process: cached values, and the limit on BLAS's own threads."""

import time

import threadpoolctl

from hsmmasr.runtime.parallel import ordered_map
from hsmmasr.runtime.threads import shared_property


def blas_thread_counts():
    """Return the set of the thread counts of the BLAS libraries that are loaded."""
    libraries = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in libraries if library["user_api"] == "blas"}


def test_threads_that_come_together_share_one_value():
    class Slow:
        @shared_property
        def value(self):
            time.sleep(0.05)
            return object()

    slow = Slow()

    values = set(ordered_map(lambda _: slow.value, range(4), jobs=4))

    assert len(values) == 1


def test_blas_is_serial_until_the_last_map_ends():
    with threadpoolctl.threadpool_limits(2, "blas"):
        counts_before = blas_thread_counts()
        first_map = ordered_map(lambda _: blas_thread_counts(), range(2), jobs=1)
        second_map = ordered_map(lambda _: blas_thread_counts(), range(2), jobs=1)

        # Both maps begin, and then the first ends while the second has a task left.
        next(first_map)
        next(second_map)
        list(first_map)
        (counts_in_last_task,) = second_map

        if counts_before:  # Not every BLAS can be limited.
            assert 1 in counts_in_last_task
        assert blas_thread_counts() == counts_before
