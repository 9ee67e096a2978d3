"""Cutting aligned words into subtitles that keep the text as it was written.

Each word is first found in the written text, and takes the punctuation and spaces around it. The
words are then grouped into phrases. A phrase is wrapped into even lines, two to a subtitle. Last, a
subtitle that would only flash by joins its neighbour, or stays on screen after its speech.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ...types.segment import Segment
from ...types.words import join_words
from ..spellings import Spellings

# A subtitle has at most this many lines.
_MAX_LINES = 2
# It stays on screen for at least this long, if there is room before the next.
_MIN_SECONDS = 1.0
# A briefer one joins a neighbour across a pause of at most this length.
_MAX_JOINED_PAUSE_SECONDS = 1.0
# Joining makes no subtitle longer than this.
_MAX_JOINED_SECONDS = 7.0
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


@dataclass(frozen=True)
class Subtitle:
    """What one speaker says in one subtitle, and when it is on screen.

    Attributes:
        words: Its words, each with the punctuation and the spaces that follow it.
        start: When it appears, in seconds.
        end: When it goes.
        speaker: Who speaks, if that is known.
    """

    words: tuple[Segment, ...]
    start: float
    end: float
    speaker: str | None

    def lines(self, width: int) -> list[str]:
        """Return its text in the fewest lines of this width, which are as even as they can be."""
        lines = _even_lines(self.words, width, len(_wrap(self.words, width)))
        return ["".join(word.text for word in line).strip() for line in lines]


def split_into_subtitles(
    written: str, words: Sequence[Segment], width: int, speaker: str | None = None
) -> Iterator[Subtitle]:
    """Yield the subtitles for a text and its aligned words, with lines of at most `width`.

    They break at pauses and at the ends of sentences. Together they hold the whole text.
    """
    for phrase in _group_words(_attach_punctuation(written, words), _ends_phrase):
        subtitle_count = math.ceil(len(_wrap(phrase, width)) / _MAX_LINES)
        lines = _even_lines(phrase, width, subtitle_count * _MAX_LINES)
        for first in range(0, len(lines), _MAX_LINES):
            shown = tuple(word for line in lines[first : first + _MAX_LINES] for word in line)
            first_spoken = next((word for word in shown if word.end > word.start), shown[0])
            yield Subtitle(shown, first_spoken.start, shown[-1].end, speaker)


def with_time_to_read(subtitles: Sequence[Subtitle], width: int, seconds: float) -> list[Subtitle]:
    """Return the subtitles in order of time, with brief ones joined or kept on screen longer.

    `seconds` is the length of the recording, which no subtitle is kept on screen beyond.
    """
    joined: list[Subtitle] = []
    for subtitle in sorted(subtitles, key=lambda subtitle: subtitle.start):
        if joined and (both := _join_if_brief(joined[-1], subtitle, width)):
            joined[-1] = both
        else:
            joined.append(subtitle)

    next_starts = [subtitle.start for subtitle in joined[1:]] + [seconds]
    return [
        replace(subtitle, end=max(subtitle.end, min(subtitle.start + _MIN_SECONDS, next_start)))
        for subtitle, next_start in zip(joined, next_starts, strict=False)
    ]


def _join_if_brief(first: Subtitle, second: Subtitle, width: int) -> Subtitle | None:
    """Return two subtitles as one, if one of them needs that and they fit together."""
    first_has_no_room = second.start - first.start < _MIN_SECONDS
    second_is_brief = second.end - second.start < _MIN_SECONDS
    second_is_orphan = second_is_brief and not _ends_sentence(first.words[-1])
    if first.speaker != second.speaker or not (first_has_no_room or second_is_orphan):
        return None

    pause = second.start - first.end
    is_near = 0 <= pause <= _MAX_JOINED_PAUSE_SECONDS
    if not is_near or second.end - first.start > _MAX_JOINED_SECONDS:
        return None

    # The last word gets a space after it, unless its script is written without spaces.
    *earlier_words, last_word = first.words
    spaced = join_words([last_word.text.rstrip(), second.words[0].text])
    last_word = replace(last_word, text=spaced.removesuffix(second.words[0].text))
    words = (*earlier_words, last_word, *second.words)
    if len(_wrap(words, width)) > _MAX_LINES:
        return None
    return replace(first, words=words, end=second.end)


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
    return next_word.start - last_word.end > _MAX_PAUSE_SECONDS or _ends_sentence(last_word)


def _ends_sentence(word: Segment) -> bool:
    return bool(_SENTENCE_END.search(word.text)) and not _ABBREVIATION.search(word.text)


def _even_lines(words: Sequence[Segment], width: int, count: int) -> list[list[Segment]]:
    """Wrap words into at most `count` lines, at the least width up to `width` that allows it."""
    lines = _wrap(words, width)
    for narrower in reversed(range(width)):
        narrower_lines = _wrap(words, narrower)
        if len(narrower_lines) > count:
            break
        lines = narrower_lines
    return lines


def _wrap(words: Sequence[Segment], width: int) -> list[list[Segment]]:
    """Fill lines of at most `width` characters, one after another."""

    def is_full(line: list[Segment], next_word: Segment) -> bool:
        line_length = sum(len(word.text) for word in line)
        return line_length + len(next_word.text.rstrip()) > width

    return _group_words(words, is_full)
