"""Telling the code page of text that is not Unicode."""

from __future__ import annotations

import codecs
import re

_SAMPLE_BYTES = 2**18
_WESTERN = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßéà",
    "áéíóúüñ",
    "áàâãçéêíóôõúü",
    "àèéìíîòóùú",
    "àçèéíïòóúü",
    "áäèéêëíïóöúü",
    "åäæéöøšžü",
)
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ")
# The letters beyond ASCII of the languages that each page was made for. The commoner pages come first.
_LATIN_PAGES = (
    ("cp1252", _WESTERN),
    ("cp1250", _CENTRAL),
    ("iso8859-2", _CENTRAL),
    ("cp1254", ("âçğıîöşûüi̇",)),
    ("cp1252", ("áæðéíóöøúýþ",)),
    ("cp1257", ("ąčęėįšūųž", "āčēģīķļņšūž", "äõöšüž")),
    ("mac-roman", _WESTERN),
    ("cp850", _WESTERN),
)
_JAVA_NAMES = {"jis": "iso2022-jp", "unicode": "utf-16"}


def codec_named(name: str) -> str | None:
    """Python's name for an encoding that a file declares."""
    plain = _JAVA_NAMES.get(name.lower()) or re.sub(r"^(ms|x-windows-)(?=\d)", "cp", name.lower())
    try:
        b"text".decode(plain, "replace")
    except (LookupError, UnicodeError):
        return None
    return codecs.lookup(plain).name


def guess_code_page(data: bytes) -> str | None:
    # The sample starts where the ASCII ends, at the start of a line.
    first = re.search(rb"[\x80-\xff]", data)
    start = max(data.rfind(b"\n", 0, first.start()) + 1, first.start() - 1000) if first else 0
    sample = data[start : start + _SAMPLE_BYTES]
    # Latin text has its accents among ASCII letters, and other scripts come in runs. Statistics are unreliable on the
    # former when it is short.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    sparse = sum(map(len, runs)) < 1.5 * len(runs)
    among_letters = len(re.findall(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]", sample)) >= len(
        runs
    )
    if sparse or among_letters:
        misfits = {page: _misfit(sample, *page) for page in _LATIN_PAGES}
        best = min(misfits, key=misfits.__getitem__)
        if misfits[best] <= 0.1:
            return best[0]
        if sparse and misfits[_LATIN_PAGES[0]] <= 0.5:
            return "cp1252"
    import chardet

    name = chardet.detect(sample)["encoding"]
    return name and codec_named(name)


def _misfit(data: bytes, page: str, alphabets: tuple[str, ...]) -> float:
    """The share of the characters beyond ASCII that the best of the page's languages would not write."""
    try:
        text = data.decode(page)
    except UnicodeError:
        return 1.0
    beyond = re.findall(r"[^\0-\x7f]", text)
    letters = [each.lower() for each in beyond if each.isalpha() and each not in "ºªµ"]
    foreign = min(sum(each not in alphabet for each in letters) for alphabet in alphabets)
    # Where a letter is misread, a sign or a capital turns up inside a word.
    signs = re.findall(
        r"[\x80-\x9f‡†ˆ˜‰¤¦¨¯¸±¶]|[^\W\d_](?![’‘´–—…·\xa0\xad])[^\w\0-\x7f](?=[^\W\d_])", text
    )
    capitals = [each for each in re.findall(r"[a-z]([^\0-\x7f])", text) if each.isupper()]
    return (foreign + len(signs) + len(capitals)) / max(len(beyond), 1)
