"""Finding a run of phones among an index's slots, for a word that the recognizer could not write."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import kernel
from ...lexicon.phones import SILENCE
from .entries import CHOICES, POSTING

# Costs in nats. A phone is heard as another for the first and so much more for each unit of distance between them.
_CONFUSION, _PER_DISTANCE = 1.5, 3.0
_MISSED, _EXTRA, _INSIDE_WORD = 3.5, 4.0, 2.0
# The log odds of a match: a constant, and the weights of the log of its number of phones, of its cost, and of its cost
# for each phone. They lie between logistic regressions on development sets of Czech and of English.
_ODDS, _PER_LENGTH, _PER_COST, _PER_MEAN_COST = 1.0, 2.2, -0.1, -4.9


def sound_matches(
    slots: np.ndarray, distances: np.ndarray, phones: Sequence[int], least: float
) -> np.ndarray:
    """Postings, without a word, of the matches whose confidence is at least `least`. They may overlap."""
    wanted = np.array(phones, np.int64)
    likeness = np.exp(-_CONFUSION - _PER_DISTANCE * distances[:, wanted], dtype=np.float32)
    likeness[wanted, np.arange(len(wanted))] = 1
    costs, firsts = np.empty(len(slots), np.float32), np.empty(len(slots), np.int32)
    _match(
        slots,
        likeness,
        np.empty(len(wanted) + 1, np.float32),
        np.empty(len(wanted) + 1, np.int32),
        costs,
        firsts,
    )
    odds = (
        _ODDS
        + _PER_LENGTH * np.log(len(wanted))
        + (_PER_COST + _PER_MEAN_COST / len(wanted)) * costs
    )
    confidences = 0.5 + 0.5 * np.tanh(odds / 2)
    ends = np.flatnonzero((confidences >= least) & (confidences > 0))
    found = np.zeros(len(ends), POSTING)
    found["utterance"], found["end"], found["confidence"] = (
        slots["utterance"][ends],
        slots["end"][ends],
        confidences[ends],
    )
    found["start"] = slots["start"][firsts[ends]]
    return found


@kernel
def _match(
    slots: np.ndarray,
    likeness: np.ndarray,
    best: np.ndarray,
    begun: np.ndarray,
    costs: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """costs[t] is the least cost of the wanted phones in slots of one utterance from firsts[t] to t, by edit distance.

    likeness: (phones, wanted). Phone j in slot t costs −log Σ_k share[t, k] · likeness[phone[t, k], j]. To miss it
    costs _MISSED, and to pass over a slot −log(exp(−_EXTRA) + the probability that it holds no speech). An end costs
    −log(exp(−_INSIDE_WORD) + the probability that a word does begin or end there), if that is above 0.
    best, begun: scratch, (wanted + 1,).
    """
    count = likeness.shape[1]
    for t in range(len(slots)):
        slot, speech = slots[t], np.float32(0)
        if t == 0 or slot["utterance"] != slots[t - 1]["utterance"]:
            best[:] = np.inf
        for k in range(CHOICES):
            speech += slot["shares"][k] if slot["phones"][k] != SILENCE else np.float32(0)
        passing = -np.log(np.float32(np.exp(-_EXTRA)) + max(np.float32(1) - speech, np.float32(0)))
        best[0], begun[0] = max(-np.log(np.float32(np.exp(-_INSIDE_WORD)) + slot["opens"]), 0), t
        for j in range(1, count):
            if best[0] + j * _MISSED < best[j]:
                best[j], begun[j] = best[0] + j * _MISSED, t
        best[count] = np.inf
        for j in range(count - 1, -1, -1):
            fit = np.float32(1e-6)
            for k in range(CHOICES):
                fit += slot["shares"][k] * likeness[slot["phones"][k], j]
            taking, best[j + 1] = (
                best[j] - np.log(min(fit, np.float32(1))),
                best[j + 1] + max(passing, np.float32(0)),
            )
            if taking < best[j + 1]:
                best[j + 1], begun[j + 1] = taking, begun[j]
        for j in range(1, count):
            if best[j] + _MISSED < best[j + 1]:
                best[j + 1], begun[j + 1] = best[j] + _MISSED, begun[j]
        costs[t] = best[count] + max(-np.log(np.float32(np.exp(-_INSIDE_WORD)) + slot["closes"]), 0)
        firsts[t] = begun[count]
