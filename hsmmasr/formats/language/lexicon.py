"""Pronunciation dictionaries in the styles of CMUdict, Kaldi, HTK and the Montreal Forced Aligner."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import file_error
from ..text import read_lines

Pronunciation = tuple[str, ...]
Entries = dict[str, dict[Pronunciation, float]]

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_RESERVED = re.compile(r"<eps>|#\d+")


def read_lexicon(path: Path) -> Entries:
    """Word -> pronunciation -> probability, which is 1 where the file gives none."""
    rows = [(number, fields) for number, line in read_lines(path) if (fields := _fields(line))]
    if not rows:
        raise file_error(path, "holds no pronunciations")
    # Whole numbers are phones in some lexicons. There, only a decimal point marks a probability.
    digit_phones = any(len(fields) > 1 and fields[-1].isdecimal() for _, fields in rows)
    entries: Entries = {}
    for number, (word, *rest) in rows:
        if _RESERVED.fullmatch(word):
            raise file_error(path, f"'{word}' is a reserved symbol and cannot be a word", number)
        count = 0
        while count < len(rest) and _NUMBER.fullmatch(rest[count]) and not (digit_phones and rest[count].isdecimal()):
            count += 1
        phones = tuple(rest[count:])
        if not phones:
            raise file_error(path, f"'{word}' has no phones", number)
        if count not in (0, 1, 4):
            raise file_error(path, f"'{word}' has {count} numbers before its phones; 0, 1 or 4 are expected", number)
        probability = float(rest[0].replace(",", ".")) if count else 1.0
        if not 0 < probability <= 1:
            raise file_error(path, f"the probability of '{word}', {rest[0]}, is not above 0 and at most 1", number)
        entries.setdefault(re.sub(r"(?<=.)\(\d+\)$", "", word), {}).setdefault(phones, probability)
    return entries


def read_word_list(path: Path) -> list[str]:
    words = [word for _, line in read_lines(path) for word in _fields(line)]
    if not words:
        raise file_error(path, "holds no words")
    return list(dict.fromkeys(words))


def _fields(line: str) -> list[str]:
    if line.startswith((";;;", "##", "# ")) or line == "#":
        return []
    return re.split(r"\s#(?!\d)", line, maxsplit=1)[0].split()
