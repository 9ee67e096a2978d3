"""Training the neural network to tell the tied states of the HSMM's alignments."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...acoustic.network import (
    STEP_FRAMES,
    NetworkPass,
    TimeDelayNetwork,
    context_steps,
    convolution_steps,
    layer_sizes,
    step_factors,
)
from ...config.settings import NeuralSettings
from ...kernels import simd
from . import losses, optimizer
from .examples import PRIOR_FRAMES, SEQUENCE_STEPS, Examples, perturbed
from .losses import SEQUENCES, Bigram

# A batch is always cut into the same parts, so that the result does not depend on the number of threads.
_PARTS = 8
_WARM_UP, _COOL_DOWN = 0.03, 0.7


@dataclass
class NetworkState:
    """What training keeps between epochs. `mean` and `scale` standardize the inputs, `counts` are the tied states',
    and `objectives` has each epoch's mean log posterior of the labels.
    """

    mean: np.ndarray
    scale: np.ndarray
    counts: np.ndarray
    layers: list[optimizer.LayerState]
    steps: int = 0
    objectives: list[float] = field(default_factory=list)


def initial_state(
    sample: np.ndarray, states: int, settings: NeuralSettings, seed: int = 0
) -> NetworkState:
    random, sizes = (
        np.random.default_rng(seed),
        layer_sizes(sample.shape[1], settings.width, settings.blocks, states),
    )
    layers = []
    for index, (steps, inputs, outputs) in enumerate(sizes):
        last, weights = index == len(sizes) - 1, np.zeros((steps * inputs + 1, outputs), np.float32)
        gain = 0.3 if last or (index and index % 2 == 0) else 1  # blocks start by adding little
        weights[:-1] = random.normal(0, gain / np.sqrt(steps * inputs), weights[:-1].shape)
        layers.append(optimizer.new_state(weights, inputs, rotates_outputs=not last))
    return NetworkState(
        sample.mean(axis=0), 1 / (sample.std(axis=0) + 1e-6), np.zeros(states, np.int64), layers
    )


def finished_network(state: NetworkState) -> TimeDelayNetwork:
    """With the inputs' scaling folded into the first layer, and the states' priors into the last."""
    layers, counts = [layer["weights"].copy() for layer in state.layers], state.counts
    layers[0][:-1] *= np.tile(state.scale, 3)[:, None]
    layers[0][-1] -= np.tile(state.mean, 3) @ layers[0][:-1]
    # A state that never occurred has no evidence for it, which a tiny prior would turn into a bonus.
    layers[-1][-1, : len(counts)] -= np.log(
        np.where(counts, counts + PRIOR_FRAMES, counts.max()) / counts.sum()
    )
    return TimeDelayNetwork(tuple(layers), len(counts))


def train_epoch(
    state: NetworkState, examples: Examples, settings: NeuralSettings, threads: int, seed: int = 0
) -> None:
    """One pass, at a step for every third frame, in place."""
    epoch = len(state.objectives)
    random, span = np.random.default_rng(1000 * seed + epoch), STEP_FRAMES * SEQUENCE_STEPS
    layers, done = [layer["weights"] for layer in state.layers], 0.0
    fits: list[float] = []
    if not state.steps:
        layers[-1][-1] = np.log((examples.counts + 1e-3) / examples.frames)
    state.counts[:] = examples.counts[: len(state.counts)]
    parts = [[simd.aligned_empty(*layer.shape) for layer in layers] for _ in range(_PARTS)]
    steps = convolution_steps(layers)
    factors, transposed = (
        list(map(partial(step_factors, transposed=each), layers, steps)) for each in (False, True)
    )

    def differentiate(
        features: np.ndarray, labels: np.ndarray, bigram: Bigram | None, starts: np.ndarray,
        random: np.random.Generator, gradients: list[np.ndarray],
    ) -> float:  # fmt: skip
        inputs, nearby = perturbed(
            features, labels, starts, context_steps(layers), settings.perturbation, random
        )
        forward = NetworkPass(layers, inputs, SEQUENCES, factors)
        fit = losses.to_errors(forward.outputs, nearby, bigram)
        forward.gradients(forward.outputs, transposed, gradients)
        return fit

    def update(rate: float, index: int) -> None:
        gradient = parts[0][index]
        for part in parts[1:]:
            gradient += part[index]
        optimizer.take_step(state.layers[index], gradient, state.steps, rate, settings.weight_decay)
        factors[index] = step_factors(layers[index], steps[index])
        transposed[index] = step_factors(layers[index], steps[index], transposed=True)

    with ThreadPoolExecutor(min(threads, _PARTS)) as pool:
        for group in examples.groups(random, len(state.mean)):
            features, labels = examples.load(group, state.mean, state.scale, random, threads)
            portion = examples.share(group)
            count = -(-len(labels) // (span * SEQUENCES * _PARTS)) * SEQUENCES * _PARTS
            starts = (random.permutation(count) + random.random()) * len(labels) / count
            for batch in starts.reshape(-1, _PARTS, SEQUENCES):
                share = portion * batch.size / count
                progress, done = (epoch + done + share / 2) / settings.epochs, done + share
                bigram = examples.bigram if progress > 1 - settings.mmi_share else None
                fits += pool.map(
                    partial(differentiate, features, labels, bigram),
                    batch,
                    random.spawn(_PARTS),
                    parts,
                )
                state.steps += 1
                rate = settings.learning_rate * min(
                    progress / _WARM_UP, 1, (1 - progress) / _COOL_DOWN
                )
                list(pool.map(partial(update, rate), reversed(range(len(layers)))))
    state.objectives.append(float(np.mean(fits)))
