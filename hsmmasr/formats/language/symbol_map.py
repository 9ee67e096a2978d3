"""Phone maps for scoring: lines of `from to`. A symbol alone on its line is dropped."""

from __future__ import annotations

from pathlib import Path

from ...errors import file_error
from ..text import read_lines


def read_symbol_map(path: Path) -> dict[str, tuple[str, ...]]:
    mapping: dict[str, tuple[str, ...]] = {}
    for number, line in read_lines(path):
        symbol, *replacement = line.split()
        if mapping.setdefault(symbol, tuple(replacement)) != tuple(replacement):
            raise file_error(path, f"'{symbol}' is mapped twice", number)
    return mapping
