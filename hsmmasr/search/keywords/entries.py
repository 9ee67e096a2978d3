"""What an index holds. Times are seconds from an utterance's start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

CHOICES = 4
# One place where a word may have been said.
POSTING = np.dtype(
    [("word", "<i4"), ("utterance", "<i4"), ("start", "<f4"), ("end", "<f4"), ("confidence", "<f4")]
)
# A phone or a pause of the best path, and the likeliest phones of all paths at that time. `opens` and `closes` are the
# probabilities that a word begins and ends with it.
SLOT = np.dtype(
    [
        ("utterance", "<i4"),
        ("start", "<f4"),
        ("end", "<f4"),
        ("phones", "<i2", (CHOICES,)),
        ("shares", "<f4", (CHOICES,)),
        ("opens", "<f4"),
        ("closes", "<f4"),
    ]
)


@dataclass(frozen=True)
class Entries:
    """Postings are sorted by word, and then by utterance and time. Slots are in order of utterance and time."""

    words: tuple[str, ...]
    postings: np.ndarray
    slots: np.ndarray


def gathered(parts: Sequence[Entries]) -> Entries:
    """Part k becomes utterance k."""
    ids: dict[str, int] = {}
    postings, slots = [np.zeros(0, POSTING)], [np.zeros(0, SLOT)]
    for number, part in enumerate(parts):
        postings.append(part.postings.copy())
        slots.append(part.slots.copy())
        postings[-1]["utterance"] = slots[-1]["utterance"] = number
        renamed = np.array([ids.setdefault(word, len(ids)) for word in part.words], np.int32)
        postings[-1]["word"] = renamed[part.postings["word"]]
    every = np.concatenate(postings)
    order = np.lexsort((every["start"], every["utterance"], every["word"]))
    return Entries(tuple(ids), every[order], np.concatenate(slots))
