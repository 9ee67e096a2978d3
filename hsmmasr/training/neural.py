"""Training the neural network to tell the tied states of the HSMM's alignments."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from .. import simd
from ..formats.archive import Arrays
from ..model.file import prefixed, within
from ..neural import losses, optimizer
from ..neural.losses import SEQUENCES, Bigram
from ..neural.network import STEP_FRAMES, Pass, TimeDelayNetwork, layer_sizes, reach, transposed_layer
from ..settings import NeuralSettings
from .collectors import Aligned, Rows, Sums
from .shards import Shard

# A batch is always cut into the same parts, so that the result does not depend on the number of threads.
_PARTS = 4
_SEQUENCE_STEPS = 48
_MAX_FRAMES_HELD = 2_000_000
_WARM_UP, _COOL_DOWN = 0.03, 0.7
# How far perturbation goes: in the log of the tempo, in the features' deviations, and in the share of steps hidden.
_TEMPO, _MIXING, _SHIFT, _HIDDEN = 0.15, 0.3, 0.15, 0.05
# MMI lets a label be this many frames early or late.
_TOLERANCE = 3
_PRIOR_FRAMES = 5


def frame_labels(aligned: Aligned, first_frames: Mapping[Path, int], total: int) -> Sums:
    """A collector of `labels`: one more than each frame's likeliest tied state, or 0 where no path fits."""
    records = aligned.posteriors.occupancies
    records = records[np.argsort(records["weight"], kind="stable")]
    labels = np.zeros(len(aligned.features))
    labels[records["frame"]] = aligned.senones[records["node"], 0] + 1
    return {"labels": Rows(first_frames[aligned.shard.folder] + np.arange(len(labels)), labels, total)}


def initial_arrays(sample: np.ndarray, states: int, settings: NeuralSettings) -> Arrays:
    """What training keeps between epochs: the inputs' mean and scale, and each layer with its optimizer's state."""
    random, sizes = np.random.default_rng(0), layer_sizes(sample.shape[1], settings.width, settings.blocks, states)
    arrays = {"mean": sample.mean(axis=0), "scale": 1 / (sample.std(axis=0) + 1e-6), "steps": np.zeros(1, np.int64)}
    for index, (steps, inputs, outputs) in enumerate(sizes):
        last, weights = index == len(sizes) - 1, np.zeros((steps * inputs + 1, outputs), np.float32)
        gain = 0.3 if last or (index and index % 2 == 0) else 1  # blocks start by adding little
        weights[:-1] = random.normal(0, gain / np.sqrt(steps * inputs), weights[:-1].shape)
        arrays |= prefixed(f"{index}.", optimizer.new_state(weights, inputs, rotates_outputs=not last))
    return arrays


def _layer_states(arrays: Arrays) -> list[optimizer.LayerState]:
    return [within(f"{index}.", arrays) for index in range(sum(name.endswith(".weights") for name in arrays))]


def finished(arrays: Arrays) -> TimeDelayNetwork:
    """With the inputs' scaling folded into the first layer, and the states' priors into the last."""
    layers, counts = [state["weights"].copy() for state in _layer_states(arrays)], arrays["counts"]
    layers[0][:-1] *= np.tile(arrays["scale"], 3)[:, None]
    layers[0][-1] -= np.tile(arrays["mean"], 3) @ layers[0][:-1]
    # A state that never occurred has no evidence for it, which a tiny prior would turn into a bonus.
    layers[-1][-1, : len(counts)] -= np.log(np.where(counts, counts + _PRIOR_FRAMES, counts.max()) / counts.sum())
    return TimeDelayNetwork(tuple(layers), len(counts))


class Lessons:
    """The labelled frames of some shards. `labels` has each shard's tied states, and −1 where no path fits."""

    def __init__(
        self, shards: Sequence[Shard], labels: Sequence[np.ndarray], view: Callable[[Shard], np.ndarray], arrays: Arrays
    ) -> None:
        self._shards, self._view, self._mean, self._scale = shards, view, arrays["mean"], arrays["scale"]
        self._labels = labels
        self._held: tuple[Sequence[int], np.ndarray, np.ndarray] | None = None
        every, last = np.concatenate([each[each >= 0] for each in labels]), _layer_states(arrays)[-1]["weights"]
        self.frames, self.counts = len(every), np.bincount(every, minlength=last.shape[1])
        self.bigram = _bigram_of(every, self.counts)

    def groups(self, random: np.random.Generator) -> list[list[int]]:
        """The shards in random groups, of a size that memory holds."""
        order = [index for index in random.permutation(len(self._shards)) if self._labels[index].max() >= 0]
        ends = dict(zip(order, np.cumsum([len(self._labels[index]) for index in order]), strict=True))
        return [sorted(each) for _, each in itertools.groupby(order, lambda index: ends[index] // _MAX_FRAMES_HELD)]

    def load(self, group: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Standardized features and labels, end to end. A corpus of one group is read once."""
        if not self._held or self._held[0] != group:
            labels = np.concatenate([self._labels[index] for index in group])
            features, at = np.empty((np.count_nonzero(labels >= 0), len(self._mean)), np.float32), 0
            self._held = group, features, labels[labels >= 0]
            for index in group:
                own = self._view(self._shards[index])[self._labels[index] >= 0, : len(self._mean)]
                features[at : at + len(own)] = (own - self._mean) * self._scale
                at += len(own)
        return self._held[1:]


def _bigram_of(labels: np.ndarray, counts: np.ndarray) -> Bigram:
    """Of states a step apart, at the tempos that training plays. Pairs seen just once are left to the leak."""
    size, wide = len(counts), labels.astype(np.int64)
    found = [np.unique(wide[:-gap] * size + wide[gap:], return_counts=True) for gap in STEP_FRAMES + np.arange(-1, 2)]
    pairs, index = np.unique(np.concatenate([each for each, _ in found]), return_inverse=True)
    uses = np.bincount(index, np.concatenate([n * share for (_, n), share in zip(found, (0.2, 0.6, 0.2), strict=True)]))
    sources, targets = np.divmod(pairs[uses > 1], size)
    return losses.make_bigram(
        (counts + _PRIOR_FRAMES) / len(labels), sources, targets, uses[uses > 1] / counts[sources]
    )


def train_epoch(arrays: Arrays, lessons: Lessons, epoch: int, settings: NeuralSettings, threads: int) -> float:
    """One pass, at a step for every third frame, in place. Returns the labels' mean log posterior."""
    random, states, span = np.random.default_rng(epoch), _layer_states(arrays), STEP_FRAMES * _SEQUENCE_STEPS
    layers, done = [state["weights"] for state in states], 0.0
    fits: list[float] = []
    if not arrays["steps"][0]:
        layers[-1][-1] = np.log((lessons.counts + 1e-3) / lessons.frames)
    parts = [[simd.aligned_empty(*layer.shape) for layer in layers] for _ in range(_PARTS)]
    steps = [(len(state["weights"]) - 1) // state["inputs"].shape[1] for state in states]
    transposed = list(map(transposed_layer, layers, steps))

    def differentiate(
        features: np.ndarray, labels: np.ndarray, bigram: Bigram | None, starts: np.ndarray,
        random: np.random.Generator, gradients: list[np.ndarray],
    ) -> float:  # fmt: skip
        inputs, nearby = _perturbed(features, labels, starts, reach(layers), settings.perturbation, random)
        forward = Pass(layers, inputs, SEQUENCES)
        fit = losses.to_errors(forward.outputs, nearby, bigram)
        forward.gradients(forward.outputs, transposed, gradients)
        return fit

    def update(rate: float, index: int) -> None:
        gradient = parts[0][index]
        for part in parts[1:]:
            gradient += part[index]
        optimizer.take_step(states[index], gradient, int(arrays["steps"][0]), rate, settings.weight_decay)
        transposed[index] = transposed_layer(layers[index], steps[index])

    with ThreadPoolExecutor(min(threads, _PARTS)) as pool:
        for group in lessons.groups(random):
            features, labels = lessons.load(group)
            count = -(-len(labels) // (span * SEQUENCES * _PARTS)) * SEQUENCES * _PARTS
            starts = (random.permutation(count) + random.random()) * len(labels) / count
            for batch in starts.reshape(-1, _PARTS, SEQUENCES):
                share = len(labels) * batch.size / count / lessons.frames
                progress, done = (epoch + done + share / 2) / settings.epochs, done + share
                bigram = lessons.bigram if progress > 1 - settings.mmi_share else None
                fits += pool.map(partial(differentiate, features, labels, bigram), batch, random.spawn(_PARTS), parts)
                arrays["steps"] += 1
                rate = settings.learning_rate * min(progress / _WARM_UP, 1, (1 - progress) / _COOL_DOWN)
                list(pool.map(partial(update, rate), reversed(range(len(layers)))))
    return float(np.mean(fits))


def _perturbed(
    features: np.ndarray, labels: np.ndarray, starts: np.ndarray, margin: int, strength: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Interleaved sequences as other speakers might have said them, and the labels around each of their steps.

    Each has its own tempo and its own affine distortion, like the one that a speaker's transform leaves over.
    """
    steps, size = np.arange(-margin, _SEQUENCE_STEPS + margin), features.shape[1]
    tempos = STEP_FRAMES * np.exp(strength * random.uniform(-_TEMPO, _TEMPO, SEQUENCES))
    frames = np.rint(starts[:, None] + tempos[:, None] * steps).astype(np.int64)
    inputs = features.take(frames, axis=0, mode="wrap")
    inputs += inputs @ (random.standard_normal((SEQUENCES, size, size), np.float32) * (strength * _MIXING / size**0.5))
    inputs += random.standard_normal((SEQUENCES, 1, size), np.float32) * (strength * _SHIFT)
    inputs[(random.random((SEQUENCES, len(steps) // 2)) < strength * _HIDDEN).repeat(2, axis=1)] = 0
    around = frames.T[margin:-margin].reshape(-1, 1) + np.arange(-_TOLERANCE, _TOLERANCE + 1)
    return np.ascontiguousarray(inputs.swapaxes(0, 1)).reshape(-1, size), labels.take(around, mode="wrap")
