"""The words of a language that a model lacks, in the user's own phones.

They come from a lexicon, from a table of letters, or from transcripts that are written in phones.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable

from ..formats.language.ipa import split_ipa
from ..formats.language.lexicon import LexiconEntries, Pronunciation
from ..formats.language.xsampa import split_xsampa

# Around a word in phones, these are punctuation, or the brackets of a transcription.
_PUNCTUATION = ',.;!?¿¡"“”„«»()[]/…–—'
# Transcripts in ASCII are X-SAMPA if they have these, which no ordinary spelling has inside a word.
_XSAMPA_SIGNS = "@{}\\_`~:&ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def is_letter_table(entries: LexiconEntries) -> bool:
    """Return whether most of a lexicon's headwords are single letters."""
    single_letters = sum(len(split_ipa(headword)) <= 1 for headword in entries)
    return single_letters > len(entries) / 2


def spelled_entries(
    words: Iterable[str], letters: LexiconEntries, symbols: Collection[str]
) -> LexiconEntries:
    """Return a pronunciation for each word of some transcripts, exactly as it is written.

    Args:
        words: The words. Those in angle brackets, such as `<laugh>`, get no entry.
        letters: The phones of letters and of groups of letters. The longest that fits is taken.
        symbols: Phones of several letters. Any other letter is one phone, with its diacritics.
    """
    words = [word for word in dict.fromkeys(words) if not word.startswith("<")]
    if not letters and not symbols and _are_in_xsampa(words):
        return {word: {tuple(split_xsampa(word.strip(",;[]/"))): 1.0} for word in words}

    table: dict[str, Pronunciation] = {symbol: (symbol,) for symbol in symbols}
    table |= {spelling: next(iter(phones)) for spelling, phones in letters.items()}
    punctuation = "".join(mark for mark in _PUNCTUATION if mark not in table)
    return {word: {_spell(word.strip(punctuation), table): 1.0} for word in words}


def _are_in_xsampa(words: Collection[str]) -> bool:
    """Return whether words are in X-SAMPA, as opposed to IPA or an ordinary spelling."""
    is_ascii = "".join(words).isascii()
    in_capitals = all(word == word.upper() for word in words)

    # Ordinary text has capitals at the start of a word too, and colons at its end.
    insides = "".join(word[1:].rstrip(":") for word in words)
    has_xsampa_signs = not set(insides).isdisjoint(_XSAMPA_SIGNS)
    return is_ascii and has_xsampa_signs and not in_capitals


def _spell(word: str, table: dict[str, Pronunciation]) -> Pronunciation:
    """Return a word's phones, from the left, by the longest entry of the table that fits."""
    longest = max(map(len, table), default=0)
    phones: list[str] = []
    while word:
        spelling = _longest_entry(word, table, longest)
        if spelling is not None:
            phones += table[spelling]
            word = word[len(spelling) :]
            # A diacritic that the table does not list stays with its phone.
            while word and word[0] not in table and unicodedata.category(word[0]) in ("Mn", "Lm"):
                phones[-1] += word[0].strip("ˈˌ")
                word = word[1:]
        elif (first := next(iter(split_ipa(word)), "")) and word.startswith(first):
            phones.append(first.lower())
            word = word[len(first) :]
        else:
            word = word[1:]  # This is a mark of stress or of a syllable's edge.
    return tuple(phones)


def _longest_entry(word: str, table: Collection[str], longest: int) -> str | None:
    """Return the longest entry that a word starts with, as it is written or in lower case."""
    for length in range(longest, 0, -1):
        start = word[:length]
        for spelling in (start, start.lower()):
            if spelling in table:
                return spelling
    return None
