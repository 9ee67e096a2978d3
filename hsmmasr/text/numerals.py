"""Whole numbers in words, by the rules of Unicode's CLDR. Soft hyphens mark the parts of a compound."""

from __future__ import annotations

import functools
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

MAX_DIGITS = 15
_ROMAN = re.compile(r"(?=.)M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_VALUES = dict(zip("IVXLCDM", (1, 5, 10, 50, 100, 500, 1000), strict=True))


@functools.cache
def _engine(language: str) -> RbnfEngine | None:
    if not language:
        return None
    from unicode_rbnf import RbnfEngine

    known = RbnfEngine.get_supported_languages()
    name = next((each for each in (language, language.partition("_")[0]) if each in known), None)
    return RbnfEngine.for_language(name) if name else None


def has_numerals(language: str) -> bool:
    return _engine(language) is not None


@functools.lru_cache(4096)
def _spelled(number: int | str, language: str, kinds: str) -> tuple[str, ...]:
    """In every gender and case of the rule sets that `kinds` matches, the plainest first."""
    engine, forms = _engine(language), []
    for name, rules in engine.rulesets.items() if engine else ():
        if (
            engine
            and not rules.is_private
            and re.match(f"spellout-(?:{kinds})", name)
            and "financial" not in name
        ):
            try:
                forms.append(
                    " ".join(
                        "".join(engine.iter_format_number(number, name)).replace(",", " ").split()
                    )
                )
            except (
                Exception
            ):  # the library has no common class for a rule that it lacks or cannot apply
                continue
    return tuple(dict.fromkeys(form for form in forms if form and not re.search(r"\d", form)))


def cardinals(number: int, language: str) -> list[str]:
    return list(_spelled(number, language, "numbering(?!-year|-days)|cardinal"))


def ordinals(number: int, language: str) -> list[str]:
    return list(_spelled(number, language, "ordinal"))


def years(number: int, language: str) -> list[str]:
    return list(_spelled(number, language, "numbering-year"))


def digit_by_digit(digits: str, language: str) -> list[str]:
    names = [cardinals(int(each), language) for each in digits]
    if not all(names):
        return []
    plain = " ".join(each[0] for each in names)
    return list(
        dict.fromkeys([plain, plain.replace("zero", "oh")] if language[:2] == "en" else [plain])
    )


def decimal_points(language: str) -> list[str]:
    sevens = cardinals(7, language)[:1]
    forms = _spelled("7.7", language, "numbering$|cardinal")
    points = (
        form.removeprefix(seven).removesuffix(seven).strip() for form in forms for seven in sevens
    )
    return list(filter(None, points))[:1]


def roman_value(word: str) -> int | None:
    if not _ROMAN.fullmatch(word):
        return None
    values = [_ROMAN_VALUES[each] for each in word]
    return sum(
        -value if value < after else value
        for value, after in zip(values, [*values[1:], 0], strict=True)
    )
