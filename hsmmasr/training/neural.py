"""Training the neural network to tell the tied states of the HSMM's alignments."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .. import simd
from ..formats.archive import Arrays
from ..model.file import prefixed, within
from ..neural import losses, optimizer
from ..neural.losses import SEQUENCES, Bigram
from ..neural.network import STEP_FRAMES, Pass, TimeDelayNetwork, layer_sizes, reach, transposed_layer
from ..settings import NeuralSettings
from .lessons import PRIOR_FRAMES, SEQUENCE_STEPS, Lessons, perturbed

# A batch is always cut into the same parts, so that the result does not depend on the number of threads.
_PARTS = 4
_WARM_UP, _COOL_DOWN = 0.03, 0.7


def initial_arrays(sample: np.ndarray, states: int, settings: NeuralSettings) -> Arrays:
    """What training keeps between epochs: the inputs' mean and scale, the states' counts, and each layer's state."""
    random, sizes = np.random.default_rng(0), layer_sizes(sample.shape[1], settings.width, settings.blocks, states)
    arrays = {"mean": sample.mean(axis=0), "scale": 1 / (sample.std(axis=0) + 1e-6), "steps": np.zeros(1, np.int64)}
    arrays["counts"] = np.zeros(states, np.int64)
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
    layers[-1][-1, : len(counts)] -= np.log(np.where(counts, counts + PRIOR_FRAMES, counts.max()) / counts.sum())
    return TimeDelayNetwork(tuple(layers), len(counts))


def train_epoch(arrays: Arrays, lessons: Lessons, epoch: int, settings: NeuralSettings, threads: int) -> float:
    """One pass, at a step for every third frame, in place. Returns the labels' mean log posterior."""
    random, states, span = np.random.default_rng(epoch), _layer_states(arrays), STEP_FRAMES * SEQUENCE_STEPS
    layers, done = [state["weights"] for state in states], 0.0
    fits: list[float] = []
    if not arrays["steps"][0]:
        layers[-1][-1] = np.log((lessons.counts + 1e-3) / lessons.frames)
    arrays["counts"][:] = lessons.counts[: len(arrays["counts"])]
    parts = [[simd.aligned_empty(*layer.shape) for layer in layers] for _ in range(_PARTS)]
    steps = [(len(state["weights"]) - 1) // state["inputs"].shape[1] for state in states]
    transposed = list(map(transposed_layer, layers, steps))

    def differentiate(
        features: np.ndarray, labels: np.ndarray, bigram: Bigram | None, starts: np.ndarray,
        random: np.random.Generator, gradients: list[np.ndarray],
    ) -> float:  # fmt: skip
        inputs, nearby = perturbed(features, labels, starts, reach(layers), settings.perturbation, random)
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
            features, labels = lessons.load(group, arrays["mean"], arrays["scale"])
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
