"""Phone ids, their contexts, and the matching of another lexicon's phone names to them.

A phone's id is its index in the lexicon's list of phones, where silence and spoken noise come
first. A *context* is a row (left phone, phone, right phone, position in the word). Silence and
noise are the same in every context, and the ends of an utterance count as silence.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

SILENCE = 0
NOISE = 1
FIRST_SPEECH = 2
NONSPEECH_NAMES = ("<sil>", "<noise>")
# These are Kaldi's and the Montreal Forced Aligner's names for spoken and other noise.
NOISE_NAMES = ("spn", "SPN", "nsn", "NSN")
# No model has more phones than this, so it can serve as the base when ids are packed into a number.
MAX_PHONES = 1000

# A context, and the indices of its columns.
Context = tuple[int, int, int, int]
LEFT, CENTER, RIGHT, POSITION = range(4)

# A phone's positions in a word. SINGLE is that of a word's only phone.
BEGIN, INSIDE, END, SINGLE = range(4)
POSITION_NAMES = "BIES"
POSITION_COUNT = len(POSITION_NAMES)

_STRESS_DIGITS = ("0", "1", "2")

# The constants of `pronunciation_keys`. Saved files hold those keys, so these must not change.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HASH_SHIFT = np.uint64(29)
_HASH_ROUNDS = 2


def positions(length: int) -> Sequence[int]:
    """Return the position of each phone in a word of so many phones."""
    if length == 1:
        return (SINGLE,)
    return (BEGIN, *[INSIDE] * (length - 2), END)


def context(left: int, phone: int, right: int, position: int) -> Context:
    """Return a phone's context. Silence and noise get silence on both sides, whatever is there."""
    if phone < FIRST_SPEECH:
        return (SILENCE, phone, SILENCE, position)
    return (left, phone, right, position)


def pronunciation_keys(words: np.ndarray, phones: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each word together with its phones, of shape (words,).

    Args:
        words: (words,) a number for each word.
        phones: The words' phones, end to end.
        first: (words + 1,) offsets into `phones`.
    """
    # Each phone is hashed with its index in the word, so that the sum depends on their order.
    index_in_word = np.arange(len(phones)) - np.repeat(first[:-1], np.diff(first))
    terms = (index_in_word << 32 | phones).astype(np.uint64) + np.uint64(1)
    for _ in range(_HASH_ROUNDS):
        terms *= _HASH_MULTIPLIER
        terms ^= terms >> _HASH_SHIFT

    keys = np.add.reduceat(terms, first[:-1]) + words.astype(np.uint64)
    return keys.view(np.int64)


def phone_ids(names: Collection[str], phones: Sequence[str]) -> dict[str, int]:
    """Map another lexicon's phone names to ids among `phones`, leaving out those that match none.

    The usual names of noise are understood, and stress digits are dropped where `phones` lack them.
    """
    model_ids = dict.fromkeys((NONSPEECH_NAMES[NOISE], *NOISE_NAMES), NOISE)
    model_ids |= {name: phone for phone, name in enumerate(phones) if phone >= FIRST_SPEECH}

    ids = {}
    for name in names:
        model_name = without_stress(name, model_ids)
        if model_name in model_ids:
            ids[name] = model_ids[model_name]
    return ids


def without_stress(name: str, phones: Collection[str]) -> str:
    """Drop a phone's stress digit, if `phones` has the name only without it.

    CMUdict's AH0, AH1 and AH2 are all AH to a model that does not tell them apart.
    """
    if name not in phones and name.endswith(_STRESS_DIGITS) and name[:-1] in phones:
        return name[:-1]
    return name
