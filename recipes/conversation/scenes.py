"""Scenes that the detector of speech is trained on: voices, music and noises, mixed at random.

Their labels come from the levels of the clean voices, and not from any person.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.features.augmentation import Augmenter, active_level
from hsmmasr.features.speech_detector import FRAME_RATE, RATE
from hsmmasr.types.audio import Audio
from recipes.conversation.voices import coloured

SCENE_FRAMES = 12 * FRAME_RATE
_FRAME_SAMPLES = RATE // FRAME_RATE
_SCENE_SAMPLES = SCENE_FRAMES * _FRAME_SAMPLES

# The columns of the labels.
_SPEECH = 0
_MUSIC = 1

# The share of scenes in which nobody speaks.
_SPEECHLESS_SHARE = 0.25
# An excerpt of speech is played at one of these speeds, which makes other voices of it.
_SPEEDS = (0.8, 0.9, 1.0, 1.0, 1.0, 1.1, 1.25, 1.4)
# The voices of a scene differ in level by up to this much.
_VOICE_RANGE_DB = 25
# The quietest of them lies this far above the background.
_SNR_DB = (-6, 35)
# How often each kind of other sound is drawn.
_SOUND_SHARES = {
    "instruments": 0.33,
    "synthesizer": 0.03,
    "beeps": 0.05,
    "knocks": 0.1,
    "recorded noise": 0.22,
    "coloured noise": 0.27,
}


@dataclass(frozen=True)
class LabelledSpeech:
    """A clean recording at the detector's rate, and which of its frames are speech."""

    samples: np.ndarray
    is_speech: np.ndarray


class SceneMaker:
    """Mixes scenes of `SCENE_FRAMES` frames.

    Args:
        speech: The clean recordings.
        music: One long signal of music, at the detector's rate.
        noise_folder: The recorded noises.
        random: The source of every choice.
    """

    def __init__(
        self,
        speech: Sequence[LabelledSpeech],
        music: np.ndarray,
        noise_folder: Path,
        random: np.random.Generator,
    ) -> None:
        self._speech = speech
        self._music = music
        self._random = random

        room = AugmentationSettings(noise=0, gain=0, telephone=0, reverberation=0.35)
        line = AugmentationSettings(noise=0, reverberation=0, noises=str(noise_folder))
        self._room = Augmenter(room, RATE, random)
        self._line = Augmenter(line, RATE, random)

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a scene's samples, and which frames hold speech and music, as (frames, 2)."""
        random = self._random
        samples, labels, quietest_db = self._foreground()
        samples = self._room(samples)

        background, is_music = self._other_sound(_SCENE_SAMPLES)
        labels[:, _MUSIC] |= is_music
        samples = samples + _amplitude(quietest_db - random.uniform(*_SNR_DB)) * background
        samples = self._line(coloured(samples, random))

        # A clip may be short, and begin or end anywhere.
        if random.random() < 0.25:
            first = random.integers(SCENE_FRAMES // 2)
            end = first + round(FRAME_RATE * _log_uniform(0.3, 6, random))
            is_kept = (np.arange(SCENE_FRAMES) >= first) & (np.arange(SCENE_FRAMES) < end)
            samples = samples * is_kept.repeat(_FRAME_SAMPLES)
            labels[~is_kept] = False
        return samples.astype(np.float32), labels

    def _foreground(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return voices and other sounds in turn, their labels, and the quietest voice's level."""
        random = self._random
        samples = np.zeros(_SCENE_SAMPLES, np.float32)
        labels = np.zeros((SCENE_FRAMES, 2), bool)
        speech_share = 0.0 if random.random() < _SPEECHLESS_SHARE else random.choice([0.6, 1])
        range_db = _VOICE_RANGE_DB * random.random() ** 2

        frame = random.integers(FRAME_RATE)
        while frame < SCENE_FRAMES:
            frames = min(round(FRAME_RATE * _log_uniform(0.2, 8, random)), SCENE_FRAMES - frame)
            if random.random() < speech_share:
                sound, is_speech = self._voice(frames)
                labels[frame : frame + len(is_speech), _SPEECH] = is_speech
                level_db = -random.uniform(0, range_db)
            else:
                sound, is_music = self._other_sound(frames * _FRAME_SAMPLES)
                labels[frame : frame + frames, _MUSIC] = is_music
                level_db = random.uniform(-25, 6)

            start = frame * _FRAME_SAMPLES
            samples[start : start + len(sound)] = _amplitude(level_db) * sound
            gap_seconds = _log_uniform(0.02, 4, random)
            frame += len(sound) // _FRAME_SAMPLES + round(FRAME_RATE * gap_seconds)
        return samples, labels, -range_db

    def _voice(self, frames: int) -> tuple[np.ndarray, np.ndarray]:
        """Return at most so many frames of a recording at a level of 1, with their labels."""
        random = self._random
        recording = self._speech[random.integers(len(self._speech))]
        speed = random.choice(_SPEEDS)

        length = min(int(frames * speed), len(recording.is_speech))
        first = random.integers(len(recording.is_speech) - length + 1)
        excerpt = recording.samples[first * _FRAME_SAMPLES : (first + length) * _FRAME_SAMPLES]
        played = Audio(excerpt, round(RATE * speed)).resampled(RATE).samples

        played_frames = min(len(played) // _FRAME_SAMPLES, frames)
        labels = recording.is_speech[first + (speed * np.arange(played_frames)).astype(int)]
        level = active_level(recording.samples, RATE)
        return played[: played_frames * _FRAME_SAMPLES] / level, labels

    def _other_sound(self, length: int) -> tuple[np.ndarray, bool]:
        """Return a sound that is not speech, at a level of about 1, and whether it is music."""
        random = self._random
        kind = random.choice(list(_SOUND_SHARES), p=list(_SOUND_SHARES.values()))
        if kind == "instruments":
            start = random.integers(len(self._music) - length)
            sound = self._music[start : start + length]
        elif kind == "synthesizer":
            sound = self._line.music(length)
        elif kind == "beeps":
            sound = self._beeps(length)
        elif kind == "knocks":
            sound = self._knocks(length)
        else:
            sound = self._line.ambient_noise(length, recorded=kind == "recorded noise")

        is_music = kind in ("instruments", "synthesizer", "beeps")
        return sound / (active_level(sound, RATE) + 1e-9), is_music

    def _beeps(self, length: int) -> np.ndarray:
        """Return steady tones, as of a telephone or of a simple synthesizer."""
        random = self._random
        tone_samples = round(RATE * _log_uniform(0.1, 1.5, random))
        tone_count = -(-length // tone_samples)
        times = np.arange(tone_samples) / RATE
        harmonics = np.arange(1, random.choice([2, 4, 30]), random.integers(1, 3))
        slope = random.uniform(0.5, 2)

        tones = np.zeros((tone_count, tone_samples))
        for _ in range(random.integers(1, 3)):
            pitches = np.exp(random.uniform(np.log(100), np.log(1500), (tone_count, 1)))
            for harmonic in harmonics:
                amplitudes = (harmonic * pitches < RATE / 2) / harmonic**slope
                tones += amplitudes * np.sin(np.float32(2 * np.pi * harmonic * pitches * times))
        tones[:, round(tone_samples * random.uniform(0.4, 1.2)) :] = 0
        return tones.reshape(-1)[:length]

    def _knocks(self, length: int) -> np.ndarray:
        """Return bursts of noise that swell and die away, as knocks, rustles and breaths do."""
        random = self._random
        times = np.arange(length, dtype=np.float32) / RATE
        envelope = np.zeros(length, np.float32)
        for peak in random.uniform(0, times[-1], 1 + random.poisson(1.5 * times[-1])):
            attack = _log_uniform(0.001, 0.15, random)
            decay = _log_uniform(0.005, 0.2, random)
            distances = np.maximum((peak - times) / attack, (times - peak) / decay)
            envelope += random.lognormal() * np.exp(-np.minimum(distances, 30))
        return coloured(self._line.ambient_noise(length, recorded=False), random) * envelope


def _amplitude(decibels: float) -> np.float32:
    return np.float32(10 ** (decibels / 20))


def _log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
