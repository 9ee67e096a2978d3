"""Abbreviations that are read aloud as whole words, so that scoring and search take `Mr.` and `mister` for the same."""

from __future__ import annotations

from .symbols import ENGLISH_ABBREVIATIONS, ENGLISH_UNITS
from .words import trim

# By language. None of these is also an ordinary word. Bars part the ways of reading one.
_EXPANSIONS = {
    "en": {
        "mr": "mister",
        "mrs": "missus|missis",
        "ms": "miz|milliseconds",
        "messrs": "messieurs",
        "dr": "doctor|drive",
        "st": "saint|street",
        "jr": "junior",
        "sr": "senior",
        "prof": "professor",
        "capt": "captain",
        "lt": "lieutenant",
        "sgt": "sergeant",
        "mt": "mount",
        "rd": "road",
        "blvd": "boulevard",
        "dept": "department",
        "vs": "versus",
        "etc": "etcetera|et cetera",
        "ok": "okay",
    },
    "de": {
        "dr": "doktor",
        "prof": "professor",
        "hr": "herr",
        "nr": "nummer",
        "usw": "und so weiter",
    },
    "es": {
        "sr": "señor",
        "sra": "señora",
        "srta": "señorita",
        "dr": "doctor",
        "dra": "doctora",
        "ud": "usted",
    },
    "fr": {
        "mme": "madame",
        "mlle": "mademoiselle",
        "dr": "docteur",
        "st": "saint",
        "ste": "sainte",
    },
}


def expansions(word: str, language: str) -> list[str]:
    """Return what an abbreviation may stand for. One that is also a word, such as `fig`, needs its full stop."""
    language = language.partition("_")[0]
    bare = trim(word).lower()
    names = _EXPANSIONS.get(language, {}).get(bare)
    if names is None and language == "en":
        names = ENGLISH_UNITS.get(bare)
        if names is None and "." in word:
            names = ENGLISH_ABBREVIATIONS.get(bare)
    return names.split("|") if names else []


def other_spellings(word: str, language: str) -> list[str]:
    """Return the single words that are another way to write this one: its expansions, or else its abbreviations."""
    bare = trim(word).lower()
    table = _EXPANSIONS.get(language.partition("_")[0], {})
    if bare in table:
        spellings = [bare, f"{bare}.", *table[bare].split("|")]
    else:
        short = [abbreviation for abbreviation, names in table.items() if bare in names.split("|")]
        spellings = [*short, *(f"{abbreviation}." for abbreviation in short)]
    return [spelling for spelling in spellings if spelling != word.lower() and " " not in spelling]
