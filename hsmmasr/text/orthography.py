"""What differs between ways of writing, as named by the user or as a text shows it."""

from __future__ import annotations

import re
import string
from collections.abc import Collection, Container
from dataclasses import dataclass

from ..errors import HsmmasrError

_DOTLESS_LANGUAGES = ("tr", "az", "crh", "gag")
_SHORT_CODES: dict[str, str] = dict(
    re.findall(
        r"(\w+):(\w+)",
        "ara:ar aze:az ces:cs cmn:zh dan:da deu:de ell:el eng:en fas:fa fin:fi fra:fr heb:he hin:hi hun:hu ind:id "
        "ita:it jpn:ja kor:ko nld:nl nob:nb nor:no pol:pl por:pt ron:ro rus:ru spa:es swa:sw swe:sv tha:th tur:tr "
        "ukr:uk vie:vi zho:zh",
    )
)
_ENGLISH_WORDS = ("one", "two", "three", "four", "five", "seven", "eight", "nine", "the", "and")
# A sign is a letter if this share of a text's distinct words shows it.
_HABIT = 0.03
_LENGTH_COLON = re.compile(r"[^\W\d_]:(?:[^\W\d_]|[.,;?!])")
_TONE_DIGIT = re.compile(r"[^\W\dA-Z_][0-9]|^[0-9](?!st|nd|rd|th)[^\W\dA-Z_]{3}")


@dataclass(frozen=True)
class Orthography:
    """`letters` are those that Unicode counts as digits or punctuation. With `dotless_i`, I is the capital of ı."""

    language: str = ""
    letters: str = ""
    dotless_i: bool = False

    @classmethod
    def of(cls, words: Collection[str], language: str = "", letters: str = "") -> Orthography:
        """As these distinct words show it."""
        unusual = [word for word in words if not word.isalpha()]
        for pattern, signs in ((_LENGTH_COLON, ":"), (_TONE_DIGIT, string.digits)):
            if sum(bool(pattern.search(word)) for word in unusual) > _HABIT * len(words):
                letters += signs
        return cls(language, letters, has_dotless_i("".join(words), language))

    def upper(self, word: str) -> str:
        return (word.replace("i", "İ") if self.dotless_i else word).replace("ß", "ẞ").upper()


PLAIN = Orthography()


def has_dotless_i(text: str, language: str) -> bool:
    turkic = text.count("ı") + text.count("İ") > _HABIT * (text.count("i") + text.count("I"))
    return turkic or language.partition("_")[0] in _DOTLESS_LANGUAGES


def looks_english(words: Container[str], text: str) -> bool:
    """`text` is all the words. Other languages' large lexicons have English words too, but also accents."""
    found = sum(word in words or word.upper() in words for word in _ENGLISH_WORDS)
    return found >= len(_ENGLISH_WORDS) / 2 and len(text.encode()) < 1.002 * len(text) + 5


def language_code(name: str | None) -> str:
    """In the form `pt` or `pt_PT`. Any language may be named, though not all have rules for numerals."""
    if not name:
        return ""
    if not re.fullmatch(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{2,8})*", name):
        raise HsmmasrError(f"'{name}' is not a language code such as en, de or pt-BR")
    language, *rest = re.split("[-_]", name.lower())
    return "_".join(
        [
            _SHORT_CODES.get(language, language),
            *(e.title() if len(e) == 4 else e.upper() for e in rest),
        ]
    )
