"""Cutting scripts that have no spaces, such as Chinese and Thai, into a lexicon's words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..types.words import UNSPACED, WORD_ENDS
from .words import is_letter

_AFTER_WORD_END = re.compile(rf"(?<=[{WORD_ENDS}])(?=\w)")
# Longer words are not looked up, which keeps the cut linear in the length of the text.
_MAX_WORD_LETTERS = 24
# The letter before a place is sought this many characters back, across punctuation.
_LOOK_BACK = 8

# Han and kana lie above this code point, and Thai, Lao, Tibetan, Burmese and Khmer below it.
_FIRST_HAN_OR_KANA = "\u3000"
# On average, words have fewer characters than this.
_HAN_WORD_CHARACTERS = 4
_OTHER_WORD_CHARACTERS = 10


class _BestCut(NamedTuple):
    """The best way to cut the text from one boundary to its end."""

    unknown_letters: int
    word_count: int
    next_boundary: int  # the index of the boundary at which its first word ends
    in_lexicon: bool  # whether that word is a headword, or else one unknown letter


def cut_at_word_ends(text: str) -> list[str]:
    """Cut after each tsheg or zero-width space that a letter follows."""
    return _AFTER_WORD_END.split(text)


def cut_unspaced(text: str, knows: Callable[[str], bool]) -> list[str]:
    """Cut a text into words that the lexicon `knows`, as far as that is possible.

    The cut leaves the fewest letters unknown, and among such cuts has the fewest words. A run of
    unknown letters stays together as one word.
    """
    boundaries = [offset for offset in range(len(text)) if _may_start_word(text, offset)]
    boundaries.append(len(text))
    best_cuts = _best_cuts(text, boundaries, knows)

    words: list[str] = []
    start = 0
    in_unknown_run = False
    while start < len(boundaries) - 1:
        cut = best_cuts[start]
        word = text[boundaries[start] : boundaries[cut.next_boundary]]

        # An unknown run ends at punctuation, and where the script changes to or from Latin.
        continues_run = in_unknown_run and not cut.in_lexicon
        if continues_run and _is_unspaced(word) == _is_unspaced(words[-1][-1]):
            words[-1] += word
        else:
            words.append(word)
        in_unknown_run = not cut.in_lexicon and is_letter(word[-1])
        start = cut.next_boundary
    return words


def lacks_spaces(words: Iterable[str]) -> bool:
    """Tell whether the words in unspaced scripts are so long that they must be clauses."""
    relative_lengths = []
    for word in words:
        characters = [] if word.isascii() else UNSPACED.findall(word)
        if characters:
            is_han = characters[0] >= _FIRST_HAN_OR_KANA
            limit = _HAN_WORD_CHARACTERS if is_han else _OTHER_WORD_CHARACTERS
            relative_lengths.append(len(characters) / limit)
    return sum(relative_lengths) > len(relative_lengths)


def _best_cuts(
    text: str, boundaries: list[int], knows: Callable[[str], bool]
) -> dict[int, _BestCut]:
    """Return the best cut from each boundary on, by dynamic programming from the text's end."""
    last = len(boundaries) - 1
    best = {last: _BestCut(unknown_letters=0, word_count=0, next_boundary=last, in_lexicon=True)}

    for start in reversed(range(last)):
        # Ties go to the first candidate, which has the longest word.
        candidates = [
            _BestCut(
                unknown_letters=best[end].unknown_letters,
                word_count=best[end].word_count + 1,
                next_boundary=end,
                in_lexicon=True,
            )
            for end in range(min(start + _MAX_WORD_LETTERS, last), start, -1)
            if knows(text[boundaries[start] : boundaries[end]])
        ]
        skipping_a_letter = _BestCut(
            unknown_letters=best[start + 1].unknown_letters + 1,
            word_count=best[start + 1].word_count + 1,
            next_boundary=start + 1,
            in_lexicon=False,
        )
        candidates.append(skipping_a_letter)
        best[start] = min(candidates, key=lambda cut: (cut.unknown_letters, cut.word_count))
    return best


def _may_start_word(text: str, offset: int) -> bool:
    """Tell whether a word may start at an offset.

    Punctuation and accents stay with the letter before them, and numerals and Latin words stay
    whole.
    """
    if offset == 0:
        return True

    before = text[max(0, offset - _LOOK_BACK) : offset]
    is_letter_or_digit = unicodedata.category(text[offset])[0] in "LN"
    if not is_letter_or_digit or not any(map(is_letter, before)):
        return False
    if _is_unspaced(text[offset]):
        return True
    previous_letter = re.sub(r"\W+$", "", before)[-1:]
    return _is_unspaced(previous_letter)


def _is_unspaced(text: str) -> bool:
    return UNSPACED.search(text) is not None
