"""The encoder's outputs for made-up conversations among the training voices.

The encoder's attention carries something of each voice into the frames of the others. So voices are
encoded side by side, as they will be in a conversation, and the projection learns to ignore that.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsmmasr import Utterance
from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.features.augmentation import Augmenter, active_level
from hsmmasr.features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES, WINDOW_FRAMES, Encoder
from hsmmasr.features.speech_detector import runs_of
from hsmmasr.speakers.blocks import BLOCK_FRAMES, block_means
from hsmmasr.types.audio import Audio
from recipes.conversation.voices import coloured, label_speech
from recipes.english.utterances import read_samples

# At each of these speeds, a speaker counts as another voice.
SPEEDS = (0.9, 1.0, 1.1)
# A voice gives this many excerpts, each of at most so many blocks.
_EXCERPTS_PER_VOICE = 4
_MAX_EXCERPT_BLOCKS = 17
# The voices of a conversation differ in level by up to this much.
_LEVEL_RANGE_DB = 12
# Half of the conversations are altered as a whole, and these settings say how.
_ALTERED_SHARE = 0.5
_AUGMENTATION = {"lowest_snr": 8.0, "telephone": 0.4, "reverberation": 0.4, "gain": 0.1}
# The label of a block without speech.
NO_VOICE = -1

_BLOCK_SAMPLES = BLOCK_FRAMES * FRAME_SAMPLES


@dataclass(frozen=True)
class Excerpt:
    """Whole blocks of one voice, at a level of 1, and which of them are mostly speech."""

    voice: int
    samples: np.ndarray
    is_speech: np.ndarray


def encode_conversations(
    voices: Mapping[str, Sequence[Utterance]],
    encoder: Encoder,
    layers: Sequence[int],
    noise_folder: Path,
    *,
    apart: bool,
) -> dict[str, np.ndarray]:
    """Return a row for each block of speech.

    The voices of a conversation share a room and a line. If they are `apart`, each excerpt has its
    own instead, and its own microphone.

    Returns:
        `means`, of shape (blocks, layers · width), and the number of each block's `voice`.
    """
    random = np.random.default_rng(int(apart))
    settings = AugmentationSettings(noises=str(noise_folder), **_AUGMENTATION)
    augmenter = Augmenter(settings, ENCODER_RATE, random)

    excerpts = []
    for speaker, utterances in enumerate(voices.values()):
        excerpts += _excerpts_of(speaker, utterances, random)
    random.shuffle(excerpts)
    if apart:
        excerpts = [_in_own_channel(excerpt, augmenter) for excerpt in excerpts]

    columns: dict[str, list[np.ndarray]] = {"means": [], "voice": []}
    for samples, excerpt_of_block in _conversations(excerpts, random):
        if not apart and augmenter.happens(_ALTERED_SHARE):
            samples = augmenter(samples)
        hidden = np.vstack(list(encoder.windows(samples, layers)))

        is_speech = excerpt_of_block != NO_VOICE
        numbers = excerpt_of_block[is_speech]
        columns["means"].append(block_means(hidden)[is_speech].astype(np.float16))
        columns["voice"].append(np.array([excerpts[number].voice for number in numbers], int))
    return {name: np.concatenate(parts) for name, parts in columns.items()}


def _excerpts_of(
    speaker: int, utterances: Sequence[Utterance], random: np.random.Generator
) -> Iterator[Excerpt]:
    """Yield a speaker's excerpts at each speed, which as far as possible share no words."""
    pieces = []
    for index in random.permutation(len(utterances)):
        samples = read_samples(utterances[index])
        speech_runs = runs_of(label_speech(samples, ENCODER_RATE))
        if len(speech_runs):
            spoken = samples[speech_runs[0, 0] * FRAME_SAMPLES : speech_runs[-1, 1] * FRAME_SAMPLES]
            count = -(-len(spoken) // (_MAX_EXCERPT_BLOCKS * _BLOCK_SAMPLES))
            level = active_level(samples, ENCODER_RATE)
            pieces += np.array_split(spoken / level, count)[:_EXCERPTS_PER_VOICE]
        if len(pieces) >= len(SPEEDS) * _EXCERPTS_PER_VOICE:
            break

    for number, speed in enumerate(SPEEDS):
        for index in random.permutation(len(pieces))[:_EXCERPTS_PER_VOICE]:
            played = Audio(pieces[index], round(speed * ENCODER_RATE)).resampled(ENCODER_RATE)
            samples = np.pad(played.samples, (0, -len(played.samples) % _BLOCK_SAMPLES))
            speech_shares = block_means(label_speech(samples, ENCODER_RATE))[:, 0]
            yield Excerpt(speaker * len(SPEEDS) + number, samples, speech_shares > 0.5)


def _in_own_channel(excerpt: Excerpt, augmenter: Augmenter) -> Excerpt:
    samples = augmenter(coloured(excerpt.samples, augmenter.random))
    return replace(excerpt, samples=samples / (active_level(samples, ENCODER_RATE) + 1e-9))


def _conversations(
    excerpts: Sequence[Excerpt], random: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Join excerpts to fill the encoder's window. Yield the samples, and each block's excerpt."""
    samples: list[np.ndarray] = []
    labels: list[int] = []
    for number, excerpt in enumerate(excerpts):
        if (len(labels) + len(excerpt.is_speech)) * BLOCK_FRAMES > WINDOW_FRAMES:
            yield np.concatenate(samples), np.array(labels)
            samples = []
            labels = []

        gain = np.float32(10 ** (-random.uniform(0, _LEVEL_RANGE_DB) / 20))
        samples.append(gain * excerpt.samples)
        labels += np.where(excerpt.is_speech, number, NO_VOICE).tolist()
    yield np.concatenate(samples), np.array(labels)
