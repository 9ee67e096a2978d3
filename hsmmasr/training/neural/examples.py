"""What the neural network learns from: frames with the tied states that the HSMM aligned them to."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.network import STEP_FRAMES, network_inputs
from ...kernels.matmul import rounded_up
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard
from ..estep.expectation import Expectation
from ..estep.frame_labels import frame_labels
from . import losses
from .losses import SEQUENCES, Bigram

SEQUENCE_STEPS = 48
PRIOR_FRAMES = 5
_MAX_VALUES_HELD = 78_000_000
# How far perturbation goes: in the log of the tempo, in the features' deviations, and in the share of steps hidden.
_TEMPO, _MIXING, _SHIFT, _HIDDEN = 0.15, 0.3, 0.15, 0.05
# MMI lets a label be this many frames early or late.
_TOLERANCE = 3


class Examples:
    """`labels` has each shard's tied states, and −1 where no path fits."""

    def __init__(
        self,
        shards: Sequence[Shard],
        labels: Sequence[np.ndarray],
        transform: Callable[[Shard], np.ndarray],
        states: int,
    ) -> None:
        self._shards, self._labels, self._transform = shards, labels, transform
        self._held: tuple[Sequence[int], np.ndarray, np.ndarray] | None = None
        every = np.concatenate([each[each >= 0] for each in labels])
        self.frames, self.counts = len(every), np.bincount(every, minlength=rounded_up(states))
        self.bigram = _bigram_of(every, self.counts)

    def groups(self, random: np.random.Generator, dimension: int) -> list[list[int]]:
        """The shards in random groups, of a size that memory holds."""
        order = [index for index in random.permutation(len(self._shards)) if self._labels[index].max() >= 0]
        ends = dict(zip(order, np.cumsum([len(self._labels[index]) for index in order]), strict=True))
        return [
            sorted(each)
            for _, each in itertools.groupby(order, lambda index: ends[index] * dimension // _MAX_VALUES_HELD)
        ]

    def load(self, group: Sequence[int], mean: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardized features and labels, end to end. A corpus of one group is read once."""
        if not self._held or self._held[0] != group:
            labels, self._held = np.concatenate([self._labels[index] for index in group]), None
            features, at = np.empty((np.count_nonzero(labels >= 0), len(mean)), np.float32), 0
            self._held = group, features, labels[labels >= 0]
            for index in group:
                own = network_inputs(self._transform(self._shards[index]), len(mean))[self._labels[index] >= 0]
                features[at : at + len(own)] = (own - mean) * scale
                at += len(own)
        return self._held[1:]


def aligned_examples(
    expectation: Expectation, model: AcousticModel, transform: FeatureTransform, *, held_out: bool
) -> Examples:
    shards = [shard for shard in expectation.data.shards if held_out or not shard.held_out]
    labels = frame_labels(expectation, model, transform, held_out=held_out)
    return Examples(shards, labels, transform, model.streams[0].tree.leaf_count)


def _bigram_of(labels: np.ndarray, counts: np.ndarray) -> Bigram:
    """Of states a step apart, at the tempos that training plays. Pairs seen just once are left to the leak."""
    size, wide = len(counts), labels.astype(np.int64)
    found = [np.unique(wide[:-gap] * size + wide[gap:], return_counts=True) for gap in STEP_FRAMES + np.arange(-1, 2)]
    pairs, index = np.unique(np.concatenate([each for each, _ in found]), return_inverse=True)
    uses = np.bincount(index, np.concatenate([n * share for (_, n), share in zip(found, (0.2, 0.6, 0.2), strict=True)]))
    sources, targets = np.divmod(pairs[uses > 1], size)
    return losses.make_bigram((counts + PRIOR_FRAMES) / len(labels), sources, targets, uses[uses > 1] / counts[sources])


def perturbed(
    features: np.ndarray, labels: np.ndarray, starts: np.ndarray, margin: int, strength: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Interleaved sequences as other speakers might have said them, and the labels around each of their steps.

    Each has its own tempo and its own affine distortion, like the one that a speaker's transform leaves over.
    """
    steps, size = np.arange(-margin, SEQUENCE_STEPS + margin), features.shape[1]
    tempos = STEP_FRAMES * np.exp(strength * random.uniform(-_TEMPO, _TEMPO, SEQUENCES))
    frames = np.rint(starts[:, None] + tempos[:, None] * steps).astype(np.int64)
    inputs = features.take(frames, axis=0, mode="wrap")
    inputs += inputs @ (random.standard_normal((SEQUENCES, size, size), np.float32) * (strength * _MIXING / size**0.5))
    inputs += random.standard_normal((SEQUENCES, 1, size), np.float32) * (strength * _SHIFT)
    inputs[(random.random((SEQUENCES, len(steps) // 2)) < strength * _HIDDEN).repeat(2, axis=1)] = 0
    around = frames.T[margin:-margin].reshape(-1, 1) + np.arange(-_TOLERANCE, _TOLERANCE + 1)
    return np.ascontiguousarray(inputs.swapaxes(0, 1)).reshape(-1, size), labels.take(around, mode="wrap")
