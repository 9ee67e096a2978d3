"""Linear discriminant analysis of an encoder's frames, which have far more dimensions than cepstra."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...acoustic.statistics import sum_rows
from .outputs import EncoderOutputs, Place

# This share of the mean variance is added to every direction's. Without it, minutes of speech would be fitted in
# directions that tell nothing about new speech.
_RIDGE = 0.1
_BLOCK_FRAMES = 4000

# By shard and utterance: a class for each frame of the features, or −1 for a frame to leave out.
Labels = Mapping[Path, Sequence[np.ndarray]]


@dataclass
class ClassSums:
    """counts: (classes,); totals: (classes, dimension); scatter: Σ x·xᵀ over all frames."""

    counts: np.ndarray
    totals: np.ndarray
    scatter: np.ndarray

    @classmethod
    def empty(cls, classes: int, dimension: int) -> ClassSums:
        return cls(
            np.zeros(classes), np.zeros((classes, dimension)), np.zeros((dimension, dimension))
        )

    def add_frames(self, frames: np.ndarray, labels: np.ndarray) -> None:
        self.counts += np.bincount(labels, minlength=len(self.counts))
        self.totals += sum_rows(frames, labels, len(self.counts))
        self.scatter += frames.T @ frames

    def add(self, other: ClassSums) -> None:
        self.counts += other.counts
        self.totals += other.totals
        self.scatter += other.scatter

    @property
    def means(self) -> np.ndarray:
        return self.totals / np.maximum(self.counts, 1)[:, None]

    def within(self) -> np.ndarray:
        """The covariance within a class, with the ridge."""
        within = (self.scatter - self.means.T @ self.totals) / self.counts.sum()
        return within + (_RIDGE * np.trace(within) / len(within) + 1e-9) * np.eye(len(within))


def discriminants(sums: ClassSums, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A matrix and an offset to the directions with the most variance for each unit within a class, best first."""
    mean = sums.totals.sum(axis=0) / sums.counts.sum()
    whitening = np.linalg.inv(np.linalg.cholesky(sums.within())).T
    total = sums.scatter / sums.counts.sum() - np.outer(mean, mean)
    matrix = whitening @ np.linalg.eigh(whitening.T @ total @ whitening)[1][:, ::-1][:, :count]
    return np.ascontiguousarray(matrix, np.float32), (-mean @ matrix).astype(np.float32)


def classified(sums: ClassSums, frames: np.ndarray) -> np.ndarray:
    """Each frame's likeliest class, where all have the same covariance."""
    weights = np.linalg.solve(sums.within(), sums.means.T)
    with np.errstate(divide="ignore"):
        biases = np.log(sums.counts) - 0.5 * np.vecdot(sums.means, weights.T)
    return np.argmax(frames @ weights.astype(np.float32) + biases, axis=1)


def labelled_blocks(
    outputs: EncoderOutputs, places: Sequence[Place], layers: Sequence[int], labels: Labels
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The labelled frames and their labels, a few utterances at a time."""
    parts = []
    for number, (shard, index) in enumerate(places, 1):
        frames, own = outputs.labelled((shard, index), layers, labels[shard.folder][index])
        parts.append((frames[own >= 0], own[own >= 0]))
        if number == len(places) or sum(len(each) for each, _ in parts) > _BLOCK_FRAMES:
            yield (
                np.vstack([each for each, _ in parts]),
                np.concatenate([each for _, each in parts]),
            )
            parts = []


def class_sums(
    outputs: EncoderOutputs,
    places: Sequence[Place],
    layers: Sequence[int],
    labels: Labels,
    classes: int,
) -> ClassSums:
    sums = ClassSums.empty(classes, len(layers) * outputs.encoder.width)
    for block in labelled_blocks(outputs, places, layers, labels):
        sums.add_frames(*block)
    return sums
