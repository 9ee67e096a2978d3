"""The questions that trees may ask. They are found by clustering the phones, so any language works."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...acoustic.tree import question_width
from ...lexicon.phones import FIRST_SPEECH, LEFT, RIGHT, SILENCE

LogLikelihood = Callable[[np.ndarray], np.ndarray]
NamedQuestions = Sequence[tuple[str, set[str]]]


@dataclass(frozen=True)
class Questions:
    """Question q asks whether a context's entry slots[q] is among those that members[q] marks."""

    slots: np.ndarray
    members: np.ndarray

    @classmethod
    def from_sets(cls, questions: Sequence[tuple[int, Sequence[int]]], phones: int) -> Questions:
        distinct = list(
            dict.fromkeys(
                (slot, tuple(sorted(values))) for slot, values in questions if len(values)
            )
        )
        members = np.zeros((len(distinct), question_width(phones)), bool)
        for row, (_, values) in zip(members, distinct, strict=True):
            row[list(values)] = True
        return cls(np.array([slot for slot, _ in distinct], np.int32), members)

    def answers(self, contexts: np.ndarray) -> np.ndarray:
        """(questions, contexts)."""
        return self.members[np.arange(len(self.slots))[:, None], contexts[:, self.slots].T]


def derived_questions(
    statistics: np.ndarray, log_likelihood: LogLikelihood
) -> list[tuple[int, Sequence[int]]]:
    """statistics: (phones, states, n). A left neighbour is heard by how it ends, and a right one by how it begins."""
    middle = statistics.shape[1] // 2
    shared = [
        *_clusters(statistics, log_likelihood),
        *_clusters(statistics[:, middle : middle + 1], log_likelihood),
    ]
    return [
        (slot, phones)
        for slot, edge in ((LEFT, statistics[:, -1:]), (RIGHT, statistics[:, :1]))
        for phones in (*shared, *_clusters(edge, log_likelihood))
    ]


def named_questions(
    named: NamedQuestions, phones: Sequence[str], silence: Sequence[str]
) -> list[tuple[int, Sequence[int]]]:
    ids = dict.fromkeys(silence, SILENCE) | {
        name: index for index, name in enumerate(phones) if index >= FIRST_SPEECH
    }
    return [
        (LEFT if side == "left" else RIGHT, [ids[name] for name in names if name in ids])
        for side, names in named
    ]


def _clusters(statistics: np.ndarray, log_likelihood: LogLikelihood) -> list[list[int]]:
    """Every set met while merging, bottom up, the two that lose the least likelihood.

    Phones count equally, or the rare ones would be merged first whatever they sound like.
    """
    frames = statistics[..., :1] + statistics[..., -1:]
    seen = np.flatnonzero(frames.min(axis=(1, 2)) > 1)
    pooled = statistics[seen] / frames[seen]
    members = [[int(phone)] for phone in seen]
    own = log_likelihood(pooled).sum(axis=1)
    loss = np.array(
        [own[k] + own - log_likelihood(pooled[k] + pooled).sum(axis=1) for k in range(len(seen))]
    )
    sets, alive = list(members), np.ones(len(seen), bool)
    for _ in range(len(seen) - 2):
        np.fill_diagonal(loss, np.inf)
        keep, gone = np.unravel_index(loss.argmin(), loss.shape)
        pooled[keep] += pooled[gone]
        members[keep] = members[keep] + members[gone]
        sets.append(members[keep])
        alive[gone], own[keep] = False, log_likelihood(pooled[keep]).sum()
        merged = own[keep] + own - log_likelihood(pooled[keep] + pooled).sum(axis=1)
        loss[keep] = loss[:, keep] = np.where(alive, merged, np.inf)
        loss[gone] = loss[:, gone] = np.inf
    return sets
