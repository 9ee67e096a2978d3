"""The examples of fine-tuning: excerpts of a few seconds, which are cut anew in each epoch.

An excerpt holds whole words. Short excerpts keep the memory the same for any recording, and let a
small batch hold several voices.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...config.settings import Settings
from ...features.analysis import analyzer_for
from ...features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES, normalizing_gain
from ...runtime.parallel import Workers, ordered_map
from ..encoder.outputs import ShardUtterance
from .inputs import Example, altered_input, batches_by_length
from .targets import AlignedUtterance, AlignedWord, Alphabet

# An excerpt takes words up to a length that is drawn from this range, in seconds.
_EXCERPT_SECONDS = (2.0, 8.0)
# It ends at a pause of this length, since long pauses cost time and teach little.
_MAX_PAUSE_SECONDS = 1.0
# It keeps some of the pause on either side, of this length on average.
_MEAN_MARGIN_SECONDS = 0.25
# No excerpt is longer than this, though a long noise or a wrong alignment may make such a "word".
_MAX_SECONDS = 15.0

# No utterance is heard more often than this in an epoch, since it would be learned by heart.
_MAX_REPEATS = 2.5

# Excerpts of like length share a batch. Their lengths are blurred by this deviation of the
# logarithm first, so that the batches differ between epochs.
_LENGTH_JITTER = 0.05


@dataclass(frozen=True)
class Excerpt:
    """Some words of an utterance, within its frames from `start` up to `end`."""

    utterance: AlignedUtterance
    words: Sequence[AlignedWord]
    start: int
    end: int


class ExcerptSource:
    """Cuts aligned utterances into batches of excerpts, and turns those into examples.

    Args:
        utterances: The utterances, whose samples `save_samples` has saved.
        alphabet: The symbols to spell their words in.
        settings: The settings of the run.
        first_center: The time in seconds at the centre of the encoder's first frame.
    """

    def __init__(
        self,
        utterances: Sequence[AlignedUtterance],
        alphabet: Alphabet,
        settings: Settings,
        first_center: float,
    ) -> None:
        self._utterances = utterances
        self._repeats = _repeats_by_speaker(utterances)
        self._alphabet = alphabet
        self._augmentation = settings.augmentation
        self._analyzer = analyzer_for(settings.features)
        self._first_center = first_center

    def draw_batches(self, random: np.random.Generator) -> list[list[Excerpt]]:
        """Return an epoch's batches in a random order. They hold as much speech as the corpus."""
        excerpts = []
        for utterance, repeats in zip(self._utterances, self._repeats, strict=True):
            # With 1.3 repeats, an utterance is heard once, and again with a probability of 0.3.
            for _ in range(int(repeats + random.random())):
                excerpts += self._cut(utterance, random)
        if not excerpts:
            return self.draw_batches(random)

        frames = np.array([excerpt.end - excerpt.start for excerpt in excerpts])
        jitter = random.lognormal(0, _LENGTH_JITTER, len(excerpts))
        batches = batches_by_length(frames * jitter / self._analyzer.frame_rate)
        random.shuffle(batches)
        return [[excerpts[index] for index in batch] for batch in batches]

    def _cut(self, utterance: AlignedUtterance, random: np.random.Generator) -> list[Excerpt]:
        """Divide an utterance's words among excerpts of random lengths."""
        frame_rate = self._analyzer.frame_rate
        words = utterance.words

        excerpts = []
        first = 0
        while first < len(words):
            latest_end = words[first].start + frame_rate * random.uniform(*_EXCERPT_SECONDS)
            after = first + 1
            while after < len(words) and words[after].end <= latest_end:
                if words[after].start - words[after - 1].end > frame_rate * _MAX_PAUSE_SECONDS:
                    break
                after += 1

            # The margins reach into the pauses, but not into the neighbouring words.
            earliest = words[first - 1].end if first else 0
            latest = words[after].start if after < len(words) else len(utterance.states)
            margins = np.rint(frame_rate * random.exponential(_MEAN_MARGIN_SECONDS, 2))
            start = max(words[first].start - int(margins[0]), earliest)
            end = min(words[after - 1].end + int(margins[1]), latest)

            end = min(end, start + round(frame_rate * _MAX_SECONDS))
            excerpts.append(Excerpt(utterance, words[first:after], start, end))
            first = after
        return excerpts

    def example(self, excerpt: Excerpt, random: np.random.Generator) -> Example:
        """Read an excerpt's audio and alter it, and label the frames that it will have."""
        frame_rate = self._analyzer.frame_rate
        first_sample = round(excerpt.start / frame_rate * ENCODER_RATE)
        end_sample = round(excerpt.end / frame_rate * ENCODER_RATE)
        samples = load_samples(excerpt.utterance.source)[first_sample:end_sample].astype(np.float32)

        altered = altered_input(samples, self._augmentation, random)
        altered = replace(altered, first_frame=first_sample // FRAME_SAMPLES)

        # Each frame gets the state at the same moment of the original.
        played_seconds = self._first_center + altered.positions * FRAME_SAMPLES / ENCODER_RATE
        seconds = altered.speed * played_seconds - self._analyzer.centers(1)
        frames = excerpt.start + np.rint(seconds * frame_rate).astype(np.int64)
        return Example(
            input=altered,
            states=excerpt.utterance.states.take(frames, mode="clip"),
            symbols=self._alphabet.spell(word.phones for word in excerpt.words),
        )


def _repeats_by_speaker(utterances: Sequence[AlignedUtterance]) -> list[float]:
    """Return how often each utterance is heard in an epoch, on average.

    A corpus is often a few people who talk for long, and many who say little. It is those many who
    prepare the encoder for new voices. So a speaker's share of an epoch follows the square root of
    the length of their speech. Utterances that name no speaker count as one speaker's.
    """
    speakers = [utterance.source.utterance.speaker for utterance in utterances]
    frames = Counter[str | None]()
    for speaker, utterance in zip(speakers, utterances, strict=True):
        frames[speaker] += len(utterance.states)

    scale = frames.total() / sum(math.sqrt(count) for count in frames.values())
    return [min(scale / math.sqrt(frames[speaker]), _MAX_REPEATS) for speaker in speakers]


def save_samples(utterances: Sequence[ShardUtterance], settings: Settings, jobs: Workers) -> None:
    """Save the utterances' audio at the encoder's rate, so that no epoch has to decode it."""
    list(ordered_map(partial(_save_samples_of, settings=settings), utterances, jobs))


def load_samples(utterance: ShardUtterance) -> np.ndarray:
    """Return the audio that `save_samples` saved, as memory-mapped float16."""
    return utterance.shard.load(_array_name(utterance))


def _save_samples_of(utterance: ShardUtterance, settings: Settings) -> None:
    if not utterance.shard.has_array(_array_name(utterance)):
        samples = utterance.encoder_samples(settings.features, settings.augmentation)
        # At this level, even a very quiet recording keeps the full precision of float16.
        normalized = (samples - samples.mean()) * normalizing_gain(samples)
        utterance.shard.save(_array_name(utterance), normalized.astype(np.float16))


def _array_name(utterance: ShardUtterance) -> str:
    return f"samples-for-encoder-{utterance.index}"
