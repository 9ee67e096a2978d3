"""Mel-cepstral analysis (Fukada, Tokuda, Kobayashi and Imai, "An adaptive algorithm for mel-cepstral analysis").

The model spectrum is log|H(ω)| = Σ_m c_m cos(m·warp(ω)). For a periodogram I, the coefficients minimise the convex
E(c) = mean over ω of I/|H|² + log|H|². With r_k = mean of I/|H|² · cos(k·warp(ω)), Newton's step solves
Σ_n (r_|m-n| + r_(m+n)) Δ_n = r_m − (−α)^m.
"""

from __future__ import annotations

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel
from .framing import fft_size, power_spectra

_LANES = 16
_MAX_STEPS = 30
_TOLERANCE = 1e-2  # convergence is quadratic, so the step after one this small is negligible
_FLOOR = 1e-8
# All-pass constants that bring the warped axis close to the mel scale.
_WARPING = {
    8000: 0.31,
    10000: 0.35,
    12000: 0.37,
    16000: 0.42,
    22050: 0.45,
    32000: 0.50,
    44100: 0.53,
    48000: 0.55,
}


class MelCepstrum:
    """Column 0 is the log gain. The window is Blackman's, scaled to unit power."""

    decibels_per_unit = 20 / np.log(10)

    def __init__(self, rate: int, window: int, shift: int, coefficients: int) -> None:
        taper = np.blackman(window)
        self._window, self._shift = (taper / np.linalg.norm(taper)).astype(np.float32), shift
        alpha = float(np.interp(rate, list(_WARPING), list(_WARPING.values())))
        size = fft_size(window)
        frequency = np.linspace(0, np.pi, size // 2 + 1)
        warped = frequency + 2 * np.arctan2(
            alpha * np.sin(frequency), 1 - alpha * np.cos(frequency)
        )
        share = np.full(len(frequency), 2 / size)
        share[[0, -1]] /= 2
        cosines = np.cos(np.outer(np.arange(2 * coefficients - 1), warped))
        basis = cosines[:coefficients]
        self._moments = (cosines * share).astype(np.float32)
        self._to_log_inverse = np.ascontiguousarray(-2 * basis.T, np.float32)
        self._target = (basis @ share).astype(np.float32)
        self._least_squares = np.linalg.solve(basis * share @ basis.T, basis * share / 2).astype(
            np.float32
        )

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """(samples,) float32 -> (frames, coefficients)."""
        return np.vstack(
            [self._fit(power) for power in power_spectra(signal, self._window, self._shift)]
        )

    def _fit(self, power: np.ndarray) -> np.ndarray:
        """Frames are columns here, so that the solver works on many at once."""
        log_power = np.log(power.T + np.float32(_FLOOR), order="C")
        cepstra = self._least_squares @ log_power
        cepstra[0] += np.euler_gamma / 2  # the log of a periodogram is too low by Euler's constant
        order = len(cepstra)
        scratch = np.empty((order + 1, order, _LANES), np.float32)
        open_frames = np.arange(len(power))
        for _ in range(_MAX_STEPS):
            columns = np.resize(open_frames, -(-len(open_frames) // _LANES) * _LANES)
            ratio = self._to_log_inverse @ cepstra.take(columns, axis=1)
            ratio += log_power.take(columns, axis=1)
            moments = self._moments @ np.exp(np.clip(ratio, -30, 30, out=ratio), out=ratio)
            steps = np.empty((order, len(columns)), np.float32)
            _newton_steps(moments, self._target, scratch, steps)
            steps = steps[:, : len(open_frames)]
            size = np.abs(steps).max(axis=0)
            # Pure tones make the system singular in float32; such frames keep their last estimate.
            cepstra[:, open_frames] += np.where(np.isfinite(size), steps / np.maximum(size, 1), 0)
            open_frames = open_frames[size > _TOLERANCE]
            if not len(open_frames):
                break
        return cepstra.T


@kernel
def _newton_steps(
    moments: np.ndarray, target: np.ndarray, factors: np.ndarray, steps: np.ndarray
) -> None:
    """Solve (r_|m-n| + r_(m+n)) Δ = r − target by Gaussian elimination, for 16 frames at a time.

    moments: (2M − 1, frames); target: (M,); factors: (M + 1, M, 16) scratch; steps: (M, frames), the result.
    The matrix is symmetric, so its lower triangle is enough; row M of `factors` holds the right-hand side.
    """
    order, frames = steps.shape
    row = order * _LANES
    for first in range(0, frames, _LANES):
        for m in range(order):
            for n in range(m + 1):
                toeplitz = simd.load(moments, (m - n) * frames + first, _LANES)
                hankel = simd.load(moments, (m + n) * frames + first, _LANES)
                simd.store(factors, m * row + n * _LANES, toeplitz + hankel)
            simd.store(
                factors,
                order * row + m * _LANES,
                simd.load(moments, m * frames + first, _LANES) - target[m],
            )
        for k in range(order):
            inverse = 1 / simd.load(factors, k * row + k * _LANES, _LANES)
            for m in range(k + 1, order + 1):
                multiple = simd.load(factors, m * row + k * _LANES, _LANES) * inverse
                for n in range(k + 1, min(m + 1, order)):
                    at = m * row + n * _LANES
                    pivot_row = simd.load(factors, n * row + k * _LANES, _LANES)
                    simd.store(factors, at, simd.load(factors, at, _LANES) - multiple * pivot_row)
        for k in range(order - 1, -1, -1):
            rest = simd.load(factors, order * row + k * _LANES, _LANES)
            for n in range(k + 1, order):
                known = simd.load(steps, n * frames + first, _LANES)
                rest = rest - simd.load(factors, n * row + k * _LANES, _LANES) * known
            simd.store(
                steps, k * frames + first, rest / simd.load(factors, k * row + k * _LANES, _LANES)
            )
