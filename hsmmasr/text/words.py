"""The case, punctuation and letters of written words."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from ..types.words import TSHEGS
from .orthography import PLAIN_ORTHOGRAPHY, Orthography

# A table for `str.translate` that makes typographic apostrophes and hyphens plain.
APOSTROPHES = str.maketrans("’‘`´‐‑", "''''--")
# Forms that differ from a plain letter only in print.
_TYPOGRAPHIC_VARIANTS = re.compile(
    "[ſµ"
    "\ufb00-\ufdff\ufe70-\ufefc"  # ligatures, and the shapes of Arabic letters
    "\uff00-\uffef"  # full and half widths
    "\U0001d400-\U0001d7ff]+"  # typefaces
)
_TONE_LETTERS = re.compile("[\u02c2-\u02ff\ua700-\ua721]")
_TONE_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉"

# The zero-width non-joiner and joiner, and Mongolian's vowel separator. They choose the shapes of
# letters.
JOINERS = "\u200c\u200d\u180e"
_WITHOUT_JOINERS = str.maketrans("", "", JOINERS)
_GERESH = "\u05f3"
_GERSHAYIM = "\u05f4"
# Signs that are part of a word's spelling, though not letters: joiners, Hebrew's geresh and
# gershayim, and the dot of Catalan's l·l.
_SPELLING_SIGN = re.compile(rf"[{JOINERS}{_GERESH}]|{_GERSHAYIM}(?=\w)|(?<=l)·(?=l)")

# A transcript is taken for words if it has more distinct tokens than this,
_MAX_PHONE_SYMBOLS = 250
# or if its tokens have at least this many characters on average.
_MAX_MEAN_PHONE_LENGTH = 2.6


def fold_case(word: str, orthography: Orthography = PLAIN_ORTHOGRAPHY) -> str:
    """Return a word in small letters, with every contrast kept: ß is not ss, and ʰ is not h."""
    if not word.isascii():
        word = _TYPOGRAPHIC_VARIANTS.sub(lambda run: unicodedata.normalize("NFKC", run[0]), word)
        word = unicodedata.normalize("NFC", word)

    word = word.translate(APOSTROPHES).replace("İ", "i")
    if orthography.dotless_i:
        word = word.replace("I", "ı")
    # Other programs lower İ to an i with a second dot.
    return word.lower().replace("i\u0307", "i")


def plain_letter(letter: str) -> str:
    """Return what people write for a letter if they lack it: ss for ß, or nothing for a tone."""
    if letter == "ʼ":
        return "'"
    if unicodedata.category(letter) == "Sk":
        return ""
    return unicodedata.normalize("NFKC", letter).casefold()


def is_letter(character: str, orthography: Orthography = PLAIN_ORTHOGRAPHY) -> bool:
    """Tell whether a character is part of a word. Digits, accents and tone letters count."""
    return (
        unicodedata.category(character)[0] in "LMN"
        or _TONE_LETTERS.match(character) is not None
        or character.translate(APOSTROPHES) in orthography.letters
    )


def trim_punctuation(
    word: str, keep: str = "", orthography: Orthography = PLAIN_ORTHOGRAPHY
) -> str:
    """Return a word without the punctuation at its ends, other than the signs in `keep`."""
    punctuation = [
        character
        for character in set(word)
        if not is_letter(character, orthography) and character not in keep
    ]
    return word.strip("".join(punctuation))


def is_annotation(word: str) -> bool:
    """Tell whether a word names a sound and does not spell it, as `[laughter]` and `<noise>` do."""
    return word[:1] + word[-1:] in ("<>", "[]", "{}")


def split_at_punctuation(word: str, orthography: Orthography = PLAIN_ORTHOGRAPHY) -> list[str]:
    """Return the parts of a word between its hyphens and other punctuation. Apostrophes stay."""
    spaced = "".join(
        character if character == "'" or is_letter(character, orthography) else " "
        for character in word
    )
    return [piece for piece in spaced.split() if any(map(is_letter, piece))]


def letters_of(word: str, orthography: Orthography) -> tuple[str, ...]:
    """Return a word's letters in one case, with accents on their letters.

    Annotations and numerals have no spelling, and so no letters. Digits that mark tones are
    letters.
    """
    folded = fold_case(word, orthography)
    digits = {character for character in folded if unicodedata.category(character)[0] == "N"}
    has_numeral = bool(digits - {*_TONE_DIGITS, *orthography.letters})
    if is_annotation(word) or has_numeral or not any(map(str.isalpha, folded)):
        return ()

    characters = "".join(map(_split_hangul, folded))
    return tuple(character for character in characters if is_letter(character, orthography))


def _split_hangul(character: str) -> str:
    """Return a Hangul syllable as its two or three letters, and any other character as it is."""
    if "가" <= character <= "힣":
        return unicodedata.normalize("NFD", character)
    return character


def decomposed_spelling(word: str, orthography: Orthography = PLAIN_ORTHOGRAPHY) -> str:
    """Return a word's letters with their accents as characters of their own.

    The sound of a rare accented letter can then be guessed from its base letter.
    """
    if word.isascii() and word.isalpha() and not orthography.dotless_i:
        return word.lower()
    return unicodedata.normalize("NFD", "".join(letters_of(word, orthography)))


def look_like_phones(tokens: Iterable[str]) -> bool:
    """Tell whether a transcript's tokens are phones, which are few and short."""
    counts = Counter(tokens)
    if not 0 < len(counts) <= _MAX_PHONE_SYMBOLS:
        return False
    total_length = sum(len(token) * count for token, count in counts.items())
    return total_length < _MAX_MEAN_PHONE_LENGTH * counts.total()


def folded_words(words: Sequence[str], orthography: Orthography) -> list[str]:
    """Return words in one case, without punctuation, and with hyphenated words apart.

    Joiners and the tsheg stay.
    """
    pieces = []
    for word in words:
        pieces += _spelled_pieces(fold_case(word, orthography), orthography)
    return pieces


def _spelled_pieces(word: str, orthography: Orthography) -> list[str]:
    """Cut a word at its punctuation. A piece keeps its spelling's signs and its final tsheg."""
    sign_offsets = {match.start() for match in _SPELLING_SIGN.finditer(word)}
    spaced = []
    for offset, character in enumerate(word):
        if character == "'" or offset in sign_offsets or is_letter(character, orthography):
            spaced.append(character)
        elif character in TSHEGS:
            spaced.append(f"{character} ")
        else:
            spaced.append(" ")

    keep = JOINERS + TSHEGS + _GERESH
    pieces = (piece for piece in "".join(spaced).split() if any(map(is_letter, piece)))
    return [trim_punctuation(piece.lstrip(JOINERS), keep, orthography) for piece in pieces]


def without_joiners(word: str) -> str:
    """Return a word without its joiners and its final tsheg, which writers often leave out."""
    return word.translate(_WITHOUT_JOINERS).rstrip(TSHEGS)


def folding_would_merge_phones(texts: Iterable[Sequence[str]]) -> bool:
    """Tell whether the texts are phones that `folded_words` would merge, split or drop.

    In SAMPA, for example, `s` and `S` are different phones, and `@` is a vowel.
    """
    tokens = list(itertools.chain.from_iterable(texts))
    if not look_like_phones(tokens):
        return False

    folded = [tuple(folded_words([token], PLAIN_ORTHOGRAPHY)) for token in set(tokens)]
    return len(set(folded)) < len(folded) or any(len(pieces) != 1 for pieces in folded)
