"""Case, punctuation and letters of written words."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from ..types.words import TSHEGS
from .orthography import PLAIN, Orthography

APOSTROPHES = str.maketrans("’‘`´‐‑", "''''--")
# Forms that differ only in print: ligatures, the shapes of Arabic letters, full and half widths, and typefaces.
_TYPOGRAPHIC = re.compile("[ſµ\ufb00-\ufdff\ufe70-\ufefc\uff00-\uffef\U0001d400-\U0001d7ff]+")
_TONE_LETTERS = re.compile("[\u02c2-\u02ff\ua700-\ua721]")
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉"
# The zero-width non-joiner and joiner, and Mongolian's vowel separator. They choose the shapes of letters.
JOINERS = "\u200c\u200d\u180e"
_WITHOUT_JOINERS = str.maketrans("", "", JOINERS)
# Signs that are part of a word's spelling, though not letters: the above, Hebrew's geresh and gershayim, and the dot
# of Catalan's l·l.
_SPELLING_SIGN = re.compile(f"[{JOINERS}\u05f3]|\u05f4(?=\\w)|(?<=l)·(?=l)")


def fold(word: str, orthography: Orthography = PLAIN) -> str:
    """In small letters, with every contrast kept: ß is not ss, and ʰ is not h."""
    if not word.isascii():
        word = _TYPOGRAPHIC.sub(lambda found: unicodedata.normalize("NFKC", found[0]), word)
        word = unicodedata.normalize("NFC", word)
    word = word.translate(APOSTROPHES).replace("İ", "i")
    return (
        (word.replace("I", "ı") if orthography.dotless_i else word).lower().replace("i\u0307", "i")
    )


def plain_letter(letter: str) -> str:
    """What is written for it by those who lack it."""
    if letter == "ʼ" or unicodedata.category(letter) == "Sk":
        return "'" * (letter == "ʼ")
    return unicodedata.normalize("NFKC", letter).casefold()


def is_letter(character: str, orthography: Orthography = PLAIN) -> bool:
    """Digits and accents count."""
    return (
        unicodedata.category(character)[0] in "LMN"
        or _TONE_LETTERS.match(character) is not None
        or character.translate(APOSTROPHES) in orthography.letters
    )


def trim(word: str, keep: str = "", orthography: Orthography = PLAIN) -> str:
    """Without the punctuation at its ends."""
    return word.strip(
        "".join(each for each in set(word) if not is_letter(each, orthography) and each not in keep)
    )


def is_annotation(word: str) -> bool:
    """Such as [laughter] or <noise>, which name a sound and do not spell it."""
    return word[:1] + word[-1:] in ("<>", "[]", "{}")


def pieces(word: str, orthography: Orthography = PLAIN) -> list[str]:
    """The parts between hyphens and other punctuation."""
    spaced = "".join(each if each == "'" or is_letter(each, orthography) else " " for each in word)
    return [piece for piece in spaced.split() if any(map(is_letter, piece))]


def letters(word: str, orthography: Orthography) -> tuple[str, ...]:
    """A word's letters in one case. Accents stay on their letters; numerals have no spelling, but tones do."""
    folded = fold(word, orthography)
    numeric = {each for each in folded if unicodedata.category(each)[0] == "N"}
    if (
        is_annotation(word)
        or not any(map(str.isalpha, folded))
        or numeric - {*_RAISED_DIGITS, *orthography.letters}
    ):
        return ()
    # A Hangul syllable is two or three letters in one character.
    parts = (
        unicodedata.normalize("NFD", each) if "가" <= each <= "힣" else each for each in folded
    )
    return tuple(each for each in "".join(parts) if is_letter(each, orthography))


def spelling(word: str, orthography: Orthography = PLAIN) -> str:
    """The letters with accents apart from them, so that a rare accented letter can be guessed from its base."""
    if word.isascii() and word.isalpha() and not orthography.dotless_i:
        return word.lower()
    return unicodedata.normalize("NFD", "".join(letters(word, orthography)))


def look_like_phones(tokens: Iterable[str]) -> bool:
    """Phone transcripts use few, short symbols."""
    counts = Counter(tokens)
    return (
        0 < len(counts) <= 250
        and sum(len(token) * n for token, n in counts.items()) < 2.6 * counts.total()
    )


def folded_words(words: Sequence[str], orthography: Orthography) -> list[str]:
    """In one case, without punctuation, and with hyphenated words apart. Joiners and the tsheg stay."""
    return [
        piece for word in words for piece in _spelled_pieces(fold(word, orthography), orthography)
    ]


def _spelled_pieces(word: str, orthography: Orthography) -> list[str]:
    """Cut a word at its punctuation. A piece keeps the signs of its spelling, and the tsheg that ends it."""
    signs = {match.start() for match in _SPELLING_SIGN.finditer(word)}
    spaced = []
    for offset, character in enumerate(word):
        if character == "'" or offset in signs or is_letter(character, orthography):
            spaced.append(character)
        elif character in TSHEGS:
            spaced.append(f"{character} ")
        else:
            spaced.append(" ")

    kept = JOINERS + TSHEGS + "\u05f3"
    parts = (part for part in "".join(spaced).split() if any(map(is_letter, part)))
    return [trim(part.lstrip(JOINERS), kept, orthography) for part in parts]


def without_joiners(word: str) -> str:
    """Return the word without its joiners and its final tsheg, which writers leave out as often as not."""
    return word.translate(_WITHOUT_JOINERS).rstrip(TSHEGS)


def folding_would_merge_phones(texts: Iterable[Sequence[str]]) -> bool:
    tokens = [token for words in texts for token in words]
    folded = [tuple(folded_words([token], PLAIN)) for token in set(tokens)]
    return look_like_phones(tokens) and (
        len(set(folded)) < len(folded) or any(len(each) != 1 for each in folded)
    )
