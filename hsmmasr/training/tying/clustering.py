"""Growing decision trees over contexts (Shinoda and Watanabe, "Acoustic modeling based on the MDL criterion")."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...acoustic import durations
from ...acoustic.statistics import split_statistics
from ...acoustic.tree import Forest
from ...lexicon.phones import CENTER, FIRST_SPEECH
from ..mstep.update import mean_and_variance
from .questions import LogLikelihood, Questions

_SEEN = 0.05


@dataclass(frozen=True)
class Criterion:
    """A node is split while that gains more than penalty·log(the root's count) and leaves `min_count` on each side.

    Both functions map statistics (candidates, ...) to (candidates,).
    """

    log_likelihood: LogLikelihood
    count: Callable[[np.ndarray], np.ndarray]
    penalty: float
    min_count: float


def gaussian_log_likelihood(statistics: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of the frames behind each row of statistics, under their own Gaussian and share of absent frames."""
    present, _, _, absent = split_statistics(statistics)
    variance = mean_and_variance(statistics)[1]
    floored = np.maximum(variance, floor)
    result = -0.5 * present * (np.log(2 * np.pi * floored) + variance / floored).sum(axis=-1)
    if absent.any():
        total = np.maximum(present + absent, 1e-10)
        result += sum(
            count * np.log(np.maximum(count / total, 1e-10)) for count in (present, absent)
        )
    return result


def output_criterion(floor: np.ndarray, weight: float, min_frames: float) -> Criterion:
    """A split adds a mean and a variance for each of K dimensions, at ½·log(count) each."""
    return Criterion(
        lambda statistics: gaussian_log_likelihood(statistics, floor),
        lambda statistics: statistics[..., 0] + statistics[..., -1],
        weight * len(floor),
        min_frames,
    )


def duration_criterion(
    family: str, states: int, floor: float, weight: float, min_segments: float
) -> Criterion:
    """Statistics are (candidates, states, MOMENTS): a leaf holds all states of a phone."""

    def log_likelihood(moments: np.ndarray) -> np.ndarray:
        return durations.log_likelihood(
            family, durations.estimate(family, moments, floor), moments
        ).sum(axis=-1)

    parameters = 1 if family in ("geometric", "poisson") else 2
    penalty = weight * states * parameters / 2
    return Criterion(
        log_likelihood, lambda moments: moments[..., 0, durations.COUNT], penalty, min_segments
    )


def grow_state_trees(
    contexts: np.ndarray,
    statistics: np.ndarray,
    phones: int,
    questions: Questions,
    criterion: Criterion,
) -> Forest:
    """A tree for each state of each phone. statistics: (contexts, states, ...)."""
    builder = _ForestBuilder(questions, criterion)
    roots = np.zeros((phones, statistics.shape[1]), np.int32)
    for phone in range(phones):
        own = (
            np.flatnonzero(contexts[:, CENTER] == phone)
            if phone >= FIRST_SPEECH
            else np.zeros(0, np.intp)
        )
        answers = questions.answers(contexts[own])
        for state in range(roots.shape[1]):
            roots[phone, state] = builder.grow(answers, statistics[own, state])
    return builder.finish(roots)


def grow_phone_trees(
    contexts: np.ndarray,
    statistics: np.ndarray,
    states: int,
    phones: int,
    questions: Questions,
    criterion: Criterion,
) -> Forest:
    """One tree for each phone, then a copy of it for each state. statistics: (contexts, ...)."""
    shared = grow_state_trees(contexts, statistics[:, None], phones, questions, criterion)
    nodes, leaves = len(shared.slots), shared.leaf_count

    def copy(links: np.ndarray, state: int) -> np.ndarray:
        return np.where(links >= 0, links + state * nodes, links - state * leaves)

    return Forest(
        np.hstack([copy(shared.roots, state) for state in range(states)]),
        np.tile(shared.slots, states),
        np.tile(shared.members, (states, 1)),
        np.vstack([copy(shared.children, state) for state in range(states)]),
    )


class _ForestBuilder:
    def __init__(self, questions: Questions, criterion: Criterion) -> None:
        self._questions, self._criterion = questions, criterion
        self._asked: list[int] = []
        self._children: list[list[int]] = []
        self._leaves = 0

    def grow(self, answers: np.ndarray, statistics: np.ndarray) -> int:
        counts = self._criterion.count(statistics)
        threshold = self._criterion.penalty * np.log(max(counts.sum(), 2))
        seen = counts > _SEEN
        return self._split(answers[:, seen].astype(np.float64), statistics[seen], threshold)

    def finish(self, roots: np.ndarray) -> Forest:
        children = np.array(self._children, np.int32).reshape(-1, 2)
        return Forest(
            roots,
            self._questions.slots[self._asked],
            self._questions.members[self._asked],
            children,
        )

    def _split(self, answers: np.ndarray, statistics: np.ndarray, threshold: float) -> int:
        question = self._best_question(answers, statistics, threshold)
        if question is None:
            self._leaves += 1
            return -self._leaves
        node = len(self._asked)
        self._asked.append(question)
        self._children.append([])
        for side in (answers[question] == 0, answers[question] == 1):
            self._children[node].append(self._split(answers[:, side], statistics[side], threshold))
        return node

    def _best_question(
        self, answers: np.ndarray, statistics: np.ndarray, threshold: float
    ) -> int | None:
        criterion = self._criterion
        counts = criterion.count(statistics)
        yes_counts = answers @ counts
        usable = np.flatnonzero(
            np.minimum(yes_counts, counts.sum() - yes_counts) >= max(criterion.min_count, _SEEN)
        )
        if not len(usable):
            return None
        whole = statistics.sum(axis=0, keepdims=True)
        yes = np.tensordot(answers[usable], statistics, 1)
        scores = criterion.log_likelihood(np.concatenate([yes, whole - yes, whole]))
        gains = scores[: len(usable)] + scores[len(usable) : -1] - scores[-1]
        return int(usable[gains.argmax()]) if gains.max() > threshold else None
