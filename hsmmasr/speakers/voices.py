"""What is known of voices from their blocks, and how alike two voices are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# This keeps the divisor of a row of zeros above zero.
_MIN_NORM = 1e-9


@dataclass(frozen=True)
class VoiceStatistics:
    """The sufficient statistics of several voices.

    Attributes:
        counts: The number of each voice's blocks, of shape (voices,).
        sums: The sum of their vectors, of shape (voices, dimensions).
    """

    counts: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, vectors: np.ndarray, shares: np.ndarray) -> VoiceStatistics:
        """Sum vectors of shape (blocks, dimensions), with `shares` of shape (blocks, voices)."""
        return cls(counts=shares.sum(axis=0), sums=shares.T.astype(np.float32) @ vectors)

    @property
    def overall_mean(self) -> np.ndarray:
        """The mean of all the voices' blocks, of shape (dimensions,)."""
        return self.sums.sum(axis=0) / self.counts.sum()

    def centred(self) -> VoiceStatistics:
        """Return the statistics less their overall mean, which holds the room and the language."""
        return replace(self, sums=self.sums - self.counts[:, None] * self.overall_mean)

    def posterior(
        self, voice_variances: np.ndarray, block_weight: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior means and variances of the voices, each as (voices, dimensions)."""
        variances = 1 / (1 / voice_variances + block_weight * self.counts[:, None])
        return variances * block_weight * self.sums, variances

    def similarities(self, others: VoiceStatistics) -> np.ndarray:
        """Return the cosine between each pair of mean voices, of shape (voices, others)."""
        return unit_rows(self.sums) @ unit_rows(others.sums).T


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Return each row scaled to a length of 1. A row of zeros stays as it is."""
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + _MIN_NORM)
