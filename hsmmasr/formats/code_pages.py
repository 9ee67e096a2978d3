"""Guessing the code page of text that is not Unicode.

The statistics of `chardet` are unreliable on short text in the Latin script, which has only a few
bytes beyond ASCII. Such text is decoded in each Latin code page instead, and the page wins whose
letters best fit the alphabet of one language. All other text is left to `chardet`.
"""

from __future__ import annotations

import codecs
import re

# Only this much of a file is examined, which bounds the time that a guess takes.
_SAMPLE_BYTES = 2**18
# The sample includes at most this much of the line before the first byte beyond ASCII.
_MAX_LEAD_BYTES = 1000
# Accents mostly stand alone, whereas other scripts come in runs of bytes beyond ASCII. Text whose
# runs are shorter than this on average is taken for Latin.
_MAX_LATIN_RUN_LENGTH = 1.5
# A Latin page is accepted if at most this share of the characters beyond ASCII look misread.
_MAX_MISFIT = 0.1
# Failing that, the commonest page is accepted up to this share, if the accents stand alone.
_MAX_FALLBACK_MISFIT = 0.5

# The letters beyond ASCII of each language.
_WESTERN_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",  # French
    "äöüßéà",  # German
    "áéíóúüñ",  # Spanish
    "áàâãçéêíóôõúü",  # Portuguese
    "àèéìíîòóùú",  # Italian
    "àçèéíïòóúü",  # Catalan
    "áäèéêëíïóöúü",  # Dutch
    "åäæéöøšžü",  # Danish, Finnish, Norwegian and Swedish
)
_CENTRAL_ALPHABETS = (
    "áčďéěíňóřšťúůýž",  # Czech
    "áäčďéíĺľňóôŕšťúýž",  # Slovak
    "ąćęłńóśźż",  # Polish
    "áéíóöőúüű",  # Hungarian
    "čćđšž",  # Croatian and Slovene
    "ăâîşţ",  # Romanian
)
_BALTIC_ALPHABETS = (
    "ąčęėįšūųž",  # Lithuanian
    "āčēģīķļņšūž",  # Latvian
    "äõöšüž",  # Estonian
)
# The lower case of İ is an i with a combining dot.
_TURKISH_ALPHABET = "âçğıîöşûüi\u0307"
_ICELANDIC_AND_FAROESE_ALPHABET = "áæðéíóöøúýþ"

# Each code page with the alphabets that it was made for. The commoner come first, and win ties.
_LATIN_PAGES = (
    ("cp1252", _WESTERN_ALPHABETS),
    ("cp1250", _CENTRAL_ALPHABETS),
    ("iso8859-2", _CENTRAL_ALPHABETS),
    ("cp1254", (_TURKISH_ALPHABET,)),
    ("cp1252", (_ICELANDIC_AND_FAROESE_ALPHABET,)),
    ("cp1257", _BALTIC_ALPHABETS),
    ("mac-roman", _WESTERN_ALPHABETS),
    ("cp850", _WESTERN_ALPHABETS),
)

_HIGH_BYTE_RUN = re.compile(rb"[\x80-\xff]+")
_HIGH_BYTE_BESIDE_LETTER = re.compile(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]")
_NON_ASCII = re.compile(r"[^\0-\x7f]")
_NON_ASCII_AFTER_LOWER_CASE = re.compile(r"[a-z]([^\0-\x7f])")
_STRAY_SIGN = re.compile(
    r"""
    [\x80-\x9f‡†ˆ˜‰¤¦¨¯¸±¶]     # a control code or a sign that text hardly ever has,
    | [^\W\d_]                  # or else a letter,
      (?![’‘´–—…·\xa0\xad])     # then, except for what may stand inside a word,
      [^\w\0-\x7f]              # a sign beyond ASCII,
      (?=[^\W\d_])              # and then another letter
    """,
    re.VERBOSE,
)
# Unicode counts these as letters, but they belong to no language's alphabet.
_LETTERLIKE_SIGNS = "ºªµ"

_JAVA_ENCODINGS = {"jis": "iso2022-jp", "unicode": "utf-16"}
# Java's `MS932` and `x-windows-949` are Python's `cp932` and `cp949`.
_JAVA_CODE_PAGE_PREFIX = re.compile(r"^(ms|x-windows-)(?=\d)")


def find_codec(name: str) -> str | None:
    """Return Python's name for an encoding that a file declares, or None if Python lacks it."""
    name = name.lower()
    name = _JAVA_ENCODINGS.get(name) or _JAVA_CODE_PAGE_PREFIX.sub("cp", name)
    try:
        # Unlike a look-up, this also refuses codecs that are not for text, such as `base64`.
        b"text".decode(name, "replace")
    except (LookupError, UnicodeError):
        return None
    return codecs.lookup(name).name


def guess_code_page(data: bytes) -> str | None:
    """Return the most likely encoding of text that is not Unicode, or None if none is likely."""
    sample = _take_sample(data)
    if latin_page := _guess_latin_page(sample):
        return latin_page

    import chardet

    name = chardet.detect(sample)["encoding"]
    return find_codec(name) if name else None


def _take_sample(data: bytes) -> bytes:
    """Return a part of the data that starts with the first line that is not all ASCII."""
    start = 0
    if first_run := _HIGH_BYTE_RUN.search(data):
        line_start = data.rfind(b"\n", 0, first_run.start()) + 1
        start = max(line_start, first_run.start() - _MAX_LEAD_BYTES)
    return data[start : start + _SAMPLE_BYTES]


def _guess_latin_page(sample: bytes) -> str | None:
    """Return the Latin code page that fits best, or None if the text seems not to be Latin."""
    runs = _HIGH_BYTE_RUN.findall(sample)
    runs_are_short = sum(len(run) for run in runs) < _MAX_LATIN_RUN_LENGTH * len(runs)
    runs_touch_letters = len(_HIGH_BYTE_BESIDE_LETTER.findall(sample)) >= len(runs)
    if not (runs_are_short or runs_touch_letters):
        return None

    misfits = [_misfit(sample, page, alphabets) for page, alphabets in _LATIN_PAGES]
    least_misfit = min(misfits)
    if least_misfit <= _MAX_MISFIT:
        best_page, _ = _LATIN_PAGES[misfits.index(least_misfit)]
        return best_page

    if runs_are_short and misfits[0] <= _MAX_FALLBACK_MISFIT:
        commonest_page, _ = _LATIN_PAGES[0]
        return commonest_page
    return None


def _misfit(data: bytes, page: str, alphabets: tuple[str, ...]) -> float:
    """Return the share of the characters beyond ASCII that look misread in this code page."""
    try:
        text = data.decode(page)
    except UnicodeError:
        return 1.0

    # Count the letters that the best fitting of the page's languages would not write.
    non_ascii = _NON_ASCII.findall(text)
    letters = [
        character.lower()
        for character in non_ascii
        if character.isalpha() and character not in _LETTERLIKE_SIGNS
    ]
    foreign_letters = min(_count_foreign(letters, alphabet) for alphabet in alphabets)

    # Where a letter is misread, a sign or a capital often turns up inside a word.
    stray_signs = len(_STRAY_SIGN.findall(text))
    stray_capitals = sum(map(str.isupper, _NON_ASCII_AFTER_LOWER_CASE.findall(text)))

    return (foreign_letters + stray_signs + stray_capitals) / max(len(non_ascii), 1)


def _count_foreign(letters: list[str], alphabet: str) -> int:
    return sum(letter not in alphabet for letter in letters)
