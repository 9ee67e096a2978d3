"""Training the small network that models the durations of whole phones.

`acoustic.phone_durations` describes the model. It has two hidden layers with ReLUs, and predicts
the centre and the log scale of a Student t distribution of log d. Adam maximises its likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...acoustic.phone_durations import (
    NUMERIC_INPUTS,
    STUDENT_DEGREES,
    PhoneDurationInputs,
    PhoneDurations,
    TimedPhones,
    WordPhones,
    category_sizes,
    phone_duration_inputs,
    phone_log_densities,
    word_keys,
)
from ...acoustic.statistics import add_rows
from ...lexicon.phones import BEGIN, FIRST_SPEECH, SINGLE
from ...search.path import StateSegments

# A corpus with fewer phones of speech gets no model, since the model would learn them by heart.
_MIN_PHONES = 2000
# A phone in a particular word gets an embedding of its own if the word occurs this often.
_MIN_WORD_COUNT = 8
# Only the most frequent get one, and fewer than this many.
_MAX_WORD_EMBEDDINGS = 4000

# The number of units in each hidden layer.
_WIDTH = 64
# The deviations of the first weights: of the embeddings, and then of each of the three layers.
_INITIAL_DEVIATIONS = (0.15, 0.3, 0.08, 0.03)
# The log scale that the network predicts at first.
_INITIAL_LOG_SCALE = -1
# The predicted log scale is clipped to this on either side of 0, as in `log_densities`.
_MAX_LOG_SCALE = 3

# The number of passes over the phones.
_EPOCHS = 8
# The number of phones in a batch.
_BATCH_SIZE = 512
# A small corpus has smaller batches, so that an epoch still has this many.
_MIN_BATCHES_PER_EPOCH = 25
# A large corpus stops after this many batches, which bounds the time.
_MAX_STEPS = 3000

# The learning rate rises linearly to this peak, and then falls linearly to 0.
_PEAK_LEARNING_RATE = 0.006
# The share of the steps over which it rises.
_WARM_UP_SHARE = 0.1
# Each step shrinks the weights by this times the learning rate.
_WEIGHT_DECAY = 0.05
# The share of the first layer's units that each example drops.
_DROPOUT = 0.1
# Adam's 1 − β1 and 1 − β2, at their usual values.
_MEAN_UPDATE_RATE = 0.1
_SQUARE_UPDATE_RATE = 0.001


def train_phone_durations(
    alignments: Sequence[StateSegments], phone_count: int, seed: int = 0
) -> PhoneDurations | None:
    """Train the model on aligned utterances. Return None if there is too little speech."""
    utterances = [group_into_words(alignment, phone_count) for alignment in alignments]
    timed_phones = [words.segments for words in utterances]
    speech_phones = sum(np.count_nonzero(timed.phones >= FIRST_SPEECH) for timed in timed_phones)
    if speech_phones < _MIN_PHONES:
        return None

    phones = np.concatenate([timed.phones for timed in timed_phones])
    log_lengths = np.log(np.concatenate([timed.ends - timed.starts for timed in timed_phones]))
    is_speech = phones >= FIRST_SPEECH

    # Each phone's mean log length counts the overall mean as one more occurrence.
    overall_mean = log_lengths[is_speech].mean()
    totals = np.bincount(phones, log_lengths, minlength=phone_count)
    counts = np.bincount(phones, minlength=phone_count)
    means = (totals + overall_mean) / (counts + 1)

    keys = np.concatenate([word_keys(words) for words in utterances])
    common_words = _common_word_keys(keys[is_speech])
    inputs = _join_inputs(
        [phone_duration_inputs(words, words.segments, means, common_words) for words in utterances]
    )

    random = np.random.default_rng(seed)
    model = _initial_model(means, common_words, overall_mean, random)
    objectives = _optimize(model, inputs, random)

    # The mean log density in training is that of the last tenth of the batches.
    last_objectives = objectives[-math.ceil(len(objectives) / 10) :]
    return replace(model, usual=float(np.mean(last_objectives)))


def group_into_words(alignment: StateSegments, phone_count: int) -> WordPhones:
    """Group an alignment's states into phones, and its phones into words and pauses."""
    first_states = np.flatnonzero(alignment.labels["state"] == 0)
    phones = alignment.labels["phone"][first_states]
    starts = alignment.starts[first_states]
    ends = np.append(starts[1:], alignment.ends[-1])

    begins_word = np.isin(alignment.labels["position"][first_states], (BEGIN, SINGLE))
    first_phones = np.append(np.flatnonzero(begins_word), len(phones))

    # The phone numbered `phone_count` stands for the ends of the utterance.
    padded = np.pad(phones, 1, constant_values=phone_count)
    return WordPhones(
        segments=TimedPhones(phones, starts, ends),
        first=first_phones,
        left=padded[first_phones[:-1]],
        right=padded[first_phones[1:] + 1],
    )


def objective_and_gradients(
    model: PhoneDurations, inputs: PhoneDurationInputs, dropout_scales: np.ndarray
) -> tuple[float, list[np.ndarray]]:
    """Return a batch's mean log density, and its gradients by the embeddings and by each layer.

    `dropout_scales` has the shape (batch, width), and multiplies the first layer's outputs.
    """
    _, second_layer, output_layer = model.layers
    hidden1 = np.maximum(model.first_layer(inputs), 0) * dropout_scales
    hidden2 = np.maximum(hidden1 @ second_layer[:-1] + second_layer[-1], 0)
    outputs = hidden2 @ output_layer[:-1] + output_layer[-1]
    objective = float(phone_log_densities(outputs, inputs.log_durations).mean())

    # Propagate the gradient back to each layer's outputs.
    output_gradient = _student_t_gradient(outputs, inputs.log_durations)
    hidden2_gradient = np.where(hidden2 > 0, output_gradient @ output_layer[:-1].T, 0)
    hidden1_gradient = np.where(hidden1 > 0, hidden2_gradient @ second_layer[:-1].T, 0)
    hidden1_gradient = hidden1_gradient * dropout_scales

    # The first layer adds up one embedding for each category, so each of those gets its gradient.
    batch_size, categories = inputs.categories.shape
    examples = np.repeat(np.arange(batch_size), categories)
    rows = inputs.categories.reshape(-1).astype(np.int64)
    embedding_gradient = np.zeros(model.embeddings.shape)
    add_rows(
        hidden1_gradient.astype(np.float64), examples, np.ones(len(rows)), rows, embedding_gradient
    )

    return objective, [
        embedding_gradient.astype(hidden1.dtype),
        _layer_gradient(inputs.numbers, hidden1_gradient),
        _layer_gradient(hidden1, hidden2_gradient),
        _layer_gradient(hidden2, output_gradient),
    ]


def _student_t_gradient(outputs: np.ndarray, log_lengths: np.ndarray) -> np.ndarray:
    """Return the mean log density's gradient by each centre and log scale, of shape (batch, 2)."""
    centers, log_scales = outputs.T
    inverse_scales = np.exp(-np.clip(log_scales, -_MAX_LOG_SCALE, _MAX_LOG_SCALE))
    z = (log_lengths - centers) * inverse_scales
    slopes = (STUDENT_DEGREES + 1) * z / (STUDENT_DEGREES + z**2)  # This is −d log p / dz.

    by_center = slopes * inverse_scales
    by_log_scale = np.where(np.abs(log_scales) < _MAX_LOG_SCALE, slopes * z - 1, 0)
    return np.stack([by_center, by_log_scale], axis=1) / len(outputs)


def _layer_gradient(inputs: np.ndarray, output_gradient: np.ndarray) -> np.ndarray:
    """Return the gradient by a layer's weights, with that by its biases as the last row."""
    return np.vstack([inputs.T @ output_gradient, output_gradient.sum(axis=0)])


def _common_word_keys(keys: np.ndarray) -> np.ndarray:
    """Return the sorted `word_keys` that occur often enough for an embedding of their own."""
    distinct, counts = np.unique(keys, return_counts=True)
    count_at_limit = np.sort(counts)[-_MAX_WORD_EMBEDDINGS:][0]
    return distinct[counts >= max(_MIN_WORD_COUNT, count_at_limit + 1)]


def _join_inputs(parts: Sequence[PhoneDurationInputs]) -> PhoneDurationInputs:
    return PhoneDurationInputs(
        categories=np.concatenate([part.categories for part in parts]),
        numbers=np.concatenate([part.numbers for part in parts]),
        log_durations=np.concatenate([part.log_durations for part in parts]),
    )


def _initial_model(
    means: np.ndarray, common_words: np.ndarray, overall_mean: float, random: np.random.Generator
) -> PhoneDurations:
    """Return a model with random weights, which predicts about the overall mean for any phone."""
    embedding_count = sum(category_sizes(len(means), len(common_words)))
    # Each layer has one more row than inputs, for its biases.
    shapes = [
        (embedding_count, _WIDTH),
        (NUMERIC_INPUTS + 1, _WIDTH),
        (_WIDTH + 1, _WIDTH),
        (_WIDTH + 1, 2),
    ]
    embeddings, first_layer, second_layer, output_layer = (
        random.normal(0, deviation, shape).astype(np.float32)
        for shape, deviation in zip(shapes, _INITIAL_DEVIATIONS, strict=True)
    )
    output_layer[-1] = (overall_mean, _INITIAL_LOG_SCALE)
    return PhoneDurations(
        means=means,
        words=common_words,
        embeddings=embeddings,
        layers=(first_layer, second_layer, output_layer),
    )


def _optimize(
    model: PhoneDurations, inputs: PhoneDurationInputs, random: np.random.Generator
) -> list[float]:
    """Train the model's weights in place, and return each batch's mean log density."""
    weights = [model.embeddings, *model.layers]
    moments = [np.zeros((2, *array.shape), np.float32) for array in weights]
    batches = _draw_batches(len(inputs.log_durations), random)
    kept_scale = 1 / np.float32(1 - _DROPOUT)

    objectives = []
    for step, batch in enumerate(batches, start=1):
        is_kept = random.random((len(batch), _WIDTH), np.float32) > _DROPOUT
        dropout_scales = is_kept.astype(np.float32) * kept_scale
        batch_inputs = PhoneDurationInputs(
            categories=inputs.categories[batch],
            numbers=inputs.numbers[batch],
            log_durations=inputs.log_durations[batch],
        )
        objective, gradients = objective_and_gradients(model, batch_inputs, dropout_scales)
        objectives.append(objective)

        progress = step / (len(batches) + 1)
        rising = progress / _WARM_UP_SHARE
        falling = (1 - progress) / (1 - _WARM_UP_SHARE)
        learning_rate = _PEAK_LEARNING_RATE * min(rising, falling)
        for array, gradient, array_moments in zip(weights, gradients, moments, strict=True):
            _adam_step(array, gradient, array_moments, step, learning_rate)
    return objectives


def _draw_batches(example_count: int, random: np.random.Generator) -> list[np.ndarray]:
    """Return the indices of the examples in each batch of the whole training."""
    batches_per_epoch = max(example_count // _BATCH_SIZE, _MIN_BATCHES_PER_EPOCH)
    batches = []
    for _ in range(_EPOCHS):
        batches += np.array_split(random.permutation(example_count), batches_per_epoch)
    return batches[:_MAX_STEPS]


def _adam_step(
    weights: np.ndarray, gradient: np.ndarray, moments: np.ndarray, step: int, learning_rate: float
) -> None:
    """Move the weights up the gradient, and update Adam's two moments, in place."""
    # The tiny terms keep rows that a batch seldom touches from denormal numbers, which are slow.
    mean, square = moments
    mean += _MEAN_UPDATE_RATE * (gradient + 1e-15 - mean)
    square += _SQUARE_UPDATE_RATE * (gradient * gradient + 1e-16 - square)

    mean_correction = 1 - (1 - _MEAN_UPDATE_RATE) ** step
    square_correction = 1 - (1 - _SQUARE_UPDATE_RATE) ** step
    step_size = learning_rate * square_correction**0.5 / mean_correction
    weights *= 1 - learning_rate * _WEIGHT_DECAY
    weights += step_size * mean / np.sqrt(square)
