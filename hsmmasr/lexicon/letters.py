"""Letters as phones, for a language that has no pronunciation dictionary.

The phones of such a model are its *units*: single letters, and runs of letters such as `sch`.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence


def cut_into_units(letters: Sequence[str], units: Collection[str]) -> tuple[str, ...]:
    """Cut a word into units from the left, taking the longest that fits each time.

    A letter that starts no unit stands alone.
    """
    longest = max([1, *map(len, units)])

    word_units = []
    start = 0
    while start < len(letters):
        end = min(start + longest, len(letters))
        while end > start + 1 and "".join(letters[start:end]) not in units:
            end -= 1
        word_units.append("".join(letters[start:end]))
        start = end
    return tuple(word_units)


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
