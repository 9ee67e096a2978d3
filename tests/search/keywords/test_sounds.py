"""The kernel that matches a keyword's phones with an index's slots, against a plain recursion."""

import functools

import numpy as np
import pytest

from hsmmasr.lexicon.phones import SILENCE
from hsmmasr.search.keywords import sounds
from hsmmasr.search.keywords.entries import PHONES_PER_SLOT, SLOT


def cost_of(probability):
    """Return −log of a probability, which is taken to be at most 1."""
    return -np.log(min(probability, 1))


def word_edge_cost(boundary_probability):
    """Return the cost of starting or ending a match where a word boundary is this likely."""
    return cost_of(np.exp(-sounds._INSIDE_WORD_COST) + boundary_probability)


def phone_cost(slot, similarity):
    """Return the cost of a phone in a slot. `similarity` says how like it each phone is."""
    return cost_of(1e-6 + slot["shares"] @ similarity[slot["phones"]])


def skip_cost(slot):
    """Return the cost of passing over a slot."""
    speech = slot["shares"][slot["phones"] != SILENCE].sum()
    return cost_of(np.exp(-sounds._INSERTION_COST) + max(1 - speech, 0))


def plain_costs(slots, similarity):
    """Return, for each slot, the least cost of a match that ends there, wherever it starts."""
    length = similarity.shape[1]

    @functools.cache
    def edit_cost(first, end, count):
        """Return the least cost of the keyword's first `count` phones in slots[first:end]."""
        if end == first:
            # A match needs at least one phone in a slot.
            return count * sounds._DELETION_COST if count < length else np.inf
        if count == 0:
            return np.inf  # A match does not begin by skipping a slot,

        slot = slots[end - 1]
        matched = edit_cost(first, end - 1, count - 1) + phone_cost(slot, similarity[:, count - 1])
        deleted = edit_cost(first, end, count - 1) + sounds._DELETION_COST
        if count == length:
            return min(matched, deleted)  # nor does it end by skipping one.

        skipped = edit_cost(first, end - 1, count) + skip_cost(slot)
        return min(matched, deleted, skipped)

    def match_cost(first, last):
        edges = word_edge_cost(slots["opens"][first]) + word_edge_cost(slots["closes"][last])
        return edges + edit_cost(first, last + 1, length)

    costs = []
    for last, utterance in enumerate(slots["utterance"]):
        firsts = [first for first in range(last + 1) if slots["utterance"][first] == utterance]
        costs.append(min(match_cost(first, last) for first in firsts))
    return costs


def random_slots(random, count):
    """Return slots over six phones, in utterances of 15 slots."""
    slots = np.zeros(count, SLOT)
    slots["utterance"] = np.arange(count) // 15
    slots["phones"] = random.integers(0, 6, (count, PHONES_PER_SLOT))
    slots["shares"] = random.dirichlet([0.2] * PHONES_PER_SLOT, count)
    slots["opens"] = random.random(count) ** 3
    slots["closes"] = random.random(count) ** 3
    return slots


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_equals_the_plain_recursion(seed):
    random = np.random.default_rng(seed)
    slots = random_slots(random, 40)
    keyword_length = 5
    similarity = (random.random((6, keyword_length)) ** 6).astype(np.float32)

    prefix_costs = np.empty(keyword_length + 1, np.float32)
    prefix_starts = np.empty(keyword_length + 1, np.int32)
    costs = np.empty(len(slots), np.float32)
    starts = np.empty(len(slots), np.int32)
    sounds._match_slots(slots, similarity, prefix_costs, prefix_starts, costs, starts)

    np.testing.assert_allclose(costs, plain_costs(slots, similarity), atol=1e-3)
    np.testing.assert_array_equal(slots["utterance"][starts], slots["utterance"])
