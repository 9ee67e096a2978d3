"""Cutting scripts that have no spaces into a lexicon's words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable

from ..types.words import UNSPACED, WORD_ENDS
from .words import is_letter

_AFTER_WORD_END = re.compile(rf"(?<=[{WORD_ENDS}])(?=\w)")
_LONGEST_WORD = 24
# In the mean, words have fewer characters than this.
_HAN_WORD, _OTHER_WORD = 4, 10


def cut_at_word_ends(text: str) -> list[str]:
    """Cut after each tsheg or zero-width space that a letter follows."""
    return _AFTER_WORD_END.split(text)


def cut_unspaced(text: str, knows: Callable[[str], bool]) -> list[str]:
    """The cut that leaves the fewest letters unknown, and then has the fewest words. Unknown letters stay together."""
    bounds = [at for at in range(len(text)) if _may_start_word(text, at)] + [len(text)]
    # For each bound: the unknown letters and the words after it, where its word ends, and whether that is known.
    best = {len(bounds) - 1: (0, 0, 0, True)}
    for first in reversed(range(len(bounds) - 1)):
        ends = range(min(first + _LONGEST_WORD, len(bounds) - 1), first, -1)
        options = [
            (best[end][0], best[end][1] + 1, end, True)
            for end in ends
            if knows(text[bounds[first] : bounds[end]])
        ]
        options.append((best[first + 1][0] + 1, best[first + 1][1] + 1, first + 1, False))
        best[first] = min(options, key=lambda option: option[:2])
    words: list[str] = []
    first, open_ended = 0, False
    while first < len(bounds) - 1:
        _, _, end, known = best[first]
        word = text[bounds[first] : bounds[end]]
        if (
            open_ended
            and not known
            and bool(UNSPACED.search(word)) == bool(UNSPACED.search(words[-1][-1]))
        ):
            words[-1] += word
        else:
            words.append(word)
        first, open_ended = end, not known and is_letter(word[-1])
    return words


def _may_start_word(text: str, at: int) -> bool:
    """Punctuation and accents stay with the letter before them, and numerals and Latin words stay whole."""
    if at == 0:
        return True
    if unicodedata.category(text[at])[0] not in "LN" or not any(
        map(is_letter, text[max(0, at - 8) : at])
    ):
        return False
    return bool(
        UNSPACED.search(text[at])
        or UNSPACED.search(re.sub(r"\W+$", "", text[max(0, at - 8) : at])[-1:])
    )


def lacks_spaces(words: Iterable[str]) -> bool:
    """Whether these are clauses rather than words."""
    runs = [run for word in words if not word.isascii() and (run := UNSPACED.findall(word))]
    return sum(len(run) / (_HAN_WORD if run[0] >= "\u3000" else _OTHER_WORD) for run in runs) > len(
        runs
    )
