"""Tables whose cells are separated by commas, tabs, semicolons or vertical bars."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import file_error

# A row's line number in its file, counting from 1, and its cells.
NumberedRow = tuple[int, list[str]]

# The header is looked for among this many lines, since titles or notes may precede it.
HEADER_LINES = 30
# A line of this many characters or more is not taken for a header.
_MAX_HEADER_LENGTH = 10_000

_DELIMITERS = ",\t;|"
# Files with these delimiters often do no quoting, and leave quotation marks in the text as it is.
_OFTEN_UNQUOTED_DELIMITERS = "\t|"
# The `csv` module keeps its limit on a cell's length in a C long, which may have 32 bits.
_MAX_FIELD_SIZE_LIMIT = 2**31 - 1


class _QuotingError(Exception):
    """The row that starts at this line does not follow CSV's rules for quotation marks."""

    def __init__(self, line_number: int) -> None:
        super().__init__(line_number)
        self.line_number = line_number


def find_header(
    lines: Sequence[str], merit: Callable[[list[str]], int]
) -> tuple[int, str, list[str]] | None:
    """Find a table's header among its first lines, and the delimiter with it.

    Each line is split at each delimiter, and `merit` scores the column names that this gives.

    Returns:
        The line number, counting from 1, the delimiter and the column names that score best, or
        None if the best score is 0.
    """
    candidates = []
    for line_number, line in enumerate(lines[:HEADER_LINES], 1):
        if len(line) >= _MAX_HEADER_LENGTH:
            continue
        for delimiter in _DELIMITERS:
            names = [cell.strip(' "\u00a0') for cell in line.split(delimiter)]
            candidates.append((line_number, delimiter, names))
    if not candidates:
        return None

    scores = [merit(names) for _, _, names in candidates]
    best_score = max(scores)
    if not best_score:
        return None
    line_number, delimiter, names = candidates[scores.index(best_score)]

    # Delimiters at the end of the line make no columns.
    last_named = max(column for column, name in enumerate(names) if name)
    return line_number, delimiter, names[: last_named + 1]


def read_rows(
    path: Path, lines: Sequence[str], skipped: int, delimiter: str, header: Sequence[str] = ()
) -> list[NumberedRow]:
    """Return the rows that follow the first `skipped` lines, with their cells stripped.

    Blank rows and repetitions of the `header` are left out, and a row that is wider than the header
    is an error. `path` only serves for messages.
    """
    body = lines[skipped:]
    try:
        raw_rows = _parse_quoted("\n".join(body), delimiter)
    except _QuotingError as error:
        if delimiter not in _OFTEN_UNQUOTED_DELIMITERS:
            cause = "a quotation mark is never closed, or has text after it"
            raise file_error(path, cause, skipped + error.line_number) from None
        raw_rows = [(number, line.split(delimiter)) for number, line in enumerate(body, 1)]

    rows = []
    for number_in_body, raw_cells in raw_rows:
        line_number = skipped + number_in_body
        cells = [cell.strip() for cell in raw_cells]
        if header and any(cells[len(header) :]):
            cause = f"has more fields than the header; put text that holds {delimiter!r} in quotes"
            raise file_error(path, cause, line_number)
        if any(cells) and cells != header:
            rows.append((line_number, cells))
    return rows


def _parse_quoted(text: str, delimiter: str) -> list[NumberedRow]:
    """Parse text by the rules of CSV, under which a quoted cell may span several lines."""
    longest_cell = min(len(text), _MAX_FIELD_SIZE_LIMIT)
    csv.field_size_limit(max(csv.field_size_limit(), longest_cell))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True)
    may_be_unquoted = delimiter in _OFTEN_UNQUOTED_DELIMITERS

    rows = []
    line_number = 1
    try:
        for cells in reader:
            # Two stray quotation marks would otherwise swallow the rows between them.
            if may_be_unquoted and any("\n" in cell and delimiter in cell for cell in cells):
                raise _QuotingError(line_number)
            rows.append((line_number, cells))
            line_number = reader.line_num + 1
    except csv.Error:
        raise _QuotingError(line_number) from None
    return rows
