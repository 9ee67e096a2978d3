"""Cutting aligned words into subtitles that keep the text as it was written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from ...types.segment import Segment
from ..spellings import Spellings

_CUE_CHARACTERS = 42
_CUE_PAUSE_SECONDS = 0.5
# Between two words, these begin what belongs to the second.
_OPENING = re.compile(r"(?<=\s)(?:[«‹„“‘(\[{<¿¡]|[\"']\S|[\"']$)|(?<=[.?!]\s)[—–-]|[「『（《]")
_SENTENCE_END = re.compile(r"[.?!。？！।؟][\W_]*$")
_ABBREVIATION = re.compile(r"(?:\b[A-ZÀ-ÞА-Я]\w{0,2}|\b(?:Prof|Capt|Mlle|Messrs)|\.\w)\.\s*$")


def offsets_in(written: str, words: Sequence[Segment]) -> list[int]:
    """Where each word begins. One that is spelled otherwise in the text is put where the last one ended."""
    spellings = Spellings(written)
    return [
        spellings.written_offset(offset) for offset in _cleaned_offsets(spellings.cleaned, words)
    ]


def _cleaned_offsets(written: str, words: Sequence[Segment]) -> list[int]:
    offsets, reached = [], 0
    for word in words:
        whole = re.compile(rf"(?<![^\s\-–—/…]){re.escape(word.text)}(?!\w)")
        found = reached if written.startswith(word.text, reached) else -1
        if found < 0:
            match = whole.search(written, reached, reached + 500 + len(word.text))
            found = (
                match.start()
                if match
                else written.find(word.text, reached, reached + 500 + len(word.text))
            )
        offsets.append(reached if found < 0 else found)
        reached = reached if found < 0 else found + len(word.text)
    return offsets


def cues_of(written: str, words: Sequence[Segment]) -> Iterator[Segment]:
    """Break at pauses and at the ends of sentences, and part evenly what is too long for one line."""
    for phrase in _grouped(_with_their_text(written, words), _ends_phrase):
        yield from map(_joined, _even_lines(phrase))


def _grouped(
    words: Iterable[Segment], breaks: Callable[[list[Segment], Segment], bool]
) -> list[list[Segment]]:
    """Start a group wherever `breaks` says so. A word that takes no time stays with a word that does."""
    groups: list[list[Segment]] = []
    group: list[Segment] = []
    for word in words:
        may_break = bool(group) and group[-1].end > group[0].start and word.end > word.start
        if may_break and breaks(group, word):
            groups.append(group)
            group = []
        group.append(word)
    return [*groups, group] if group else groups


def _ends_phrase(phrase: list[Segment], following: Segment) -> bool:
    return following.start - phrase[-1].end > _CUE_PAUSE_SECONDS or _ends_sentence(phrase[-1].text)


def _even_lines(phrase: list[Segment]) -> list[list[Segment]]:
    """Return the fewest lines that hold a phrase, at the least width that needs no more of them."""
    lines = _lines(phrase, _CUE_CHARACTERS)
    if len(lines) == 1:
        return lines

    for width in reversed(range(_CUE_CHARACTERS // 2, _CUE_CHARACTERS)):
        narrower = _lines(phrase, width)
        if len(narrower) > len(lines):
            break
        lines = narrower
    return lines


def _lines(phrase: list[Segment], width: int) -> list[list[Segment]]:
    def is_full(line: list[Segment], following: Segment) -> bool:
        return sum(len(word.text) for word in line) + len(following.text.rstrip()) > width

    return _grouped(phrase, is_full)


def _with_their_text(written: str, words: Sequence[Segment]) -> Iterator[Segment]:
    """Each word with the spaces, punctuation and notes around it, so that together they are the whole text."""
    offsets, cuts = offsets_in(written, words), [0]
    for word, offset, following in zip(words, offsets, offsets[1:], strict=False):
        opening = _OPENING.search(written, min(offset + len(word.text), following), following)
        cuts.append(opening.start() if opening else following)
    for word, first, last in zip(words, cuts, [*cuts[1:], len(written)], strict=False):
        yield Segment(written[first:last], word.start, word.end)


def _ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text)) and not _ABBREVIATION.search(text)


def _joined(words: list[Segment]) -> Segment:
    heard = next((each for each in words if each.end > each.start), words[0])
    return Segment("".join(each.text for each in words).strip(), heard.start, words[-1].end)
