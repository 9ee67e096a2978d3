"""The layout of a lexicon file: lines parted by spaces, or the columns of a table."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

from ...errors import file_error
from ...runtime.progress import log
from ...types.words import ZERO_WIDTH_SPACE
from ..text import read_lines

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COLUMNS = (
    re.compile(r"(head)?words?|orthography|spelling|graphemes?|lemma|lexeme|entry|form|token"),
    re.compile(
        r"phones?|phonemes?|phonemic|phonetics?|pron|pronunciations?|ipa|x?sampa|arpabet|transcriptions?"
    ),
    re.compile(r"prob|probability|weight"),
)
_GAP = re.compile(r"\s{2,}|\t")
_HEADER_LINES = 10


class Row(NamedTuple):
    """`numbers` had columns of their own. Any others are still at the start of `rest`."""

    line: int
    word: str
    rest: str
    numbers: tuple[str, ...] = ()


def read_rows(path: Path) -> list[Row]:
    lines = [(number, text) for number, line in read_lines(path) if (text := without_comment(line))]
    lines = [
        (number, line.replace(ZERO_WIDTH_SPACE, "")) for number, line in lines
    ]  # A headword is one word.
    if lines and re.fullmatch(r'"?sep=.?"?', lines[0][1]):  # a spreadsheet's hint
        del lines[0]
    if all(
        line.count("  ") and len(_GAP.findall(line)) == 1 for _, line in lines
    ):  # as good as a tab
        lines = [(number, _GAP.sub("\t", line)) for number, line in lines]
    separator = _separator(path, [line for _, line in lines])
    if separator is None:
        rows = [_spaced(number, line) for number, line in lines]
        return rows[1:] if rows and _header([rows[0].word, rows[0].rest]) else rows
    table = [
        (number, cells)
        for number, line in lines
        if any(cells := _cells(path, number, line, separator))
    ]
    for index, (_, cells) in enumerate(table[:_HEADER_LINES]):
        if columns := _header(cells):
            return [_by_header(path, *row, columns, len(cells)) for row in table[index + 1 :]]
    return _without_header(
        path, [(number, [each for each in cells if each]) for number, cells in table]
    )


def _without_header(path: Path, table: list[tuple[int, list[str]]]) -> list[Row]:
    # The phones come first if they have the spaces.
    phones_first = [
        len(cells) == 2 and cells[0].count(" ") > 1 and " " not in cells[1] for _, cells in table
    ]
    if sum(phones_first) > max(len(table) / 2, 2):
        table = [(number, cells[::-1]) for number, cells in table]
    # Unless each phone has a cell of its own, all of them are in one.
    one_cell = any(" " in each for _, cells in table for each in cells[1:])
    phones = {phone for _, cells in table if len(cells) == 2 for phone in cells[1].split()}
    while (
        len(table) > 1
        and len(table[0][1]) == 1
        and phones
        and phones.isdisjoint(table[0][1][0].split())
    ):
        log.warning("%s, line %d: is taken for a title and passed over", path, table.pop(0)[0])
    if sum(len(cells) > 2 for _, cells in table) < len(table) / 10:  # stray tabs among the phones
        table = [(number, _rejoined(cells, phones)) for number, cells in table]
    return [_by_place(path, number, cells, one_cell) for number, cells in table]


def without_comment(line: str) -> str:
    if line.startswith((";;;", "##", "# ")) or line == "#":
        return ""
    return re.split(r"\s#(?!\d)", line, maxsplit=1)[0].rstrip() if "#" in line else line


def _separator(path: Path, lines: list[str]) -> str | None:
    sample = lines[:: len(lines) // 1000 + 1]
    if sum("\t" in line for line in sample) > len(sample) / 2:
        return "\t"
    # Only a file's name, or a header, tells a comma after a headword with spaces from a comma among the phones.
    named = path.suffix.lower() == ".csv"
    for separator in ";,":
        headed = any(_header(line.split(separator)) for line in lines[:_HEADER_LINES])
        word = '[^",;]*' if named else r'[^\s",;]+'
        first_cell = re.compile(rf'("[^"]*"|{word}){separator}')
        parted = sum(separator in line for line in sample) > len(sample) / 2
        if headed or (
            parted and sum(bool(first_cell.match(line)) for line in sample) > len(sample) / 3
        ):
            return separator
    return None


def _cells(path: Path, number: int, line: str, separator: str) -> list[str]:
    if separator == "\t" or '"' not in line:
        # X-SAMPA marks stress with a quotation mark that is never closed.
        cells = [
            re.sub(r'^"(.+)"$', lambda found: found[1].replace('""', '"'), each)
            for each in line.split(separator)
        ]
    else:
        try:
            cells = next(
                csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            raise file_error(
                path, "a quotation mark is out of place or never closed", number
            ) from None
    return [" ".join(each.split()) for each in cells]


def _header(cells: list[str]) -> list[int] | None:
    """The columns of the word, the phones and any probability."""
    names = [re.sub(r"\(.*|[\W_]", "", each.lower()) for each in cells]
    found = [
        next((k for k, name in enumerate(names) if column.fullmatch(name)), -1)
        for column in _COLUMNS
    ]
    return [each for each in found if each >= 0] if min(found[:2]) >= 0 else None


def _spaced(number: int, line: str) -> Row:
    word, *rest = line.split(maxsplit=1)
    return Row(number, word, "".join(rest))


def _rejoined(cells: list[str], phones: set[str]) -> list[str]:
    rest = " ".join(cells[1:])
    return [cells[0], rest] if len(cells) > 2 and phones.issuperset(rest.split()) else cells


def _by_header(path: Path, number: int, cells: list[str], columns: list[int], width: int) -> Row:
    if columns[1] == width - 1:  # the phones may go on in further cells
        cells = [*cells[: width - 1], " ".join(cells[width - 1 :]).strip()]
    word, phones, *numbers = (cells[column] if column < len(cells) else "" for column in columns)
    if not word:
        raise file_error(path, "has no word", number)
    if any(each and not NUMBER.fullmatch(each) for each in numbers):
        raise file_error(
            path, f"the probability of '{word}', {numbers[0]}, is not a number", number
        )
    return Row(number, word, phones, tuple(filter(None, numbers)))


def _by_place(path: Path, number: int, cells: list[str], one_cell: bool) -> Row:
    word, *rest = cells
    if not rest or re.search(
        r" (\[[^]]*\]|\d*\.\d+|1)$", word
    ):  # a line that spaces part after all
        return _spaced(number, " ".join(cells))
    if not one_cell:
        return Row(number, word, " ".join(rest))
    if len(rest) > 1 and re.fullmatch(r"\[\S*\]", rest[0]):  # HTK's output symbol
        del rest[0]
    if not all(map(NUMBER.fullmatch, rest[:-1])):
        cause = f"'{word}' has more columns than its phones; name them in a header, such as word, phones, note"
        raise file_error(path, cause, number)
    return Row(number, word, rest[-1], tuple(rest[:-1]))
