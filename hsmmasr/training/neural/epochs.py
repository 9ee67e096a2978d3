"""The training loop of the neural network, which learns the tied states of the HSMM's alignments.

It learns by cross-entropy at first, and mostly by lattice-free MMI in the last part of training.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor, ThreadPoolExecutor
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
from ...kernels.memory import aligned_empty
from . import losses, optimizer
from .augmentation import LabelledFrames
from .examples import PRIOR_FRAMES, SEQUENCE_STEPS, NetworkExamples, draw_sequences
from .losses import SEQUENCES, StateBigram

# A batch is always cut into this many parts, so that the result does not depend on the number of
# threads. No more threads than this can be used.
_BATCH_PARTS = 8
# The learning rate rises linearly over this first share of the training.
_WARM_UP_SHARE = 0.03
# It falls linearly to 0 over this last share.
_COOL_DOWN_SHARE = 0.7
# The output layer and each block's second layer start with weights that are this much smaller, so
# that the blocks start by adding little.
_SMALL_GAIN = 0.3
# The first layer sees this many steps at once.
_INPUT_STEPS = 3


@dataclass
class NetworkState:
    """All that the network's training keeps from one epoch to the next.

    Attributes:
        mean: (inputs,), which is subtracted from the features.
        scale: (inputs,), by which they are then multiplied.
        counts: (tied states,), the number of each state's frames in the last epoch's labels.
        layers: Each layer's weights, with the optimizer's state for them.
        updates: The number of batches so far.
        objectives: Each epoch's mean log posterior of the labels.
    """

    mean: np.ndarray
    scale: np.ndarray
    counts: np.ndarray
    layers: list[optimizer.LayerState]
    updates: int = 0
    objectives: list[float] = field(default_factory=list)


def initial_state(
    sample: np.ndarray, states: int, settings: NeuralSettings, seed: int = 0
) -> NetworkState:
    """Return a random network for so many tied states, which standardizes frames like `sample`."""
    random = np.random.default_rng(seed)
    sizes = layer_sizes(sample.shape[1], settings.width, settings.blocks, states)

    layers = []
    for index, (steps, inputs, outputs) in enumerate(sizes):
        is_last = index == len(sizes) - 1
        ends_block = index > 0 and index % 2 == 0
        gain = _SMALL_GAIN if is_last or ends_block else 1

        fan_in = steps * inputs
        weights = np.zeros((fan_in + 1, outputs), np.float32)  # The last row holds the biases.
        weights[:-1] = random.normal(0, gain / np.sqrt(fan_in), (fan_in, outputs))
        layers.append(optimizer.new_state(weights, inputs, rotates_outputs=not is_last))

    return NetworkState(
        mean=sample.mean(axis=0),
        scale=1 / (sample.std(axis=0) + 1e-6),
        counts=np.zeros(states, np.int64),
        layers=layers,
    )


def finished_network(state: NetworkState) -> TimeDelayNetwork:
    """Return the network for recognition, which takes raw features and gives scaled likelihoods."""
    layers = [layer.weights.copy() for layer in state.layers]

    # Fold the standardization of the inputs into the first layer.
    first_layer = layers[0]
    first_layer[:-1] *= np.tile(state.scale, _INPUT_STEPS)[:, None]
    first_layer[-1] -= np.tile(state.mean, _INPUT_STEPS) @ first_layer[:-1]

    # Fold the division by the priors into the last layer's biases. A state that never occurred gets
    # the largest prior: there is no evidence for it, which a tiny prior would turn into a bonus.
    counts = state.counts
    priors = np.where(counts > 0, counts + PRIOR_FRAMES, counts.max()) / counts.sum()
    layers[-1][-1, : len(counts)] -= np.log(priors)
    return TimeDelayNetwork(tuple(layers), len(counts))


def train_epoch(
    state: NetworkState,
    examples: NetworkExamples,
    settings: NeuralSettings,
    threads: int,
    seed: int = 0,
) -> None:
    """Train the network in place for one pass over the examples, at a step for every third frame.

    Each epoch has a seed of its own, so a run that resumes draws the same numbers.
    """
    epoch = len(state.objectives)
    random = np.random.default_rng(1000 * seed + epoch)
    state.counts[:] = examples.counts[: len(state.counts)]
    if state.updates == 0:
        # A new network starts by predicting the states' priors.
        output_biases = state.layers[-1].weights[-1]
        output_biases[:] = np.log((examples.counts + 1e-3) / examples.frames)

    objectives = []
    share_done = 0.0
    with ThreadPoolExecutor(min(threads, _BATCH_PARTS)) as pool:
        trainer = _BatchTrainer(state, settings, pool)
        for group in examples.draw_groups(random, len(state.mean)):
            features, labels = examples.load(group, state.mean, state.scale, random, threads)
            batches = _draw_batches(len(labels), random)
            batch_share = examples.share_of(group) / len(batches)

            for starts in batches:
                progress = (epoch + share_done + batch_share / 2) / settings.epochs
                share_done += batch_share
                bigram = examples.bigram if progress > 1 - settings.mmi_share else None
                objectives += trainer.compute_gradients((features, labels), starts, bigram, random)
                trainer.update(_learning_rate(progress, settings))

    state.objectives.append(float(np.mean(objectives)))


def _draw_batches(frames: int, random: np.random.Generator) -> np.ndarray:
    """Return the starts of sequences that cover so many frames, evenly and in a random order.

    The result has the shape (batches, _BATCH_PARTS, SEQUENCES).
    """
    sequences_per_batch = _BATCH_PARTS * SEQUENCES
    frames_per_batch = sequences_per_batch * SEQUENCE_STEPS * STEP_FRAMES
    sequence_count = math.ceil(frames / frames_per_batch) * sequences_per_batch

    order = random.permutation(sequence_count)
    phase = random.random()
    starts = (order + phase) * frames / sequence_count
    return starts.reshape(-1, _BATCH_PARTS, SEQUENCES)


def _learning_rate(progress: float, settings: NeuralSettings) -> float:
    """Return the learning rate once this share of the whole training is done."""
    rising = progress / _WARM_UP_SHARE
    falling = (1 - progress) / _COOL_DOWN_SHARE
    return settings.learning_rate * min(rising, 1, falling)


class _BatchTrainer:
    """Computes a batch's gradients and applies them to a network, on a pool of threads."""

    def __init__(self, state: NetworkState, settings: NeuralSettings, pool: Executor) -> None:
        self._state = state
        self._settings = settings
        self._pool = pool
        self._weights = [layer.weights for layer in state.layers]
        self._steps = convolution_steps(self._weights)

        # Each part of a batch writes its gradients by every layer to arrays of its own.
        self._part_gradients = [
            [aligned_empty(*weights.shape) for weights in self._weights]
            for _ in range(_BATCH_PARTS)
        ]

        # The weights in the form that multiplies fastest, for the forward and the backward pass.
        self._forward_factors = []
        self._backward_factors = []
        for weights, steps in zip(self._weights, self._steps, strict=True):
            self._forward_factors.append(step_factors(weights, steps))
            self._backward_factors.append(step_factors(weights, steps, transposed=True))

    def compute_gradients(
        self,
        frames: LabelledFrames,
        starts: np.ndarray,
        bigram: StateBigram | None,
        random: np.random.Generator,
    ) -> list[float]:
        """Compute the gradients of a batch, and return each part's mean log posterior.

        `starts` has the shape (_BATCH_PARTS, SEQUENCES). With a bigram, the loss is mostly MMI.
        """
        compute = partial(self._compute_part, frames, bigram)
        generators = random.spawn(_BATCH_PARTS)
        return list(self._pool.map(compute, starts, generators, self._part_gradients))

    def update(self, learning_rate: float) -> None:
        """Take one step of the optimizer, with the gradients that were computed last."""
        self._state.updates += 1
        update_layer = partial(self._update_layer, learning_rate)
        list(self._pool.map(update_layer, reversed(range(len(self._weights)))))

    def _compute_part(
        self,
        frames: LabelledFrames,
        bigram: StateBigram | None,
        starts: np.ndarray,
        random: np.random.Generator,
        gradients: list[np.ndarray],
    ) -> float:
        features, labels = frames
        context = context_steps(self._weights)
        inputs, nearby_labels = draw_sequences(
            features, labels, starts, context, self._settings.perturbation, random
        )

        forward_pass = NetworkPass(self._weights, inputs, SEQUENCES, self._forward_factors)
        objective = losses.replace_by_gradient(forward_pass.outputs, nearby_labels, bigram)
        forward_pass.gradients(forward_pass.outputs, self._backward_factors, gradients)
        return objective

    def _update_layer(self, learning_rate: float, index: int) -> None:
        gradient = self._part_gradients[0][index]
        for part in self._part_gradients[1:]:
            gradient += part[index]

        layer = self._state.layers[index]
        decay = self._settings.weight_decay
        optimizer.take_step(layer, gradient, self._state.updates, learning_rate, decay)

        steps = self._steps[index]
        self._forward_factors[index] = step_factors(layer.weights, steps)
        self._backward_factors[index] = step_factors(layer.weights, steps, transposed=True)
