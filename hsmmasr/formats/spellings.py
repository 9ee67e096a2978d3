"""The way back from cleaned text, in which words are looked up, to the code points that the user wrote."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from ..types.words import FORMAT_MARKS, clean_text, invisible_offsets

# Hangul's vowels and final consonants are letters, yet they compose with the letter before them as accents do.
_TRAILING_JAMO = re.compile("[\u1160-\u11ff]")


class Spellings:
    """A text as it was `written`, the same text `cleaned`, and the correspondence between their offsets."""

    def __init__(self, written: str) -> None:
        self.written = written
        self.cleaned = clean_text(written)
        self._starts: list[int] | range = range(len(written) + 1)
        if self.cleaned != written:
            self._map_offsets()

    def _map_offsets(self) -> None:
        """Normalize each letter with its accents apart from the rest, so that its origin stays known."""
        removed = invisible_offsets(self.written)
        clusters: list[list[int]] = []
        for offset, character in enumerate(self.written):
            if offset in removed:
                continue
            if clusters and (
                unicodedata.category(character)[0] == "M" or _TRAILING_JAMO.match(character)
            ):
                clusters[-1].append(offset)
            else:
                clusters.append([offset])

        pieces = []
        starts: list[int] = []
        for cluster in clusters:
            piece = unicodedata.normalize(
                "NFC", "".join(self.written[offset] for offset in cluster)
            )
            pieces.append(piece)
            starts += [cluster[0]] * len(piece)
        self.cleaned = "".join(pieces)
        self._starts = [*starts, len(self.written)]

    def written_offset(self, cleaned_offset: int) -> int:
        """Return where a cleaned character begins in the written text, with the invisible marks that lead it."""
        offset = self._starts[cleaned_offset]
        while offset > 0 and self.written[offset - 1] in FORMAT_MARKS:
            offset -= 1
        return offset

    def restored(self, pieces: Iterable[str]) -> list[str]:
        """Return pieces of the cleaned text, given in its order, as they were written. Others stay as they are."""
        restored = []
        reached = 0
        for piece in pieces:
            start = self.cleaned.find(piece, reached)
            if start < 0 or not piece:
                restored.append(piece)
                continue
            reached = start + len(piece)
            restored.append(self.written[self.written_offset(start) : self._starts[reached]])
        return restored
