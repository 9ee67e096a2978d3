"""Whether a short piece of audio is periodic, as a voice is and as a breath or a click is not."""

from __future__ import annotations

import numpy as np

# Long enough for three periods of a low voice, and short enough for its pitch to be steady.
_FRAME_SECONDS = 0.05
_PITCH_RANGE_HZ = (70, 400)
# Below this band lie hum and rumble, and above it a voice is no longer periodic.
_BAND_HZ = (150, 2000)
# Noise in that band seldom reaches half of a perfect correlation, and a vowel comes close to it.
_MIN_CORRELATION = 0.7


def is_voiced(samples: np.ndarray, rate: int) -> bool:
    """Whether any frame of the samples has a high autocorrelation at the period of a voice."""
    size = int(_FRAME_SECONDS * rate)
    count = len(samples) // size
    frames = samples[: count * size].reshape(count, size).astype(np.float64)
    frames -= frames.mean(axis=1, keepdims=True)

    window = np.hanning(size)
    powers = np.square(np.abs(np.fft.rfft(frames * window, 2 * size)))
    hertz = np.fft.rfftfreq(2 * size, 1 / rate)
    powers[:, (hertz < _BAND_HZ[0]) | (hertz > _BAND_HZ[1])] = 0
    correlations = np.fft.irfft(powers)

    # The window alone makes the correlation fall with the lag.
    taper = np.fft.irfft(np.square(np.abs(np.fft.rfft(window, 2 * size))))
    lags = slice(rate // _PITCH_RANGE_HZ[1], rate // _PITCH_RANGE_HZ[0])
    peaks = (correlations[:, lags] * taper[0] / taper[lags]).max(axis=1)
    return bool((peaks > _MIN_CORRELATION * correlations[:, 0]).any())
