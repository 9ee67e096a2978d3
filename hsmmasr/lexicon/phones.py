"""Phone ids and contexts.

A context is a row (left phone, phone, right phone, position in the word). Silence and spoken noise are the same
in every context, and the ends of an utterance count as silence.
"""

from __future__ import annotations

from collections.abc import Sequence

SILENCE, NOISE = 0, 1
FIRST_SPEECH = 2
MAX_PHONES = 1000
NONSPEECH_NAMES = ("<sil>", "<noise>")

LEFT, CENTER, RIGHT, POSITION = range(4)
BEGIN, INSIDE, END, SINGLE = range(4)
POSITION_NAMES = "BIES"

Context = tuple[int, int, int, int]


def positions(length: int) -> Sequence[int]:
    return (SINGLE,) if length == 1 else (BEGIN, *[INSIDE] * (length - 2), END)


def context(left: int, phone: int, right: int, position: int) -> Context:
    return (left, phone, right, position) if phone >= FIRST_SPEECH else (SILENCE, phone, SILENCE, position)
