"""Whole numbers in words, by the rule-based number formats of Unicode's CLDR.

A number has a form for each gender and case of its language, and the plainest comes first. Soft
hyphens mark the parts of a compound. A language without rules has no forms.
"""

from __future__ import annotations

import functools
import re
from typing import TYPE_CHECKING

from .orthography import base_language, is_english

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

# A longer number is only read digit by digit.
MAX_DIGITS = 15
# The rules are slow to apply and texts repeat their numbers, so this many spellings are kept.
_CACHED_SPELLINGS = 4096

_ROMAN_NUMERAL = re.compile(
    r"""
    (?=.)               # not empty
    M{0,3}              # thousands
    (CM|CD|D?C{0,3})    # hundreds
    (XC|XL|L?X{0,3})    # tens
    (IX|IV|V?I{0,3})    # ones
    """,
    re.VERBOSE,
)
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}


def has_numerals(language: str) -> bool:
    """Tell whether CLDR has rules for spelling out the language's numbers."""
    return _engine(language) is not None


def cardinals(number: int, language: str) -> list[str]:
    """Return a number's forms as a count, such as `twenty-one`."""
    return list(_spell_out(number, language, "numbering(?!-year|-days)|cardinal"))


def ordinals(number: int, language: str) -> list[str]:
    """Return a number's forms as a rank, such as `twenty-first`."""
    return list(_spell_out(number, language, "ordinal"))


def years(number: int, language: str) -> list[str]:
    """Return a number's forms as a year, such as `nineteen sixty-five`."""
    return list(_spell_out(number, language, "numbering-year"))


def digit_by_digit(digits: str, language: str) -> list[str]:
    """Return the forms that name each digit, such as `zero zero seven` and `oh oh seven`."""
    digit_names = [cardinals(int(digit), language) for digit in digits]
    if not all(digit_names):
        return []

    form = " ".join(names[0] for names in digit_names)
    if is_english(language) and "zero" in form:
        return [form, form.replace("zero", "oh")]
    return [form]


def decimal_points(language: str) -> list[str]:
    """Return a list of the language's word for the decimal point, or else an empty list.

    The rules do not give the word alone, so it is cut out of "seven point seven".
    """
    sevens = cardinals(7, language)
    if not sevens:
        return []

    for form in _spell_out("7.7", language, "numbering$|cardinal"):
        if point := form.removeprefix(sevens[0]).removesuffix(sevens[0]).strip():
            return [point]
    return []


def roman_value(word: str) -> int | None:
    """Return the value of a Roman numeral in capitals, or None if the word is not one."""
    if not _ROMAN_NUMERAL.fullmatch(word):
        return None

    values = [_ROMAN_VALUES[letter] for letter in word]
    total = 0
    for value, next_value in zip(values, [*values[1:], 0], strict=True):
        total += -value if value < next_value else value
    return total


@functools.cache
def _engine(language: str) -> RbnfEngine | None:
    """Return the rules for a language in its region, or else for the language in general."""
    if not language:
        return None
    from unicode_rbnf import RbnfEngine

    supported = RbnfEngine.get_supported_languages()
    for code in (language, base_language(language)):
        if code in supported:
            return RbnfEngine.for_language(code)
    return None


@functools.lru_cache(_CACHED_SPELLINGS)
def _spell_out(number: int | str, language: str, ruleset_pattern: str) -> tuple[str, ...]:
    """Return a number's distinct forms by each rule set whose name, after `spellout-`, matches."""
    engine = _engine(language)
    if engine is None:
        return ()

    forms = []
    for name, ruleset in engine.rulesets.items():
        if ruleset.is_private or "financial" in name:
            continue
        if not re.match(f"spellout-(?:{ruleset_pattern})", name):
            continue
        try:
            text = "".join(engine.iter_format_number(number, name))
        except Exception:
            # The library has no common class for a rule that it lacks or cannot apply.
            continue

        form = " ".join(text.replace(",", " ").split())
        if form and not re.search(r"\d", form):
            forms.append(form)
    return tuple(dict.fromkeys(forms))
