"""Users' text without its invisible marks, and a transcript's words."""

from __future__ import annotations

import itertools
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence

# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3005\u3007\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003134f]"
)
ZERO_WIDTH_SPACE = "\u200b"
# Zero-width spaces, word joiners, soft hyphens and marks of direction. They belong to a text, but not to its words.
FORMAT_MARKS = "\ufeff\u200b\u2060\u00ad\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
# DOS's end-of-file mark, and the colour codes of text copied from a terminal.
CONTROL_CODES = r"\x1a|\x1b\[[0-9;]*m"
# In a script without spaces, a zero-width space is the only sign of where a word ends, so there it stays.
_WORD_BREAK = rf"{UNSPACED.pattern}\u200b(?={UNSPACED.pattern})"
_INVISIBLE = re.compile(rf"[{FORMAT_MARKS}](?<!{_WORD_BREAK})|{CONTROL_CODES}")


def clean_text(text: str) -> str:
    """As if it were read from a file."""
    return unicodedata.normalize("NFC", with_newlines(_INVISIBLE.sub("", text)))


def invisible_offsets(text: str) -> set[int]:
    """Return the offsets of the invisible characters that `clean_text` removes."""
    return {offset for match in _INVISIBLE.finditer(text) for offset in range(*match.span())}


def with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


_MARKERS = ("<s>", "</s>", "<sil>")
# Tibetan's dot between syllables, in its ordinary and its non-breaking form.
TSHEGS = "\u0f0b\u0f0c"
# These end a word as a space does, and stay with it.
WORD_ENDS = TSHEGS + ZERO_WIDTH_SPACE


class Words(tuple[str, ...]):
    """Words that remember where their lines ended, since a speaker's label is told by its place."""

    line_ends: tuple[int, ...] = ()


def split_words(text: str) -> tuple[str, ...]:
    lines = [
        [word for word in line.split() if word.lower() not in _MARKERS]
        for line in clean_text(text).split("\n")
    ]
    lengths = [len(line) for line in lines if line]
    plain = tuple(sys.intern(word) for line in lines for word in line)
    if len(lengths) < 2:
        return plain
    words = Words(plain)
    words.line_ends = tuple(itertools.accumulate(lengths))
    return words


def join_words(words: Iterable[str]) -> str:
    """Join words with spaces, except after one that ends in a separator of its own, such as the tsheg."""
    spaced = (word if word.endswith(tuple(WORD_ENDS)) else f"{word} " for word in words)
    return "".join(spaced).removesuffix(" ")


def as_words(words: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(words, str):
        return split_words(words)
    if isinstance(words, Words):
        return words
    return tuple(filter(None, (word if word.isascii() else clean_text(word) for word in words)))


def lines_of(words: Sequence[str]) -> list[Sequence[str]]:
    ends = words.line_ends if isinstance(words, Words) else ()
    return [words[start:end] for start, end in itertools.pairwise((0, *(ends or (len(words),))))]
