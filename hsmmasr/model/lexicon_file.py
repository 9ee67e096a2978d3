"""A lexicon as a part of a file."""

from __future__ import annotations

from typing import Any

from ..formats.archive import Arrays, add_prefix, extract_prefixed, require
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH, MAX_PHONES
from ..lexicon.pronunciations import PackedWords, pack_words
from ..text.orthography import language_code


def pack_lexicon(lexicon: Lexicon) -> tuple[dict[str, Any], Arrays]:
    header = {
        "phones": lexicon.phones,
        "units": lexicon.units,
        "counts": lexicon.counts,
        "pauses": lexicon.pauses,
    }
    return header, add_prefix("words/", pack_words(lexicon.words))


def unpack_lexicon(header: dict[str, Any], arrays: Arrays, language: str | None) -> Lexicon:
    phones, counts, pauses = (
        tuple(map(str, header["phones"])),
        dict(header["counts"]),
        dict(header["pauses"]),
    )
    require(FIRST_SPEECH < len(phones) <= MAX_PHONES, "phones")
    require(
        all(0 <= n < 1e18 for n in counts.values()) and all(0 < p < 1 for p in pauses.values()),
        "lexicon",
    )
    words = PackedWords(extract_prefixed("words/", arrays), len(phones))
    return Lexicon(
        phones,
        words,
        str(header["units"]),
        counts,
        pauses,
        language_code(language and str(language)),
    )
