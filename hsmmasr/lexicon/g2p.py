"""Guess the pronunciations of words that a lexicon lacks (grapheme-to-phoneme conversion).

A word may be a numeral, an abbreviation, an initialism, a compound of listed words, or a word that
was cut off. What is none of these goes to the statistical model in `letter_to_sound`.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from ..text.spoken_forms import abbreviated_forms, spoken_forms
from ..text.words import (
    decomposed_spelling,
    is_annotation,
    letters_of,
    split_at_punctuation,
    trim_punctuation,
)
from .headwords import is_cut_off
from .lexicon import Lexicon
from .pronunciations import Variants, concatenate_variants

# Letter-to-sound needs a lexicon of this size. Guesses from fewer examples are worse than a filler.
_MIN_TRAINING_WORDS = 300
# A longer run of letters is never read letter by letter.
_MAX_INITIALISM_LETTERS = 6
# A word that was cut off gets this many pronunciations of each likely length.
_PREFIXES_PER_LENGTH = 2
# This is the weight of reading a listed word as an abbreviation or an initialism instead.
_ALTERNATIVE_PROBABILITY = 0.1

_LATIN_CONSONANTS = re.compile(r"[b-df-hj-np-tv-xz]+", re.IGNORECASE)
# These have no vowel, and yet are not spelled out: "hmm", "shh", "psst", "brr", "grr".
_INTERJECTION = re.compile(r"[mh]*m[mh]*|shh*|ps+t|br+|gr+")
# The plural or possessive ending of an initialism, as in "DVDs" and "IBM's".
_ENDING_AFTER_CAPITAL = re.compile(r"(?<=[A-Z])'?s$")


def predict_pronunciations(lexicon: Lexicon, words: Iterable[str]) -> dict[str, Variants]:
    """Return guesses for those of the words that the lexicon lacks and that can be sounded out.

    The parts of a compound keep their listed pronunciations. Only a dictionary gives any guesses,
    and a lexicon of letters or of phones does not.
    """
    if lexicon.units != "dictionary":
        return {}

    guesses = {}
    for word in dict.fromkeys(words):
        if lexicon.pronounce(word) is not None or is_annotation(
            trim_punctuation(word, keep="<>[]{}")
        ):
            continue
        if variants := _guess_word(lexicon, word):
            guesses[word] = variants
    return guesses


def alternative_readings(lexicon: Lexicon, word: str, capitals_count: bool) -> Variants:
    """Return the less likely readings of a listed word, as an abbreviation or an initialism.

    `capitals_count` says that the text also has small letters. Only then do capitals suggest that
    a word such as WHO is read letter by letter.
    """
    if lexicon.units != "dictionary":
        return {}

    bare = trim_punctuation(word)
    may_be_initialism = capitals_count and len(bare) > 1
    if bare.isupper() and not may_be_initialism:
        return {}

    readings = lexicon.pronounce_forms(abbreviated_forms(word, lexicon.orthography.language))
    if bare.isupper():
        readings |= _letter_by_letter(lexicon, bare)
    return dict.fromkeys(readings, _ALTERNATIVE_PROBABILITY)


def _guess_word(lexicon: Lexicon, word: str) -> Variants:
    """Return the guesses for one word, of which there may be none."""
    language = lexicon.orthography.language
    if forms := spoken_forms(word, language):
        return lexicon.pronounce_forms(forms, lambda missing: _guess_word(lexicon, missing))
    if not letters_of(word, lexicon.orthography):
        return {}

    if is_cut_off(word):
        prefixes = _prefix_pronunciations(lexicon, lexicon.index.plain_form(trim_punctuation(word)))
        if prefixes:
            return prefixes

    as_abbreviation = lexicon.pronounce_forms(abbreviated_forms(word, language))
    parts = [_guess_piece(lexicon, piece) for piece in split_at_punctuation(word.replace("’", "'"))]
    return as_abbreviation | concatenate_variants(parts)


def _guess_piece(lexicon: Lexicon, piece: str) -> Variants:
    """Return the guesses for one part of a compound, or its first pronunciation if it is listed."""
    if listed := lexicon.pronounce(piece):
        return {next(iter(listed)): 1.0}

    # In English, letters without a vowel can only be spelled out.
    is_english = lexicon.orthography.language.startswith("en")
    lacks_vowel = is_english and _LATIN_CONSONANTS.fullmatch(piece) is not None

    stem = _ENDING_AFTER_CAPITAL.sub("", piece)
    spelled_out: Variants = {}
    if stem.isupper() or lacks_vowel:
        spelled_out = _letter_by_letter(lexicon, stem)
    if spelled_out and stem != piece:
        # The ending sounds as it would if the whole were a word.
        endings = {phones[-1:]: 1.0 for phones in _sound_out(lexicon, piece)}
        spelled_out = concatenate_variants([spelled_out, endings])

    if spelled_out and lacks_vowel and not _INTERJECTION.fullmatch(piece):
        return spelled_out
    return _sound_out(lexicon, piece) | spelled_out


def _sound_out(lexicon: Lexicon, piece: str) -> Variants:
    """Return the letter-to-sound model's guess. If accents defeat it, it tries without them."""
    if len(lexicon.words) < _MIN_TRAINING_WORDS:
        return {}

    characters = decomposed_spelling(lexicon.index.plain_form(piece))
    phones = lexicon.letter_to_sound(characters)
    if not phones:
        unaccented = [char for char in characters if not unicodedata.combining(char)]
        phones = lexicon.letter_to_sound(unaccented)
    return {phones: 1.0} if phones else {}


def _letter_by_letter(lexicon: Lexicon, initials: str) -> Variants:
    """Return the pronunciations of an initialism. A lexicon lists the name of a letter as `a.`."""
    if not initials.isalpha() or len(initials) > _MAX_INITIALISM_LETTERS:
        return {}

    headwords = [lexicon.headword(f"{letter}.") for letter in initials]
    return concatenate_variants([lexicon.words[name] if name else {} for name in headwords])


def _prefix_pronunciations(lexicon: Lexicon, prefix: str) -> Variants:
    """Return the commonest first phones of the longer words that start with these letters."""
    pronunciations: list[tuple[int, ...]] = []
    for word in lexicon.words:
        if len(word) > len(prefix) + 1 and word.lower().startswith(prefix):
            pronunciations.extend(lexicon.words[word])

    # The letters stand for as many phones or up to two fewer, and for at least half as many.
    fewest_phones = max(1, (len(prefix) + 1) // 2, len(prefix) - 2)

    variants = {}
    for length in range(fewest_phones, len(prefix) + 1):
        counts = Counter(phones[:length] for phones in pronunciations if phones)
        for phones, _ in counts.most_common(_PREFIXES_PER_LENGTH):
            variants[phones] = 1.0
    return variants
