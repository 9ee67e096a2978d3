"""The questions that a tree may ask about a context.

They are normally found by clustering the phones by their own statistics, so no phonetic knowledge
of the language is needed. A user's file may name them instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...acoustic.tree import question_width
from ...lexicon.phones import FIRST_SPEECH, LEFT, RIGHT, SILENCE
from .criteria import NodeMeasure, frame_count

# The entry of a context that a question asks about, and the values for which the answer is yes.
Question = tuple[int, Sequence[int]]

# A phone takes part in clustering only if each of its states has more frames than this.
_MIN_STATE_FRAMES = 1


@dataclass(frozen=True)
class Questions:
    """Questions as arrays, in the form that the nodes of a `Forest` have.

    Attributes:
        slots: The entry of the context that each question asks about, (questions,).
        members: The values for which each answer is yes, (questions, question_width(phones)).
    """

    slots: np.ndarray
    members: np.ndarray

    @classmethod
    def from_sets(cls, questions: Sequence[Question], phones: int) -> Questions:
        """Return the questions in their order, without repeated ones and those with no values."""
        normalized = [(slot, tuple(sorted(values))) for slot, values in questions if len(values)]
        distinct = list(dict.fromkeys(normalized))

        slots = np.zeros(len(distinct), np.int32)
        members = np.zeros((len(distinct), question_width(phones)), bool)
        for index, (slot, values) in enumerate(distinct):
            slots[index] = slot
            members[index, list(values)] = True
        return cls(slots, members)

    def answers(self, contexts: np.ndarray) -> np.ndarray:
        """Return whether each context answers yes to each question, as (questions, contexts)."""
        values = contexts[:, self.slots].T
        return self.members[np.arange(len(self.slots))[:, None], values]


def named_questions(
    named: Sequence[tuple[str, set[str]]], phones: Sequence[str], silence: Sequence[str]
) -> list[Question]:
    """Translate a user's questions from the names of phones into their numbers.

    Args:
        named: Each question's side, "left" or "right", and its phones. Unknown ones are ignored.
        phones: The names of the model's phones.
        silence: The names that stand for silence.
    """
    ids = dict.fromkeys(silence, SILENCE)
    for phone in range(FIRST_SPEECH, len(phones)):
        ids[phones[phone]] = phone

    questions: list[Question] = []
    for side, names in named:
        slot = LEFT if side == "left" else RIGHT
        questions.append((slot, [ids[name] for name in names if name in ids]))
    return questions


def derived_questions(statistics: np.ndarray, log_likelihood: NodeMeasure) -> list[Question]:
    """Return questions about sets of phones that sound alike.

    Both neighbours are asked about the phones that are alike as a whole, or in their middle state.
    A left neighbour matters by how it ends and a right one by how it begins, so each is also asked
    about the phones that are alike in that state.

    Args:
        statistics: Gaussian statistics of shape (phones, states, 2·dimension + 2).
        log_likelihood: Gives the log likelihood of each row of such statistics.
    """
    middle = statistics.shape[1] // 2
    common_sets = _cluster_phones(statistics, log_likelihood)
    common_sets += _cluster_phones(statistics[:, middle : middle + 1], log_likelihood)

    questions: list[Question] = []
    for slot, nearest_state in ((LEFT, statistics[:, -1:]), (RIGHT, statistics[:, :1])):
        phone_sets = common_sets + _cluster_phones(nearest_state, log_likelihood)
        questions += [(slot, phones) for phones in phone_sets]
    return questions


def _cluster_phones(statistics: np.ndarray, log_likelihood: NodeMeasure) -> list[list[int]]:
    """Cluster the phones bottom-up, and return every cluster that arises, single phones included.

    Each step merges the two clusters that lose the least likelihood by it, until two are left.
    """
    # Phones count equally, or the rare ones would be merged first whatever they sound like.
    frames = frame_count(statistics)[..., None]
    seen_phones = np.flatnonzero(frames.min(axis=(1, 2)) > _MIN_STATE_FRAMES)
    pooled = statistics[seen_phones] / frames[seen_phones]
    scores = log_likelihood(pooled).sum(axis=1)

    def merge_losses(cluster: int) -> np.ndarray:
        """Return the log likelihood that is lost by merging this cluster with each cluster."""
        return scores[cluster] + scores - log_likelihood(pooled[cluster] + pooled).sum(axis=1)

    clusters = [[int(phone)] for phone in seen_phones]
    phone_sets = list(clusters)
    is_active = np.ones(len(clusters), bool)
    losses = np.array([merge_losses(cluster) for cluster in range(len(clusters))])

    for _ in range(len(clusters) - 2):
        np.fill_diagonal(losses, np.inf)
        kept, absorbed = divmod(int(losses.argmin()), len(clusters))

        clusters[kept] = clusters[kept] + clusters[absorbed]
        phone_sets.append(clusters[kept])
        pooled[kept] += pooled[absorbed]
        scores[kept] = log_likelihood(pooled[kept]).sum()
        is_active[absorbed] = False

        losses[kept] = losses[:, kept] = np.where(is_active, merge_losses(kept), np.inf)
        losses[absorbed] = losses[:, absorbed] = np.inf
    return phone_sets
