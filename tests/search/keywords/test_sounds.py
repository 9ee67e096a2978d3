import functools

import numpy as np
import pytest

from hsmmasr.search.keywords import sounds
from hsmmasr.search.keywords.entries import PHONES_PER_SLOT, SLOT


def plain_costs(slots, likeness):
    """For each last slot, the least cost over all first ones."""

    def edge(chance):
        return max(-np.log(np.exp(-sounds._INSIDE_WORD_COST) + chance), 0)

    @functools.cache
    def cost(first, end, count):
        """Of the first `count` phones in the slots from `first` to `end`."""
        if end == first:
            return count * sounds._DELETION_COST if count < likeness.shape[1] else np.inf
        if not count:
            return np.inf
        phones, shares = slots["phones"][end - 1], slots["shares"][end - 1]
        fit = min(1e-6 + shares @ likeness[phones, count - 1], 1)
        passing = max(
            -np.log(np.exp(-sounds._INSERTION_COST) + max(1 - shares[phones > 0].sum(), 0)), 0
        )
        ways = [
            cost(first, end - 1, count - 1) - np.log(fit),
            cost(first, end, count - 1) + sounds._DELETION_COST,
        ]
        return min(
            *ways, cost(first, end - 1, count) + passing if count < likeness.shape[1] else np.inf
        )

    def whole(first, last):
        return (
            edge(slots["opens"][first])
            + cost(first, last + 1, likeness.shape[1])
            + edge(slots["closes"][last])
        )

    names = slots["utterance"]
    return [
        min(whole(first, last) for first in range(last + 1) if names[first] == names[last])
        for last in range(len(slots))
    ]


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_equals_the_plain_recursion(seed):
    random, slots = np.random.default_rng(seed), np.zeros(40, SLOT)
    slots["utterance"], slots["phones"] = (
        np.arange(40) // 15,
        random.integers(0, 6, (40, PHONES_PER_SLOT)),
    )
    slots["shares"], slots["opens"], slots["closes"] = (
        random.dirichlet([0.2] * PHONES_PER_SLOT, 40),
        *random.random((2, 40)) ** 3,
    )
    likeness = (random.random((6, 5)) ** 6).astype(np.float32)
    costs, firsts = np.empty(40, np.float32), np.empty(40, np.int32)
    sounds._match_slots(
        slots, likeness, np.empty(6, np.float32), np.empty(6, np.int32), costs, firsts
    )
    np.testing.assert_allclose(costs, plain_costs(slots, likeness), atol=1e-3)
    assert (slots["utterance"][firsts] == slots["utterance"]).all()
