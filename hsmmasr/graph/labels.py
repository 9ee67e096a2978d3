"""What the arcs of a search graph stand for: a state of a phone, with its tied output and duration."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..lexicon.phones import BEGIN, CENTER, END, INSIDE, POSITION, POSITION_NAMES, SILENCE, SINGLE

LABEL = np.dtype([(name, "<i4") for name in ("senone", "duration", "phone", "position", "state")])


@dataclass(frozen=True)
class StateLabels:
    """Label k is table[k]; row 0 stands for epsilon. senones: (columns of the score matrix, streams)."""

    table: np.ndarray
    senones: np.ndarray

    @property
    def pause_senones(self) -> np.ndarray:
        labels = self.table[1:]
        return np.unique(labels["senone"][labels["phone"] == SILENCE])


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a matrix of small counts, and each row's index among them."""
    index = np.zeros(len(rows), np.int64)
    for column in rows.T:
        _, first, index = np.unique(
            index * (int(column.max()) + 1) + column, return_index=True, return_inverse=True
        )
    return rows[first], index


def label_states(
    model: AcousticModel, contexts: np.ndarray, position: int | None = None
) -> tuple[StateLabels, np.ndarray]:
    """The labels in use, and each context's, (contexts, states). The trees are told `position`, if given."""
    asked = contexts if position is None else np.where(np.arange(4) == POSITION, position, contexts)
    senones, columns = distinct_rows(model.senones(asked))
    repeated = np.repeat(contexts, model.states, axis=0)
    states = np.tile(np.arange(model.states), len(contexts))
    fields = [
        columns,
        model.duration_leaves(asked),
        repeated[:, CENTER],
        repeated[:, POSITION],
        states,
    ]
    rows, index = distinct_rows(np.stack(fields, axis=1))
    table = np.zeros(len(rows) + 1, LABEL)
    table[1:] = np.ascontiguousarray(rows, "<i4").view(LABEL).reshape(-1)
    return StateLabels(table, senones), index.reshape(-1, model.states) + 1


def phone_label(phone: int, position: int) -> int:
    return 1 + 4 * phone + position


def spelled_labels(spellings: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The phone labels of pronunciations, end to end, and where each begins and the last ends."""
    offsets = np.append(0, np.cumsum(np.fromiter(map(len, spellings), np.int64, len(spellings))))
    places = np.full(offsets[-1], INSIDE, np.int32)
    places[offsets[:-1]] = BEGIN
    places[offsets[1:] - 1] = np.where(np.diff(offsets) == 1, SINGLE, END)
    phones = np.fromiter(itertools.chain.from_iterable(spellings), np.int32, len(places))
    return phone_label(0, 0) + 4 * phones + places, offsets


def phone_label_names(phones: Sequence[str]) -> list[str]:
    return [f"{phone}_{position}" for phone in phones for position in POSITION_NAMES]
