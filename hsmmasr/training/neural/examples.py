"""What the neural network learns from: frames with the tied states that the HSMM aligned them to."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.network import STEP_FRAMES, network_inputs
from ...kernels.products.matmul import round_up_columns
from ...runtime.parallel import ordered_map
from ..configuration import alters_for_network
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard
from ..estep.expectation import Expectation
from ..estep.frame_labels import frame_labels
from . import losses
from .alteration import Alteration
from .losses import SEQUENCES, Bigram

SEQUENCE_STEPS = 48
PRIOR_FRAMES = 5
_MAX_VALUES_HELD = 78_000_000
_MOST_GROWTH = 2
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
        alter: Alteration | None = None,
    ) -> None:
        self._shards, self._labels, self._transform, self._alter = shards, labels, transform, alter
        self._held: tuple[Sequence[int], np.ndarray, np.ndarray] | None = None
        every = np.concatenate([each[each >= 0] for each in labels])
        self.frames, self.counts = (
            len(every),
            np.bincount(every, minlength=round_up_columns(states)),
        )
        self.bigram = _bigram_of(every, self.counts)

    def groups(self, random: np.random.Generator, dimension: int) -> list[list[int]]:
        """The shards in random groups, of a size that memory holds."""
        order = [
            index
            for index in random.permutation(len(self._shards))
            if self._labels[index].max() >= 0
        ]
        ends = dict(
            zip(order, np.cumsum([len(self._labels[index]) for index in order]), strict=True)
        )
        return [
            sorted(each)
            for _, each in itertools.groupby(
                order, lambda index: ends[index] * dimension // _MAX_VALUES_HELD
            )
        ]

    def share(self, group: Sequence[int]) -> float:
        return sum(int(np.count_nonzero(self._labels[index] >= 0)) for index in group) / self.frames

    def load(
        self,
        group: Sequence[int],
        mean: np.ndarray,
        scale: np.ndarray,
        random: np.random.Generator,
        threads: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Standardized features and labels, end to end. A corpus of one group is read once, unless it is altered."""
        if self._alter or not self._held or self._held[0] != group:
            self._held, size = None, sum(len(self._labels[index]) for index in group)
            # Altered speech may be longer. Pages that stay untouched cost nothing.
            features, at, labels = np.empty((_MOST_GROWTH * size, len(mean)), np.float32), 0, []
            items = zip(
                group,
                random.spawn(len(group)) if self._alter else [random] * len(group),
                strict=True,
            )
            for frames, own in ordered_map(self._read, items, threads if self._alter else 1):
                labels.append(own[: len(features) - at])
                features[at : at + len(own)] = (
                    network_inputs(frames[: len(labels[-1])], len(mean)) - mean
                ) * scale
                at += len(labels[-1])
            self._held = group, features[:at], np.concatenate(labels)
        return self._held[1:]

    def _read(self, item: tuple[int, np.random.Generator]) -> tuple[np.ndarray, np.ndarray]:
        shard, labels = self._shards[item[0]], self._labels[item[0]]
        if self._alter:
            return self._alter(shard, labels, item[1])
        return self._transform(shard)[labels >= 0], labels[labels >= 0]


def aligned_examples(
    expectation: Expectation, model: AcousticModel, transform: FeatureTransform, *, held_out: bool
) -> Examples:
    data, tree, alter = expectation.data, model.streams[0].tree, None
    if alters_for_network(expectation.settings):
        data = replace(data, shards=[shard for shard in data.shards if not shard.copy])
        alter = Alteration(
            expectation.settings.augmentation, data.front_end, transform, tree.phones_of_leaves
        )
    shards = [shard for shard in data.shards if held_out or not shard.held_out]
    labels = frame_labels(replace(expectation, data=data), model, transform, held_out=held_out)
    return Examples(shards, labels, transform, tree.leaf_count, alter)


def _bigram_of(labels: np.ndarray, counts: np.ndarray) -> Bigram:
    """Of states a step apart, at the tempos that training plays. Pairs seen just once are left to the leak."""
    size, wide = len(counts), labels.astype(np.int64)
    found = [
        np.unique(wide[:-gap] * size + wide[gap:], return_counts=True)
        for gap in STEP_FRAMES + np.arange(-1, 2)
    ]
    pairs, index = np.unique(np.concatenate([each for each, _ in found]), return_inverse=True)
    uses = np.bincount(
        index,
        np.concatenate([n * share for (_, n), share in zip(found, (0.2, 0.6, 0.2), strict=True)]),
    )
    sources, targets = np.divmod(pairs[uses > 1], size)
    return losses.make_bigram(
        (counts + PRIOR_FRAMES) / len(labels), sources, targets, uses[uses > 1] / counts[sources]
    )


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
    inputs += inputs @ (
        random.standard_normal((SEQUENCES, size, size), np.float32)
        * (strength * _MIXING / size**0.5)
    )
    inputs += random.standard_normal((SEQUENCES, 1, size), np.float32) * (strength * _SHIFT)
    inputs[(random.random((SEQUENCES, len(steps) // 2)) < strength * _HIDDEN).repeat(2, axis=1)] = 0
    around = frames.T[margin:-margin].reshape(-1, 1) + np.arange(-_TOLERANCE, _TOLERANCE + 1)
    return np.ascontiguousarray(inputs.swapaxes(0, 1)).reshape(-1, size), labels.take(
        around, mode="wrap"
    )
