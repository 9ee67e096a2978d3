"""Phone maps for scoring, such as the one that folds TIMIT's 61 phones into 39.

    ao aa
    ix ih
    q

Each line has a symbol and what replaces it. A symbol alone on its line is dropped.
"""

from __future__ import annotations

from pathlib import Path

from ...errors import file_error
from ..text import read_lines


def read_symbol_map(path: Path) -> dict[str, tuple[str, ...]]:
    """Return the symbols that replace each symbol. A line may repeat another, but not differ."""
    mapping: dict[str, tuple[str, ...]] = {}
    for line_number, line in read_lines(path):
        symbol, *targets = line.split()
        replacement = tuple(targets)
        if symbol in mapping and mapping[symbol] != replacement:
            raise file_error(path, f"'{symbol}' is mapped twice", line_number)
        mapping[symbol] = replacement
    return mapping
