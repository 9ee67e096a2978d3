"""A transcript's text, parted at its spaces."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Sequence

from ..text import ZERO_WIDTH_SPACE, clean_text

_MARKERS = ("<s>", "</s>", "<sil>")
# Tibetan's dot between syllables, in its ordinary and its non-breaking form.
TSHEGS = "\u0f0b\u0f0c"
# These end a word as a space does, and stay with it.
WORD_ENDS = TSHEGS + ZERO_WIDTH_SPACE


class Words(tuple[str, ...]):
    """Words that remember where their lines ended, since a speaker's label is told by its place."""

    line_ends: tuple[int, ...] = ()


def split_words(text: str) -> tuple[str, ...]:
    lines = [[word for word in line.split() if word.lower() not in _MARKERS] for line in clean_text(text).split("\n")]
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
