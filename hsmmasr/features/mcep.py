"""Mel-cepstral analysis.

It follows Fukada, Tokuda, Kobayashi and Imai, "An adaptive algorithm for mel-cepstral analysis".
An all-pass filter with the constant α warps the frequency axis, and the spectrum is modelled as

    log |H(ω)| = Σ_m c_m · cos(m · warp(ω)).

For a periodogram I, the coefficients c minimize the convex function

    E(c) = mean over ω of (I / |H|² + log |H|²).

With the moments r_k = mean over ω of I / |H|² · cos(k · warp(ω)), Newton's step Δ solves

    Σ_n (r_|m−n| + r_(m+n)) · Δ_n = r_m − (−α)^m.
"""

from __future__ import annotations

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel
from .framing import fft_size, power_spectra

# Newton's equations are solved for this many frames at once, one in each lane of a vector.
_LANES = 16
# A frame that has not converged after this many steps keeps its last estimate.
_MAX_STEPS = 30
# Convergence is quadratic, so the step after one this small is negligible.
_TOLERANCE = 1e-2
# This is added to the periodogram, so that silence has a logarithm.
_POWER_FLOOR = 1e-8
# log(I / |H|²) is clipped to this size, so that the moments stay finite in float32.
_MAX_LOG_RATIO = 30
# For each sample rate, the α that brings the warped axis close to the mel scale.
_ALPHA_BY_RATE = {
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
    """Computes mel-cepstra, under a Blackman window of unit power. Column 0 is the log gain.

    Args:
        rate: The sample rate.
        window: The length of a frame, in samples.
        shift: The distance between frames, in samples.
        coefficients: The number of coefficients, including the gain.
    """

    decibels_per_unit = 20 / np.log(10)

    def __init__(self, rate: int, window: int, shift: int, coefficients: int) -> None:
        blackman = np.blackman(window)
        self._window = (blackman / np.linalg.norm(blackman)).astype(np.float32)
        self._shift = shift

        size = fft_size(window)
        alpha = float(np.interp(rate, list(_ALPHA_BY_RATE), list(_ALPHA_BY_RATE.values())))
        omega = np.linspace(0, np.pi, size // 2 + 1)
        warped = omega + 2 * np.arctan2(alpha * np.sin(omega), 1 - alpha * np.cos(omega))

        # In a mean over the whole circle, each bin but the first and the last also stands for its
        # mirror image.
        bin_weights = np.full(len(omega), 2 / size)
        bin_weights[[0, -1]] /= 2

        cosines = np.cos(np.outer(np.arange(2 * coefficients - 1), warped))
        basis = cosines[:coefficients]

        # This matrix takes I / |H|² to the moments r, and the next takes c to log(1 / |H|²).
        self._to_moments = (cosines * bin_weights).astype(np.float32)
        self._to_log_inverse_power = np.ascontiguousarray(-2 * basis.T, np.float32)
        # These are the moments of a flat spectrum, (−α)^m, which r equals at the minimum.
        self._target_moments = (basis @ bin_weights).astype(np.float32)
        # This matrix takes log I to the c that fits it by least squares.
        weighted_basis = basis * bin_weights
        least_squares = np.linalg.solve(weighted_basis @ basis.T, weighted_basis / 2)
        self._least_squares = least_squares.astype(np.float32)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """Return the mel-cepstra of float32 samples, of shape (frames, coefficients)."""
        blocks = power_spectra(signal, self._window, self._shift)
        return np.vstack([self._fit(periodograms) for periodograms in blocks])

    def _fit(self, periodograms: np.ndarray) -> np.ndarray:
        """Return the coefficients that minimize E, for periodograms of shape (frames, bins)."""
        # Frames are columns from here on, so that the solver can work on many at once.
        log_power = np.log(periodograms.T + np.float32(_POWER_FLOOR), order="C")

        # Start from the least-squares fit. The log of a periodogram is too low by Euler's constant.
        cepstra = self._least_squares @ log_power
        cepstra[0] += np.euler_gamma / 2

        order = len(cepstra)
        scratch = np.empty((order + 1, order, _LANES), np.float32)
        unconverged = np.arange(len(periodograms))
        for _ in range(_MAX_STEPS):
            steps = self._newton_steps(cepstra, log_power, unconverged, scratch)

            # No coefficient moves by more than 1. Pure tones make the system singular in float32,
            # and such frames keep their last estimate.
            step_sizes = np.abs(steps).max(axis=0)
            limited_steps = steps / np.maximum(step_sizes, 1)
            cepstra[:, unconverged] += np.where(np.isfinite(step_sizes), limited_steps, 0)

            unconverged = unconverged[step_sizes > _TOLERANCE]
            if not len(unconverged):
                break
        return cepstra.T

    def _newton_steps(
        self, cepstra: np.ndarray, log_power: np.ndarray, frames: np.ndarray, scratch: np.ndarray
    ) -> np.ndarray:
        """Return Newton's step for each of the numbered frames, of shape (coefficients, frames)."""
        # The solver takes whole vectors, so frames are repeated to fill the last one.
        padded_frames = np.resize(frames, -(-len(frames) // _LANES) * _LANES)

        # Compute I / |H|² in place, by way of its logarithm.
        ratio = self._to_log_inverse_power @ cepstra.take(padded_frames, axis=1)
        ratio += log_power.take(padded_frames, axis=1)
        np.clip(ratio, -_MAX_LOG_RATIO, _MAX_LOG_RATIO, out=ratio)
        np.exp(ratio, out=ratio)

        steps = np.empty((len(cepstra), len(padded_frames)), np.float32)
        _solve_newton_equations(self._to_moments @ ratio, self._target_moments, scratch, steps)
        return steps[:, : len(frames)]


@kernel
def _solve_newton_equations(
    moments: np.ndarray, target: np.ndarray, system: np.ndarray, steps: np.ndarray
) -> None:
    """Solve Σ_n (r_|m−n| + r_(m+n)) · Δ_n = r_m − target_m for each frame, by Gaussian elimination.

    Args:
        moments: r, of shape (2M − 1, frames). The frames are a multiple of 16.
        target: Of shape (M,).
        system: Scratch space of shape (M + 1, M, 16), for the equations of 16 frames. The matrix is
            symmetric, so only its lower triangle is kept. Row M holds the right-hand side.
        steps: The result Δ, of shape (M, frames).
    """
    order, frames = steps.shape
    stride = order * _LANES
    for first in range(0, frames, _LANES):
        # Set up the equations, whose matrix is a Toeplitz matrix plus a Hankel matrix.
        for m in range(order):
            for n in range(m + 1):
                toeplitz = simd.load(moments, (m - n) * frames + first, _LANES)
                hankel = simd.load(moments, (m + n) * frames + first, _LANES)
                simd.store(system, m * stride + n * _LANES, toeplitz + hankel)
            right_side = simd.load(moments, m * frames + first, _LANES) - target[m]
            simd.store(system, order * stride + m * _LANES, right_side)

        # Eliminate each unknown from the later rows. By symmetry, column k stands for row k.
        for k in range(order):
            inverse_pivot = 1 / simd.load(system, k * stride + k * _LANES, _LANES)
            for m in range(k + 1, order + 1):
                multiple = simd.load(system, m * stride + k * _LANES, _LANES) * inverse_pivot
                for n in range(k + 1, min(m + 1, order)):
                    position = m * stride + n * _LANES
                    pivot_row_entry = simd.load(system, n * stride + k * _LANES, _LANES)
                    entry = simd.load(system, position, _LANES)
                    simd.store(system, position, entry - multiple * pivot_row_entry)

        # Substitute back, from the last unknown to the first.
        for k in range(order - 1, -1, -1):
            remainder = simd.load(system, order * stride + k * _LANES, _LANES)
            for n in range(k + 1, order):
                solved = simd.load(steps, n * frames + first, _LANES)
                remainder = remainder - simd.load(system, n * stride + k * _LANES, _LANES) * solved
            pivot = simd.load(system, k * stride + k * _LANES, _LANES)
            simd.store(steps, k * frames + first, remainder / pivot)
