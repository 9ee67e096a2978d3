"""Cutting IPA that has no spaces into phones, as Wiktionary's pronunciations need.

For example, `ˈtʰiː.t͡ʃə` becomes `tʰ iː t͡ʃ ə`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

# The tie bars above and below, which make one phone of two letters.
_TIES = "\u0361\u035c"
# Stress, the bounds of syllables and words, and the brackets of a sound that may be left out.
_NOT_SOUNDS = re.compile(r"[ˈˌ'.·‿|‖()⁽⁾\s-]+")
# Unicode's categories of combining marks, modifier letters, tone letters and tone digits.
_MODIFIER_CATEGORIES = ("Mn", "Me", "Lm", "Sk", "No", "Nd")
# A phone has at most this many letters, as a triphthong does.
_MAX_LETTERS_PER_PHONE = 3


def split_ipa(text: str, inventory: Collection[str] = ()) -> list[str]:
    """Return the phones of a pronunciation: each letter with its diacritics, length and tone.

    Neighbouring letters are joined where that gives a phone of the `inventory`, such as `aɪ`.
    """
    phones = []
    for run in _NOT_SOUNDS.split(text):
        phones += _join_into_phones(_letters_with_modifiers(run), inventory)
    return phones


def _letters_with_modifiers(run: str) -> list[str]:
    letters: list[str] = []
    for character in run:
        if letters and (_is_modifier(character) or _awaits_letter(letters[-1])):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _awaits_letter(letter: str) -> bool:
    """Tell whether a letter ends in a tie, or is so far only modifiers, as the ⁿ of ⁿd is."""
    return letter[-1] in _TIES or (_is_modifier(letter[0]) and _is_modifier(letter[-1]))


def _is_modifier(character: str) -> bool:
    # A colon is often typed for the length mark.
    return character == ":" or unicodedata.category(character) in _MODIFIER_CATEGORIES


def _join_into_phones(letters: list[str], inventory: Collection[str]) -> list[str]:
    """Take the longest phone of the inventory at each place, or else a single letter."""
    phones = []
    start = 0
    while start < len(letters):
        length = _MAX_LETTERS_PER_PHONE
        while length > 1 and "".join(letters[start : start + length]) not in inventory:
            length -= 1
        phones.append("".join(letters[start : start + length]))
        start += length
    return phones
