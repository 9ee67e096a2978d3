"""Where the errors are: by speaker, by token, and within each utterance."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..formats.results.table import format_columns
from .error_counts import ErrorCounts

# A token of the reference and one of the hypothesis. An insertion or a deletion has None for one.
AlignedPair = tuple[str | None, str | None]

# The moves of an alignment.
_PAIRING = 0  # A match or a substitution.
_DELETION = 1
_INSERTION = 2


def align_tokens(reference: Sequence[str], hypothesis: Sequence[str]) -> list[AlignedPair]:
    """Return an alignment of the two sequences that has the counts of `count_errors`."""
    moves = _best_moves(reference, hypothesis)

    pairs: list[AlignedPair] = []
    row = len(reference)
    column = len(hypothesis)
    while row > 0 or column > 0:
        move = int(moves[row, column])
        if move == _PAIRING:
            row -= 1
            column -= 1
            pairs.append((reference[row], hypothesis[column]))
        elif move == _DELETION:
            row -= 1
            pairs.append((reference[row], None))
        else:
            column -= 1
            pairs.append((None, hypothesis[column]))
    return pairs[::-1]


def _best_moves(reference: Sequence[str], hypothesis: Sequence[str]) -> np.ndarray:
    """Return moves[i, j], the last move of the best alignment of i and j tokens of the two sides.

    The costs are those of `count_errors`. The table is filled a row at a time.
    """
    gap_cost = len(reference) + 1
    substitution_cost = gap_cost + 1
    hypothesis_tokens = np.array(hypothesis, object)
    insertion_costs = gap_cost * np.arange(len(hypothesis) + 1)

    moves = np.full((len(reference) + 1, len(hypothesis) + 1), _INSERTION, np.uint8)
    costs = insertion_costs
    for row, token in enumerate(reference, 1):
        by_deletion = costs + gap_cost
        by_pairing = costs[:-1] + np.where(hypothesis_tokens != token, substitution_cost, 0)
        # Column 0 has no token to pair with, so it gets a cost that loses to the deletion.
        by_pairing = np.append(by_deletion[0] + 1, by_pairing)

        # The cost of insertions grows linearly, so a running minimum covers runs of any length.
        without_insertion = np.minimum(by_deletion, by_pairing)
        costs = np.minimum.accumulate(without_insertion - insertion_costs) + insertion_costs

        # Where costs are equal, a pairing is preferred, and then a deletion.
        moves[row, costs == by_deletion] = _DELETION
        moves[row, costs == by_pairing] = _PAIRING
    return moves


def counts_by_speaker(
    counts: Mapping[str, ErrorCounts], speakers: Mapping[str, str]
) -> dict[str, ErrorCounts]:
    """Sum the utterances' counts for each speaker. Both arguments are keyed by utterance id.

    Where no speaker is named, the id's part before its first `-`, `_` or `/` serves, as in sclite.
    """
    totals: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
    for utterance_id, utterance_counts in counts.items():
        speaker = speakers.get(utterance_id) or re.split(r"(?<=.)[-_/]", utterance_id)[0]
        totals[speaker] += utterance_counts
    return dict(sorted(totals.items()))


def commonest_confusions(
    alignments: Iterable[list[AlignedPair]], limit: int
) -> list[tuple[AlignedPair, int]]:
    """Return up to `limit` of the commonest errors, each with its count."""
    confusions: Counter[AlignedPair] = Counter()
    for pairs in alignments:
        confusions.update(pair for pair in pairs if pair[0] != pair[1])
    return confusions.most_common(limit)


def format_score_report(report: Mapping[str, Any]) -> str:
    """Return the result of `score_report` as text: any alignments and tables, then the totals."""
    sections = [
        f"{utterance_id}\n{_format_alignment(pairs)}"
        for utterance_id, pairs in report.get("alignments", {}).items()
    ]
    for table in ("confusions", "speakers"):
        if report.get(table):
            sections.append(format_columns(report[table]))

    total = ErrorCounts(
        correct=report["correct"],
        substituted=report["substituted"],
        deleted=report["deleted"],
        inserted=report["inserted"],
    )
    low, high = report["interval"]
    sections.append(
        f"{total}\n95% interval of the error rate: {low:.2f}% to {high:.2f}%, "
        f"over {report['utterances']} utterances"
    )
    return "\n\n".join(sections)


def _format_alignment(pairs: list[AlignedPair]) -> str:
    """Return three lines: the reference, the hypothesis, and S, D or I under each error."""
    lines = ["REF", "HYP", "   "]
    for reference_token, hypothesis_token in pairs:
        width = max(_display_width(reference_token or "*"), _display_width(hypothesis_token or "*"))
        cells = (
            reference_token or "*" * width,
            hypothesis_token or "*" * width,
            _error_mark(reference_token, hypothesis_token),
        )
        for row, cell in enumerate(cells):
            padding = " " * (width - _display_width(cell))
            lines[row] += f" {cell}{padding}"
    return "\n".join(line.rstrip() for line in lines)


def _error_mark(reference_token: str | None, hypothesis_token: str | None) -> str:
    if reference_token == hypothesis_token:
        return ""
    if reference_token is None:
        return "I"
    if hypothesis_token is None:
        return "D"
    return "S"


def _display_width(text: str) -> int:
    """Return the columns that a text takes in a terminal."""
    width = 0
    for character in text:
        if not unicodedata.combining(character):
            is_wide = unicodedata.east_asian_width(character) in ("W", "F")
            width += 2 if is_wide else 1
    return width
