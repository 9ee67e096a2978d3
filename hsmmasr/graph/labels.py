"""The two kinds of labels on the arcs of a graph, apart from words.

A *state label* is what H and the finished graph read. It stands for one state of a phone, with its
tied output and duration distributions. A *phone label* is what C writes and L reads. It stands for
a phone at one of the four positions in a word. In both kinds, label 0 is epsilon.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..lexicon.phones import (
    BEGIN,
    CENTER,
    END,
    INSIDE,
    POSITION,
    POSITION_COUNT,
    POSITION_NAMES,
    SILENCE,
    SINGLE,
)

LABEL = np.dtype(
    [
        ("senone", "<i4"),  # the column of the score matrix
        ("duration", "<i4"),  # the row of the duration table
        ("phone", "<i4"),
        ("position", "<i4"),  # the phone's position in its word
        ("state", "<i4"),  # the state's index within its phone
    ]
)

IntOrArray = TypeVar("IntOrArray", int, np.ndarray)


@dataclass(frozen=True)
class StateLabels:
    """The state labels of one graph.

    Attributes:
        table: (labels,) records of dtype `LABEL`. Label k is table[k], and row 0 is epsilon.
        senones: (columns, streams) for each column of the score matrix, its density in each stream.
    """

    table: np.ndarray
    senones: np.ndarray

    @property
    def pause_senones(self) -> np.ndarray:
        """The columns of the score matrix that belong to silence."""
        labels = self.table[1:]
        return np.unique(labels["senone"][labels["phone"] == SILENCE])


def label_states(
    model: AcousticModel, contexts: np.ndarray, position: int | None = None
) -> tuple[StateLabels, np.ndarray]:
    """Look phones in context up in the model's trees, and give a label to each distinct state.

    Args:
        model: The acoustic model.
        contexts: (contexts, 4) rows of left phone, phone, right phone and position in the word.
        position: If given, the trees are asked about this position instead of each context's.
            The labels still record the true one.

    Returns:
        The labels in use, and the labels of each context's states, of shape (contexts, states).
    """
    tree_contexts = contexts
    if position is not None:
        tree_contexts = contexts.copy()
        tree_contexts[:, POSITION] = position
    senones, score_columns = distinct_rows(model.senones(tree_contexts))

    # These are the fields of LABEL, with a value for each state of each context.
    fields = [
        score_columns,
        model.duration_leaves(tree_contexts),
        np.repeat(contexts[:, CENTER], model.states),
        np.repeat(contexts[:, POSITION], model.states),
        np.tile(np.arange(model.states), len(contexts)),
    ]
    rows, row_of_state = distinct_rows(np.stack(fields, axis=1))

    table = np.zeros(len(rows) + 1, LABEL)
    table[1:] = np.ascontiguousarray(rows, "<i4").view(LABEL).reshape(-1)
    return StateLabels(table, senones), row_of_state.reshape(-1, model.states) + 1


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix's distinct rows in sorted order, and each row's index among them.

    The entries must be small integers that are not negative.
    """
    ranks = np.zeros(len(rows), np.int64)
    for column in rows.T:
        keys = ranks * (int(column.max()) + 1) + column
        _, first_occurrences, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first_occurrences], ranks


def phone_label(phone: IntOrArray, position: IntOrArray) -> IntOrArray:
    """Return the label of a phone at a position in its word."""
    return 1 + POSITION_COUNT * phone + position


def phone_of(label: IntOrArray) -> IntOrArray:
    """Return the phone of a phone label, or −1 for epsilon."""
    return (label - 1) // POSITION_COUNT


def position_of(label: IntOrArray) -> IntOrArray:
    """Return the position in the word that a phone label records."""
    return (label - 1) % POSITION_COUNT


def phone_label_limit(phone_count: int) -> int:
    """Return the first label after those of the phones. Disambiguation symbols start there."""
    return phone_label(phone_count, 0)


def pronunciation_labels(pronunciations: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the phone labels of the pronunciations end to end, and offsets into them.

    Pronunciation k has the labels from offsets[k] to offsets[k + 1].
    """
    lengths = np.fromiter(map(len, pronunciations), np.int64, len(pronunciations))
    offsets = np.append(0, np.cumsum(lengths))

    word_positions = np.full(offsets[-1], INSIDE, np.int32)
    word_positions[offsets[:-1]] = BEGIN
    word_positions[offsets[1:] - 1] = np.where(lengths == 1, SINGLE, END)

    all_phones = itertools.chain.from_iterable(pronunciations)
    phones = np.fromiter(all_phones, np.int32, len(word_positions))
    return phone_label(phones, word_positions), offsets


def phone_label_names(phones: Sequence[str]) -> list[str]:
    """Return a name such as `AH_B` for each phone label, from label 1 on."""
    return [f"{phone}_{position}" for phone, position in itertools.product(phones, POSITION_NAMES)]
