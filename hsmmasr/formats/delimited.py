"""Rows of text parted by commas, tabs, semicolons or bars."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import file_error

HEADER_LINES = 30
Row = tuple[int, list[str]]


def find_header(
    lines: Sequence[str], merit: Callable[[list[str]], int]
) -> tuple[int, str, list[str]] | None:
    """Of the first lines, the one of most `merit`: its number, its delimiter and its names."""
    candidates = [
        (number, delimiter, [cell.strip(' "\u00a0') for cell in line.split(delimiter)])
        for number, line in enumerate(lines[:HEADER_LINES], 1)
        for delimiter in ",\t;|"
        if len(line) < 10_000
    ]
    best = max(candidates, key=lambda each: merit(each[2]), default=None)
    if best is None or not merit(best[2]):
        return None
    number, delimiter, header = best
    return number, delimiter, header[: max(index for index, name in enumerate(header) if name) + 1]


def read_rows(
    path: Path, lines: Sequence[str], skipped: int, delimiter: str, header: Sequence[str] = ()
) -> list[Row]:
    """The rows after the first `skipped` lines that hold something, with their line numbers."""
    try:
        rows = _quoted_rows("\n".join(lines[skipped:]), delimiter)
    except csv.Error as error:
        if delimiter not in "\t|":
            raise file_error(
                path,
                "a quotation mark is never closed, or has text after it",
                skipped + error.args[0],
            ) from None
        # Such files often leave quotes as they are.
        rows = [(number, line.split(delimiter)) for number, line in enumerate(lines[skipped:], 1)]
    rows = [(skipped + number, [cell.strip() for cell in cells]) for number, cells in rows]
    for number, cells in rows:
        if header and any(cells[len(header) :]):
            raise file_error(
                path,
                f"has more fields than the header; put text that holds {delimiter!r} in quotes",
                number,
            )
    return [(number, cells) for number, cells in rows if any(cells) and cells != header]


def _quoted_rows(text: str, delimiter: str) -> list[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader, rows, line = (
        csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True),
        [],
        1,
    )
    try:
        for cells in reader:
            # Two stray quotes would otherwise swallow the rows between them.
            if delimiter in "\t|" and any("\n" in cell and delimiter in cell for cell in cells):
                raise csv.Error
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise csv.Error(line) from None
    return rows
