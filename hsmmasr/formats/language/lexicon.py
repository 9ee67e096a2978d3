"""Pronunciation dictionaries, in the styles of several toolkits.

    READ(2)  R EH1 D  # past          CMUdict
    read 0.5 R EH D                   Kaldi, with a probability
    read 0.5 0.2 1.0 1.0 ɹ ɛ d        the Montreal Forced Aligner, with three numbers for pauses
    READ [read] r eh d                HTK, with an output symbol
    nice    /ˈnaɪs/, /nʌɪs/           Wiktionary

`lexicon_rows` finds each line's headword. This module interprets the rest of the line.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import abridged_list, log
from .ipa import split_ipa
from .lexicon_rows import NUMBER, LexiconRow, read_lexicon_rows
from .xsampa import split_xsampa

Pronunciation = tuple[str, ...]
# For each word, the probability of each of its pronunciations.
LexiconEntries = dict[str, dict[Pronunciation, float]]

# Epsilon and the disambiguation symbols.
_RESERVED_SYMBOL = re.compile(r"<eps>|#\d+")
# HTK's `[read] ` before the phones, as opposed to the first of `[riːd] [rɛd]`.
_OUTPUT_SYMBOL = re.compile(r"^\[[^\s\]]*\]\s+(?![\[/,;~])")
# A pronunciation between slashes or square brackets, and a list of such.
_ENCLOSED = re.compile(r"/([^/]+)/|\[([^][]+)\]")
_ENCLOSED_LIST = re.compile(rf"(?:(?:{_ENCLOSED.pattern})[\s,;~]*)+")
# The `(2)` of CMUdict's `READ(2)`.
_VARIANT_NUMBER = re.compile(r"(?<=\S) ?\(\d+\)$")
# HTK escapes or quotes a word that starts with an apostrophe: \'em or "'em".
_HTK_QUOTED = re.compile(r"""^\\(['"].*)|^"('.+)"$""")

# Pronunciations without spaces are whole words, not phones, if they average this many letters.
_MIN_UNSEGMENTED_LETTERS = 2.3
# A warning says that "nearly every word" is one long phone if more than this share is.
_NEARLY_EVERY_WORD = 0.8
# A phone of this many ASCII letters looks like a word.
_WORDLIKE_PHONE_LETTERS = 4
# The warning about such phones gives this many examples.
_MAX_EXAMPLES = 3


def read_lexicon(
    path: Path, phones: Collection[str] = (), *, may_be_xsampa: bool = False
) -> LexiconEntries:
    """Read each word's pronunciations with their probabilities, which are 1 unless given.

    A model's `phones` settle what the file leaves open: whether a digit is a phone, and how IPA is
    cut. With `may_be_xsampa`, pronunciations in ASCII without spaces are cut as X-SAMPA.
    """
    file_rows = [row for row in read_lexicon_rows(path) if not _is_pause_entry(row)]
    if not file_rows:
        raise file_error(path, "holds no pronunciations")
    rows = []
    for row in file_rows:
        rows += _split_alternatives(row)

    digits_are_phones = _has_digit_phones(path, rows, phones)
    parsed = []
    for row in rows:
        word = _parse_headword(path, row)
        pronunciation, probability = _parse_phones(path, row, digits_are_phones=digits_are_phones)
        parsed.append((word, pronunciation, probability))

    pronunciations = [pronunciation for _, pronunciation, _ in parsed]
    is_xsampa = may_be_xsampa and _is_unsegmented_xsampa(pronunciations)
    is_ipa = not is_xsampa and _is_unsegmented_ipa(path, pronunciations, phones)
    entries: LexiconEntries = {}
    for row, (word, pronunciation, probability) in zip(rows, parsed, strict=True):
        if is_xsampa:
            pronunciation = tuple(split_xsampa(" ".join(pronunciation)))
        elif is_ipa:
            pronunciation = _segment(pronunciation, phones)
        if not pronunciation:
            raise file_error(path, f"'{word}' has no phones", row.line)
        entries.setdefault(word, {}).setdefault(pronunciation, probability)

    _warn_of_split_headwords(path, entries)
    return entries


def _is_pause_entry(row: LexiconRow) -> bool:
    """Tell whether a row is the Montreal Forced Aligner's entry for a pause, `<eps> sil`."""
    return row.word == "<eps>" and row.rest.split()[-1:] == ["sil"]


def _split_alternatives(row: LexiconRow) -> list[LexiconRow]:
    """Return a row for each pronunciation in `/a/, /b/`, and drop HTK's output symbol."""
    if not row.rest.startswith(("[", "/")):
        return [row]

    rest = _OUTPUT_SYMBOL.sub("", row.rest)
    if not _ENCLOSED_LIST.fullmatch(rest):
        return [row._replace(rest=rest)]
    return [
        row._replace(rest=slashed or bracketed) for slashed, bracketed in _ENCLOSED.findall(rest)
    ]


def _parse_headword(path: Path, row: LexiconRow) -> str:
    """Return a row's word without a variant's number or HTK's quoting."""
    word = row.word
    if _RESERVED_SYMBOL.fullmatch(word):
        raise file_error(path, f"'{word}' is a reserved symbol and cannot be a word", row.line)

    # Most words skip the substitutions, which matters in a large lexicon.
    if word[-1] == ")":
        word = _VARIANT_NUMBER.sub("", word)
    if word[0] in '\\"':
        word = _HTK_QUOTED.sub(r"\1\2", word)
    return word


def _has_digit_phones(path: Path, rows: Sequence[LexiconRow], phones: Collection[str]) -> bool:
    """Tell whether whole numbers are phones in this lexicon, as 2 and 9 are in SAMPA.

    If they are, only a decimal point marks a probability.
    """
    rows_with_numbers = [row for row in rows if re.search(r"(?<!\S)[\d.]", row.rest)]
    first_fields = [row.rest.split()[0] for row in rows_with_numbers]
    leading_integers = {field for field in first_fields if field.isdecimal()}

    if phones and leading_integers:
        return leading_integers <= set(phones)
    if any(map(_shows_digit_phone, rows_with_numbers)):
        return True

    # Numbers on every line, or any with a decimal point, are probabilities.
    if not leading_integers or len(rows_with_numbers) == len(rows):
        return False
    if not all(field.isdecimal() for field in first_fields):
        return False

    if leading_integers == {"1"}:
        log.warning(
            "%s, line %d: 1 is read as a probability; if it is a phone, put 1.0 before it on any "
            "such line",
            path,
            rows_with_numbers[0].line,
        )
        return False
    return True


def _shows_digit_phone(row: LexiconRow) -> bool:
    """Tell whether a row that has numbers in its `rest` has one where no probability could be."""
    if row.numbers:
        return True
    fields = row.rest.split()
    first_phone = 0
    while first_phone < len(fields) - 1 and NUMBER.fullmatch(fields[first_phone]):
        first_phone += 1
    return any(field.isdecimal() for field in fields[first_phone:])


def _parse_phones(
    path: Path, row: LexiconRow, *, digits_are_phones: bool
) -> tuple[Pronunciation, float]:
    """Return a row's phones and their probability."""
    numbers = list(row.numbers)
    fields = row.rest.split()
    if not numbers:
        while fields and NUMBER.fullmatch(fields[0]):
            if digits_are_phones and fields[0].isdecimal():
                break
            numbers.append(fields.pop(0))

    if not fields or fields == ["[]"]:
        raise file_error(path, f"'{row.word}' has no phones", row.line)
    if len(numbers) not in (0, 1, 4):
        cause = f"'{row.word}' has {len(numbers)} numbers before its phones; 0, 1 or 4 are expected"
        raise file_error(path, cause, row.line)

    probability = float(numbers[0].replace(",", ".")) if numbers else 1.0
    if not 0 < probability <= 1:
        cause = f"the probability of '{row.word}', {numbers[0]}, is not above 0 and at most 1"
        raise file_error(path, cause, row.line)
    return tuple(fields), probability


def _is_unsegmented_xsampa(pronunciations: Sequence[Pronunciation]) -> bool:
    """Tell whether most pronunciations are whole words in ASCII without spaces."""
    unspaced = [pronunciation[0] for pronunciation in pronunciations if len(pronunciation) == 1]
    if len(unspaced) < len(pronunciations) / 2 or not all(map(str.isascii, unspaced)):
        return False
    letter_count = sum(len(split_xsampa(text)) for text in unspaced)
    return letter_count >= _MIN_UNSEGMENTED_LETTERS * len(unspaced)


def _is_unsegmented_ipa(
    path: Path, pronunciations: Sequence[Pronunciation], phones: Collection[str]
) -> bool:
    """Tell whether the pronunciations are IPA without spaces, and say so if they are.

    Most words then seem to be one long phone, which no other word has.
    """
    unspaced = [pronunciation[0] for pronunciation in pronunciations if len(pronunciation) == 1]
    if len(unspaced) < len(pronunciations) / 2 or all(text in phones for text in unspaced):
        return False

    letter_count = sum(len(split_ipa(text)) for text in unspaced)
    are_short = letter_count < _MIN_UNSEGMENTED_LETTERS * len(unspaced)
    if are_short or len(set(unspaced)) < len(unspaced) / 2:
        return False

    # ASCII could be any alphabet, so it is only cut if that gives the model's phones.
    is_ascii = all(map(str.isascii, unspaced))
    if not is_ascii or (phones and _splits_into(unspaced, phones)):
        log.info("%s: its pronunciations have no spaces, and are cut into phones as IPA", path)
        return True

    if not phones and len(unspaced) > _NEARLY_EVERY_WORD * len(pronunciations):
        log.warning(
            "%s: nearly every word is one long phone, such as %s; part the phones by spaces",
            path,
            unspaced[0],
        )
    return False


def _splits_into(texts: list[str], phones: Collection[str]) -> bool:
    inventory = set(phones)
    return all(inventory.issuperset(split_ipa(text, phones)) for text in texts)


def _segment(pronunciation: Pronunciation, phones: Collection[str]) -> Pronunciation:
    """Cut IPA into phones, unless it is the name of silence, of noise or of a single phone."""
    if len(pronunciation) == 1 and pronunciation[0] in ("sil", "spn", *phones):
        return pronunciation
    return tuple(split_ipa(" ".join(pronunciation), phones))


def _warn_of_split_headwords(path: Path, entries: LexiconEntries) -> None:
    """Warn of lines such as `ice cream AY S K R IY M`, where `cream` has been read as a phone."""
    suspects = []
    for word, pronunciations in entries.items():
        for pronunciation in pronunciations:
            first = pronunciation[0]
            is_long = len(first) >= _WORDLIKE_PHONE_LETTERS
            if is_long and first.isalpha() and first.isascii() and len(pronunciation) > 2:
                suspects.append(f"'{first}' in '{word}'")

    # If most words have such phones, the phones just have long names.
    if suspects and len(suspects) <= len(entries) / 2:
        log.warning(
            "%s: has phones that look like words, %s; put a tab after a headword with spaces",
            path,
            abridged_list(suspects, _MAX_EXAMPLES),
        )
