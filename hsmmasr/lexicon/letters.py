"""Letters as phones."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence


def cut_into_units(letters: Sequence[str], units: Collection[str]) -> tuple[str, ...]:
    """From the left, the longest of `units` each time. A letter that starts none stands alone."""
    longest, found, at = max(map(len, units), default=1), [], 0
    while at < len(letters):
        ends = range(min(at + longest, len(letters)), at + 1, -1)
        end = next((end for end in ends if "".join(letters[at:end]) in units), at + 1)
        found.append("".join(letters[at:end]))
        at = end
    return tuple(found)


def base_letter(letter: str) -> str:
    """Without its accents and tone marks."""
    return (
        "".join(
            each for each in unicodedata.normalize("NFD", letter) if not unicodedata.combining(each)
        )
        or letter
    )


def letter_families(phones: Sequence[str]) -> list[list[int]]:
    """The phones that differ only in their accents."""
    families = defaultdict(list)
    for phone, name in enumerate(phones):
        families[base_letter(name)].append(phone)
    return [members for members in families.values() if len(members) > 1]
