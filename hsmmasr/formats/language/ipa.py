"""Cutting IPA that has no spaces into phones."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

_TIES = "\u0361\u035c"
# Stress, the bounds of syllables and words, and the brackets of a sound that may be left out.
_NOT_SOUNDS = re.compile(r"[ˈˌ'.·‿|‖()⁽⁾\s-]+")
_MAX_JOINED = 3


def ipa_segments(text: str, known: Collection[str] = ()) -> list[str]:
    """Each letter with its diacritics, length and tone. Neighbours are joined where that gives a `known` phone."""
    return [phone for run in _NOT_SOUNDS.split(text) for phone in _joined(_letters(run), known)]


def _letters(run: str) -> list[str]:
    found: list[str] = []
    for each in run:
        if found and (
            _modifies(each)
            or found[-1][-1] in _TIES
            or all(map(_modifies, found[-1][:1] + found[-1][-1]))
        ):
            found[-1] += each
        else:
            found.append(each)
    return found


def _modifies(character: str) -> bool:
    return character == ":" or unicodedata.category(character) in (
        "Mn",
        "Me",
        "Lm",
        "Sk",
        "No",
        "Nd",
    )


def _joined(letters: list[str], known: Collection[str]) -> list[str]:
    phones, at = [], 0
    while at < len(letters):
        length = next(
            (n for n in range(_MAX_JOINED, 1, -1) if "".join(letters[at : at + n]) in known), 1
        )
        phones.append("".join(letters[at : at + length]))
        at += length
    return phones
