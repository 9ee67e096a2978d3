"""Linear discriminant analysis of an encoder's frames, which are far wider than cepstra."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...acoustic.statistics import sum_rows
from .outputs import EncoderCache, ShardUtterance

# This share of the mean variance is added to every direction's. Without it, minutes of speech would
# be fitted in directions that tell nothing about new speech.
_RIDGE = 0.1
# This is added too, so that the covariance can be inverted even if all the frames are alike.
_MIN_VARIANCE = 1e-9
# Utterances are read until they have this many frames, and then summed in one matrix product.
_BLOCK_FRAMES = 4000

# By a shard's folder and an utterance's index: the class of each frame of the cepstra, or −1 for a
# frame to leave out.
FrameClasses = Mapping[Path, Sequence[np.ndarray]]


@dataclass
class ClassSums:
    """The sufficient statistics of LDA.

    Attributes:
        counts: (classes,), the number of frames in each class.
        totals: (classes, dimension), the sum of each class's frames.
        scatter: (dimension, dimension), Σ x·xᵀ over all frames.
    """

    counts: np.ndarray
    totals: np.ndarray
    scatter: np.ndarray

    @classmethod
    def empty(cls, class_count: int, dimension: int) -> ClassSums:
        """Return the statistics of no frames."""
        return cls(
            counts=np.zeros(class_count),
            totals=np.zeros((class_count, dimension)),
            scatter=np.zeros((dimension, dimension)),
        )

    def add_frames(self, frames: np.ndarray, labels: np.ndarray) -> None:
        """Add frames of shape (n, dimension), whose classes are `labels`."""
        self.counts += np.bincount(labels, minlength=len(self.counts))
        self.totals += sum_rows(frames, labels, len(self.counts))
        self.scatter += frames.T @ frames

    def add(self, other: ClassSums) -> None:
        """Add the statistics of other frames."""
        self.counts += other.counts
        self.totals += other.totals
        self.scatter += other.scatter

    @property
    def means(self) -> np.ndarray:
        """Each class's mean, of shape (classes, dimension). That of an empty class is zero."""
        return self.totals / np.maximum(self.counts, 1)[:, None]

    def within_class_covariance(self) -> np.ndarray:
        """Return the pooled covariance within the classes, with the ridge added."""
        covariance = (self.scatter - self.means.T @ self.totals) / self.counts.sum()
        dimension = len(covariance)
        ridge = _RIDGE * np.trace(covariance) / dimension + _MIN_VARIANCE
        return covariance + ridge * np.eye(dimension)


def estimate_lda(sums: ClassSums, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the directions with the most total variance for each unit of variance within a class.

    Returns:
        A float32 matrix of shape (dimension, columns), with the best direction first, and the
        offset of shape (columns,) that centres the projected frames.
    """
    frame_count = sums.counts.sum()
    mean = sums.totals.sum(axis=0) / frame_count
    total_covariance = sums.scatter / frame_count - np.outer(mean, mean)

    # Once the classes are white, those directions are the total covariance's principal axes.
    whitening = np.linalg.inv(np.linalg.cholesky(sums.within_class_covariance())).T
    _, axes = np.linalg.eigh(whitening.T @ total_covariance @ whitening)
    best_axes = axes[:, ::-1][:, :columns]

    matrix = whitening @ best_axes
    offset = -mean @ matrix
    return np.ascontiguousarray(matrix, np.float32), offset.astype(np.float32)


def classify_frames(sums: ClassSums, frames: np.ndarray) -> np.ndarray:
    """Return each frame's likeliest class, under Gaussians that share one covariance."""
    weights = np.linalg.solve(sums.within_class_covariance(), sums.means.T)
    with np.errstate(divide="ignore"):  # An empty class gets a bias of −inf.
        biases = np.log(sums.counts) - 0.5 * np.vecdot(sums.means, weights.T)
    return np.argmax(frames @ weights.astype(np.float32) + biases, axis=1)


def labelled_blocks(
    cache: EncoderCache,
    utterances: Sequence[ShardUtterance],
    layers: Sequence[int],
    classes: FrameClasses,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the encoder's labelled frames and their classes, a few utterances at a time."""
    block_frames = []
    block_labels = []
    for number, utterance in enumerate(utterances, start=1):
        utterance_classes = classes[utterance.shard.folder][utterance.index]
        frames, labels = cache.read_with_labels(utterance, layers, utterance_classes)
        block_frames.append(frames[labels >= 0])
        block_labels.append(labels[labels >= 0])

        if number == len(utterances) or sum(map(len, block_frames)) > _BLOCK_FRAMES:
            yield np.vstack(block_frames), np.concatenate(block_labels)
            block_frames = []
            block_labels = []


def gather_class_sums(
    cache: EncoderCache,
    utterances: Sequence[ShardUtterance],
    layers: Sequence[int],
    classes: FrameClasses,
    class_count: int,
) -> ClassSums:
    """Return the LDA statistics of these layers, side by side, over the utterances."""
    sums = ClassSums.empty(class_count, len(layers) * cache.encoder.width)
    for frames, labels in labelled_blocks(cache, utterances, layers, classes):
        sums.add_frames(frames, labels)
    return sums
