"""Speech as it might have been recorded elsewhere: in a room, in noise, over a telephone, too loud or too quiet.

Nothing here moves a sound in time, so labels of the original fit the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ..config.settings import AugmentationSettings
from ..errors import file_error
from ..formats.audio.files import read_audio
from ..formats.audio.media_types import is_media

_SPEED_CHANGE = 0.12
_HIGHEST_SNR = 25.0
_NOISE_SECONDS, _MOST_NOISE_SECONDS = 20, 1200
_COLOURS = 24


@dataclass(frozen=True)
class Augmenter:
    """Signals are float32 at `rate`, with full scale at 1."""

    settings: AugmentationSettings
    rate: int
    random: np.random.Generator

    def happens(self, chance: float) -> bool:
        return self.random.random() < chance

    def speed(self) -> float:
        return float(
            np.exp(self.random.uniform(-1, 1) * _SPEED_CHANGE * self.happens(self.settings.speed))
        )

    def __call__(self, samples: np.ndarray, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
        """`voices` are other recordings, to make babble of."""
        settings, random = self.settings, self.random
        if self.happens(settings.reverberation):
            samples = self._reverberated(samples)
        if self.happens(settings.noise):
            ratio = 10 ** (-random.uniform(settings.lowest_snr, _HIGHEST_SNR) / 20)
            samples = samples + self.noise(len(samples), voices) * np.float32(
                ratio * active_level(samples, self.rate)
            )
        if self.happens(settings.gain):
            peak = 10 ** (random.uniform(-50, 10) / 20)
            samples = (
                np.rint(
                    np.clip(samples * np.float32(peak / (np.abs(samples).max() + 1e-9)), -1, 1)
                    * 32767
                )
                / 32767
            )
        return self._narrowed(samples) if self.happens(settings.telephone) else samples

    def noise(self, length: int, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
        """With a root mean square of 1."""
        random, kind = self.random, self.random.random()
        recorded = recorded_noises(self.settings.noises, self.rate)
        if kind < 0.15 and len(voices) > 1:
            parts = [
                _excerpt(voices[k], length, random) for k in random.integers(len(voices), size=6)
            ]
            return _unit(np.sum([_unit(each) for each in parts], axis=0))
        if 0.15 <= kind < 0.25:
            return _unit(self.music(length))
        bank = recorded if recorded and kind > 0.6 else _coloured_noises(self.rate)
        noise = _excerpt(bank[random.integers(len(bank))], length, random)
        if self.happens(0.25):  # it swells and fades
            corners = np.exp(
                random.normal(size=2 + int(length / self.rate * random.uniform(0.5, 8)))
            )
            noise = noise * np.interp(
                np.linspace(0, len(corners) - 1, length), np.arange(len(corners)), corners
            )
        return _unit(noise)

    def music(self, length: int) -> np.ndarray:
        """Three parts, each a row of notes with overtones that die away."""
        random, result = self.random, np.zeros(length, np.float32)
        for octave in range(3):
            note = int(self.rate * random.uniform(0.12, 0.8))
            times = np.arange(note, dtype=np.float32) / self.rate
            hertz = 70 * 2 ** (octave + random.integers(19, size=(-(-length // note), 1)) / 12)
            phases = (2 * np.pi * hertz).astype(np.float32) * times
            tones = np.sin(phases + np.float32(random.uniform(0, 3)) * np.sin(phases))
            result += (tones * np.exp(np.float32(-random.uniform(0, 8)) * times)).reshape(-1)[
                :length
            ]
        return result

    def _reverberated(self, samples: np.ndarray) -> np.ndarray:
        """The direct sound, then noise that falls by 60 dB in the room's reverberation time, its treble sooner."""
        random, seconds = self.random, self.random.uniform(0.15, 0.8)
        fall = 10 ** np.linspace(0, -2, int(seconds * self.rate * 2 / 3), dtype=np.float32)
        white = random.standard_normal(len(fall), np.float32)
        response = (
            np.convolve(white, np.full(4, 0.4, np.float32), "same") + white * fall**0.5
        ) * fall
        response[: int(self.rate * random.uniform(0.002, 0.012))] = 0
        response *= 10 ** (-random.uniform(-3, 15) / 20) / np.linalg.norm(response)
        response[0] = 1
        size = _fast_size(len(samples) + len(response))
        return (
            np.fft.irfft(_spectrum(samples, size) * _spectrum(response, size), norm="ortho")[
                : len(samples)
            ]
            * size**0.5
        )

    def _narrowed(self, samples: np.ndarray) -> np.ndarray:
        """Mostly to what 8 kHz can hold, and often without the bass."""
        random, size = self.random, _fast_size(len(samples) + 256)
        hertz = np.fft.rfftfreq(size, 1 / self.rate).astype(np.float32)
        top = random.uniform(3400, 4000) if self.happens(0.8) else random.uniform(4000, 7000)
        bottom = random.uniform(100, 400) if self.happens(0.5) else 1
        passed = (
            np.clip((top - hertz) / random.uniform(100, 400), 0, 1)
            * np.minimum(hertz / bottom, 1) ** 3
        )
        return np.fft.irfft(_spectrum(samples, size) * passed, norm="ortho")[: len(samples)]


def active_level(samples: np.ndarray, rate: int) -> float:
    """The root mean square of the stretches within 20 dB of the loudest, so that pauses do not lower it."""
    powers = _powers(samples, rate)
    return float(np.sqrt(powers[powers >= powers.max() / 100].mean()))


def tightly_cut(samples: np.ndarray, rate: int) -> np.ndarray:
    """Without the silence at its ends."""
    powers = _powers(samples, rate)
    loud = np.flatnonzero(powers >= powers.max() / 1000)
    return samples[loud[0] * (rate // 50) : (loud[-1] + 1) * (rate // 50)]


def noise_files(name: str) -> list[Path]:
    path = Path(name)
    files = sorted(filter(is_media, path.rglob("*"))) if path.is_dir() else [path]
    if not files:
        raise file_error(path, "holds no audio files to use as noise")
    return files


@lru_cache(maxsize=1)
def recorded_noises(name: str, rate: int) -> tuple[np.ndarray, ...]:
    """The beginning of each file in a folder, so much that all fit in memory."""
    files, noises = noise_files(name) if name else [], []
    for path in files:
        samples = read_audio(path, max_rate=rate).resampled(rate).samples
        if not samples.any():
            raise file_error(path, "is silent, and cannot serve as noise")
        noises.append(samples[: int(rate * max(_MOST_NOISE_SECONDS / len(files), 2))].copy())
    return tuple(noises)


@cache
def _coloured_noises(rate: int) -> tuple[np.ndarray, ...]:
    """From white to brown, and every other one with a few broad resonances."""
    random, size, noises = np.random.default_rng(0), _fast_size(_NOISE_SECONDS * rate), []
    octaves = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / rate), 40))
    for number in range(_COLOURS):
        ripple = np.interp(
            octaves, np.linspace(octaves[0], octaves[-1], 12), random.normal(0, 8, 12)
        ) * (number % 2)
        gains = 10 ** ((ripple - 6 * octaves * number / _COLOURS) / 20)
        noises.append(_unit(np.fft.irfft(np.fft.rfft(random.standard_normal(size)) * gains)))
    return tuple(noises)


def _powers(samples: np.ndarray, rate: int) -> np.ndarray:
    size = min(rate // 50, len(samples))
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    return np.vecdot(blocks, blocks) / size


def _excerpt(signal: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    repeated = np.tile(signal, length // len(signal) + 2) if len(signal) <= length else signal
    return repeated[random.integers(len(repeated) - length) :][:length].astype(
        np.float32, copy=False
    )


def _unit(signal: np.ndarray) -> np.ndarray:
    return (signal / (signal.std() + 1e-12)).astype(np.float32, copy=False)


def _spectrum(signal: np.ndarray, size: int) -> np.ndarray:
    return np.fft.rfft(signal, size, norm="ortho")


def _fast_size(length: int) -> int:
    """At least `length`, and a small number times a power of two."""
    unit = 1 << max(length.bit_length() - 3, 1)
    return next(unit * factor for factor in (4, 5, 6, 8) if unit * factor >= length)
