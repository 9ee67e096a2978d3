"""Tables, as CSV that spreadsheets read safely and as aligned text."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def format_csv(rows: Rows, delimiter: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(cell: Any) -> Any:
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
            else cell
        )

    text = io.StringIO()
    writer = csv.DictWriter(
        text,
        list(dict.fromkeys(key for row in rows for key in row)),
        delimiter=delimiter,
        lineterminator="\n",
    )
    writer.writeheader()
    writer.writerows({key: safe(cell) for key, cell in row.items()} for row in rows)
    return text.getvalue()


def format_table(rows: Rows, path: Path | None) -> str:
    """Return the rows as CSV, or in the format that the file's suffix names: TSV, JSON or JSON Lines."""
    suffix = path.suffix.lower() if path else ""
    if suffix == ".jsonl":
        return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    if suffix == ".json":
        return json.dumps(rows, ensure_ascii=False) + "\n"
    return format_csv(rows, delimiter="\t" if suffix == ".tsv" else ",")


def format_columns(rows: Rows) -> str:
    """Text to the left, numbers to the right."""
    if not rows:
        return ""
    columns = []
    for key, sample in rows[0].items():
        cells = [key.replace("_", " "), *(str(row[key]) for row in rows)]
        width = max(map(len, cells))
        columns.append(
            [cell.ljust(width) if isinstance(sample, str) else cell.rjust(width) for cell in cells]
        )
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
