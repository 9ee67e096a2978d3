"""A model of how long a whole phone should last, with which lattices are rescored.

A state's duration distribution knows only its triphone. This model also sees two phones to either
side within the word, the phone's place in the word, its distance from a pause, the word itself if
it is common, how long the phones before it took, and the tempo of the speech around the word. A
small network turns those into the centre and the scale of a Student t distribution of log d.

It follows Alumäe, "Neural network phone duration model for speech recognition".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..distributions.special import log_gamma
from ..lexicon.phones import FIRST_SPEECH, SILENCE, pronunciation_keys

# The Student t's degrees of freedom. With more, it would penalise an odd duration more heavily.
STUDENT_DEGREES = 6
# The inputs that are plain numbers: the durations of two earlier phones, and two tempos.
NUMERIC_INPUTS = 4

# The neighbours that the network sees, as offsets from the phone itself.
_NEIGHBOUR_OFFSETS = (-1, 1, -2, 2)
# How many values of each count the network tells apart. Larger ones share the last category.
_PLACES_IN_WORD = 5  # Phones from either end of the word.
_WORD_LENGTHS = 12  # Phones in the word.
_PLACES_AFTER_PAUSE = 4  # Phones since a pause before the word.
_PLACES_BEFORE_PAUSE = 6  # Phones until a pause after the word.

# The local and the broad tempo are measured over so many phones on either side of the word.
_TEMPO_WINDOWS = (4, 60)
# A tempo is drawn towards the usual one as if by so many more phones.
_TEMPO_PRIOR_PHONES = 3
# The factors by which the numeric inputs, which are differences of log durations, are scaled.
_EARLIER_PHONE_GAIN = 2
_TEMPO_GAIN = 3
# The log of the Student t's scale is clipped to ± this.
_MAX_LOG_SCALE = 3

_STUDENT_LOG_NORMALIZER = float(
    log_gamma(np.array((STUDENT_DEGREES + 1) / 2))
    - log_gamma(np.array(STUDENT_DEGREES / 2))
    - np.log(STUDENT_DEGREES * np.pi) / 2
)


class TimedPhones(NamedTuple):
    """Phones with the frame at which each starts and the frame after its last, all (phones,)."""

    phones: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


class WordPhones(NamedTuple):
    """Words and pauses with their timed phones. They need not be consecutive, as in a lattice.

    Attributes:
        segments: The phones of all the words, one word after another.
        first: Word k has the phones from first[k] up to first[k + 1], (words + 1,).
        left: The phone before each word, (words,). A number beyond the phone set stands for an end
            of the utterance.
        right: The phone after each word, likewise.
    """

    segments: TimedPhones
    first: np.ndarray
    left: np.ndarray
    right: np.ndarray


class PhoneDurationInputs(NamedTuple):
    """The network's inputs and targets, with a row for each of n phones of speech.

    Attributes:
        categories: The rows of the embeddings to add up, (n, categorical inputs).
        numbers: The numeric inputs, (n, NUMERIC_INPUTS).
        log_durations: The log of each phone's duration in frames, (n,).
    """

    categories: np.ndarray
    numbers: np.ndarray
    log_durations: np.ndarray


@dataclass(frozen=True)
class PhoneDurations:
    """A trained model of phone durations.

    Attributes:
        means: Each phone's mean log duration in frames, (phones,).
        words: The sorted `word_keys` of the phones of common words.
        embeddings: What each value of each categorical input adds to the first layer's output,
            (categories, width).
        layers: The weights of the three layers, each with its bias in its last row.
        usual: The mean log density of the phones in training.
    """

    means: np.ndarray
    words: np.ndarray
    embeddings: np.ndarray
    layers: tuple[np.ndarray, np.ndarray, np.ndarray]
    usual: float = 0.0

    def scores(self, words: WordPhones, path: TimedPhones, stretch: float = 1.0) -> np.ndarray:
        """Return Σ (log p(d) − usual) over each word's phones, of shape (words,).

        The usual log density is subtracted so that a word gains nothing by having few phones.

        Args:
            words: The words to score.
            path: One path through the utterance, on which the tempo is measured.
            stretch: All durations are first divided by this.
        """
        log_stretch = np.float32(np.log(stretch))
        inputs = phone_duration_inputs(words, path, self.means + log_stretch, self.words)

        hidden = np.maximum(self.first_layer(inputs), 0)
        hidden = np.maximum(_affine(hidden, self.layers[1]), 0)
        outputs = _affine(hidden, self.layers[2])
        log_densities = phone_log_densities(outputs, inputs.log_durations - log_stretch)

        is_speech = words.segments.phones >= FIRST_SPEECH
        word_indices = _word_of_each_phone(words)[is_speech]
        return np.bincount(word_indices, log_densities - self.usual, minlength=len(words.left))

    def first_layer(self, inputs: PhoneDurationInputs) -> np.ndarray:
        """Return the first layer's output before its ReLU, of shape (phones, width)."""
        values = _affine(inputs.numbers, self.layers[0])
        for categories in inputs.categories.T:
            values += self.embeddings.take(categories, axis=0)
        return values


def _affine(values: np.ndarray, layer: np.ndarray) -> np.ndarray:
    return values @ layer[:-1] + layer[-1]


def phone_log_densities(outputs: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return log p(d) of n phones, given the network's outputs and `logs`, which are log d.

    `outputs`, of shape (n, 2), are the centre of log d and the log of its scale.
    """
    log_scales = np.clip(outputs[:, 1], -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
    deviations = (logs - outputs[:, 0]) * np.exp(-log_scales)
    penalties = (STUDENT_DEGREES + 1) / 2 * np.log1p(deviations**2 / STUDENT_DEGREES)

    # Subtracting log d turns the density of log d into that of d.
    return _STUDENT_LOG_NORMALIZER - log_scales - penalties - logs


def category_sizes(phones: int, words: int) -> list[int]:
    """Return how many values each categorical input has, given the numbers of phones and keys."""
    # A neighbour may also be an end of the utterance, or out of sight.
    phone_sizes = [phones + 2] * (1 + len(_NEIGHBOUR_OFFSETS))
    return [
        *phone_sizes,
        _PLACES_IN_WORD**2,
        _WORD_LENGTHS,
        _PLACES_AFTER_PAUSE + 1,  # The last value stands for no pause.
        _PLACES_BEFORE_PAUSE + 1,
        words + 1,  # The last value stands for all rare words.
    ]


def word_keys(words: WordPhones) -> np.ndarray:
    """Return a number for each phone that identifies its word's pronunciation and its place."""
    sizes = np.diff(words.first)
    keys = pronunciation_keys(np.zeros(len(sizes), np.int64), words.segments.phones, words.first)

    # This adds each phone's place in its word to the word's key.
    return np.repeat(keys - words.first[:-1], sizes) + np.arange(words.first[-1])


def phone_duration_inputs(
    words: WordPhones, path: TimedPhones, means: np.ndarray, common: np.ndarray
) -> PhoneDurationInputs:
    """Return the network's inputs for each phone of `words` that is speech.

    Args:
        words: The words.
        path: One path through the utterance, on which the tempo is measured.
        means: Each phone's mean log duration, for the whole phone set.
        common: The sorted `word_keys` of the phones of common words.
    """
    phones, starts, ends = words.segments
    positions = np.arange(len(phones))
    word_indices = _word_of_each_phone(words)
    log_durations = np.log(ends - starts)

    # How much longer than usual were the two phones before, as far as the word has them?
    excess = log_durations - means[phones]
    phones_before = positions - words.first[word_indices]
    columns = []
    for distance in (1, 2):
        earlier_excess = _EARLIER_PHONE_GAIN * excess.take(positions - distance, mode="clip")
        columns.append(np.where(phones_before >= distance, earlier_excess, 0))

    word_starts = starts[words.first[:-1]]
    word_ends = ends[words.first[1:] - 1]
    tempos = _tempos(path, means, word_starts, word_ends)
    numbers = np.column_stack([*columns, tempos[word_indices]])

    categories = _categorical_inputs(words, len(means), common)
    is_speech = phones >= FIRST_SPEECH
    return PhoneDurationInputs(
        categories=categories[is_speech].astype(np.int32),
        numbers=numbers[is_speech].astype(np.float32),
        log_durations=log_durations[is_speech].astype(np.float32),
    )


def _word_of_each_phone(words: WordPhones) -> np.ndarray:
    return np.repeat(np.arange(len(words.left)), np.diff(words.first))


def _categorical_inputs(words: WordPhones, phone_count: int, common: np.ndarray) -> np.ndarray:
    """Return each phone's rows of the embeddings, in the order of `category_sizes`."""
    phones = words.segments.phones
    positions = np.arange(len(phones))
    word_indices = _word_of_each_phone(words)
    phones_before = positions - words.first[word_indices]
    phones_after = words.first[word_indices + 1] - 1 - positions

    utterance_end = phone_count
    out_of_sight = phone_count + 1
    left = np.minimum(words.left, utterance_end)[word_indices]
    right = np.minimum(words.right, utterance_end)[word_indices]

    def neighbours(offset: int) -> np.ndarray:
        """Return the phones at an offset. Only the nearest phone of the next word is in sight."""
        room = phones_before if offset < 0 else phones_after
        next_to_word = left if offset < 0 else right
        outside = np.where(room == abs(offset) - 1, next_to_word, out_of_sight)
        return np.where(room >= abs(offset), phones.take(positions + offset, mode="clip"), outside)

    def distance_to_pause(next_to_word: np.ndarray, room: np.ndarray, places: int) -> np.ndarray:
        """Return the phones up to the word's edge if a pause lies there, and otherwise `places`."""
        is_pause = (next_to_word == SILENCE) | (next_to_word == utterance_end)
        return np.where(is_pause, np.minimum(room, places - 1), places)

    place_from_start = np.minimum(phones_before, _PLACES_IN_WORD - 1)
    place_from_end = np.minimum(phones_after, _PLACES_IN_WORD - 1)

    keys = word_keys(words)
    key_indices = np.searchsorted(common, keys)
    is_common = np.append(common, 0)[key_indices] == keys

    columns = [
        phones,
        *(neighbours(offset) for offset in _NEIGHBOUR_OFFSETS),
        place_from_start * _PLACES_IN_WORD + place_from_end,
        np.minimum(phones_before + phones_after, _WORD_LENGTHS - 1),
        distance_to_pause(left, phones_before, _PLACES_AFTER_PAUSE),
        distance_to_pause(right, phones_after, _PLACES_BEFORE_PAUSE),
        np.where(is_common, key_indices, len(common)),
    ]
    first_rows = np.cumsum([0, *category_sizes(phone_count, len(common))[:-1]])
    return np.stack(columns, axis=1) + first_rows


def _tempos(
    path: TimedPhones, means: np.ndarray, word_starts: np.ndarray, word_ends: np.ndarray
) -> np.ndarray:
    """Return how much longer than usual the phones around each word are, (words, windows).

    Only those phones of the path count that lie wholly before or wholly after the word.
    """
    is_speech = path.phones >= FIRST_SPEECH
    starts = path.starts[is_speech]
    ends = path.ends[is_speech]
    excess = np.log(ends - starts) - means[path.phones[is_speech]]
    cumulative = np.append(0, np.cumsum(excess))

    # Each window has the phones from before_first up to before_end, and likewise after the word.
    before_end = np.searchsorted(ends, word_starts, "right")[:, None]
    before_first = np.maximum(before_end - _TEMPO_WINDOWS, 0)
    after_first = np.searchsorted(starts, word_ends)[:, None]
    after_end = np.minimum(after_first + _TEMPO_WINDOWS, len(excess))

    total_before = cumulative[before_end] - cumulative[before_first]
    total = total_before + cumulative[after_end] - cumulative[after_first]
    count = (before_end - before_first) + (after_end - after_first)
    return _TEMPO_GAIN * total / (count + _TEMPO_PRIOR_PHONES)
