"""Letters as phones, for a language that has no pronunciation dictionary.

The phones of such a model are its *units*: single letters, and runs of letters such as `sch`.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence


def cut_into_units(letters: Sequence[str], units: Collection[str]) -> tuple[str, ...]:
    """Cut a word into units from the left, taking the longest that fits each time.

    A letter that starts no unit stands alone. No unit takes a letter away from an accent with
    which it forms a unit of its own.
    """
    longest = max([1, *map(len, units)])

    def fits(start: int, end: int) -> bool:
        if "".join(letters[start:end]) not in units:
            return False
        is_before_accent = end < len(letters) and is_diacritic(letters[end])
        return not (is_before_accent and letters[end - 1] + letters[end] in units)

    word_units = []
    start = 0
    while start < len(letters):
        end = min(start + longest, len(letters))
        while end > start + 1 and not fits(start, end):
            end -= 1
        word_units.append("".join(letters[start:end]))
        start = end
    return tuple(word_units)


def is_diacritic(character: str) -> bool:
    """Return whether a character is a combining accent, tone mark or tie.

    The vowel signs of Indic scripts combine too, but they are sounds of their own.
    """
    return "\u0300" <= character <= "\u036f"


def accented_letters(letters: Sequence[str]) -> list[str]:
    """Return each letter of a word that has combining diacritics, together with them."""
    clusters: list[str] = []
    for letter in letters:
        if clusters and is_diacritic(letter):
            clusters[-1] += letter
        else:
            clusters.append(letter)
    return [cluster for cluster in clusters if len(cluster) > 1]


def base_letter(letter: str) -> str:
    """Return a letter without its accents and tone marks, unless it is nothing but such marks."""
    decomposed = unicodedata.normalize("NFD", letter)
    base = "".join(char for char in decomposed if not unicodedata.combining(char))
    return base or letter


def letter_families(phones: Sequence[str]) -> list[list[int]]:
    """Return the ids of each group of two or more phones that differ only in their accents."""
    families = defaultdict(list)
    for phone, name in enumerate(phones):
        families[base_letter(name)].append(phone)
    return [members for members in families.values() if len(members) > 1]
