"""Find a keyword by its sound, where the recognizer could not have written the word.

The keyword's phones are aligned with every run of an index's slots, by a weighted edit distance. A
logistic function turns the cost of each match into a confidence. Costs are in nats.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import SILENCE
from .entries import PHONES_PER_SLOT, POSTING

# The cost of a keyword's phone being recognized as another one.
_SUBSTITUTION_COST = 1.5
# That cost grows by this much for each unit of distance between the two phones.
_COST_PER_DISTANCE = 3.0
# The cost of a keyword's phone that has no slot.
_DELETION_COST = 3.5
# The cost of passing over a slot that surely holds speech.
_INSERTION_COST = 4.0
# The cost of a match that starts or ends where no word does.
_INSIDE_WORD_COST = 2.0
# This is added to the probability of a phone in a slot, so that its log is finite.
_MIN_PHONE_PROBABILITY = 1e-6

# The log odds of a match are linear in the log of its number of phones, in its cost, and in its
# cost for each phone. These weights lie between those of logistic regressions on development sets
# of Czech and of English.
_ODDS_BIAS = 1.0
_LOG_LENGTH_WEIGHT = 2.2
_COST_WEIGHT = -0.1
_MEAN_COST_WEIGHT = -4.9


def sound_matches(
    slots: np.ndarray, distances: np.ndarray, phones: Sequence[int], min_confidence: float
) -> np.ndarray:
    """Return postings, without a word, for the runs of slots that sound like these phones.

    Each slot ends at most one match, but the matches may overlap.

    Args:
        slots: The slots of a whole index.
        distances: (phones, phones) how unlike each two phones are.
        phones: One pronunciation of the keyword.
        min_confidence: Matches with a lower confidence are left out.
    """
    keyword = np.array(phones, np.int64)
    length = len(keyword)
    log_similarity = -_SUBSTITUTION_COST - _COST_PER_DISTANCE * distances[:, keyword]
    similarity = np.exp(log_similarity, dtype=np.float32)
    similarity[keyword, np.arange(length)] = 1

    prefix_costs = np.empty(length + 1, np.float32)
    prefix_starts = np.empty(length + 1, np.int32)
    costs = np.empty(len(slots), np.float32)
    starts = np.empty(len(slots), np.int32)
    _match_slots(slots, similarity, prefix_costs, prefix_starts, costs, starts)

    cost_weight = _COST_WEIGHT + _MEAN_COST_WEIGHT / length
    log_odds = _ODDS_BIAS + _LOG_LENGTH_WEIGHT * np.log(length) + cost_weight * costs
    confidences = 0.5 + 0.5 * np.tanh(log_odds / 2)  # This logistic function cannot overflow.

    ends = np.flatnonzero((confidences >= min_confidence) & (confidences > 0))
    postings = np.zeros(len(ends), POSTING)
    postings["utterance"] = slots["utterance"][ends]
    postings["start"] = slots["start"][starts[ends]]
    postings["end"] = slots["end"][ends]
    postings["confidence"] = confidences[ends]
    return postings


@kernel
def _match_slots(
    slots: np.ndarray,
    similarity: np.ndarray,
    prefix_costs: np.ndarray,
    prefix_starts: np.ndarray,
    costs: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Find, for each slot t, the cheapest match of a keyword that ends there, within an utterance.

    The steps of the edit distance cost:

        phone j in slot t       −log Σ_k shares[t, k] · similarity[phones[t, k], j]
        a phone without a slot  _DELETION_COST
        a slot without a phone  −log(exp(−_INSERTION_COST) + P(the slot holds no speech))
        either end of a match   −log(exp(−_INSIDE_WORD_COST) + P(a word begins or ends there))

    A step whose formula comes out below 0 is free.

    Args:
        slots: (slots,) records of dtype `SLOT`.
        similarity: (phones, length) how well each phone stands for each phone of the keyword.
        prefix_costs: (length + 1,) scratch, for the least cost of the keyword's first j phones.
        prefix_starts: (length + 1,) scratch, for the slot where that match starts.
        costs: (slots,) receives the cost of each match.
        starts: (slots,) receives its first slot.
    """
    length = similarity.shape[1]
    for t in range(len(slots)):
        slot = slots[t]
        if t == 0 or slot["utterance"] != slots[t - 1]["utterance"]:
            prefix_costs[:] = np.inf

        # A new match may start at this slot, also after deleting its first j phones.
        prefix_costs[0] = _word_edge_cost(slot["opens"])
        prefix_starts[0] = t
        for j in range(1, length):
            cost = prefix_costs[0] + j * _DELETION_COST
            if cost < prefix_costs[j]:
                prefix_costs[j] = cost
                prefix_starts[j] = t

        # Find what it costs to pass over this slot.
        speech = np.float32(0)
        for k in range(PHONES_PER_SLOT):
            if slot["phones"][k] != SILENCE:
                speech += slot["shares"][k]
        no_speech = max(np.float32(1) - speech, np.float32(0))
        skip_cost = max(-np.log(np.float32(np.exp(-_INSERTION_COST)) + no_speech), np.float32(0))

        # Each prefix either passes over the slot or has its last phone in it. The longest comes
        # first, so that the shorter prefix that it extends still ends before the slot.
        prefix_costs[length] = np.inf
        for j in range(length - 1, -1, -1):
            probability = np.float32(_MIN_PHONE_PROBABILITY)
            for k in range(PHONES_PER_SLOT):
                probability += slot["shares"][k] * similarity[slot["phones"][k], j]
            match_cost = prefix_costs[j] - np.log(min(probability, np.float32(1)))

            prefix_costs[j + 1] += skip_cost
            if match_cost < prefix_costs[j + 1]:
                prefix_costs[j + 1] = match_cost
                prefix_starts[j + 1] = prefix_starts[j]

        # Phones may be deleted after the slot.
        for j in range(1, length):
            cost = prefix_costs[j] + _DELETION_COST
            if cost < prefix_costs[j + 1]:
                prefix_costs[j + 1] = cost
                prefix_starts[j + 1] = prefix_starts[j]

        # The whole keyword may end here.
        costs[t] = prefix_costs[length] + _word_edge_cost(slot["closes"])
        starts[t] = prefix_starts[length]


@subroutine
def _word_edge_cost(boundary_probability: np.float32) -> float:
    """Return the cost of starting or ending a match where a word boundary is this likely."""
    return max(-np.log(np.float32(np.exp(-_INSIDE_WORD_COST)) + boundary_probability), 0)
