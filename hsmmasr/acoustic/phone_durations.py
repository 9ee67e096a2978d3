"""How long a whole phone should last, after Alumäe, "Neural network phone duration model for speech recognition".

A state's duration knows only its triphone. This model also sees two phones to either side within the word, the
phone's place in the word and its distance from a pause, the word itself if it is common, how long the phones before
it took, and the tempo of the speech around the word. A small network turns those into the centre and the width of a
Student t distribution of log d.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..lexicon.phones import FIRST_SPEECH, SILENCE, pronunciation_keys
from .special import log_gamma

DEGREES = 6
NUMBERS = 4
# How far each place counts: from either end of the word, the word's length, and from a pause before and after it.
_PLACES, _LENGTHS, _AFTER_PAUSE, _BEFORE_PAUSE = 5, 12, 4, 6
# The tempo is that of so many phones on either side of the word, drawn towards the usual one by so many more.
_TEMPO_PHONES, _TEMPO_PRIOR = (4, 60), 3
_CONSTANT = float(
    log_gamma(np.array((DEGREES + 1) / 2))
    - log_gamma(np.array(DEGREES / 2))
    - np.log(DEGREES * np.pi) / 2
)


class TimedPhones(NamedTuple):
    """Phones with their first and end frames."""

    phones: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


class Words(NamedTuple):
    """Word or pause k has the phones from first[k] to first[k + 1], between the phones left[k] and right[k]."""

    said: TimedPhones
    first: np.ndarray
    left: np.ndarray
    right: np.ndarray


class Inputs(NamedTuple):
    """A row for each phone of speech: rows of the embeddings, plain numbers, and the log of its frames."""

    categories: np.ndarray
    numbers: np.ndarray
    logs: np.ndarray


@dataclass(frozen=True)
class PhoneDurations:
    """`means` are each phone's mean log frames, and `words` the sorted keys of the phones of common words. `layers`
    have their biases in their last rows. `usual` is the mean log density of the phones in training.
    """

    means: np.ndarray
    words: np.ndarray
    embeddings: np.ndarray
    layers: tuple[np.ndarray, np.ndarray, np.ndarray]
    usual: float = 0.0

    def scores(self, words: Words, heard: TimedPhones, stretch: float = 1.0) -> np.ndarray:
        """For each word, Σ (log p(d) − usual) over its phones: so a word gains nothing by having few.

        `heard` is one path through the utterance, for the tempo. All lengths are first divided by `stretch`.
        """
        log_stretch = np.float32(np.log(stretch))
        inputs = inputs_of(words, heard, self.means + log_stretch, self.words)
        hidden = np.maximum(self.first_layer(inputs), 0)
        outputs = (
            np.maximum(hidden @ self.layers[1][:-1] + self.layers[1][-1], 0) @ self.layers[2][:-1]
        )
        densities = log_densities(outputs + self.layers[2][-1], inputs.logs - log_stretch)
        owners = np.repeat(np.arange(len(words.left)), np.diff(words.first))
        return np.bincount(
            owners[words.said.phones >= FIRST_SPEECH], densities - self.usual, len(words.left)
        )

    def first_layer(self, inputs: Inputs) -> np.ndarray:
        values = inputs.numbers @ self.layers[0][:-1] + self.layers[0][-1]
        for column in inputs.categories.T:
            values += self.embeddings.take(column, axis=0)
        return values


def log_densities(outputs: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """log p(d), where `outputs` are the centre of log d and the log of its scale."""
    deviations = (logs - outputs[:, 0]) * np.exp(-np.clip(outputs[:, 1], -3, 3))
    return (
        _CONSTANT
        - np.clip(outputs[:, 1], -3, 3)
        - (DEGREES + 1) / 2 * np.log1p(deviations**2 / DEGREES)
        - logs
    )


def category_sizes(phones: int, words: int) -> list[int]:
    return [*[phones + 2] * 5, _PLACES**2, _LENGTHS, _AFTER_PAUSE + 1, _BEFORE_PAUSE + 1, words + 1]


def word_keys(words: Words) -> np.ndarray:
    """For each phone, a number for its word's pronunciation and its place in that."""
    sizes = np.diff(words.first)
    keys = pronunciation_keys(np.zeros(len(sizes), np.int64), words.said.phones, words.first)
    return np.repeat(keys - words.first[:-1], sizes) + np.arange(words.first[-1])


def inputs_of(words: Words, heard: TimedPhones, means: np.ndarray, common: np.ndarray) -> Inputs:
    """A neighbour beyond the phones that `means` has stands for an end of the utterance."""
    (phones, starts, ends), count = words.said, len(means)
    index, owners = (
        np.arange(len(phones)),
        np.repeat(np.arange(len(words.left)), np.diff(words.first)),
    )
    before, after = index - words.first[owners], words.first[owners + 1] - 1 - index
    left, right = (np.minimum(each, count)[owners] for each in (words.left, words.right))

    def neighbour(step: int) -> np.ndarray:
        room, beyond = (before, left) if step < 0 else (after, right)
        outside = np.where(room == abs(step) - 1, beyond, count + 1)
        return np.where(room >= abs(step), phones.take(index + step, mode="clip"), outside)

    keys = word_keys(words)
    known = np.searchsorted(common, keys)
    columns = [
        phones,
        *map(neighbour, (-1, 1, -2, 2)),
        np.minimum(before, _PLACES - 1) * _PLACES + np.minimum(after, _PLACES - 1),
        np.minimum(before + after, _LENGTHS - 1),
        np.where(
            (left == SILENCE) | (left == count), np.minimum(before, _AFTER_PAUSE - 1), _AFTER_PAUSE
        ),
        np.where(
            (right == SILENCE) | (right == count),
            np.minimum(after, _BEFORE_PAUSE - 1),
            _BEFORE_PAUSE,
        ),
        np.where(np.append(common, 0)[known] == keys, known, len(common)),
    ]
    categories = np.stack(columns, axis=1) + np.cumsum(
        [0, *category_sizes(count, len(common))[:-1]]
    )
    logs = np.log(ends - starts)
    earlier = [
        2 * (logs - means[phones]).take(index - step, mode="clip") * (before >= step)
        for step in (1, 2)
    ]
    tempos = _tempos(heard, means, starts[words.first[:-1]], ends[words.first[1:] - 1])
    numbers, speech = np.column_stack([*earlier, tempos[owners]]), phones >= FIRST_SPEECH
    return Inputs(
        categories[speech].astype(np.int32),
        numbers[speech].astype(np.float32),
        logs[speech].astype(np.float32),
    )


def _tempos(
    heard: TimedPhones, means: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """How much longer than usual the phones are that lie wholly before or after each span."""
    phones, firsts, lasts = (each[heard.phones >= FIRST_SPEECH] for each in heard)
    sums = np.append(0, np.cumsum(np.log(lasts - firsts) - means[phones]))[:, None]
    low, high = (
        np.searchsorted(lasts, starts, "right")[:, None],
        np.searchsorted(firsts, ends)[:, None],
    )
    lowest, highest = (
        np.maximum(low - _TEMPO_PHONES, 0),
        np.minimum(high + _TEMPO_PHONES, len(phones)),
    )
    total = (sums[low] - sums[lowest] + sums[highest] - sums[high])[..., 0]
    return 3 * total / (low - lowest + highest - high + _TEMPO_PRIOR)
