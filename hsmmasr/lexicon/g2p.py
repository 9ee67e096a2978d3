"""Pronunciations for words that a lexicon lacks."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from ..text.spoken_forms import abbreviated_forms, spoken_forms
from ..text.words import is_annotation, letters, pieces, spelling, trim
from .headwords import is_cut_off
from .lexicon import Lexicon
from .variants import Variants, in_sequence

# Guesses from fewer examples are worse than a filler.
_MIN_WORDS = 300
_LONGEST_INITIALISM = 6
_BEGINNINGS = 2
# Of a reading that a word in the lexicon may also have.
_LESS_LIKELY = 0.1


def predict_pronunciations(lexicon: Lexicon, words: Iterable[str]) -> dict[str, Variants]:
    """For those of the words that the lexicon lacks and that letters can spell. Known parts of a compound are kept."""
    if lexicon.units != "dictionary":
        return {}
    unknown = (word for word in dict.fromkeys(words) if lexicon.pronounce(word) is None)
    return {
        word: guess
        for word in unknown
        if not is_annotation(trim(word, keep="<>[]{}")) and (guess := _guess(lexicon, word))
    }


def further_readings(lexicon: Lexicon, word: str, capitals_count: bool) -> Variants:
    """A word in the lexicon may still be an abbreviation, or, among small letters, an initialism such as WHO."""
    bare = trim(word)
    if lexicon.units != "dictionary" or (bare.isupper() and not (capitals_count and len(bare) > 1)):
        return {}
    found = lexicon.pronounce_forms(abbreviated_forms(word, lexicon.orthography.language))
    if bare.isupper():
        found |= _letter_by_letter(lexicon, bare)
    return dict.fromkeys(found, _LESS_LIKELY)


def _guess(lexicon: Lexicon, word: str) -> Variants:
    language = lexicon.orthography.language
    if forms := spoken_forms(word, language):
        return lexicon.pronounce_forms(forms, lambda each: _guess(lexicon, each))
    if not letters(word, lexicon.orthography):
        return {}
    if is_cut_off(word) and (found := _beginnings(lexicon, lexicon.index.plain(trim(word)))):
        return found
    found = lexicon.pronounce_forms(abbreviated_forms(word, language))
    parts = [_piece(lexicon, piece) for piece in pieces(word.replace("’", "'"))]
    return found | in_sequence(parts)


def _piece(lexicon: Lexicon, piece: str) -> Variants:
    if known := lexicon.pronounce(piece):
        return {next(iter(known)): 1.0}
    # Latin letters without a vowel can only be spelled out.
    unsayable = (
        re.fullmatch(r"[b-df-hj-np-tv-xz]+", piece, re.IGNORECASE)
        and lexicon.orthography.language[:2] == "en"
    )
    stem = re.sub(r"(?<=[A-Z])'?s$", "", piece)
    spelled = _letter_by_letter(lexicon, stem) if stem.isupper() or unsayable else {}
    if spelled and stem != piece:
        ending = _from_letters(lexicon, piece)
        spelled = in_sequence([spelled, {phones[-1:]: 1.0 for phones in ending}])
    hum = re.fullmatch(r"[mh]*m[mh]*|shh*|ps+t|br+|gr+", piece)
    return spelled if spelled and unsayable and not hum else _from_letters(lexicon, piece) | spelled


def _from_letters(lexicon: Lexicon, piece: str) -> Variants:
    if len(lexicon.words) < _MIN_WORDS:
        return {}
    own = spelling(lexicon.index.plain(piece))
    bare = [each for each in own if not unicodedata.combining(each)]
    phones = lexicon.letter_to_sound(own) or lexicon.letter_to_sound(bare)
    return {phones: 1.0} if phones else {}


def _letter_by_letter(lexicon: Lexicon, initials: str) -> Variants:
    if not initials.isalpha() or len(initials) > _LONGEST_INITIALISM:
        return {}
    names = [lexicon.headword(f"{letter}.") for letter in initials]
    return in_sequence([lexicon.words[name] if name else {} for name in names])


def _beginnings(lexicon: Lexicon, start: str) -> Variants:
    """The commonest ways in which the words that start with these letters begin, for each likely number of phones."""
    whole = [
        phones
        for word in lexicon.words
        if len(word) > len(start) + 1 and word.lower().startswith(start)
        for phones in lexicon.words[word]
    ]
    lengths = range(max(1, (len(start) + 1) // 2, len(start) - 2), len(start) + 1)
    counts = (Counter(phones[:length] for phones in whole if phones) for length in lengths)
    return {phones: 1.0 for each in counts for phones, _ in each.most_common(_BEGINNINGS)}
