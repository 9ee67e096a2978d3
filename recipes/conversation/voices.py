"""The voices that train the detector of speech and the projection for speakers.

They are the training speakers of the folder SOURCES, which `recipes.english.sources` describes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hsmmasr import Utterance
from hsmmasr.features.endpoints import is_voiced
from hsmmasr.features.speech_detector import FRAME_RATE, runs_of
from recipes.english.sources import Sources

# Speech lies within this range below a recording's peak, and this far above its noise floor.
_SPEECH_RANGE_DB = 38
_ABOVE_FLOOR_DB = 9
# This quantile of the levels is taken for the noise floor.
_FLOOR_QUANTILE = 0.05
# A gap of fewer frames than this, such as a stop's closure, belongs to the speech around it.
_MIN_PAUSE_FRAMES = 10
# Voicing is looked for in a sound's loudest frame and so many on either side.
_VOICING_REACH_FRAMES = 5


def training_voices(sources: Sources) -> dict[str, list[Utterance]]:
    """Return the utterances of each training speaker, under a name that begins with the source."""
    corpora = {
        "librispeech": sources.single_readings + sources.librispeech_train,
        "common-voice": sources.common_voice_train,
        "speechocean762": sources.learners("train"),
        "an4": sources.an4_task.train,
    }
    voices = defaultdict(list)
    for source, corpus in corpora.items():
        for utterance in corpus:
            voices[f"{source} {utterance.speaker}"].append(utterance)
    return dict(voices)


def frame_levels(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return the level of each of the detector's whole frames, in decibels."""
    size = rate // FRAME_RATE
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    return 10 * np.log10(frames.var(axis=1) + 1e-12)


def level_range(levels: np.ndarray) -> float:
    """Return how many decibels a recording's peak lies above its noise floor."""
    return float(levels.max() - np.quantile(levels, _FLOOR_QUANTILE))


def label_speech(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return which of the detector's frames hold speech, in a recording that has little noise.

    A loud sound is speech if it is voiced where it is loudest. Clicks and breaths are not.
    """
    levels = frame_levels(samples, rate)
    floor = np.quantile(levels, _FLOOR_QUANTILE)
    is_speech = levels > max(levels.max() - _SPEECH_RANGE_DB, floor + _ABOVE_FLOOR_DB)
    for first, end in runs_of(~is_speech):
        if end - first < _MIN_PAUSE_FRAMES and first > 0 and end < len(levels):
            is_speech[first:end] = True

    size = rate // FRAME_RATE
    for first, end in runs_of(is_speech):
        if end - first < FRAME_RATE:
            loudest = first + levels[first:end].argmax()
            start = max(loudest - _VOICING_REACH_FRAMES, 0)
            vowel = samples[start * size : (loudest + _VOICING_REACH_FRAMES) * size]
            is_speech[first:end] = is_voiced(vowel, rate)
    return is_speech


def coloured(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the samples through a random smooth filter, as of another microphone."""
    spectrum = np.fft.rfft(samples)
    gains_db = random.normal(0, random.uniform(0, 8), 7)
    positions = np.sqrt(np.linspace(0, 1, len(spectrum))) * (len(gains_db) - 1)
    gains = 10 ** (np.interp(positions, np.arange(len(gains_db)), gains_db) / 20)
    return np.fft.irfft(spectrum * gains, len(samples)).astype(np.float32)


def spread_sample(utterances: Sequence[Utterance], count: int) -> list[Utterance]:
    """Return up to `count` of the utterances, evenly spread."""
    return list(utterances[:: max(len(utterances) // count, 1)][:count])
