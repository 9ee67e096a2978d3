"""Abbreviations that are read aloud as whole words.

They let scoring and search take `Mr.` and `mister` for the same word. In each table, bars separate
the readings of one abbreviation, and the likeliest comes first.
"""

from __future__ import annotations

from .orthography import base_language
from .symbols import ENGLISH_MONTHS
from .words import trim_punctuation

# By language. None of these is also an ordinary word, so they need no full stop.
_UNAMBIGUOUS = {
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
ENGLISH_UNITS = {
    "km": "kilometers|kilometer",
    "cm": "centimeters|centimeter",
    "mm": "millimeters|millimeter",
    "kg": "kilograms|kilogram|kilos",
    "mg": "milligrams|milligram",
    "ml": "milliliters|milliliter",
    "ms": "milliseconds",
    "km/h": "kilometers per hour|kilometers an hour",
    "mph": "miles per hour|miles an hour",
    "lb": "pounds|pound",
    "lbs": "pounds",
    "oz": "ounces|ounce",
    "ft": "feet|foot",
    "hr": "hours|hour",
    "hrs": "hours",
    "min": "minutes|minute",
    "sec": "seconds|second",
    "hz": "hertz",
    "khz": "kilo hertz",
    "kw": "kilowatts|kilowatt",
    "kb": "kilobytes",
    "mb": "megabytes",
    "gb": "gigabytes",
    "db": "decibels",
    "w/o": "without",
}
# These mean something only after a number, as in `10k`.
ENGLISH_SUFFIXES = {
    "k": "thousand",
    "m": "million|meters|meter",
    "bn": "billion",
    "g": "grams",
    "x": "times",
}
# Some of these are also ordinary words, such as `fig`.
ENGLISH_ABBREVIATIONS = {
    "e.g": "for example|e g",
    "i.e": "that is|i e",
    "vs": "versus",
    "cf": "compare",
    "approx": "approximately",
    "prof": "professor",
    "capt": "captain",
    "gen": "general",
    "rev": "reverend",
    "dept": "department",
    "ave": "avenue",
    "rd": "road",
    "mt": "mount",
    "vol": "volume",
    "fig": "figure",
    "pp": "pages",
    "sept": "september",
} | {month[:3]: month for month in ENGLISH_MONTHS}


def expand_abbreviation(word: str, language: str) -> list[str]:
    """Return what an abbreviation may stand for, or nothing if the word is not one.

    An abbreviation that is also a word, such as `fig`, needs its full stop.
    """
    language = base_language(language)
    bare = trim_punctuation(word).lower()

    readings = _UNAMBIGUOUS.get(language, {}).get(bare)
    if readings is None and language == "en":
        readings = ENGLISH_UNITS.get(bare)
        if readings is None and "." in word:
            readings = ENGLISH_ABBREVIATIONS.get(bare)
    return readings.split("|") if readings else []


def other_spellings(word: str, language: str) -> list[str]:
    """Return the single words that are another way to write this one.

    For `Mr.` they are `mr` and `mister`, and for `mister` they are `mr` and `mr.`.
    """
    bare = trim_punctuation(word).lower()
    table = _UNAMBIGUOUS.get(base_language(language), {})

    if bare in table:
        spellings = [bare, f"{bare}.", *table[bare].split("|")]
    else:
        abbreviations = [short for short, readings in table.items() if bare in readings.split("|")]
        spellings = abbreviations + [f"{short}." for short in abbreviations]
    return [spelling for spelling in spellings if spelling != word.lower() and " " not in spelling]
