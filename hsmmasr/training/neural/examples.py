"""What the neural network learns from: frames, with the tied states that the HSMM aligned them to.

The network takes one *step* for every third frame, and is trained on short sequences of steps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.network import STEP_FRAMES, network_inputs
from ...kernels.products.matmul import round_up_columns
from ...runtime.parallel import ordered_map
from ..configuration import augments_on_the_fly
from ..data.shards import FeatureTransform, Shard
from ..estep.corpus_pass import EStep
from ..estep.frame_labels import frame_labels
from .augmentation import LabelledFrames, OnTheFlyAugmentation
from .losses import SEQUENCES, StateBigram, make_bigram

# The number of steps in a training sequence, which makes about 1.5 seconds.
SEQUENCE_STEPS = 48
# A tied state's prior counts this many frames more than were aligned to it.
PRIOR_FRAMES = 5

# A group of shards has about this many feature values, which take 312 MB as float32.
_MAX_VALUES_HELD = 78_000_000
# Augmented speech may be longer than the original. What goes beyond this factor is dropped.
_MAX_LENGTHENING = 2

# How far each kind of perturbation goes, at a strength of 1. The log of the tempo is within this:
_MAX_LOG_TEMPO = 0.15
# Mixing the columns adds this deviation to a standardized feature.
_MIXING_DEVIATION = 0.3
# A sequence's offset has this deviation.
_OFFSET_DEVIATION = 0.15
# This share of the steps is set to zero, in pairs.
_MASKED_SHARE = 0.05

# MMI lets a label be this many frames early or late.
_LABEL_TOLERANCE = 3
# The tempo varies in training, so the bigram counts the states at three distances in frames. These
# are the distances and their weights.
_BIGRAM_DISTANCES = {STEP_FRAMES - 1: 0.2, STEP_FRAMES: 0.6, STEP_FRAMES + 1: 0.2}


@dataclass(frozen=True)
class _LoadedGroup:
    """The indices of a group's shards, with their standardized features and labels end to end."""

    shards: Sequence[int]
    features: np.ndarray
    labels: np.ndarray


class NetworkExamples:
    """The labelled frames of a corpus, which are loaded in groups of shards that memory holds.

    Args:
        shards: The shards to train on.
        labels: Each shard's tied states by frame, with −1 where no path fits.
        transform: Gives a shard's features.
        states: The number of tied states.
        augmentation: Gives new features each time, in place of `transform`.

    Attributes:
        frames: The number of labelled frames.
        counts: The number of frames of each tied state, padded to the network's outputs.
        bigram: The bigram of the tied states, for MMI.
    """

    def __init__(
        self,
        shards: Sequence[Shard],
        labels: Sequence[np.ndarray],
        transform: Callable[[Shard], np.ndarray],
        states: int,
        augmentation: OnTheFlyAugmentation | None = None,
    ) -> None:
        self._shards = shards
        self._labels = labels
        self._transform = transform
        self._augmentation = augmentation
        self._loaded: _LoadedGroup | None = None

        all_labels = np.concatenate([shard_labels[shard_labels >= 0] for shard_labels in labels])
        self.frames = len(all_labels)
        self.counts = np.bincount(all_labels, minlength=round_up_columns(states))
        self.bigram = _estimate_bigram(all_labels, self.counts)

    def draw_groups(self, random: np.random.Generator, dimension: int) -> list[list[int]]:
        """Divide the shards that have labels into random groups, as lists of their indices."""
        groups: dict[int, list[int]] = {}
        values = 0
        for index in random.permutation(len(self._shards)).tolist():
            if self._labels[index].max() >= 0:
                values += len(self._labels[index]) * dimension
                groups.setdefault(values // _MAX_VALUES_HELD, []).append(index)
        return [sorted(group) for group in groups.values()]

    def share_of(self, group: Sequence[int]) -> float:
        """Return a group's share of all the labelled frames."""
        frames = sum(int(np.count_nonzero(self._labels[index] >= 0)) for index in group)
        return frames / self.frames

    def load(
        self,
        group: Sequence[int],
        mean: np.ndarray,
        scale: np.ndarray,
        random: np.random.Generator,
        threads: int,
    ) -> LabelledFrames:
        """Return a group's labelled frames as (features − mean) · scale, and their labels.

        A corpus that makes only one group is read only once, unless it is augmented.
        """
        if self._augmentation or self._loaded is None or self._loaded.shards != group:
            self._loaded = None  # Free the last group before reading the next.
            self._loaded = self._read_group(group, mean, scale, random, threads)
        return self._loaded.features, self._loaded.labels

    def _read_group(
        self,
        group: Sequence[int],
        mean: np.ndarray,
        scale: np.ndarray,
        random: np.random.Generator,
        threads: int,
    ) -> _LoadedGroup:
        if self._augmentation:
            # With a generator for each shard, the result does not depend on the threads.
            tasks = zip(group, random.spawn(len(group)), strict=True)
            parts = ordered_map(self._augment_shard, tasks, threads)
        else:
            parts = ordered_map(self._read_shard, group, 1)

        # Spare rows cost nothing, since their pages stay untouched.
        capacity = _MAX_LENGTHENING * sum(len(self._labels[index]) for index in group)
        features = np.empty((capacity, len(mean)), np.float32)
        labels = []
        filled = 0
        for shard_features, shard_labels in parts:
            count = min(len(shard_labels), capacity - filled)
            rows = slice(filled, filled + count)
            features[rows] = (network_inputs(shard_features[:count], len(mean)) - mean) * scale
            labels.append(shard_labels[:count])
            filled += count
        return _LoadedGroup(group, features[:filled], np.concatenate(labels))

    def _read_shard(self, index: int) -> LabelledFrames:
        labels = self._labels[index]
        is_labelled = labels >= 0
        return self._transform(self._shards[index])[is_labelled], labels[is_labelled]

    def _augment_shard(self, task: tuple[int, np.random.Generator]) -> LabelledFrames:
        assert self._augmentation is not None
        index, random = task
        return self._augmentation(self._shards[index], self._labels[index], random)


def aligned_examples(
    estep: EStep, model: AcousticModel, transform: FeatureTransform, *, include_held_out: bool
) -> NetworkExamples:
    """Align the corpus with a model, and return its frames with their tied states."""
    tree = model.streams[0].tree
    augmentation = None
    if augments_on_the_fly(estep.settings):
        augmentation = OnTheFlyAugmentation(
            settings=estep.settings.augmentation,
            front_end=estep.data.front_end,
            transform=transform,
            phones=tree.phones_of_leaves,
        )
        # The fixed augmented copies are then only for the Gaussians.
        without_copies = [shard for shard in estep.data.shards if not shard.copy]
        estep = replace(estep, data=replace(estep.data, shards=without_copies))

    return NetworkExamples(
        shards=estep.data.training_shards(include_held_out=include_held_out),
        labels=frame_labels(estep, model, transform, include_held_out=include_held_out),
        transform=transform,
        states=tree.leaf_count,
        augmentation=augmentation,
    )


def draw_sequences(
    features: np.ndarray,
    labels: np.ndarray,
    starts: np.ndarray,
    context: int,
    strength: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Cut training sequences from a group's frames, as other speakers might have said them.

    Each sequence has its own tempo, and its own affine distortion. That imitates the error that is
    left after a new speaker's transform.

    Args:
        features: (frames, dimension), standardized. A sequence wraps around at their ends.
        labels: (frames,), their tied states.
        starts: (SEQUENCES,), the frame at which each sequence starts, which may be fractional.
        context: The number of further steps that the network needs on either side.
        strength: The factor on every perturbation.
        random: The source of the perturbations.

    Returns:
        The inputs, in which row t · SEQUENCES + s is step t of sequence s, the context included;
        and for each such row without the context, the labels of the frames around it.
    """
    dimension = features.shape[1]
    steps = np.arange(-context, SEQUENCE_STEPS + context)

    log_tempos = strength * random.uniform(-_MAX_LOG_TEMPO, _MAX_LOG_TEMPO, SEQUENCES)
    frames_per_step = STEP_FRAMES * np.exp(log_tempos)
    frames = np.rint(starts[:, None] + frames_per_step[:, None] * steps).astype(np.int64)
    inputs = features.take(frames, axis=0, mode="wrap")  # (SEQUENCES, steps, dimension)

    mixing = random.standard_normal((SEQUENCES, dimension, dimension), np.float32)
    inputs += inputs @ (mixing * (strength * _MIXING_DEVIATION / dimension**0.5))
    offsets = random.standard_normal((SEQUENCES, 1, dimension), np.float32)
    inputs += offsets * (strength * _OFFSET_DEVIATION)

    masked_pairs = random.random((SEQUENCES, len(steps) // 2)) < strength * _MASKED_SHARE
    inputs[masked_pairs.repeat(2, axis=1)] = 0

    output_frames = frames.T[context:-context].reshape(-1, 1)
    nearby_frames = output_frames + np.arange(-_LABEL_TOLERANCE, _LABEL_TOLERANCE + 1)
    interleaved = np.ascontiguousarray(inputs.swapaxes(0, 1)).reshape(-1, dimension)
    return interleaved, labels.take(nearby_frames, mode="wrap")


def _estimate_bigram(labels: np.ndarray, counts: np.ndarray) -> StateBigram:
    """Estimate the bigram of the tied states that lie one step apart."""
    state_count = len(counts)
    labels = labels.astype(np.int64)

    # A pair of states is numbered source · state_count + target.
    pairs_by_distance = []
    weighted_counts = []
    for distance, weight in _BIGRAM_DISTANCES.items():
        frame_pairs = labels[:-distance] * state_count + labels[distance:]
        distinct, occurrences = np.unique(frame_pairs, return_counts=True)
        pairs_by_distance.append(distinct)
        weighted_counts.append(occurrences * weight)
    pairs, pair_indices = np.unique(np.concatenate(pairs_by_distance), return_inverse=True)
    pair_counts = np.bincount(pair_indices, np.concatenate(weighted_counts))

    # Pairs that were seen just once are left to the leak, which lets any state follow any other.
    is_kept = pair_counts > 1
    sources, targets = np.divmod(pairs[is_kept], state_count)
    return make_bigram(
        priors=(counts + PRIOR_FRAMES) / len(labels),
        sources=sources,
        targets=targets,
        probabilities=pair_counts[is_kept] / counts[sources],
    )
