import time

import threadpoolctl

from hsmmasr.runtime.parallel import ordered_map
from hsmmasr.runtime.threads import shared_property


def test_threads_that_come_together_share_one_value():
    class Slow:
        @shared_property
        def value(self):
            time.sleep(0.05)
            return object()

    assert len(set(ordered_map(lambda each: each.value, [Slow()] * 4, 4))) == 1


def test_blas_is_serial_until_the_last_map_ends():
    def threads(_=None):
        return {
            each["num_threads"]
            for each in threadpoolctl.threadpool_info()
            if each["user_api"] == "blas"
        }

    with threadpoolctl.threadpool_limits(2, "blas"):
        before, first, second = (
            threads(),
            ordered_map(threads, range(2), 1),
            ordered_map(threads, range(2), 1),
        )
        next(first), next(second)
        (_,), (alone,) = first, second
        assert 1 in alone or not before  # not every BLAS can be limited
        assert threads() == before
