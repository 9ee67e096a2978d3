"""Pronunciations for words that a lexicon lacks."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

from ..text.words import fold, letters, pieces, spelling
from .lexicon import Lexicon, Variants

# Guesses from fewer examples are worse than a filler.
_MIN_WORDS = 300


def predict_pronunciations(lexicon: Lexicon, words: Iterable[str]) -> dict[str, Variants]:
    """For those of the words that the lexicon lacks and that letters can spell. Known parts of a compound are kept."""
    unknown = [word for word in dict.fromkeys(words) if letters(word) and lexicon.pronounce(word) is None]
    if not unknown or lexicon.units != "dictionary" or len(lexicon.words) < _MIN_WORDS:
        return {}
    guesser, guesses = lexicon.letter_to_sound, {}
    for word in unknown:
        parts = []
        for piece in pieces(fold(word)):
            bare = [each for each in spelling(piece) if not unicodedata.combining(each)]
            parts.append(next(iter(lexicon.pronounce(piece) or ()), ()) or guesser(spelling(piece)) or guesser(bare))
        if all(parts):
            guesses[word] = {tuple(phone for part in parts for phone in part): 1.0}
    return guesses
