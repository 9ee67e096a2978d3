"""What differs between ways of writing, as the user names it or as a text shows it."""

from __future__ import annotations

import re
import string
from collections.abc import Collection, Container
from dataclasses import dataclass

from ..errors import HsmmasrError

# Turkish, Azerbaijani, Crimean Tatar and Gagauz.
_DOTLESS_I_LANGUAGES = ("tr", "az", "crh", "gag")
# CLDR goes by ISO 639's codes of two letters, and users may give those of three.
_TWO_LETTER_CODES = {
    "ara": "ar",
    "aze": "az",
    "ces": "cs",
    "cmn": "zh",
    "dan": "da",
    "deu": "de",
    "ell": "el",
    "eng": "en",
    "fas": "fa",
    "fin": "fi",
    "fra": "fr",
    "heb": "he",
    "hin": "hi",
    "hun": "hu",
    "ind": "id",
    "ita": "it",
    "jpn": "ja",
    "kor": "ko",
    "nld": "nl",
    "nob": "nb",
    "nor": "no",
    "pol": "pl",
    "por": "pt",
    "ron": "ro",
    "rus": "ru",
    "spa": "es",
    "swa": "sw",
    "swe": "sv",
    "tha": "th",
    "tur": "tr",
    "ukr": "uk",
    "vie": "vi",
    "zho": "zh",
}
# A script's code, such as Latn, has this many letters. A region's has fewer.
_SCRIPT_CODE_LENGTH = 4

# A sign is a letter if more than this share of a text's distinct words shows it. Likewise, a text
# has the dotless i if ı and İ number more than this share of i and I.
_MIN_HABIT_SHARE = 0.03
# A colon that marks a long vowel stands before a letter or punctuation: `ta:na`, `tana:,`.
_LENGTH_COLON = re.compile(r"[^\W\d_]:(?:[^\W\d_]|[.,;?!])")
_TONE_DIGIT = re.compile(
    r"""
      [^\W\dA-Z_] [0-9]                      # after a small letter: ma3
    | ^[0-9] (?!st|nd|rd|th) [^\W\dA-Z_]{3}  # before a word, unless it is an English ordinal
    """,
    re.VERBOSE,
)

_ENGLISH_WORDS = ("one", "two", "three", "four", "five", "seven", "eight", "nine", "the", "and")
# English is nearly all ASCII. It may take this many UTF-8 bytes a character, and a few to spare.
_MAX_ENGLISH_BYTES_PER_CHARACTER = 1.002
_SPARE_BYTES = 5


@dataclass(frozen=True)
class Orthography:
    """The conventions of writing that decide what a letter is, and what its capital is.

    Attributes:
        language: A code such as `pt` or `pt_PT`, or empty if the language is not known.
        letters: Signs that are letters here, though Unicode counts them as digits or punctuation.
        dotless_i: I is the capital of ı, and İ is that of i, as in Turkish.
    """

    language: str = ""
    letters: str = ""
    dotless_i: bool = False

    @classmethod
    def of(cls, words: Collection[str], language: str = "", letters: str = "") -> Orthography:
        """Infer the orthography from a text's distinct words, adding to the `letters` given."""
        words_with_signs = [word for word in words if not word.isalpha()]
        for pattern, signs in ((_LENGTH_COLON, ":"), (_TONE_DIGIT, string.digits)):
            count = sum(1 for word in words_with_signs if pattern.search(word))
            if count > _MIN_HABIT_SHARE * len(words):
                letters += signs
        return cls(language, letters, dotless_i=has_dotless_i("".join(words), language))

    def upper(self, word: str) -> str:
        """Return a word in capitals with every contrast kept: ß becomes ẞ, and not SS."""
        if self.dotless_i:
            word = word.replace("i", "İ")
        return word.replace("ß", "ẞ").upper()


PLAIN_ORTHOGRAPHY = Orthography()


def has_dotless_i(text: str, language: str) -> bool:
    """Tell whether I is the capital of ı, by the language or by how common ı and İ are."""
    turkic_count = text.count("ı") + text.count("İ")
    common_count = text.count("i") + text.count("I")
    is_habit = turkic_count > _MIN_HABIT_SHARE * common_count
    return is_habit or base_language(language) in _DOTLESS_I_LANGUAGES


def looks_english(words: Container[str], text: str) -> bool:
    """Tell whether a lexicon's `words` are English. `text` is all of them in one string.

    Other languages' large lexicons have English words too, but they also have accents.
    """
    count = sum(word in words or word.upper() in words for word in _ENGLISH_WORDS)
    if count < len(_ENGLISH_WORDS) / 2:
        return False
    return len(text.encode()) < _MAX_ENGLISH_BYTES_PER_CHARACTER * len(text) + _SPARE_BYTES


def language_code(name: str | None) -> str:
    """Return a language's code in the form `pt` or `pt_PT`, or an empty string for none.

    Any language may be named, though not all have rules for numerals.
    """
    if not name:
        return ""
    if not re.fullmatch(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{2,8})*", name):
        raise HsmmasrError(f"'{name}' is not a language code such as en, de or pt-BR")

    language, *subtags = re.split("[-_]", name.lower())
    parts = [_TWO_LETTER_CODES.get(language, language)]
    for subtag in subtags:
        parts.append(subtag.title() if len(subtag) == _SCRIPT_CODE_LENGTH else subtag.upper())
    return "_".join(parts)


def base_language(language: str) -> str:
    """Return a language's code without its script and region: `pt` for `pt_PT`."""
    return language.partition("_")[0]


def is_english(language: str) -> bool:
    """Tell whether a language's code is that of some variety of English."""
    return language.startswith("en")
