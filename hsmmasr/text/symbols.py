"""How symbols and abbreviations are read aloud. Bars part the ways of reading one."""

from __future__ import annotations

import re
import unicodedata

_SIGNS = "&%+=€$£°§@–−"
# In the order of the signs. The last two are the dash of a range and the minus.
_NAMES = {
    "en": "and,percent|per cent,plus,equals|is,euros|euro,dollars|dollar,pounds|pound,degrees|degree,section,at,to,"
    "minus|negative",
    "de": "und,prozent,plus,gleich,euro,dollar,pfund,grad,paragraph,at,bis,minus",
    "fr": "et,pour cent,plus,égale,euros,dollars,livres,degrés,paragraphe,arobase,à,moins",
    "es": "y,por ciento,más,igual a,euros|euro,dólares|dólar,libras|libra,grados|grado,párrafo,arroba,a,menos",
    "it": "e,per cento,più,uguale,euro,dollari|dollaro,sterline|sterlina,gradi|grado,paragrafo,chiocciola,a,meno",
    "pt": "e,por cento,mais,igual a,euros|euro,dólares|dólar,libras|libra,graus|grau,parágrafo,arroba,a,menos",
    "nl": "en,procent,plus,is,euro,dollar,pond,graden|graad,paragraaf,apenstaartje,tot,min",
    "sv": "och,procent,plus,lika med,euro,dollar,pund,grader|grad,paragraf,snabel-a,till,minus",
    "cs": "a,procent|procenta|procento,plus,rovná se,eur|eura|euro,dolarů|dolary|dolar,liber|libry,stupňů|stupně,"
    "paragraf,zavináč,až,minus",
    "pl": "i,procent,plus,równa się,euro,dolarów|dolary|dolar,funtów|funty,stopni|stopnie,paragraf,małpa,do,minus",
    "ru": "и,процентов|процента|процент,плюс,равно,евро,долларов|доллара|доллар,фунтов|фунта,градусов|градуса|градус,"
    "параграф,собака,до,минус",
    "tr": "ve,yüzde,artı,eşittir,avro|euro,dolar,sterlin,derece,paragraf,et,ila,eksi",
    "zh": "和,百分之,加,等于,欧元,美元,英镑,度,节,艾特,到|至,负|零下",
    "ja": "アンド,パーセント,プラス,イコール,ユーロ,ドル,ポンド,度,節,アット,から,マイナス",
}
_MORE_ENGLISH = {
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
SYMBOLS = _SIGNS.replace("–", "") + "".join(_MORE_ENGLISH)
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
# These mean something only after a number.
ENGLISH_SUFFIXES = {
    "k": "thousand",
    "m": "million|meters|meter",
    "bn": "billion",
    "g": "grams",
    "x": "times",
}
MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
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
} | {month[:3]: month for month in MONTHS}
_BESIDE_DIGITS = re.compile(rf"\d[{SYMBOLS}]|[{SYMBOLS}]\.?\d|\w[&@]\w|^\W*(?<!-)-\d")


def symbol_names(symbol: str, language: str) -> list[str]:
    language = language.partition("_")[0]
    names = (
        dict(zip(_SIGNS, _NAMES[language].split(","), strict=True)) if language in _NAMES else {}
    )
    name = (names | _MORE_ENGLISH if language == "en" else names).get(symbol)
    return name.split("|") if name else []


def has_spoken_symbol(word: str) -> bool:
    """Beside letters, signs such as = and + mark the bounds of morphemes, and alone # marks a pause."""
    if any(map(str.isalnum, word)):
        return _BESIDE_DIGITS.search(word) is not None or any(
            unicodedata.category(each) == "Sc" for each in word
        )
    return any(
        (each in SYMBOLS and each != "#") or unicodedata.category(each) == "Sc" for each in word
    )
