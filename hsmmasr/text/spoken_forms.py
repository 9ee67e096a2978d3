"""The ways of saying a word that has digits or symbols. Each is ordinary words, and the audio chooses among them."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from ..runtime.progress import log
from .numerals import (
    MAX_DIGITS,
    cardinals,
    decimal_points,
    digit_by_digit,
    has_numerals,
    ordinals,
    roman_value,
    years,
)
from .symbols import (
    ENGLISH_ABBREVIATIONS,
    ENGLISH_SUFFIXES,
    ENGLISH_UNITS,
    MONTHS,
    SYMBOLS,
    has_spoken_symbol,
    symbol_names,
)
from .words import APOSTROPHES, is_annotation, trim

MAX_FORMS = 24
_MAX_CHARACTERS = 60
_NUMBER = r"(?:\d+(?:[.,' ]\d+)*|\.\d+)"
_CURRENCY = "[$€£¥₹]"
_SCALE = r"(?: (?:thousand|[mb]illion|trillion)|k|m|bn)\b"
_LETTERS = r"[^\W\d_]+"
_DATE = r"(?!\d\d?\W\d\d?\W\d(?!\d))(\d{4}|\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d?)(?!\d)"


def needs_spoken_form(word: str) -> bool:
    return not word.isalpha() and (
        re.search(r"[\d¼-¾⅐-⅞]", word) is not None or has_spoken_symbol(word)
    )


def advise_on_numerals(unknown: Iterable[str], language: str) -> None:
    if not has_numerals(language) and any(map(needs_spoken_form, unknown)):
        advice = (
            f"spell them out: there are no rules for '{language}'"
            if language
            else "give --language"
        )
        log.warning("for numerals and symbols to be pronounced, %s", advice)


def is_one_amount(text: str, language: str) -> bool:
    """As are `$5 million` and `12 000`."""
    groups = r"[1-9]\d{0,2}( 000)+" if language[:2] == "en" else r"[1-9]\d{0,2}( \d{3})+([.,]\d+)?"
    return has_numerals(language) and bool(
        re.fullmatch(rf"\W*({_CURRENCY}{_NUMBER}{_SCALE}|{groups})\W*", text)
    )


def spoken_forms(word: str, language: str) -> list[str]:
    """The likeliest first. There are none if the language has no name for some part."""
    if (
        not needs_spoken_form(word)
        or is_annotation(word)
        or len(word) > _MAX_CHARACTERS
        or not has_numerals(language)
    ):
        return []
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", "&", word.translate(APOSTROPHES).replace("&amp;", "&"))
    text = unicodedata.normalize("NFKC", text.replace("№", "#")).replace("⁄", "/")
    text = re.sub(r"\d", lambda found: str(int(found[0])), re.sub(r"^\W*?(?<!-)-(?=\d)", "−", text))
    at, parts = 0, []
    while at < len(text):
        found, read = next(
            (found, read) for pattern, read in _READERS if (found := pattern.match(text, at))
        )
        parts.append(read(found, language))
        at = found.end()
    return [form for form in _joined(*parts) if form]


def abbreviated_forms(word: str, language: str) -> list[str]:
    """What a Roman numeral, a unit or an abbreviation may stand for."""
    bare, english = trim(word), language[:2] == "en"
    if (value := roman_value(bare)) is not None:
        counted = ordinals(value, language)
        return _mixed(
            cardinals(value, language), counted, _joined(["the"], counted) if english else []
        )
    names = ENGLISH_UNITS.get(bare.lower()) or ENGLISH_ABBREVIATIONS.get(bare.lower())
    return names.split("|") if names and english else []


def _joined(*parts: Sequence[str]) -> list[str]:
    """Where there would be too many, those that stray least from each part's first form."""
    best = [(0.0, "")]
    for part in parts:
        longer = (
            (cost + math.log1p(k), f"{text} {form}".strip())
            for cost, text in best
            for k, form in enumerate(part)
        )
        best = sorted(longer, key=lambda each: each[0])[:MAX_FORMS]
    return list(dict.fromkeys(" ".join(text.split()) for _, text in best))


def _mixed(*kinds: Sequence[str]) -> list[str]:
    """The first of each kind, then the second of each, and so on."""
    return list(
        dict.fromkeys(form for row in itertools.zip_longest(*kinds) for form in row if form)
    )[:MAX_FORMS]


def _quantity(digits: str, language: str) -> list[str]:
    if len(digits) > MAX_DIGITS:
        return digit_by_digit(digits, language)
    forms = cardinals(int(digits), language)
    if language[:2] == "en":
        forms += [re.sub(r"^one (?=hundred|thousand|.illion)", "a ", form) for form in forms]
        if len(digits) == 4 and digits[1] != "0" and digits[2:] == "00":
            forms += _joined(cardinals(int(digits[:2]), language), ["hundred"])
    return _mixed(forms)


def _whole(digits: str, language: str) -> list[str]:
    """A count, a year or a code."""
    quantity, english = _quantity(digits, language), language[:2] == "en"
    single = digit_by_digit(digits, language) if len(digits) > 1 or digits == "0" else []
    if digits[0] == "0" or len(digits) > 4:
        return _mixed(single, quantity) if digits[0] == "0" else _mixed(quantity, single)
    number = int(digits)
    year = years(number, language) if 1100 <= number < 2100 else []
    if english and len(digits) > 2 and digits[-2:] != "00":
        year += _joined(cardinals(number // 100, language), _minutes(digits[-2:], language)[:1])
    return (
        _mixed(year, quantity, single) if 1100 <= number < 2100 else _mixed(quantity, year, single)
    )


def _day(digits: str, language: str) -> list[str]:
    forms = ordinals(int(digits), language)
    return forms + _joined(["the"], forms) if language[:2] == "en" else forms


def _minutes(digits: str, language: str) -> list[str]:
    number = cardinals(int(digits), language)[:1]
    return _mixed(digit_by_digit(digits, language)[::-1], number) if digits[0] == "0" else number


def _number(
    text: str, language: str, plain: Callable[[str, str], list[str]] = _quantity
) -> list[str]:
    """Languages differ in which of the point and the comma groups digits, so either may."""
    if text.isdecimal():
        return plain(text, language)
    grouped = re.fullmatch(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", text)
    forms = _quantity(re.sub(r"\D", "", text), language) if grouped else []
    decimal = re.fullmatch(r"(\d*|\d{1,3}(?:[.,' ]\d{3})+)[.,](\d+)", text)
    if not decimal or (grouped and (grouped[2] or (language[:2] == "en" and grouped[1] == ","))):
        between = [*decimal_points(language), ""] if "." in text else [""]
        parts = [
            each
            for digits in re.findall(r"\d+", text)
            for each in (between, _quantity(digits, language)[:2])
        ]
        return forms or _joined(*parts[1:])
    whole = _mixed(_quantity(re.sub(r"\D", "", decimal[1]) or "0", language)[:3])
    whole += [""] * (not decimal[1].strip("0"))
    fraction = _mixed(digit_by_digit(decimal[2], language), _quantity(decimal[2], language)[:1])
    as_time = _minutes(decimal[2], language)[:1] if len(decimal[2]) == 2 else []
    read = _joined(whole, decimal_points(language), fraction), _joined(whole[:1], as_time)
    return _mixed(*read, forms) if language[:2] == "en" else _mixed(forms, *read)


def _money(found: re.Match[str], language: str) -> list[str]:
    unit, amount = symbol_names(found["unit"], language), found["amount"]
    scale = found.groupdict().get("scale") or ""
    scale = ENGLISH_SUFFIXES.get(scale, scale).partition("|")[0]
    unit = unit[::-1] if amount == "1" and not scale else unit
    forms = _joined(_number(amount, language), [scale], [*unit, ""] if unit else [])
    if scale or not unit or not (split := re.fullmatch(r"(\d.*)[.,](\d\d)", amount)):
        return forms
    whole, cents = _number(split[1], language), _quantity(split[2], language)[:1]
    if split[2] == "00":
        return _mixed(_joined(whole, unit), forms)
    small = ["pence" if found["unit"] == "£" else "cents"] if language[:2] == "en" else []
    in_full = (
        _joined(whole[:1], unit, ["and", ""], cents, small)
        if int(split[1][0])
        else _joined(cents, small)
    )
    return _mixed(in_full, _joined(whole, [*unit, ""], cents), forms)


def _time(found: re.Match[str], language: str) -> list[str]:
    hour, english = int(found[1]), language[:2] == "en"
    hours = _mixed(
        cardinals(hour, language)[:2], cardinals(hour - 12, language)[:1] if hour > 12 else []
    )
    word = {"de": ["uhr"], "fr": ["heures"], "es": ["y"], "it": ["e"], "zh": ["点"]}.get(
        language[:2], []
    )
    if found[2] == "00":
        return _joined(hours, ["o'clock", "", "hundred"] if english else ["", *word])
    idiom = {"15": "quarter past", "30": "half past"}.get(found[2]) if english else None
    return _mixed(
        _joined(hours, [*word, ""], _minutes(found[2], language)),
        _joined([idiom] if idiom else [], hours),
    )


def _date(found: re.Match[str], language: str) -> list[str]:
    first, second, third = found[1], found[3], found[4]
    numbers = (each.lstrip("0") or "0" for each in (first, second, third))
    forms = [
        _joined(
            *(
                _whole(each, language)[:1] + _day(each, language)[: 2 * (len(each) < 3)]
                for each in numbers
            )
        )
    ]
    orders = (
        [(second, third, first)]
        if len(first) == 4
        else [(first, second, third), (second, first, third)]
    )
    for month, day, year in orders if language[:2] == "en" else ():
        if 1 <= int(month) <= 12 and 1 <= int(day) <= 31:
            name, nth, when = (
                [MONTHS[int(month) - 1]],
                ordinals(int(day), language),
                _whole(year, language)[:2],
            )
            forms = [
                _joined(name, ["", "the"], nth, when),
                _joined(["the", ""], nth, ["of"], name, when),
                *forms,
            ]
    return _mixed(*forms)


def _fraction(found: re.Match[str], language: str) -> list[str]:
    above, below = _quantity(found[1], language)[:2], _quantity(found[2], language)[:2]
    parts = ordinals(int(found[2]), language)[:4]
    if language[:2] != "en":
        return _mixed(_joined(above, parts), _joined(above, below))
    parts = {"2": ["half"], "4": ["quarter", "fourth"]}.get(found[2], parts)
    named = (
        _joined([*above, "a", ""], parts)
        if found[1] == "1"
        else _joined(above, [_plural(each) for each in parts])
    )
    return _mixed(named, _joined(above, ["", "over", "out of", "slash"], below))


def _plural(form: str) -> str:
    return re.sub(r"(?<=x)s$", "es", re.sub(r"fs$", "ves", re.sub(r"ys$", "ies", form + "s")))


def _with_ending(found: re.Match[str], language: str) -> list[str]:
    """Such as 2nd, 1960s, 3e, 5-го and 10km."""
    digits, ending = re.sub(r"\D", "", found[1]), found[2].lower()
    number, counted = (
        _number(found[1], language),
        found[1].replace(",", "").isdecimal() and len(digits) <= MAX_DIGITS,
    )
    nth = ordinals(int(digits), language) if counted else []
    if language[:2] == "en":
        if ending in ("st", "nd", "rd", "th") and nth:
            return nth + _joined(["the"], nth[:1])
        if ending == "s" and counted:
            return [_plural(form) for form in _whole(digits, language)[:2]]
        names = ENGLISH_UNITS.get(ending) or ENGLISH_SUFFIXES.get(ending)
        return _joined(
            _number(found[1], language, _quantity if names else _whole),
            [*(names.split("|") if names else ()), found[2]],
        )
    inflected = [form for form in (*nth, *number) if form.endswith(ending)]
    attached = [form + ending for form in number[:2]] if "'" in found[0] else []
    return _mixed(inflected) or _mixed(
        attached, _joined(_number(found[1], language, _whole), [found[2]])
    )


def _bare(found: re.Match[str], language: str) -> list[str]:
    alone = not re.search(
        rf"[\w{SYMBOLS}]", found.string[: found.start()] + found.string[found.end() :]
    )
    measures = found.string[found.end() :][:1] in ("%", "°")
    forms = _number(found[0], language, _quantity if measures else _whole)
    # A day of the month is written as a cardinal, and German and Czech mark any ordinal with just a point.
    largest = 999 if found.string[found.end() :][:1] == "." and language[:2] != "en" else 31
    if alone and found[0].isdecimal() and found[0][0] != "0" and int(found[0]) <= largest:
        return _mixed(forms, _day(found[0], language))
    return forms


def _percent(found: re.Match[str], language: str) -> list[str]:
    parts = _number(found[1] or found[2], language), symbol_names("%", language)
    return _joined(*(parts[::-1] if language[:2] in ("tr", "zh") else parts))


def _degrees(found: re.Match[str], language: str) -> list[str]:
    return _joined(
        symbol_names("°", language), ["", "celsius" if found[1] == "C" else "fahrenheit", found[1]]
    )


_READERS: list[tuple[re.Pattern[str], Callable[[re.Match[str], str], list[str]]]] = [
    (re.compile(pattern), read)
    for pattern, read in (
        (rf"(?P<unit>{_CURRENCY})(?P<amount>{_NUMBER})(?P<scale>{_SCALE})?", _money),
        (rf"(?P<amount>{_NUMBER})(?P<unit>{_CURRENCY})", _money),
        (rf"({_NUMBER})%|%({_NUMBER})", _percent),
        (r"°([CF])\b", _degrees),
        (r"(\d\d?):([0-5]\d)(?!\d)", _time),
        (_DATE, _date),
        (r"(\d{1,3})/(\d{1,3})(?!\d)", _fraction),
        (rf"(?<!\.)({_NUMBER})['-]?([^\W\d_]{{1,4}}(?:/h)?)(?![^\W\d_])", _with_ending),
        (rf"(?:(?<![\w.])|(?!\.)){_NUMBER}", _bare),
        (rf"{_LETTERS}(?:'{_LETTERS})*", lambda found, _: [found[0]]),
        (r"(?<=\d)[-–:](?=\W?\d)", lambda _, language: ["", *symbol_names("–", language)]),
        (f"[{SYMBOLS}]", lambda found, language: symbol_names(found[0], language)),
        (r"(?s).", lambda found, _: [] if unicodedata.category(found[0]) == "Sc" else [""]),
    )
]
