"""Mapping cleaned text back to the code points that the user wrote.

Words are looked up in cleaned text, which is in NFC and has no invisible marks. Text that goes back
to the user, such as subtitles, should keep its accents and marks exactly as they were.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from ..types.words import FORMAT_MARKS, clean_text, invisible_offsets

# Hangul's vowels and final consonants are letters, yet they compose with the letter before them
# as accents do.
_TRAILING_JAMO = re.compile("[\u1160-\u11ff]")


class Spellings:
    """A text in its original and its cleaned form, with the correspondence between their offsets.

    Attributes:
        written: The text as the user wrote it.
        cleaned: The same text in NFC, without invisible marks.
    """

    def __init__(self, written: str) -> None:
        self.written = written
        self.cleaned = clean_text(written)

        # For each offset into the cleaned text, and for its end, the offset into the written text.
        self._origins: Sequence[int] = range(len(written) + 1)
        if self.cleaned != written:
            self.cleaned, self._origins = _clean_with_origins(written)

    def written_offset(self, cleaned_offset: int) -> int:
        """Return where a cleaned character begins in the written text.

        The invisible marks that lead up to the character count as a part of it.
        """
        offset = self._origins[cleaned_offset]
        while offset > 0 and self.written[offset - 1] in FORMAT_MARKS:
            offset -= 1
        return offset

    def restored(self, pieces: Iterable[str]) -> list[str]:
        """Return pieces of the cleaned text, such as its words, as they were written.

        The pieces must come in the text's order. One that the text lacks is returned unchanged.
        """
        written_pieces = []
        position = 0
        for piece in pieces:
            start = self.cleaned.find(piece, position)
            if start < 0 or not piece:
                written_pieces.append(piece)
                continue

            position = start + len(piece)
            written_start = self.written_offset(start)
            written_end = self._origins[position]
            written_pieces.append(self.written[written_start:written_end])
        return written_pieces


def _clean_with_origins(written: str) -> tuple[str, list[int]]:
    """Return the cleaned text, and where each of its characters and its end lie in `written`.

    Each letter is normalized with its accents but apart from the rest, so its origin stays known.
    """
    pieces = []
    origins: list[int] = []
    for cluster in _letter_clusters(written):
        characters = "".join(written[offset] for offset in cluster)
        piece = unicodedata.normalize("NFC", characters)
        pieces.append(piece)
        origins += [cluster[0]] * len(piece)

    origins.append(len(written))
    return "".join(pieces), origins


def _letter_clusters(text: str) -> list[list[int]]:
    """Group the offsets of the visible characters, so that each letter is with its accents."""
    invisible = invisible_offsets(text)
    clusters: list[list[int]] = []
    for offset, character in enumerate(text):
        if offset in invisible:
            continue
        if clusters and _is_combining(character):
            clusters[-1].append(offset)
        else:
            clusters.append([offset])
    return clusters


def _is_combining(character: str) -> bool:
    is_mark = unicodedata.category(character).startswith("M")
    return is_mark or bool(_TRAILING_JAMO.match(character))
