"""The records that a keyword index holds. Times are seconds from the start of the utterance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A *posting* is one place where a word may have been spoken.
POSTING = np.dtype(
    [
        ("word", "<i4"),  # an index into `IndexEntries.words`
        ("utterance", "<i4"),
        ("start", "<f4"),
        ("end", "<f4"),
        ("confidence", "<f4"),
    ]
)

# A slot keeps this many phones. The number is part of the format of an index's file.
PHONES_PER_SLOT = 4
# A *slot* is the time span of one phone or pause on the best path, as in a confusion network.
SLOT = np.dtype(
    [
        ("utterance", "<i4"),
        ("start", "<f4"),
        ("end", "<f4"),
        ("phones", "<i2", (PHONES_PER_SLOT,)),  # the likeliest phones of all paths at that time
        ("shares", "<f4", (PHONES_PER_SLOT,)),  # their posterior probabilities
        ("opens", "<f4"),  # the probability that a word begins with the slot
        ("closes", "<f4"),  # the probability that a word ends with it
    ]
)


@dataclass(frozen=True)
class IndexEntries:
    """The records of one utterance, or of a whole index.

    Attributes:
        words: The words that have postings.
        postings: Records of dtype `POSTING`. A whole index has them sorted by word, and then by
            utterance and time.
        slots: Records of dtype `SLOT`, in order of utterance and time.
    """

    words: tuple[str, ...]
    postings: np.ndarray
    slots: np.ndarray


def merge_entries(parts: Sequence[IndexEntries]) -> IndexEntries:
    """Merge the entries of single utterances into a whole index, where part k is utterance k."""
    word_ids: dict[str, int] = {}
    all_postings = [np.zeros(0, POSTING)]
    all_slots = [np.zeros(0, SLOT)]
    for utterance, part in enumerate(parts):
        new_ids = [word_ids.setdefault(word, len(word_ids)) for word in part.words]
        postings = part.postings.copy()
        postings["word"] = np.array(new_ids, np.int32)[part.postings["word"]]
        postings["utterance"] = utterance
        all_postings.append(postings)

        slots = part.slots.copy()
        slots["utterance"] = utterance
        all_slots.append(slots)

    postings = np.concatenate(all_postings)
    order = np.lexsort((postings["start"], postings["utterance"], postings["word"]))
    return IndexEntries(tuple(word_ids), postings[order], np.concatenate(all_slots))
