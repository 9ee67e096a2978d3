"""The layout of a lexicon file: where on each line the headword ends and the phones begin.

    cream K R IY M                      spaces alone, so a headword is one word
    ice cream<tab>AY S K R IY M         a table, with tabs, commas or semicolons
    ice cream,AY,S,K,R,IY,M             a table with a cell for each phone

    note,word,phones                    a table whose header names its columns
    dessert,ice cream,AY S K R IY M

`lexicon` then interprets what follows the headword.
"""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

from ...errors import file_error
from ...runtime.progress import log
from ...types.words import ZERO_WIDTH_SPACE
from ..text import read_lines

# A number with a decimal point or comma, and perhaps an exponent.
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")

_WORD_COLUMN = re.compile(
    r"(head)?words?|orthography|spelling|graphemes?|lemma|lexeme|entry|form|token"
)
_PHONES_COLUMN = re.compile(
    r"phones?|phonemes?|phonemic|phonetics?|pron|pronunciations?|ipa|x?sampa|arpabet"
    r"|transcriptions?"
)
_PROBABILITY_COLUMN = re.compile(r"prob|probability|weight")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
# A cell such as `read [read]`, `read 0.5` or `read 1`, which holds more than a headword.
_HEADWORD_WITH_FIELD = re.compile(r" (\[[^]]*\]|\d*\.\d+|1)$")

# A header is sought among this many first lines, since titles may stand above it.
_HEADER_LINES = 10
# The delimiter is guessed from about this many lines, spread over the file.
_SAMPLE_LINES = 1000

# Each line's number, and its cells.
_Table = list[tuple[int, list[str]]]


class LexiconRow(NamedTuple):
    """One line of a lexicon, split after its headword.

    Attributes:
        line: The line's number.
        word: The headword as it was written.
        rest: The phones. Numbers without columns of their own are still at their start.
        numbers: The numbers that had columns of their own.
    """

    line: int
    word: str
    rest: str
    numbers: tuple[str, ...] = ()


class _LexiconColumns(NamedTuple):
    """The columns that a header names, and its number of cells."""

    word: int
    phones: int
    probability: int | None
    width: int


def read_lexicon_rows(path: Path) -> list[LexiconRow]:
    """Return the rows of a lexicon file, without its comments, titles and header."""
    lines = _read_entry_lines(path)

    delimiter = _guess_delimiter(path, [line for _, line in lines])
    if delimiter is None:
        rows = [_row_by_spaces(line_number, line) for line_number, line in lines]
        has_header = rows and _parse_header([rows[0].word, rows[0].rest])
        return rows[1:] if has_header else rows

    table = []
    for line_number, line in lines:
        cells = _split_cells(path, line_number, line, delimiter)
        if any(cells):
            table.append((line_number, cells))

    for index, (_, header) in enumerate(table[:_HEADER_LINES]):
        if columns := _parse_header(header):
            body = table[index + 1 :]
            return [_row_by_header(path, number, cells, columns) for number, cells in body]
    return _rows_without_header(path, table)


def without_comment(line: str) -> str:
    """Return a line without its comment. Neither `#1` nor a leading `#hashtag` starts one."""
    if line.startswith((";;;", "##", "# ")) or line == "#":
        return ""
    if "#" not in line:
        return line
    return re.split(r"\s#(?!\d)", line, maxsplit=1)[0].rstrip()


def _read_entry_lines(path: Path) -> list[tuple[int, str]]:
    """Return the numbered lines that hold more than a comment."""
    lines = []
    for line_number, line in read_lines(path):
        if text := without_comment(line):
            # A headword is one word, even if a zero-width space marks its parts.
            lines.append((line_number, text.replace(ZERO_WIDTH_SPACE, "")))

    # Excel's hint about the delimiter, such as `sep=;`.
    if lines and re.fullmatch(r'"?sep=.?"?', lines[0][1]):
        del lines[0]

    # One wide gap on every line, as in CMUdict, is as good as a tab.
    if all("  " in line and len(_WIDE_GAP.findall(line)) == 1 for _, line in lines):
        return [(line_number, _WIDE_GAP.sub("\t", line)) for line_number, line in lines]
    return lines


def _guess_delimiter(path: Path, lines: list[str]) -> str | None:
    """Return the delimiter of a table, or None if only spaces separate the fields."""
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    if sum("\t" in line for line in sample) > len(sample) / 2:
        return "\t"

    # A comma after a headword with spaces looks like a comma among the phones. So unless the file's
    # suffix or a header says that it is a table, its first cells must be quoted or have no spaces.
    headword = '[^",;]*' if path.suffix.lower() == ".csv" else r'[^\s",;]+'
    for delimiter in ";,":
        if any(_parse_header(line.split(delimiter)) for line in lines[:_HEADER_LINES]):
            return delimiter

        first_cell = re.compile(rf'("[^"]*"|{headword}){delimiter}')
        with_delimiter = sum(delimiter in line for line in sample)
        with_first_cell = sum(1 for line in sample if first_cell.match(line))
        if with_delimiter > len(sample) / 2 and with_first_cell > len(sample) / 3:
            return delimiter
    return None


def _split_cells(path: Path, line_number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == "\t" or '"' not in line:
        # X-SAMPA marks stress with a quotation mark that is never closed, which `csv` would refuse.
        cells = [_unquote(cell) for cell in line.split(delimiter)]
    else:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            cause = "a quotation mark is out of place or never closed"
            raise file_error(path, cause, line_number) from None
    return [" ".join(cell.split()) for cell in cells]


def _unquote(cell: str) -> str:
    if len(cell) > 2 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"')
    return cell


def _parse_header(cells: list[str]) -> _LexiconColumns | None:
    """Return the columns that the cells name, or None unless they name the word and the phones."""
    # `Head word (UK)` becomes `headword`.
    names = [re.sub(r"\(.*|[\W_]", "", cell.lower()) for cell in cells]

    def find(pattern: re.Pattern[str]) -> int | None:
        return next((column for column, name in enumerate(names) if pattern.fullmatch(name)), None)

    word = find(_WORD_COLUMN)
    phones = find(_PHONES_COLUMN)
    if word is None or phones is None:
        return None
    return _LexiconColumns(
        word=word, phones=phones, probability=find(_PROBABILITY_COLUMN), width=len(cells)
    )


def _row_by_spaces(line_number: int, line: str) -> LexiconRow:
    word, *rest = line.split(maxsplit=1)
    return LexiconRow(line_number, word, "".join(rest))


def _row_by_header(
    path: Path, line_number: int, cells: list[str], columns: _LexiconColumns
) -> LexiconRow:
    cells = cells + [""] * (columns.width - len(cells))
    word = cells[columns.word]
    probability = "" if columns.probability is None else cells[columns.probability]
    phones = cells[columns.phones]
    if columns.phones == columns.width - 1:  # The phones may go on in further cells.
        phones = " ".join(cells[columns.phones :]).strip()

    if not word:
        raise file_error(path, "has no word", line_number)
    if probability and not NUMBER.fullmatch(probability):
        cause = f"the probability of '{word}', {probability}, is not a number"
        raise file_error(path, cause, line_number)
    numbers = (probability,) if probability else ()
    return LexiconRow(line=line_number, word=word, rest=phones, numbers=numbers)


def _rows_without_header(path: Path, table: _Table) -> list[LexiconRow]:
    """Return the rows of a table whose columns must be told by what they hold."""
    table = [(line_number, list(filter(None, cells))) for line_number, cells in table]
    if _has_phones_first(table):
        table = [(line_number, cells[::-1]) for line_number, cells in table]

    # Unless each phone has a cell of its own, all of them are in one.
    phones_share_cell = any(" " in "".join(cells[1:]) for _, cells in table)
    inventory: set[str] = set()
    for _, cells in table:
        if len(cells) == 2:
            inventory.update(cells[1].split())

    while len(table) > 1 and _is_title(table[0][1], inventory):
        line_number, _ = table.pop(0)
        log.warning("%s, line %d: is taken for a title and passed over", path, line_number)

    # If under a tenth of the rows have further cells, those come from stray tabs among the phones.
    if sum(len(cells) > 2 for _, cells in table) < len(table) / 10:
        table = [(line_number, _rejoin_phones(cells, inventory)) for line_number, cells in table]

    return [
        _row_by_position(path, line_number, cells, phones_share_cell=phones_share_cell)
        for line_number, cells in table
    ]


def _has_phones_first(table: _Table) -> bool:
    """Tell whether most rows, and at least three, have their spaces in the first of two cells."""
    count = sum(
        len(cells) == 2 and cells[0].count(" ") > 1 and " " not in cells[1] for _, cells in table
    )
    return count > max(len(table) / 2, 2)


def _is_title(cells: list[str], inventory: set[str]) -> bool:
    """Tell whether a row is a single cell in which none of the lexicon's phones occurs."""
    return len(cells) == 1 and bool(inventory) and inventory.isdisjoint(cells[0].split())


def _rejoin_phones(cells: list[str], inventory: set[str]) -> list[str]:
    """Join the cells after the headword, if they hold nothing but phones."""
    rest = " ".join(cells[1:])
    if len(cells) > 2 and inventory.issuperset(rest.split()):
        return [cells[0], rest]
    return cells


def _row_by_position(
    path: Path, line_number: int, cells: list[str], *, phones_share_cell: bool
) -> LexiconRow:
    """Read the cells as a headword, any output symbol, any numbers, and the phones."""
    word, *rest = cells
    if not rest or _HEADWORD_WITH_FIELD.search(word):  # Spaces separate this line's fields.
        return _row_by_spaces(line_number, " ".join(cells))
    if not phones_share_cell:
        return LexiconRow(line_number, word, " ".join(rest))

    if len(rest) > 1 and re.fullmatch(r"\[\S*\]", rest[0]):  # HTK's output symbol
        del rest[0]
    *numbers, phones = rest
    if not all(map(NUMBER.fullmatch, numbers)):
        cause = (
            f"'{word}' has more columns than its phones; "
            "name them in a header, such as word, phones, note"
        )
        raise file_error(path, cause, line_number)
    return LexiconRow(line=line_number, word=word, rest=phones, numbers=tuple(numbers))
