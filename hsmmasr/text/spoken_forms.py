"""The ways of saying a word that has digits or symbols, such as `$5.50`, `10:05` or `R&D`.

Each way is a string of ordinary words, and the audio chooses among them. A word is scanned from
left to right. At each place, the first pattern in `_READERS` that matches takes a piece, and its
reader lists that piece's forms. `number_forms` explains the lists. A reader often takes only the
first few forms of a part, so that the combinations stay few.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable

from ..runtime.progress import log
from .abbreviations import ENGLISH_ABBREVIATIONS, ENGLISH_SUFFIXES, ENGLISH_UNITS
from .number_forms import (
    concatenate,
    day_forms,
    digit_pair_forms,
    integer_forms,
    interleave,
    number_forms,
    only_digits,
    quantity_forms,
)
from .numerals import MAX_DIGITS, cardinals, has_numerals, ordinals, roman_value
from .orthography import is_english
from .symbols import ENGLISH_MONTHS, SYMBOLS, has_spoken_symbol, is_currency_sign, symbol_names
from .words import APOSTROPHES, is_annotation, trim_punctuation

Reader = Callable[[re.Match[str], str], list[str]]

# A longer word gets no spoken forms, which bounds the work on one word.
_MAX_CHARACTERS = 60
_LAST_DAY_OF_MONTH = 31
# A larger number before a point, such as a year, is taken to end a sentence.
_MAX_ORDINAL_WITH_POINT = 999

_NUMBER = r"(?:\d+(?:[.,' ]\d+)*|\.\d+)"  # 12, 1,000.5 or .5
_CURRENCY = "[$€£¥₹]"
_SCALE = r"(?: (?:thousand|[mb]illion|trillion)|k|m|bn)\b"  # as in $5 million or $5m
_LETTER = r"[^\W\d_]"
_FRACTION_SIGNS = "¼-¾⅐-⅞"
_DATE = (
    r"(?!\d\d?\W\d\d?\W\d(?!\d))"  # not a version, such as 1.2.3
    r"(\d{4}|\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d?)(?!\d)"  # 5/2/1965 or 1965-02-05
)

# What may be said after the hour of a time, by language.
_AFTER_HOUR = {"de": ["uhr"], "fr": ["heures"], "es": ["y"], "it": ["e"], "zh": ["点"]}
_ENGLISH_MINUTE_IDIOMS = {"15": ["quarter past"], "30": ["half past"]}
_ENGLISH_DENOMINATORS = {"2": ["half"], "4": ["quarter", "fourth"]}
# These say the word for percent before the number.
_PERCENT_FIRST_LANGUAGES = ("tr", "zh")


def needs_spoken_form(word: str) -> bool:
    """Tell whether a word has a digit, a fraction or a symbol that is read aloud."""
    if word.isalpha():
        return False
    return re.search(rf"[\d{_FRACTION_SIGNS}]", word) is not None or has_spoken_symbol(word)


def advise_on_numerals(unknown: Iterable[str], language: str) -> None:
    """Warn if some words are unknown only because there are no rules to read their numerals."""
    if not any(map(needs_spoken_form, unknown)) or has_numerals(language):
        return
    if language:
        advice = f"spell them out: there are no rules for '{language}'"
    else:
        advice = "give --language"
    log.warning("for numerals and symbols to be pronounced, %s", advice)


def is_one_amount(text: str, language: str) -> bool:
    """Tell whether several words must be read as one amount, as `$5 million` and `12 000` must."""
    if not has_numerals(language):
        return False

    # English seldom groups digits by spaces, so `12 345` is two numbers there.
    if is_english(language):
        spaced_number = r"[1-9]\d{0,2}( 000)+"
    else:
        spaced_number = r"[1-9]\d{0,2}( \d{3})+([.,]\d+)?"
    amount = rf"\W*({_CURRENCY}{_NUMBER}{_SCALE}|{spaced_number})\W*"
    return re.fullmatch(amount, text) is not None


def spoken_forms(word: str, language: str) -> list[str]:
    """Return the ways of saying a word with digits or symbols, the likeliest first.

    There are none for other words, nor if the language has no name for some part of the word.
    """
    if not needs_spoken_form(word) or is_annotation(word):
        return []
    if len(word) > _MAX_CHARACTERS or not has_numerals(language):
        return []

    text = _normalize(word)
    parts = []
    position = 0
    while position < len(text):
        # The last pattern matches any character, so the scan always advances.
        for pattern, read in _READERS:
            if match := pattern.match(text, position):
                parts.append(read(match, language))
                position = match.end()
                break
    return [form for form in concatenate(*parts) if form]


def abbreviated_forms(word: str, language: str) -> list[str]:
    """Return what a Roman numeral, an English unit or an English abbreviation may stand for."""
    bare = trim_punctuation(word)

    value = roman_value(bare)
    if value is not None:
        as_ordinal = ordinals(value, language)
        with_article = concatenate(["the"], as_ordinal) if is_english(language) else []
        return interleave(cardinals(value, language), as_ordinal, with_article)

    readings = ENGLISH_UNITS.get(bare.lower()) or ENGLISH_ABBREVIATIONS.get(bare.lower())
    if readings and is_english(language):
        return readings.split("|")
    return []


def _normalize(word: str) -> str:
    """Return a word with ASCII digits, and with one way of writing each sign."""
    text = word.translate(APOSTROPHES).replace("&amp;", "&")

    # NFKC would turn 1½ into 11⁄2, and № into the letters No. They become 1&1/2 and #.
    text = re.sub(rf"(?<=\d)(?=[{_FRACTION_SIGNS}])", "&", text)
    text = text.replace("№", "#")
    text = unicodedata.normalize("NFKC", text).replace("⁄", "/")

    # A single hyphen before the first digit is a minus.
    text = re.sub(r"^\W*?(?<!-)-(?=\d)", "−", text)
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text)


def _read_money(match: re.Match[str], language: str) -> list[str]:
    """Read `$5`, `$5 million` or `5,50€`."""
    amount = match["amount"]
    scale = match.groupdict().get("scale") or ""
    scale = ENGLISH_SUFFIXES.get(scale, scale).partition("|")[0]

    unit_names = symbol_names(match["unit"], language)
    if not unit_names:
        return []
    if amount == "1" and not scale:
        unit_names.reverse()  # The singular is listed last.
    as_number = concatenate(number_forms(amount, language), [scale], [*unit_names, ""])

    price = re.fullmatch(r"(\d.*)[.,](\d\d)", amount)
    if scale or not price:
        return as_number

    units = number_forms(price[1], language)
    if price[2] == "00":
        return interleave(concatenate(units, unit_names), as_number)

    cents = quantity_forms(price[2], language)[:1]
    cent_names = []
    if is_english(language):
        cent_names = ["pence" if match["unit"] == "£" else "cents"]
    if price[1].startswith("0"):
        in_full = concatenate(cents, cent_names)
    else:
        in_full = concatenate(units[:1], unit_names, ["and", ""], cents, cent_names)
    in_short = concatenate(units, [*unit_names, ""], cents)
    return interleave(in_full, in_short, as_number)


def _read_percentage(match: re.Match[str], language: str) -> list[str]:
    """Read `50%` or `%50`."""
    number = number_forms(match[1] or match[2], language)
    percent = symbol_names("%", language)
    if language.startswith(_PERCENT_FIRST_LANGUAGES):
        return concatenate(percent, number)
    return concatenate(number, percent)


def _read_degrees(match: re.Match[str], language: str) -> list[str]:
    """Read `°C` or `°F`."""
    letter = match[1]
    scale = "celsius" if letter == "C" else "fahrenheit"
    return concatenate(symbol_names("°", language), ["", scale, letter])


def _read_time(match: re.Match[str], language: str) -> list[str]:
    """Read `10:05`. An hour after noon may be said by either clock."""
    hour = int(match[1])
    minutes = match[2]
    on_12_hour_clock = cardinals(hour - 12, language)[:1] if hour > 12 else []
    hours = interleave(cardinals(hour, language)[:2], on_12_hour_clock)
    after_hour = _AFTER_HOUR.get(language[:2], [])

    if minutes == "00":
        endings = ["o'clock", "", "hundred"] if is_english(language) else ["", *after_hour]
        return concatenate(hours, endings)

    in_order = concatenate(hours, [*after_hour, ""], digit_pair_forms(minutes, language))
    idioms = _ENGLISH_MINUTE_IDIOMS.get(minutes, []) if is_english(language) else []
    return interleave(in_order, concatenate(idioms, hours))


def _read_date(match: re.Match[str], language: str) -> list[str]:
    """Read `5/2/1965` as its three numbers and, in English, with the month's name."""
    first, _, second, third = match.groups()

    numbers = []
    for field in (first, second, third):
        digits = field.lstrip("0") or "0"
        as_day = day_forms(digits, language)[:2] if len(digits) <= 2 else []
        numbers.append(integer_forms(digits, language)[:1] + as_day)
    readings = [concatenate(*numbers)]
    if not is_english(language):
        return interleave(*readings)

    # Unless the year comes first, either of the other two numbers may be the month.
    if len(first) == 4:
        orders = [(second, third, first)]
    else:
        orders = [(first, second, third), (second, first, third)]
    for month, day, year in orders:
        readings = _named_date_forms(int(month), int(day), year, language) + readings
    return interleave(*readings)


def _named_date_forms(month: int, day: int, year: str, language: str) -> list[list[str]]:
    """Return the forms like "may the fifth" and those like "the fifth of may", for a real date."""
    if not (1 <= month <= len(ENGLISH_MONTHS) and 1 <= day <= _LAST_DAY_OF_MONTH):
        return []

    month_name = [ENGLISH_MONTHS[month - 1]]
    day_names = ordinals(day, language)
    year_names = integer_forms(year, language)[:2]
    return [
        concatenate(month_name, ["", "the"], day_names, year_names),
        concatenate(["the", ""], day_names, ["of"], month_name, year_names),
    ]


def _read_fraction(match: re.Match[str], language: str) -> list[str]:
    """Read `3/4` as a fraction, or as two numbers."""
    numerators = quantity_forms(match[1], language)[:2]
    denominators = quantity_forms(match[2], language)[:2]
    part_names = ordinals(int(match[2]), language)[:4]
    if not is_english(language):
        return interleave(
            concatenate(numerators, part_names), concatenate(numerators, denominators)
        )

    part_names = _ENGLISH_DENOMINATORS.get(match[2], part_names)
    if match[1] == "1":
        as_fraction = concatenate([*numerators, "a", ""], part_names)
    else:
        as_fraction = concatenate(numerators, [_english_plural(name) for name in part_names])
    as_two_numbers = concatenate(numerators, ["", "over", "out of", "slash"], denominators)
    return interleave(as_fraction, as_two_numbers)


def _english_plural(form: str) -> str:
    """Return the plural of a number's name: `sixties`, `halves`, `sixes` or `thirds`."""
    if form.endswith("y"):
        return form[:-1] + "ies"
    if form.endswith("f"):
        return form[:-1] + "ves"
    if form.endswith("x"):
        return form + "es"
    return form + "s"


def _read_suffixed_number(match: re.Match[str], language: str) -> list[str]:
    """Read a number with letters after it, such as `2nd`, `1960s`, `3e`, `5-го` or `10km`."""
    number, written_suffix = match.groups()
    suffix = written_suffix.lower()
    digits = only_digits(number)
    is_integer = number.replace(",", "").isdecimal() and len(digits) <= MAX_DIGITS
    as_ordinal = ordinals(int(digits), language) if is_integer else []

    if is_english(language):
        if suffix in ("st", "nd", "rd", "th") and as_ordinal:
            return as_ordinal + concatenate(["the"], as_ordinal[:1])
        if suffix == "s" and is_integer:
            return [_english_plural(form) for form in integer_forms(digits, language)[:2]]
        if unit := ENGLISH_UNITS.get(suffix) or ENGLISH_SUFFIXES.get(suffix):
            return concatenate(number_forms(number, language), [*unit.split("|"), written_suffix])
        return concatenate(number_forms(number, language, integer_forms), [written_suffix])

    # Elsewhere the suffix is mostly the ending of the number's own word.
    as_cardinal = number_forms(number, language)
    inflected = [form for form in as_ordinal + as_cardinal if form.endswith(suffix)]
    if inflected:
        return interleave(inflected)

    # An apostrophe attaches a further ending, as in Turkish `5'te`.
    attached = [form + suffix for form in as_cardinal[:2]] if "'" in match[0] else []
    apart = concatenate(number_forms(number, language, integer_forms), [written_suffix])
    return interleave(attached, apart)


def _read_number(match: re.Match[str], language: str) -> list[str]:
    """Read a number that no more specific pattern took."""
    number = match[0]
    before = match.string[: match.start()]
    after = match.string[match.end() :]

    is_measure = after.startswith(("%", "°"))
    forms = number_forms(number, language, quantity_forms if is_measure else integer_forms)

    stands_alone = not re.search(rf"[\w{SYMBOLS}]", before + after)
    if not stands_alone or not number.isdecimal() or number.startswith("0"):
        return forms

    # A day of the month is written as a cardinal. German and Czech mark any ordinal by a point.
    has_ordinal_point = after.startswith(".") and not is_english(language)
    largest_ordinal = _MAX_ORDINAL_WITH_POINT if has_ordinal_point else _LAST_DAY_OF_MONTH
    if int(number) <= largest_ordinal:
        return interleave(forms, day_forms(number, language))
    return forms


def _read_letters(match: re.Match[str], language: str) -> list[str]:
    return [match[0]]


def _read_range_sign(match: re.Match[str], language: str) -> list[str]:
    """Read the sign in `1914–1918` or `3:1`, which is "to" or nothing."""
    return ["", *symbol_names("–", language)]


def _read_symbol(match: re.Match[str], language: str) -> list[str]:
    return symbol_names(match[0], language)


def _read_punctuation(match: re.Match[str], language: str) -> list[str]:
    """Pass over any other character, but for a currency's sign, which we have no way to say."""
    return [] if is_currency_sign(match[0]) else [""]


# The more specific patterns come first.
_READERS: list[tuple[re.Pattern[str], Reader]] = [
    (re.compile(rf"(?P<unit>{_CURRENCY})(?P<amount>{_NUMBER})(?P<scale>{_SCALE})?"), _read_money),
    (re.compile(rf"(?P<amount>{_NUMBER})(?P<unit>{_CURRENCY})"), _read_money),
    (re.compile(rf"({_NUMBER})%|%({_NUMBER})"), _read_percentage),
    (re.compile(r"°([CF])\b"), _read_degrees),
    (re.compile(r"(\d\d?):([0-5]\d)(?!\d)"), _read_time),
    (re.compile(_DATE), _read_date),
    (re.compile(r"(\d{1,3})/(\d{1,3})(?!\d)"), _read_fraction),
    # A suffix has up to four letters, and perhaps "/h" as in km/h.
    (
        re.compile(rf"(?<!\.)({_NUMBER})['-]?({_LETTER}{{1,4}}(?:/h)?)(?!{_LETTER})"),
        _read_suffixed_number,
    ),
    # A point starts a number only where it ends no word or ellipsis: `.5`, but not `No.5`.
    (re.compile(rf"(?:(?<![\w.])|(?!\.)){_NUMBER}"), _read_number),
    (re.compile(rf"{_LETTER}+(?:'{_LETTER}+)*"), _read_letters),
    (re.compile(r"(?<=\d)[-–:](?=\W?\d)"), _read_range_sign),
    (re.compile(f"[{SYMBOLS}]"), _read_symbol),
    (re.compile(r"(?s)."), _read_punctuation),
]
