"""The names of symbols such as `&` and `%`, and when a symbol is read aloud at all."""

from __future__ import annotations

import re
import unicodedata

from .orthography import base_language

# The last two signs are the dash of a range and the minus.
_COMMON_SIGNS = "&%+=€$£°§@–−"
# Each language's names for those signs, in their order. Bars separate the readings of one sign.
_COMMON_NAMES = {
    "en": (
        "and, percent|per cent, plus, equals|is, euros|euro, dollars|dollar, pounds|pound, "
        "degrees|degree, section, at, to, minus|negative"
    ),
    "de": "und, prozent, plus, gleich, euro, dollar, pfund, grad, paragraph, at, bis, minus",
    "fr": (
        "et, pour cent, plus, égale, euros, dollars, livres, degrés, paragraphe, arobase, à, moins"
    ),
    "es": (
        "y, por ciento, más, igual a, euros|euro, dólares|dólar, libras|libra, "
        "grados|grado, párrafo, arroba, a, menos"
    ),
    "it": (
        "e, per cento, più, uguale, euro, dollari|dollaro, sterline|sterlina, "
        "gradi|grado, paragrafo, chiocciola, a, meno"
    ),
    "pt": (
        "e, por cento, mais, igual a, euros|euro, dólares|dólar, libras|libra, "
        "graus|grau, parágrafo, arroba, a, menos"
    ),
    "nl": (
        "en, procent, plus, is, euro, dollar, pond, graden|graad, paragraaf, apenstaartje, tot, min"
    ),
    "sv": (
        "och, procent, plus, lika med, euro, dollar, pund, "
        "grader|grad, paragraf, snabel-a, till, minus"
    ),
    "cs": (
        "a, procent|procenta|procento, plus, rovná se, eur|eura|euro, dolarů|dolary|dolar, "
        "liber|libry, stupňů|stupně, paragraf, zavináč, až, minus"
    ),
    "pl": (
        "i, procent, plus, równa się, euro, dolarów|dolary|dolar, funtów|funty, "
        "stopni|stopnie, paragraf, małpa, do, minus"
    ),
    "ru": (
        "и, процентов|процента|процент, плюс, равно, евро, долларов|доллара|доллар, фунтов|фунта, "
        "градусов|градуса|градус, параграф, собака, до, минус"
    ),
    "tr": "ve, yüzde, artı, eşittir, avro|euro, dolar, sterlin, derece, paragraf, et, ila, eksi",
    "zh": "和, 百分之, 加, 等于, 欧元, 美元, 英镑, 度, 节, 艾特, 到|至, 负|零下",
    "ja": (
        "アンド, パーセント, プラス, イコール, ユーロ, ドル, ポンド, 度, 節, アット, から, マイナス"
    ),
}
_ENGLISH_ONLY_NAMES = {
    "¥": "yen",
    "₹": "rupees|rupee",
    "¢": "cents|cent",
    "#": "number|hash|pound",
    "№": "number",
    "×": "times|by",
    "÷": "divided by",
    "±": "plus or minus",
    "‰": "per mille",
    "©": "copyright",
}
# Every symbol that has a name. The dash is left out, since outside a range it is punctuation.
SYMBOLS = _COMMON_SIGNS.replace("–", "") + "".join(_ENGLISH_ONLY_NAMES)

ENGLISH_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)

_SPOKEN_SYMBOL_IN_WORD = re.compile(
    rf"""
      \d[{SYMBOLS}]     # 50%
    | [{SYMBOLS}]\.?\d  # +5, +.5
    | \w[&@]\w          # R&D
    | ^\W*(?<!-)-\d     # -5, but not a dash as in --5
    """,
    re.VERBOSE,
)


def symbol_names(symbol: str, language: str) -> list[str]:
    """Return the ways of reading a symbol aloud, or nothing if we have none for the language."""
    language = base_language(language)
    if language not in _COMMON_NAMES:
        return []

    names = dict(zip(_COMMON_SIGNS, _COMMON_NAMES[language].split(", "), strict=True))
    if language == "en":
        names |= _ENGLISH_ONLY_NAMES
    return names[symbol].split("|") if symbol in names else []


def has_spoken_symbol(word: str) -> bool:
    """Tell whether a word holds a symbol that is read aloud.

    Beside letters, signs such as `=` and `+` only mark the bounds of morphemes. A `#` that stands
    alone marks a pause.
    """
    if any(map(is_currency_sign, word)):
        return True
    if any(map(str.isalnum, word)):
        return _SPOKEN_SYMBOL_IN_WORD.search(word) is not None
    return any(character in SYMBOLS and character != "#" for character in word)


def is_currency_sign(character: str) -> bool:
    """Tell whether Unicode counts a character as the sign of a currency."""
    return unicodedata.category(character) == "Sc"
