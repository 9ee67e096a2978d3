"""Where the errors are: by speaker, by token, and in each utterance."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .error_counts import ErrorCounts

# (reference token, hypothesis token); None marks an insertion or a deletion.
Pair = tuple[str | None, str | None]
_BOTH, _DELETED, _INSERTED = range(3)


def align_tokens(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """An alignment with the counts of `count_errors`."""
    unit, heard = len(reference) + 1, np.array(hypothesis, object)
    ramp = unit * np.arange(len(hypothesis) + 1)
    costs, moves = ramp, np.full((len(reference) + 1, len(ramp)), _INSERTED, np.uint8)
    for row, token in enumerate(reference, 1):
        deleted = costs + unit
        both = np.append(deleted[0] + 1, costs[:-1] + (unit + 1) * (heard != token))
        costs = np.minimum.accumulate(np.minimum(deleted, both) - ramp) + ramp
        moves[row] = np.where(costs == both, _BOTH, np.where(costs == deleted, _DELETED, _INSERTED))
    pairs: list[Pair] = []
    row, column = len(reference), len(hypothesis)
    while row or column:
        move = int(moves[row, column])
        row, column = row - (move != _INSERTED), column - (move != _DELETED)
        pairs.append(
            (
                None if move == _INSERTED else reference[row],
                None if move == _DELETED else hypothesis[column],
            )
        )
    return pairs[::-1]


def by_speaker(
    counts: Mapping[str, ErrorCounts], speakers: Mapping[str, str]
) -> dict[str, ErrorCounts]:
    """Where no speaker is named, an id's part before its first `-`, `_` or `/` serves, as in sclite."""
    totals: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
    for name, each in counts.items():
        totals[speakers.get(name) or re.split(r"(?<=.)[-_/]", name)[0]] += each
    return dict(sorted(totals.items()))


def confusions(alignments: Iterable[list[Pair]], limit: int) -> list[tuple[Pair, int]]:
    return Counter(
        pair for pairs in alignments for pair in pairs if pair[0] != pair[1]
    ).most_common(limit)


def format_alignment(pairs: list[Pair]) -> str:
    """Three lines: the reference, the hypothesis, and S, D or I under each error."""
    lines = ["REF", "HYP", "   "]
    for said, heard in pairs:
        mark = "" if said == heard else "I" if said is None else "D" if heard is None else "S"
        width = max(_width(said or "*"), _width(heard or "*"))
        for row, cell in enumerate((said or "*" * width, heard or "*" * width, mark)):
            lines[row] += " " + cell + " " * (width - _width(cell))
    return "\n".join(line.rstrip() for line in lines)


def _width(text: str) -> int:
    """Columns in a terminal."""
    return sum(
        0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF")
        for each in text
    )
