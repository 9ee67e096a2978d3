"""Training the model of whole phones' durations."""

from __future__ import annotations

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

_WIDTH, _BATCH, _EPOCHS, _MOST_STEPS = 64, 512, 8, 3000
_RATE, _WARM_UP, _DECAY, _DROPOUT = 0.006, 0.1, 0.05, 0.1
_COMMON, _MOST_WORDS = 8, 4000
# With fewer, the model would learn them by heart.
_FEWEST_PHONES = 2000


def train_phone_durations(
    alignments: Sequence[StateSegments], phones: int, seed: int = 0
) -> PhoneDurations | None:
    """By Adam on the log likelihood. None where there is too little speech."""
    utterances = [words_of_states(each, phones) for each in alignments]
    if (
        sum(np.count_nonzero(each.said.phones >= FIRST_SPEECH) for each in utterances)
        < _FEWEST_PHONES
    ):
        return None
    names, starts, ends = map(np.concatenate, zip(*(each.said for each in utterances), strict=True))
    logs = np.log(ends - starts)
    usual = logs[names >= FIRST_SPEECH].mean()
    means = (np.bincount(names, logs, phones) + usual) / (np.bincount(names, minlength=phones) + 1)
    keys, counts = np.unique(
        np.concatenate(list(map(word_keys, utterances)))[names >= FIRST_SPEECH], return_counts=True
    )
    common = keys[counts >= max(_COMMON, np.sort(counts)[-_MOST_WORDS:][0] + 1)]
    inputs = PhoneDurationInputs(
        *map(
            np.concatenate,
            zip(
                *(phone_duration_inputs(each, each.said, means, common) for each in utterances),
                strict=True,
            ),
        )
    )

    random = np.random.default_rng(seed)
    shapes = (
        (sum(category_sizes(phones, len(common))), _WIDTH),
        (NUMERIC_INPUTS + 1, _WIDTH),
        (_WIDTH + 1, _WIDTH),
        (_WIDTH + 1, 2),
    )
    weights = [
        random.normal(0, spread, shape).astype(np.float32)
        for shape, spread in zip(shapes, (0.15, 0.3, 0.08, 0.03), strict=True)
    ]
    weights[-1][-1] = usual, -1
    model = PhoneDurations(means, common, weights[0], (weights[1], weights[2], weights[3]))
    batches = [
        batch
        for _ in range(_EPOCHS)
        for batch in np.array_split(
            random.permutation(len(inputs.logs)), max(len(inputs.logs) // _BATCH, 25)
        )
    ][:_MOST_STEPS]
    moments, fits = [np.zeros((2, *each.shape), np.float32) for each in weights], []
    for step, batch in enumerate(batches, 1):
        kept = (random.random((len(batch), _WIDTH), np.float32) > _DROPOUT) / np.float32(
            1 - _DROPOUT
        )
        fit, own = gradients(model, PhoneDurationInputs(*(each[batch] for each in inputs)), kept)
        progress = step / (len(batches) + 1)
        _take_step(
            weights,
            own,
            moments,
            step,
            _RATE * min(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP)),
        )
        fits.append(fit)
    return replace(model, usual=float(np.mean(fits[-len(fits) // 10 :])))


def words_of_states(states: StateSegments, phones: int) -> WordPhones:
    opens = np.flatnonzero(states.labels["state"] == 0)
    names, starts = states.labels["phone"][opens], states.starts[opens]
    first = np.append(
        np.flatnonzero(np.isin(states.labels["position"][opens], (BEGIN, SINGLE))), len(names)
    )
    padded = np.pad(names, 1, constant_values=phones)
    said = TimedPhones(names, starts, np.append(starts[1:], states.ends[-1]))
    return WordPhones(said, first, padded[first[:-1]], padded[first[1:] + 1])


def gradients(
    model: PhoneDurations, inputs: PhoneDurationInputs, kept: np.ndarray
) -> tuple[float, list[np.ndarray]]:
    """The mean log density, and its gradient by the embeddings and by each layer. `kept` scales the first's outputs."""
    first = np.maximum(model.first_layer(inputs), 0) * kept
    second = np.maximum(first @ model.layers[1][:-1] + model.layers[1][-1], 0)
    outputs = second @ model.layers[2][:-1] + model.layers[2][-1]
    precision = np.exp(-np.clip(outputs[:, 1], -3, 3))
    deviations = (inputs.logs - outputs[:, 0]) * precision
    pull = (STUDENT_DEGREES + 1) * deviations / (STUDENT_DEGREES + deviations**2)
    by_outputs = np.stack(
        [pull * precision, (pull * deviations - 1) * (np.abs(outputs[:, 1]) < 3)], axis=1
    ) / len(pull)
    by_second = (by_outputs @ model.layers[2][:-1].T) * (second > 0)
    by_first = (by_second @ model.layers[1][:-1].T) * (first > 0) * kept
    by_embeddings, rows = (
        np.zeros(model.embeddings.shape),
        inputs.categories.reshape(-1).astype(np.int64),
    )
    sources = np.repeat(np.arange(len(pull)), inputs.categories.shape[1])
    add_rows(by_first.astype(np.float64), sources, np.ones(len(rows)), rows, by_embeddings)
    pairs = (inputs.numbers, by_first), (first, by_second), (second, by_outputs)
    layers = [np.vstack([values.T @ errors, errors.sum(axis=0)]) for values, errors in pairs]
    return float(phone_log_densities(outputs, inputs.logs).mean()), [
        by_embeddings.astype(first.dtype),
        *layers,
    ]


def _take_step(
    weights: list[np.ndarray],
    slopes: list[np.ndarray],
    moments: list[np.ndarray],
    step: int,
    rate: float,
) -> None:
    for values, slope, (mean, square) in zip(weights, slopes, moments, strict=True):
        # The small terms keep rows that a batch seldom touches from denormal numbers, which are slow.
        mean += 0.1 * (slope + 1e-15 - mean)
        square += 0.001 * (slope * slope + 1e-16 - square)
        values *= 1 - rate * _DECAY
        values += (rate * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)) * mean / np.sqrt(square)
