"""Case, punctuation and letters of written words."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

APOSTROPHES = str.maketrans("’‘ʼ`´‐‑", "'''''--")


def fold(word: str) -> str:
    return unicodedata.normalize("NFKC", word.translate(APOSTROPHES)).casefold()


def _is_wordlike(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def trim(word: str, keep: str = "") -> str:
    """Without the punctuation at its ends."""
    return word.strip("".join(each for each in word if not _is_wordlike(each) and each not in keep))


def is_annotation(word: str) -> bool:
    """Such as [laughter] or <noise>, which name a sound and do not spell it."""
    return word[:1] + word[-1:] in ("<>", "[]")


def pieces(word: str) -> list[str]:
    """The parts between hyphens and other punctuation."""
    spaced = "".join(each if _is_wordlike(each) or each == "'" else " " for each in word)
    return [piece for piece in spaced.split() if piece.strip("'")]


def letters(word: str) -> tuple[str, ...]:
    """A word's letters in one case. Accents stay on their letters; numerals have no spelling."""
    folded = fold(word)
    if is_annotation(word) or any(each.isnumeric() for each in folded):
        return ()
    # A Hangul syllable is two or three letters in one character.
    parts = (unicodedata.normalize("NFD", each) if "가" <= each <= "힣" else each for each in folded)
    return tuple(each for each in "".join(parts) if _is_wordlike(each))


def spelling(word: str) -> str:
    """The letters with accents apart from them, so that a rare accented letter can be guessed from its base."""
    return word.lower() if word.isascii() and word.isalpha() else unicodedata.normalize("NFD", "".join(letters(word)))


def look_like_phones(tokens: Iterable[str]) -> bool:
    """Phone transcripts use few, short symbols."""
    counts = Counter(tokens)
    return 0 < len(counts) <= 250 and sum(len(token) * n for token, n in counts.items()) < 2.6 * counts.total()


def folded_words(words: Sequence[str]) -> list[str]:
    """In one case, without punctuation, and with hyphenated words apart."""
    return [trim(piece) for word in words for piece in pieces(fold(word))]


def folding_would_merge_phones(texts: Iterable[Sequence[str]]) -> bool:
    tokens = [token for words in texts for token in words]
    folded = [tuple(folded_words([token])) for token in set(tokens)]
    return look_like_phones(tokens) and (len(set(folded)) < len(folded) or any(len(each) != 1 for each in folded))
