"""Data augmentation: reverberation, noise, a telephone's band, and too high or too low a level.

Nothing here moves a sound in time, so the labels of the original also fit the result. Signals are
float32, with full scale at 1. A constant that is a pair is a range that values are drawn from
uniformly; a wider range would give more varied and harder speech.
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

# The largest change in the logarithm of the speed.
_MAX_SPEED_CHANGE = 0.12
# The signal-to-noise ratio is drawn between the setting `lowest_snr` and this.
_HIGHEST_SNR_DB = 25.0
# The peak level relative to full scale. The top of the range clips, and the bottom leaves few bits.
_PEAK_DB = (-50, 10)
_INT16_MAX = 32767

# One draw from 0 to 1 chooses the kind of noise. Coloured noise takes what these leave.
_BABBLE_BELOW = 0.15
_MUSIC_BELOW = 0.25
_RECORDED_ABOVE = 0.6
# Babble is the sum of this many excerpts of speech.
_BABBLE_VOICES = 6
# With this probability a noise swells and fades, through so many random levels a second.
_FLUCTUATION_CHANCE = 0.25
_FLUCTUATIONS_PER_SECOND = (0.5, 8)

# Music has this many parts, each an octave above the one before.
_MUSIC_PARTS = 3
# The lowest part draws its notes from so many semitones, upwards from this frequency.
_LOWEST_NOTE_HZ = 70
_SEMITONES_PER_PART = 19
_NOTE_SECONDS = (0.12, 0.8)
# A note modulates its own phase by this index. A larger one gives it more overtones.
_MODULATION_INDEX = (0, 3)
_NOTE_DECAY_PER_SECOND = (0, 8)

# The time in which a room's sound falls by 60 dB.
_REVERBERATION_SECONDS = (0.15, 0.8)
_FIRST_ECHO_SECONDS = (0.002, 0.012)
_DIRECT_TO_REVERBERANT_DB = (-3, 15)
# A moving average over a few samples takes the treble out of the slower part of the echo.
_ECHO_LOW_PASS = np.full(4, 0.4, np.float32)

# A narrowed band mostly ends where 8 kHz sampling would end it, and often lacks the bass.
_TELEPHONE_CHANCE = 0.8
_TELEPHONE_CUTOFF_HZ = (3400, 4000)
_WIDER_CUTOFF_HZ = (4000, 7000)
_ROLL_OFF_HZ = (100, 400)
_BASS_CUT_CHANCE = 0.5
_BASS_CUTOFF_HZ = (100, 400)
# These zeros follow the signal, so that the filter's ringing does not wrap around to its start.
_FILTER_PADDING_SAMPLES = 256

# Levels are measured in blocks of 20 ms.
_BLOCKS_PER_SECOND = 50
# A block is active speech if its power is within this ratio of the loudest block's, which is 20 dB.
_ACTIVE_POWER_RATIO = 100
# A block is silence if its power is beyond this ratio, which is 30 dB.
_SILENCE_POWER_RATIO = 1000

# The user's noises share this much time, so that all fit in memory. Each still gets the minimum.
_TOTAL_RECORDED_SECONDS = 1200
_MIN_RECORDED_SECONDS = 2

# So many coloured noises of about this length are made once, and excerpts are drawn from them.
_COLOURED_NOISES = 24
_COLOURED_NOISE_SECONDS = 20
# Brown noise falls this steeply. Below the given frequency, all the noises are flat.
_BROWN_DB_PER_OCTAVE = 6
_FLAT_BELOW_HZ = 40
# Resonances come from random gains with this deviation, at so many evenly spaced pitches.
_RESONANCE_DB = 8
_RESONANCE_POINTS = 12


@dataclass(frozen=True)
class Augmenter:
    """Alters signals of the sample rate `rate` at random, with the probabilities of `settings`."""

    settings: AugmentationSettings
    rate: int
    random: np.random.Generator

    def happens(self, chance: float) -> bool:
        """Return True with the probability `chance`."""
        return self.random.random() < chance

    def speed(self) -> float:
        """Draw the speed to play a recording at. The caller applies it, since it moves sounds."""
        log_speed = self.random.uniform(-1, 1) * _MAX_SPEED_CHANGE
        if not self.happens(self.settings.speed):
            return 1.0
        return float(np.exp(log_speed))

    def __call__(self, samples: np.ndarray, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Return the samples altered. `voices` are other recordings, to make babble of."""
        if self.happens(self.settings.reverberation):
            samples = self._add_reverberation(samples)
        if self.happens(self.settings.noise):
            samples = self._add_noise(samples, voices)
        if self.happens(self.settings.gain):
            samples = self._change_gain(samples)
        if self.happens(self.settings.telephone):
            samples = self._narrow_band(samples)
        return samples

    def noise(self, length: int, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Return `length` samples of a random kind of noise, with a root mean square of 1."""
        draw = self.random.random()
        if draw < _BABBLE_BELOW and len(voices) > 1:
            return _normalize_level(self._babble(length, voices))
        if _BABBLE_BELOW <= draw < _MUSIC_BELOW:
            return _normalize_level(self.music(length))
        return self.ambient_noise(length, recorded=draw > _RECORDED_ABOVE)

    def ambient_noise(self, length: int, *, recorded: bool) -> np.ndarray:
        """Return coloured noise or, if the settings name any, a `recorded` one, at a level of 1."""
        noises = recorded_noises(self.settings.noises, self.rate)
        if not (noises and recorded):
            noises = _coloured_noises(self.rate)
        noise = self._excerpt(noises[self.random.integers(len(noises))], length)
        if self.happens(_FLUCTUATION_CHANCE):
            noise = noise * self._fluctuating_gain(length)
        return _normalize_level(noise)

    def music(self, length: int) -> np.ndarray:
        """Return `length` samples of synthetic music in several parts."""
        music = np.zeros(length, np.float32)
        for octave in range(_MUSIC_PARTS):
            music += self._melody(length, octave)
        return music

    def _melody(self, length: int, octave: int) -> np.ndarray:
        """Return a row of random notes of equal length, which have overtones and die away."""
        note_length = int(self.rate * self.random.uniform(*_NOTE_SECONDS))
        note_count = -(-length // note_length)
        semitones = self.random.integers(_SEMITONES_PER_PART, size=(note_count, 1))
        hertz = _LOWEST_NOTE_HZ * 2 ** (octave + semitones / 12)

        # Each note is one row.
        times = np.arange(note_length, dtype=np.float32) / self.rate
        phases = (2 * np.pi * hertz).astype(np.float32) * times
        modulation = np.float32(self.random.uniform(*_MODULATION_INDEX))
        decay = np.float32(self.random.uniform(*_NOTE_DECAY_PER_SECOND))
        notes = np.sin(phases + modulation * np.sin(phases)) * np.exp(-decay * times)
        return notes.reshape(-1)[:length]

    def _babble(self, length: int, voices: Sequence[np.ndarray]) -> np.ndarray:
        speakers = self.random.integers(len(voices), size=_BABBLE_VOICES)
        excerpts = [_normalize_level(self._excerpt(voices[k], length)) for k in speakers]
        return np.sum(excerpts, axis=0)

    def _excerpt(self, signal: np.ndarray, length: int) -> np.ndarray:
        """Return `length` samples from a random place in a signal, which is repeated if short."""
        if len(signal) <= length:
            signal = np.tile(signal, length // len(signal) + 2)
        start = self.random.integers(len(signal) - length)
        return signal[start : start + length].astype(np.float32, copy=False)

    def _fluctuating_gain(self, length: int) -> np.ndarray:
        """Return a gain for each of `length` samples, which moves between random levels."""
        per_second = self.random.uniform(*_FLUCTUATIONS_PER_SECOND)
        level_count = 2 + int(length / self.rate * per_second)
        levels = np.exp(self.random.normal(size=level_count))
        positions = np.linspace(0, level_count - 1, length)
        return np.interp(positions, np.arange(level_count), levels)

    def _add_noise(self, samples: np.ndarray, voices: Sequence[np.ndarray]) -> np.ndarray:
        snr_db = self.random.uniform(self.settings.lowest_snr, _HIGHEST_SNR_DB)
        noise = self.noise(len(samples), voices)
        noise_level = _amplitude_ratio(-snr_db) * active_level(samples, self.rate)
        return samples + noise * np.float32(noise_level)

    def _change_gain(self, samples: np.ndarray) -> np.ndarray:
        """Return the samples at a random level, clipped and rounded as a 16-bit recording is."""
        peak = _amplitude_ratio(self.random.uniform(*_PEAK_DB))
        gain = np.float32(peak / (np.abs(samples).max() + 1e-9))
        clipped = np.clip(samples * gain, -1, 1)
        return np.rint(clipped * _INT16_MAX) / _INT16_MAX

    def _add_reverberation(self, samples: np.ndarray) -> np.ndarray:
        response = self._room_response()
        size = _fast_fft_size(len(samples) + len(response))
        spectrum = _spectrum(samples, size) * _spectrum(response, size)
        # The product of two normalized spectra has been divided by √size once too often.
        return np.fft.irfft(spectrum, norm="ortho")[: len(samples)] * size**0.5

    def _room_response(self) -> np.ndarray:
        """Return a random room's impulse response: the direct sound, and then decaying noise."""
        # The response ends once it has fallen by 40 dB, after two thirds of the reverberation time.
        seconds = self.random.uniform(*_REVERBERATION_SECONDS)
        length = int(seconds * self.rate * 2 / 3)
        envelope = 10 ** np.linspace(0, -2, length, dtype=np.float32)

        # The treble dies away sooner than the bass.
        white = self.random.standard_normal(length, np.float32)
        bass = np.convolve(white, _ECHO_LOW_PASS, "same")
        response = (bass + white * envelope**0.5) * envelope

        first_echo = int(self.rate * self.random.uniform(*_FIRST_ECHO_SECONDS))
        response[:first_echo] = 0
        direct_db = self.random.uniform(*_DIRECT_TO_REVERBERANT_DB)
        response *= _amplitude_ratio(-direct_db) / np.linalg.norm(response)
        response[0] = 1
        return response

    def _narrow_band(self, samples: np.ndarray) -> np.ndarray:
        """Return the samples through a random band-pass filter, mostly that of a telephone."""
        if self.happens(_TELEPHONE_CHANCE):
            upper_cutoff = self.random.uniform(*_TELEPHONE_CUTOFF_HZ)
        else:
            upper_cutoff = self.random.uniform(*_WIDER_CUTOFF_HZ)
        lower_cutoff = 1.0  # This removes only the DC offset.
        if self.happens(_BASS_CUT_CHANCE):
            lower_cutoff = self.random.uniform(*_BASS_CUTOFF_HZ)
        roll_off = self.random.uniform(*_ROLL_OFF_HZ)

        size = _fast_fft_size(len(samples) + _FILTER_PADDING_SAMPLES)
        hertz = np.fft.rfftfreq(size, 1 / self.rate).astype(np.float32)
        low_pass = np.clip((upper_cutoff - hertz) / roll_off, 0, 1)
        high_pass = np.minimum(hertz / lower_cutoff, 1) ** 3
        spectrum = _spectrum(samples, size) * (low_pass * high_pass)
        return np.fft.irfft(spectrum, norm="ortho")[: len(samples)]


def active_level(samples: np.ndarray, rate: int) -> float:
    """Return the root mean square of the loud parts of a signal, which pauses do not lower."""
    powers = _block_powers(samples, rate)
    is_active = powers >= powers.max() / _ACTIVE_POWER_RATIO
    return float(np.sqrt(powers[is_active].mean()))


def trim_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return a signal without the silence at its two ends."""
    powers = _block_powers(samples, rate)
    loud_blocks = np.flatnonzero(powers >= powers.max() / _SILENCE_POWER_RATIO)
    block_size = rate // _BLOCKS_PER_SECOND
    return samples[loud_blocks[0] * block_size : (loud_blocks[-1] + 1) * block_size]


def noise_files(name: str) -> list[Path]:
    """Return the audio files under the folder `name`, or that one file if it is not a folder."""
    path = Path(name)
    if not path.is_dir():
        return [path]

    files = sorted(filter(is_media, path.rglob("*")))
    if not files:
        raise file_error(path, "holds no audio files to use as noise")
    return files


@lru_cache(maxsize=1)
def recorded_noises(name: str, rate: int) -> tuple[np.ndarray, ...]:
    """Return the beginning of each of the `noise_files` at a sample rate. The name may be empty."""
    if not name:
        return ()
    files = noise_files(name)
    seconds_per_file = max(_TOTAL_RECORDED_SECONDS / len(files), _MIN_RECORDED_SECONDS)

    noises = []
    for path in files:
        samples = read_audio(path, max_rate=rate).resampled(rate).samples
        if not samples.any():
            raise file_error(path, "is silent, and cannot serve as noise")
        # A view would keep the whole recording in memory.
        noises.append(samples[: int(rate * seconds_per_file)].copy())
    return tuple(noises)


@cache
def _coloured_noises(rate: int) -> tuple[np.ndarray, ...]:
    """Return noises from white to brown, of which every second has a few broad resonances."""
    random = np.random.default_rng(0)
    size = _fast_fft_size(_COLOURED_NOISE_SECONDS * rate)
    octaves = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / rate), _FLAT_BELOW_HZ))
    resonance_octaves = np.linspace(octaves[0], octaves[-1], _RESONANCE_POINTS)

    noises = []
    for index in range(_COLOURED_NOISES):
        gains_db = -_BROWN_DB_PER_OCTAVE * octaves * index / _COLOURED_NOISES
        resonances_db = random.normal(0, _RESONANCE_DB, _RESONANCE_POINTS)
        if index % 2 == 1:
            gains_db += np.interp(octaves, resonance_octaves, resonances_db)

        spectrum = np.fft.rfft(random.standard_normal(size)) * 10 ** (gains_db / 20)
        noises.append(_normalize_level(np.fft.irfft(spectrum)))
    return tuple(noises)


def _block_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return the mean square of each whole block of 20 ms. A shorter signal is one block."""
    size = min(rate // _BLOCKS_PER_SECOND, len(samples))
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    return np.vecdot(blocks, blocks) / size


def _amplitude_ratio(decibels: float) -> float:
    return 10 ** (decibels / 20)


def _normalize_level(signal: np.ndarray) -> np.ndarray:
    """Return a signal in float32, scaled to a standard deviation of 1."""
    return (signal / (signal.std() + 1e-12)).astype(np.float32, copy=False)


def _spectrum(signal: np.ndarray, size: int) -> np.ndarray:
    # NumPy transforms in single precision only if it also normalizes.
    return np.fft.rfft(signal, size, norm="ortho")


def _fast_fft_size(length: int) -> int:
    """Return a size of at least `length` that is a small number times a power of two."""
    power_of_two = 1 << max(length.bit_length() - 3, 1)
    sizes = (power_of_two * factor for factor in (4, 5, 6, 8))
    return next(size for size in sizes if size >= length)
