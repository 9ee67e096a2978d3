"""Cleaning users' text of invisible characters, and splitting it into a transcript's words."""

from __future__ import annotations

import itertools
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence

# Matches a character of a script that is written without spaces between words.
UNSPACED = re.compile(
    "["
    "\u0e00-\u109f"  # Thai, Lao, Tibetan and Burmese
    "\u1780-\u17ff"  # Khmer
    "\u3005\u3007"  # the ideographic iteration mark and zero
    "\u3040-\u30ff"  # kana
    "\u3400-\u9fff\U00020000-\U0003134f"  # Han
    "]"
)
ZERO_WIDTH_SPACE = "\u200b"
# Tibetan's dot between syllables, in its ordinary and its non-breaking form.
TSHEGS = "\u0f0b\u0f0c"
# These end a word as a space does, but remain a part of the word.
WORD_ENDS = TSHEGS + ZERO_WIDTH_SPACE

# Invisible characters that belong to a text, but not to its words.
FORMAT_MARKS = (
    "\ufeff\u200b\u2060"  # zero-width spaces and the word joiner
    "\u00ad"  # the soft hyphen
    "\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # marks of direction
)
# A pattern for DOS's end-of-file mark, and for the colour codes in text copied from a terminal.
CONTROL_CODES = r"\x1a|\x1b\[[0-9;]*m"

# In a script without spaces, a zero-width space is the only sign of where a word ends.
_WORD_BREAK = rf"{UNSPACED.pattern}\u200b(?={UNSPACED.pattern})"
# Any format mark that is not such a word break, or a control code.
_INVISIBLE = re.compile(rf"[{FORMAT_MARKS}](?<!{_WORD_BREAK})|{CONTROL_CODES}")

# Sphinx transcripts mark the ends of a sentence and pauses with these. They are not words.
_SILENCE_MARKERS = ("<s>", "</s>", "<sil>")


class MultilineWords(tuple[str, ...]):
    """A tuple of words that remembers where the lines of their text ended.

    The tokenizer needs that, since it tells a speaker's label by its place at the start of a line.

    Attributes:
        line_ends: For each line, the index just after its last word.
    """

    line_ends: tuple[int, ...] = ()


def clean_text(text: str) -> str:
    """Return text in NFC, with plain newlines and without invisible characters.

    Text from files is cleaned in the same way, so that equal words compare equal.
    """
    visible = _INVISIBLE.sub("", text)
    return unicodedata.normalize("NFC", normalize_newlines(visible))


def invisible_offsets(text: str) -> set[int]:
    """Return the offsets of the invisible characters that `clean_text` removes."""
    offsets: set[int] = set()
    for match in _INVISIBLE.finditer(text):
        offsets.update(range(match.start(), match.end()))
    return offsets


def normalize_newlines(text: str) -> str:
    """Replace the line ends of Windows and of the classic Mac OS by those of Unix."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_words(text: str) -> tuple[str, ...]:
    """Clean a transcript and split it at white space, leaving out markers such as `<s>`.

    If the words are on several lines, the result is a `MultilineWords`.
    """
    words: list[str] = []
    line_ends = []
    for line in clean_text(text).split("\n"):
        line_words = [word for word in line.split() if word.lower() not in _SILENCE_MARKERS]
        if line_words:
            # A corpus repeats its words many times, and interning stores each only once.
            words.extend(map(sys.intern, line_words))
            line_ends.append(len(words))

    if len(line_ends) < 2:
        return tuple(words)

    multiline = MultilineWords(words)
    multiline.line_ends = tuple(line_ends)
    return multiline


def join_words(words: Iterable[str]) -> str:
    """Join words with spaces, except after one that ends in a separator such as the tsheg."""
    separators = tuple(WORD_ENDS)
    spaced = (word if word.endswith(separators) else f"{word} " for word in words)
    return "".join(spaced).removesuffix(" ")


def as_words(words: str | Iterable[str]) -> tuple[str, ...]:
    """Return the cleaned words of a transcript, which may be one string or separate words."""
    if isinstance(words, str):
        return split_words(words)
    if isinstance(words, MultilineWords):
        return words

    cleaned = (word if word.isascii() else clean_text(word) for word in words)
    return tuple(word for word in cleaned if word)


def words_by_line(words: Sequence[str]) -> list[Sequence[str]]:
    """Divide words into the lines of their text. Words that remember no lines make one line."""
    line_ends: tuple[int, ...] = (len(words),)
    if isinstance(words, MultilineWords) and words.line_ends:
        line_ends = words.line_ends
    return [words[start:end] for start, end in itertools.pairwise((0, *line_ends))]
