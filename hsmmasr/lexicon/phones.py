"""Phone ids and contexts.

A context is a row (left phone, phone, right phone, position in the word). Silence and spoken noise are the same
in every context, and the ends of an utterance count as silence.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

SILENCE, NOISE = 0, 1
FIRST_SPEECH = 2
MAX_PHONES = 1000
NONSPEECH_NAMES = ("<sil>", "<noise>")

LEFT, CENTER, RIGHT, POSITION = range(4)
BEGIN, INSIDE, END, SINGLE = range(4)
POSITION_NAMES = "BIES"

Context = tuple[int, int, int, int]
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def positions(length: int) -> Sequence[int]:
    return (SINGLE,) if length == 1 else (BEGIN, *[INSIDE] * (length - 2), END)


def context(left: int, phone: int, right: int, position: int) -> Context:
    return (
        (left, phone, right, position)
        if phone >= FIRST_SPEECH
        else (SILENCE, phone, SILENCE, position)
    )


def pronunciation_keys(words: np.ndarray, phones: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each word k with its phones, from first[k] to first[k + 1]. Saved files hold these."""
    places = np.arange(len(phones)) - np.repeat(first[:-1], np.diff(first))
    terms = (places << 32 | phones).astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        terms *= _MULTIPLIER
        terms ^= terms >> np.uint64(29)
    return (np.add.reduceat(terms, first[:-1]) + words.astype(np.uint64)).view(np.int64)
