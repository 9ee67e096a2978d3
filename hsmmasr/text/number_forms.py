"""The ways of saying a number in digits, such as `1965`, `1,000` or `3.14`.

A *form* is one way of saying something, as words with spaces between them. Forms come in lists,
with the likeliest first. An empty form stands for saying nothing, so `["the", ""]` is an optional
"the". An empty list means that there is no way to say the thing.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence

from .numerals import MAX_DIGITS, cardinals, decimal_points, digit_by_digit, ordinals, years
from .orthography import is_english

# The most forms that one word gets. Each is a further pronunciation for the search to try.
MAX_FORMS = 24
# These are read as years in the first place, and only then as counts.
_LIKELY_YEARS = range(1100, 2100)

# 1,000 or 1.000.000, with the same separator throughout.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<separator>[.,' ])\d{3}(?P<more>(?P=separator)\d{3})*")
# .5, 3,14 or 1,000.25
_DECIMAL = re.compile(r"(?P<integer>\d*|\d{1,3}(?:[.,' ]\d{3})+)[.,](?P<fraction>\d+)")


def concatenate(*parts: Sequence[str]) -> list[str]:
    """Return the forms that say one form of each part after another.

    Where there would be too many, those are kept that stray least from each part's first form.
    """
    beam = [(0.0, "")]
    for part in parts:
        extended = []
        for cost, text in beam:
            for rank, form in enumerate(part):
                extended.append((cost + math.log1p(rank), f"{text} {form}".strip()))
        beam = sorted(extended, key=lambda candidate: candidate[0])[:MAX_FORMS]
    return list(dict.fromkeys(" ".join(text.split()) for _, text in beam))


def interleave(*alternatives: Sequence[str]) -> list[str]:
    """Merge lists of forms: the first of each list, then the second of each, and so on.

    Repeated and empty forms are dropped.
    """
    by_rank = itertools.chain.from_iterable(itertools.zip_longest(*alternatives))
    return list(dict.fromkeys(filter(None, by_rank)))[:MAX_FORMS]


def quantity_forms(digits: str, language: str) -> list[str]:
    """Return the forms of digits that count something: `one hundred`, `a hundred`."""
    if len(digits) > MAX_DIGITS:
        return digit_by_digit(digits, language)

    forms = cardinals(int(digits), language)
    if is_english(language):
        forms += [re.sub(r"^one (?=hundred|thousand|.illion)", "a ", form) for form in forms]
        # 1500 is also "fifteen hundred", but 2000 is not "twenty hundred".
        if len(digits) == 4 and digits[1] != "0" and digits[2:] == "00":
            forms += concatenate(cardinals(int(digits[:2]), language), ["hundred"])
    return interleave(forms)


def integer_forms(digits: str, language: str) -> list[str]:
    """Return the forms of digits that may be a count, a year or a code."""
    as_count = quantity_forms(digits, language)
    as_code = []
    if len(digits) > 1 or digits == "0":
        as_code = digit_by_digit(digits, language)

    if digits[0] == "0":
        return interleave(as_code, as_count)
    if len(digits) > 4:
        return interleave(as_count, as_code)

    number = int(digits)
    as_year = years(number, language) if number in _LIKELY_YEARS else []
    # English reads other numbers in pairs too: 305 is "three oh five".
    if is_english(language) and len(digits) > 2 and digits[-2:] != "00":
        hundreds = cardinals(number // 100, language)
        as_year += concatenate(hundreds, digit_pair_forms(digits[-2:], language)[:1])

    if number in _LIKELY_YEARS:
        return interleave(as_year, as_count, as_code)
    return interleave(as_count, as_year, as_code)


def day_forms(digits: str, language: str) -> list[str]:
    """Return the forms of a day of the month: `fifth`, `the fifth`."""
    forms = ordinals(int(digits), language)
    if is_english(language):
        forms += concatenate(["the"], forms)
    return forms


def digit_pair_forms(digits: str, language: str) -> list[str]:
    """Return the forms of the two digits that end a time or a year: `oh five`, `thirty`."""
    as_count = cardinals(int(digits), language)[:1]
    if digits[0] != "0":
        return as_count
    oh_before_zero = digit_by_digit(digits, language)[::-1]
    return interleave(oh_before_zero, as_count)


def number_forms(
    text: str, language: str, read_digits: Callable[[str, str], list[str]] = quantity_forms
) -> list[str]:
    """Return the forms of a number that may have separators. One without goes to `read_digits`.

    Languages differ in which of the point and the comma groups digits, so `1.000` is read both as a
    thousand and as a decimal.
    """
    if text.isdecimal():
        return read_digits(text, language)

    grouped = _GROUPED.fullmatch(text)
    as_grouped = []
    is_only_grouped = False
    if grouped:
        as_grouped = quantity_forms(only_digits(text), language)
        is_english_thousands = is_english(language) and grouped["separator"] == ","
        is_only_grouped = is_english_thousands or grouped["more"] is not None

    decimal = _DECIMAL.fullmatch(text)
    if not decimal or is_only_grouped:
        return as_grouped or _number_sequence_forms(text, language)

    as_decimal, as_time = _decimal_forms(decimal["integer"], decimal["fraction"], language)
    if is_english(language):
        return interleave(as_decimal, as_time, as_grouped)
    return interleave(as_grouped, as_decimal, as_time)


def only_digits(text: str) -> str:
    """Return a number without its separators."""
    return re.sub(r"\D", "", text)


def _number_sequence_forms(text: str, language: str) -> list[str]:
    """Return the forms of several numbers in a row, such as the version `1.2.3`."""
    separators = [*decimal_points(language), ""] if "." in text else [""]
    parts = []
    for digits in re.findall(r"\d+", text):
        parts += [separators, quantity_forms(digits, language)[:2]]
    return concatenate(*parts[1:])


def _decimal_forms(integer: str, fraction: str, language: str) -> tuple[list[str], list[str]]:
    """Return the forms of `3.14` with its point, and those without, as in a time or a price."""
    before_point = quantity_forms(only_digits(integer) or "0", language)[:3]
    if not integer.strip("0"):
        before_point.append("")  # 0.5 is also just "point five".

    after_point = interleave(
        digit_by_digit(fraction, language), quantity_forms(fraction, language)[:1]
    )
    with_point = concatenate(before_point, decimal_points(language), after_point)

    minutes = digit_pair_forms(fraction, language)[:1] if len(fraction) == 2 else []
    without_point = concatenate(before_point[:1], minutes)
    return with_point, without_point
