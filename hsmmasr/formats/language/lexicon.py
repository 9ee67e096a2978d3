"""Pronunciation dictionaries in the styles of CMUdict, Kaldi, HTK, the Montreal Forced Aligner and Wiktionary."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log, some
from .ipa import ipa_segments
from .lexicon_rows import NUMBER, Row, read_rows

Pronunciation = tuple[str, ...]
Entries = dict[str, dict[Pronunciation, float]]

_RESERVED = re.compile(r"<eps>|#\d+")
_OUTPUT_SYMBOL = re.compile(r"^\[[^\s\]]*\]\s+(?![\[/,;~])")
_ENCLOSED = re.compile(r"/([^/]+)/|\[([^][]+)\]")
_ALL_ENCLOSED = re.compile(rf"(?:(?:{_ENCLOSED.pattern})[\s,;~]*)+")
_MOST = 0.8
_LONG_PHONE = 4


def read_lexicon(path: Path, phones: Collection[str] = ()) -> Entries:
    """Word -> pronunciation -> probability, which is 1 where the file gives none.

    A model's `phones` settle what the file leaves open: whether a digit is a phone, and how IPA is cut.
    """
    # The Montreal Forced Aligner lists its pause as a word.
    rows = [
        row for row in read_rows(path) if (row.word, row.rest.split()[-1:]) != ("<eps>", ["sil"])
    ]
    if not rows:
        raise file_error(path, "holds no pronunciations")
    rows = [each for row in rows for each in _alternatives(row)]
    digit_phones = _has_digit_phones(path, rows, phones)
    parsed = [(_headword(path, row), *_pronunciation(path, row, digit_phones)) for row in rows]
    unsegmented = _is_unsegmented(path, [own for _, own, _ in parsed], phones)
    entries: Entries = {}
    for row, (word, own, probability) in zip(rows, parsed, strict=True):
        if unsegmented and not (len(own) == 1 and own[0] in ("sil", "spn", *phones)):
            own = tuple(ipa_segments(" ".join(own), phones))
        if not own:
            raise file_error(path, f"'{word}' has no phones", row.line)
        entries.setdefault(word, {}).setdefault(own, probability)
    _warn_of_split_headwords(path, entries)
    return entries


def _warn_of_split_headwords(path: Path, entries: Entries) -> None:
    """Where only spaces part the fields, the rest of `ice cream` looks like a phone."""
    suspects = [
        (word, own[0])
        for word, variants in entries.items()
        for own in variants
        if len(own) > 2 and len(own[0]) >= _LONG_PHONE and own[0].isalpha() and own[0].isascii()
    ]
    if suspects and len(suspects) <= len(entries) / 2:
        listed = some([f"'{phone}' in '{word}'" for word, phone in suspects], 3)
        log.warning(
            "%s: has phones that look like words, %s; put a tab after a headword with spaces",
            path,
            listed,
        )


def _alternatives(row: Row) -> list[Row]:
    """Without HTK's output symbol. Dictionaries list several pronunciations as /a/, /b/."""
    if row.rest[:1] not in ("[", "/"):
        return [row]
    if not _ALL_ENCLOSED.fullmatch(rest := _OUTPUT_SYMBOL.sub("", row.rest)) or rest == "[]":
        return [row._replace(rest=rest)]
    return [
        row._replace(rest=slashed or bracketed) for slashed, bracketed in _ENCLOSED.findall(rest)
    ]


def _headword(path: Path, row: Row) -> str:
    if _RESERVED.fullmatch(row.word):
        raise file_error(path, f"'{row.word}' is a reserved symbol and cannot be a word", row.line)
    word = re.sub(r"(?<=\S) ?\(\d+\)$", "", row.word) if row.word[-1] == ")" else row.word
    # HTK escapes or quotes a word that starts with an apostrophe.
    return re.sub(r"""^\\(['"].*)|^"('.+)"$""", r"\1\2", word) if word[0] in '\\"' else word


def _has_digit_phones(path: Path, rows: Sequence[Row], phones: Collection[str]) -> bool:
    """Whole numbers are phones in some lexicons. There, only a decimal point marks a probability."""
    numbered = [(row, row.rest.split()) for row in rows if re.search(r"(?<!\S)[\d.]", row.rest)]
    leading = {fields[0] for _, fields in numbered if fields[0].isdecimal()}
    if phones and leading:
        return leading <= set(phones)
    for row, fields in numbered:
        first_phone = next(
            (k for k, each in enumerate(fields) if not NUMBER.fullmatch(each)), len(fields) - 1
        )
        if row.numbers or any(each.isdecimal() for each in fields[first_phone:]):
            return True
    if (
        not leading
        or len(numbered) == len(rows)
        or any(not fields[0].isdecimal() for _, fields in numbered)
    ):
        return False
    if leading == {"1"}:
        message = "%s, line %d: 1 is read as a probability; if it is a phone, put 1.0 before it on any such line"
        log.warning(message, path, numbered[0][0].line)
    return leading != {"1"}


def _pronunciation(path: Path, row: Row, digit_phones: bool) -> tuple[Pronunciation, float]:
    numbers, fields = list(row.numbers), row.rest.split()
    while (
        not row.numbers
        and fields
        and NUMBER.fullmatch(fields[0])
        and not (digit_phones and fields[0].isdecimal())
    ):
        numbers.append(fields.pop(0))
    if not fields or fields == ["[]"]:
        raise file_error(path, f"'{row.word}' has no phones", row.line)
    if len(numbers) not in (0, 1, 4):
        cause = f"'{row.word}' has {len(numbers)} numbers before its phones; 0, 1 or 4 are expected"
        raise file_error(path, cause, row.line)
    probability = float(numbers[0].replace(",", ".")) if numbers else 1.0
    if not 0 < probability <= 1:
        raise file_error(
            path,
            f"the probability of '{row.word}', {numbers[0]}, is not above 0 and at most 1",
            row.line,
        )
    return tuple(fields), probability


def _is_unsegmented(
    path: Path, pronunciations: Sequence[Pronunciation], phones: Collection[str]
) -> bool:
    """Whether nearly every word is one long phone, which no other word has."""
    single = [each[0] for each in pronunciations if len(each) == 1]
    if len(single) < len(pronunciations) / 2 or all(each in phones for each in single):
        return False
    if (
        sum(len(ipa_segments(each)) for each in single) < 2.3 * len(single)
        or len(set(single)) < len(single) / 2
    ):
        return False
    if not all(map(str.isascii, single)) or (
        phones and all(set(ipa_segments(each, phones)) <= set(phones) for each in single)
    ):
        log.info("%s: its pronunciations have no spaces, and are cut into phones as IPA", path)
        return True
    if not phones and len(single) > _MOST * len(pronunciations):
        log.warning(
            "%s: nearly every word is one long phone, such as %s; part the phones by spaces",
            path,
            single[0],
        )
    return False
