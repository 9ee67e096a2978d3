"""Sound in memory, as feature extraction takes it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Audio:
    """A mono signal and its sample rate.

    Attributes:
        samples: The signal, of shape (time,). Full scale is -1 to 1.
        rate: The sample rate in hertz.
        source: The number of samples and the rate that the signal had before any resampling.
            Resampling rounds the length, so the exact duration is computed from these.
    """

    samples: np.ndarray
    rate: int
    source: tuple[int, int] | None = None

    @property
    def seconds(self) -> float:
        """The duration of the signal as it was recorded."""
        length, rate = self._original_length_and_rate()
        return length / rate

    def resampled(self, rate: int) -> Audio:
        """Return the same sound at another sample rate."""
        if rate == self.rate:
            return self

        import soxr

        samples = soxr.resample(self.samples, self.rate, rate)
        return Audio(samples, rate, source=self._original_length_and_rate())

    def _original_length_and_rate(self) -> tuple[int, int]:
        return self.source or (len(self.samples), self.rate)
