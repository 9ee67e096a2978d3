"""Training the perceptron on the HSMM's state posteriors: cross-entropy, Adam, dropout and a cosine schedule."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..features.transforms import neighbours
from ..formats.archive import Arrays
from ..jit import kernel
from ..model.perceptron import Perceptron
from ..settings import PerceptronSettings
from .collectors import Aligned, Rows, Sums
from .shards import Shard

_RANK = 128
# A batch is always cut into the same parts, so that the result does not depend on the number of threads.
_PARTS, _PART_FRAMES = 2, 256
_CHUNK_FRAMES = 2_000_000
_WARM_UP = 0.02
_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.995


def frame_labels(aligned: Aligned, first_frames: Mapping[Path, int], total: int) -> Sums:
    """A collector of `labels`: one more than each frame's likeliest tied state, or 0 where no path fits."""
    records = aligned.posteriors.occupancies
    records = records[np.argsort(records["weight"], kind="stable")]
    labels = np.zeros(len(aligned.features))
    labels[records["frame"]] = aligned.senones[records["node"], 0] + 1
    return {"labels": Rows(first_frames[aligned.shard.folder] + np.arange(len(labels)), labels, total)}


def frame_offsets(context: int) -> np.ndarray:
    """Features span several frames already, so a few are enough, and ever sparser away from the middle."""
    side = [offset for offset in (3, 6, 10, 15, 21, 28, 36) if offset <= context]
    return np.array([*(-offset for offset in reversed(side)), 0, *side])


def initial_arrays(sample: np.ndarray, states: int, settings: PerceptronSettings) -> Arrays:
    """What training keeps between epochs: each layer with Adam's two moments, and the inputs' mean and scale."""
    random = np.random.default_rng(0)
    offsets = frame_offsets(settings.context)
    sizes = [len(offsets) * sample.shape[1], *[settings.width] * settings.layers, _RANK, states]
    arrays = {
        "mean": sample.mean(axis=0),
        "scale": 1 / (sample.std(axis=0) + 1e-6),
        "steps": np.zeros(1),
        "offsets": offsets,
    }
    for index, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        layer = arrays[f"layer{index}"] = np.zeros((3, inputs + 1, outputs), np.float32)
        layer[0, :-1] = random.normal(size=(inputs, outputs)) * np.sqrt(
            (2 if index < settings.layers else 0.5) / inputs
        )
    return arrays


def _layers(arrays: Arrays) -> list[np.ndarray]:
    return [arrays[f"layer{index}"] for index in range(sum(name.startswith("layer") for name in arrays))]


def finished(arrays: Arrays) -> Perceptron:
    """With the inputs' scaling folded into the first layer, and the states' priors into the last."""
    layers = [layer[0].copy() for layer in _layers(arrays)]
    layers[0][:-1] *= np.tile(arrays["scale"], len(arrays["offsets"]))[:, None]
    layers[0][-1] -= np.tile(arrays["mean"], len(arrays["offsets"])) @ layers[0][:-1]
    counts = arrays["counts"]
    # A state that never occurred has no evidence for it, which a tiny prior would turn into a bonus.
    layers[-1][-1] -= np.log(np.where(counts, counts + 5, counts.max()) / counts.sum())
    return Perceptron(arrays["offsets"], tuple(layers))


@dataclass(frozen=True)
class _Chunk:
    features: np.ndarray
    windows: np.ndarray
    labels: np.ndarray


def train_epoch(
    arrays: Arrays, shards: Sequence[tuple[Shard, np.ndarray]], view: Callable[[Shard], np.ndarray], epoch: int,
    settings: PerceptronSettings, threads: int,
) -> float:  # fmt: skip
    """One pass over the shards and their labels, in place. Returns the mean log posterior of the right state."""
    random, layers = np.random.default_rng(epoch), _layers(arrays)
    weights, frames = [layer[0] for layer in layers], sum(int((labels >= 0).sum()) for _, labels in shards)
    done, total = 0, 0.0
    with ThreadPoolExecutor(min(threads, _PARTS)) as pool:
        for chunk in _chunks(arrays, [shards[index] for index in random.permutation(len(shards))], view):
            order = random.permutation(np.flatnonzero(chunk.labels >= 0))
            for batch in np.array_split(order, max(1, len(order) // (_PARTS * _PART_FRAMES))):
                work = partial(_gradients, weights, chunk, settings.dropout, len(batch))
                parts = list(pool.map(work, np.array_split(batch, _PARTS), random.spawn(_PARTS)))
                progress = (epoch + done / frames) / settings.epochs
                rate = settings.learning_rate * min(progress / _WARM_UP + 0.01, 0.5 + 0.5 * np.cos(np.pi * progress))
                arrays["steps"] += 1
                step = (
                    rate * np.sqrt(1 - _SQUARE_MOMENTUM ** arrays["steps"][0]) / (1 - _MOMENTUM ** arrays["steps"][0])
                )
                for layer, first, second in zip(layers, *(gradients for _, gradients in parts), strict=True):
                    _adam(
                        layer.reshape(3, -1),
                        first.reshape(-1),
                        second.reshape(-1),
                        step,
                        1 - rate * settings.weight_decay,
                    )
                done, total = done + len(batch), total + sum(value for value, _ in parts)
    return total / max(done, 1)


def _chunks(
    arrays: Arrays, shards: list[tuple[Shard, np.ndarray]], view: Callable[[Shard], np.ndarray]
) -> Iterator[_Chunk]:
    """As many shards at a time as are shuffled together in memory."""
    ends = np.cumsum([len(labels) for _, labels in shards])
    for _, members in itertools.groupby(range(len(shards)), lambda index: ends[index] // _CHUNK_FRAMES):
        group = [shards[index] for index in members]
        features = np.vstack([view(shard)[:, : len(arrays["mean"])] for shard, _ in group])
        features -= arrays["mean"]
        features *= arrays["scale"]
        windows = neighbours([frames for shard, _ in group for frames in shard.frames], arrays["offsets"])
        yield _Chunk(features, windows, np.concatenate([labels for _, labels in group]))


def _gradients(
    layers: list[np.ndarray], chunk: _Chunk, dropout: float, batch: int, frames: np.ndarray, random: np.random.Generator
) -> tuple[float, list[np.ndarray]]:
    """Σ log P(label) over `frames`, and the gradient of its negative, over `batch`, for each layer."""
    inputs = [chunk.features.take(chunk.windows[frames], axis=0).reshape(len(frames), len(layers[0]) - 1)]
    for index, layer in enumerate(layers):
        values = inputs[-1] @ layer[:-1]
        if index < len(layers) - 2:
            dice = random.bit_generator.random_raw(values.size // 8 + 1).view(np.uint8)
            _rectify(values, layer[-1], dice, round(256 * dropout))
        else:
            values += layer[-1]
        inputs.append(values)
    errors, right = inputs.pop(), (np.arange(len(frames)), chunk.labels[frames])
    errors -= errors.max(axis=1, keepdims=True)
    # The floor keeps denormal numbers, which are slow, out of the products below.
    np.exp(np.maximum(errors, -25, out=errors), out=errors)
    errors /= errors.sum(axis=1, keepdims=True) * batch
    value = float(np.log(errors[right] * batch).sum())
    errors[right] -= 1 / batch
    gradients = [np.empty_like(layer) for layer in layers]
    for index in reversed(range(len(layers))):
        np.matmul(inputs[index].T, errors, out=gradients[index][:-1])
        errors.sum(axis=0, out=gradients[index][-1])
        if index:
            errors = errors @ layers[index][:-1].T
            if index < len(layers) - 1:
                errors *= (inputs[index] > 0) * np.float32(256 / (256 - round(256 * dropout)))
    return value, gradients


@kernel
def _rectify(values: np.ndarray, bias: np.ndarray, dice: np.ndarray, threshold: int) -> None:
    """values = max(values + bias, 0), zeroed where a random byte is below `threshold` and scaled up to match."""
    scale, width = np.float32(256 / (256 - threshold)), len(bias)
    for row in range(len(values)):
        own, throws = values[row], dice[row * width : (row + 1) * width]
        for k in range(width):
            value = (own[k] + bias[k]) * scale
            own[k] = value if (value > 0) & (throws[k] >= threshold) else np.float32(0)


@kernel
def _adam(layer: np.ndarray, first: np.ndarray, second: np.ndarray, step: float, shrink: float) -> None:
    """w = shrink·w − step·m / √v, with m and v running means of the gradient first + second and of its square.

    layer: (3, n) of w, m and v. A tiny constant in the gradient keeps a dead unit's moments from going denormal.
    """
    weights, means, squares = layer[0], layer[1], layer[2]
    for k in range(len(weights)):
        gradient = first[k] + second[k] + np.float32(1e-15)
        means[k] += np.float32(1 - _MOMENTUM) * (gradient - means[k])
        squares[k] += np.float32(1 - _SQUARE_MOMENTUM) * (gradient * gradient - squares[k])
        weights[k] = np.float32(shrink) * weights[k] - np.float32(step) * means[k] / (
            np.sqrt(squares[k]) + np.float32(1e-8)
        )
