"""Tables, as CSV that spreadsheets read safely, as JSON, and as aligned text."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .result import json_line

# A table's rows, each of which maps the names of columns to its cells.
Rows = Sequence[Mapping[str, Any]]

# A spreadsheet may run text that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def format_table(rows: Rows, path: Path | None) -> str:
    """Return the rows as CSV, or as TSV, JSON or JSON Lines if the file's suffix names that."""
    suffix = path.suffix.lower() if path else ""
    if suffix == ".jsonl":
        return "".join(json_line(row) for row in rows)
    if suffix == ".json":
        return json_line(rows)
    return format_csv(rows, delimiter="\t" if suffix == ".tsv" else ",")


def format_csv(rows: Rows, delimiter: str = ",") -> str:
    """Return the rows as CSV, under a header with every column that any of them has.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    columns: dict[str, None] = {}
    for row in rows:
        columns |= dict.fromkeys(row)

    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({column: _escape_formula(cell) for column, cell in row.items()})
    return text.getvalue()


def _escape_formula(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def format_columns(rows: Rows) -> str:
    """Return the rows as a table for the terminal, with text to the left and numbers to the right.

    The first row decides which columns there are, and which of them hold text.
    """
    if not rows:
        return ""

    columns = []
    for name, first_cell in rows[0].items():
        heading = name.replace("_", " ")
        cells = [heading, *(str(row[name]) for row in rows)]
        width = max(len(cell) for cell in cells)
        justify = str.ljust if isinstance(first_cell, str) else str.rjust
        columns.append([justify(cell, width) for cell in cells])

    lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    return "\n".join(lines)
