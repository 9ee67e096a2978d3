"""Cutting aligned words into subtitles that keep the text as it was written.

Each word is first found in the written text, and takes the punctuation and spaces around it. The
words are then grouped into phrases, and a phrase that is too long for one line is divided evenly.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from ...types.segment import Segment
from ..spellings import Spellings

# The longest line of a subtitle. A larger value gives fewer subtitles, each shown for longer.
_MAX_LINE_CHARACTERS = 42
# A longer pause than this starts a new subtitle, even within a sentence.
_MAX_PAUSE_SECONDS = 0.5
# A word is looked for within this many characters after the one before it. A longer search could
# mistake a much later word for one that the text spells differently.
_SEARCH_CHARACTERS = 500

# In the text between two words, this matches the start of what belongs to the second word.
_OPENING_PUNCTUATION = re.compile(
    r"""
    (?<=\s) (?:             # After a space:
        [«‹„“‘(\[{<¿¡]      # a sign that opens,
        | ["']\S | ["']$    # or a straight quotation mark that leans to the right.
    )
    | (?<=[.?!]\s) [—–-]    # After a sentence: the dash that starts another speaker's line.
    | [「『（《]            # Anywhere: an opening bracket of Chinese or Japanese.
    """,
    re.VERBOSE,
)
# A sign that ends a sentence, followed by nothing but spaces and punctuation, as in `so?" `.
_SENTENCE_END = re.compile(r"[.?!。？！।؟][\W_]*$")
_ABBREVIATION = re.compile(
    r"""
    (?:
        \b [A-ZÀ-ÞА-Я] \w{0,2}              # an initial or a short title: J. or Mrs.
        | \b (?:Prof|Capt|Mlle|Messrs)      # a longer title
        | \. \w                             # the last letter of e.g. or a.m.
    )
    \. \s* $
    """,
    re.VERBOSE,
)


def split_into_cues(written: str, words: Sequence[Segment]) -> Iterator[Segment]:
    """Yield the subtitles for a text and its aligned words, one line each.

    They break at pauses and at the ends of sentences. Together they hold the whole text.
    """
    for phrase in _group_words(_attach_punctuation(written, words), _ends_phrase):
        for line in _balanced_lines(phrase):
            yield _join_line(line)


def find_word_offsets(written: str, words: Sequence[Segment]) -> list[int]:
    """Return the offset in the text at which each word begins.

    A word that the text spells differently is put where the word before it ended.
    """
    spellings = Spellings(written)
    offsets = []
    position = 0
    for word in words:
        start = _find_word(spellings.cleaned, word.text, position)
        if start is None:
            start = position
        else:
            position = start + len(word.text)
        offsets.append(spellings.written_offset(start))
    return offsets


def _find_word(text: str, word: str, position: int) -> int | None:
    """Find a word at or soon after `position`: as a whole word, or else as a part of one."""
    if text.startswith(word, position):
        return position

    # A whole word follows a space, a dash, a slash or an ellipsis, and no letter follows it.
    whole_word = re.compile(rf"(?<![^\s\-–—/…]){re.escape(word)}(?!\w)")
    search_end = position + _SEARCH_CHARACTERS + len(word)
    if match := whole_word.search(text, position, search_end):
        return match.start()

    start = text.find(word, position, search_end)
    return start if start >= 0 else None


def _attach_punctuation(written: str, words: Sequence[Segment]) -> Iterator[Segment]:
    """Yield each word with the spaces, punctuation and notes around it, omitting no text."""
    offsets = find_word_offsets(written, words)

    cuts = [0]
    for index in range(len(words) - 1):
        next_start = offsets[index + 1]
        word_end = min(offsets[index] + len(words[index].text), next_start)
        opening = _OPENING_PUNCTUATION.search(written, word_end, next_start)
        cuts.append(opening.start() if opening else next_start)
    cuts.append(len(written))

    for index, word in enumerate(words):
        yield Segment(written[cuts[index] : cuts[index + 1]], word.start, word.end)


def _group_words(
    words: Iterable[Segment], breaks_before: Callable[[list[Segment], Segment], bool]
) -> list[list[Segment]]:
    """Divide words into groups. `breaks_before(group, word)` says whether a word starts a new one.

    A word that takes no time always stays with a word that does.
    """
    groups: list[list[Segment]] = []
    for word in words:
        if not groups:
            groups.append([word])
            continue

        group = groups[-1]
        both_take_time = group[-1].end > group[0].start and word.end > word.start
        if both_take_time and breaks_before(group, word):
            groups.append([word])
        else:
            group.append(word)
    return groups


def _ends_phrase(phrase: list[Segment], next_word: Segment) -> bool:
    last_word = phrase[-1]
    if next_word.start - last_word.end > _MAX_PAUSE_SECONDS:
        return True
    return bool(_SENTENCE_END.search(last_word.text)) and not _ABBREVIATION.search(last_word.text)


def _balanced_lines(phrase: list[Segment]) -> list[list[Segment]]:
    """Return the fewest lines that hold a phrase, at the least width that needs no more of them."""
    lines = _wrap(phrase, _MAX_LINE_CHARACTERS)
    if len(lines) == 1:
        return lines

    for width in reversed(range(_MAX_LINE_CHARACTERS // 2, _MAX_LINE_CHARACTERS)):
        narrower_lines = _wrap(phrase, width)
        if len(narrower_lines) > len(lines):
            break
        lines = narrower_lines
    return lines


def _wrap(phrase: list[Segment], width: int) -> list[list[Segment]]:
    """Fill lines of at most `width` characters, one after another."""

    def is_full(line: list[Segment], next_word: Segment) -> bool:
        line_length = sum(len(word.text) for word in line)
        return line_length + len(next_word.text.rstrip()) > width

    return _group_words(phrase, is_full)


def _join_line(words: list[Segment]) -> Segment:
    """Return a line's words as one segment, which starts with the first word that takes time."""
    text = "".join(word.text for word in words).strip()
    first_spoken = next((word for word in words if word.end > word.start), words[0])
    return Segment(text, first_spoken.start, words[-1].end)
