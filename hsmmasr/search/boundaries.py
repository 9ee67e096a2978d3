"""A second pass of alignment, which places each boundary between phones to the millisecond.

The first pass says which phone is where, but its frames are 25 ms wide and see their neighbours.
The second pass needs no trained model. It takes the spectra of the two phones' middles in this very
recording, and finds where the spectrum turns from one to the other.

Let p(t), from 0 to 1, be how far the spectrum at time t has moved from the left phone's towards the
right one's. A boundary at time b then has

    log P(b) = sharpness · ∫ (1 − 2·p(t)) dt up to b  +  log prior(b)

up to a constant, where the prior is a Gaussian at the first pass's boundary. The estimate is the
posterior mean of b.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..features.fine_spectra import FineSpectra

# The prior's standard deviation, in seconds.
_PRIOR_DEVIATION = 0.015
# The same beside a pause, where the first pass is less sure.
_PAUSE_PRIOR_DEVIATION = 0.02
# Only this many seconds of a long phone are looked at.
_MAX_PHONE_SECONDS = 0.12
# The log likelihood that it costs to take a second of one phone for the other.
_SHARPNESS = 250.0
# Two phones whose levels differ by this much in natural log power, or 9 dB, get three quarters of
# the correction `BoundaryHabits.lean`.
_LEVEL_SCALE = 2.0
# A boundary stays this many seconds short of the right phone's middle, so two cannot coincide.
_MIN_GAP_SECONDS = 1e-3
# This prevents a division by zero where the two phones have the same spectrum.
_MIN_SQUARED_DISTANCE = 1e-9


class BoundaryHabits(NamedTuple):
    """Two corrections that bring boundaries nearer to where a phonetician would put them.

    Attributes:
        spill: The seconds by which the first pass typically extends speech into a pause. Beside a
            pause, the prior's mean is moved back towards the speech by this much.
        lean: The most by which p(t) is shifted in favour of the quieter of two phones, which moves
            their boundary into the louder one. Spectra are logarithmic, so without this a vowel's
            faint onset would already count as halfway to the vowel. It is not used beside a pause.
    """

    spill: float
    lean: float


# These suit a model that was trained on the speech's own language. It spills about a frame's width.
OWN_HABITS = BoundaryHabits(spill=0.02, lean=0.0)


def refined_boundaries(
    spectra: FineSpectra, times: np.ndarray, pauses: np.ndarray, habits: BoundaryHabits = OWN_HABITS
) -> np.ndarray:
    """Return better boundaries between phones. Each stays short of either phone's middle.

    Args:
        spectra: The recording's spectra, at a fine frame rate.
        times: (phones + 1,) The first pass's boundaries, in seconds. The first and last stay.
        pauses: (phones,) Which of the phones are pauses.
        habits: The corrections for the kind of model that made the first pass.
    """
    refined = times.astype(np.float64)
    for k in np.flatnonzero(~(pauses[:-1] & pauses[1:])) + 1:
        left_seconds = min(times[k] - times[k - 1], _MAX_PHONE_SECONDS)
        right_seconds = min(times[k + 1] - times[k], _MAX_PHONE_SECONDS)
        transition = _transition(spectra, times[k], left_seconds, right_seconds)
        if transition is None:
            continue

        frames, progress, level_rise = transition
        if not (pauses[k - 1] or pauses[k]):
            shift = habits.lean * np.tanh(level_rise / _LEVEL_SCALE)
            progress = np.clip(progress - shift, 0, 1)

        # The integral of 1 − 2·p runs up to the middle of each frame.
        integrals = np.cumsum(1 - 2 * progress) - (0.5 - progress)
        log_prior = _log_prior(
            frames / spectra.rate - times[k],
            habits.spill,
            after_pause=pauses[k - 1],
            before_pause=pauses[k],
        )
        log_posterior = _SHARPNESS / spectra.rate * integrals + log_prior

        weights = np.exp(log_posterior - log_posterior.max())
        refined[k] = round(float(weights @ frames / weights.sum() / spectra.rate), 4)
    return refined


def _transition(
    spectra: FineSpectra, time: float, left_seconds: float, right_seconds: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Return the fine frames to which a boundary may move, p(t) at each, and the rise in level.

    Returns None if there is no choice, or if the recording ends too early.
    """
    rate = spectra.rate

    # Each phone is represented by its middle half.
    left_offsets = np.array([-0.75, -0.25]) * left_seconds
    right_offsets = np.array([0.25, 0.75]) * right_seconds
    edges = np.rint(rate * (time + np.append(left_offsets, right_offsets)))
    first, left_last, right_first, last = edges.astype(int).tolist()
    levels = spectra.levels[first : last + 1].astype(np.float32)

    earliest = int(rate * (time - left_seconds / 2)) + 1
    latest = int(rate * (time + right_seconds / 2 - _MIN_GAP_SECONDS))
    frames = np.arange(earliest, latest + 1)
    if len(levels) <= last - first or len(frames) < 2:
        return None

    # Project each frame's spectrum onto the line from the left phone's to the right one's.
    left_spectrum = levels[: left_last + 1 - first].mean(axis=0)
    right_spectrum = levels[right_first - first :].mean(axis=0)
    direction = right_spectrum - left_spectrum
    projections = (levels[frames - first] - left_spectrum) @ direction
    progress = projections / (np.square(direction).sum() + _MIN_SQUARED_DISTANCE)
    return frames, np.clip(progress, 0, 1), float(direction.mean())


def _log_prior(
    moves: np.ndarray, spill: float, *, after_pause: bool, before_pause: bool
) -> np.ndarray:
    """Return the log prior, up to a constant, of moving a boundary later by `moves` seconds."""
    if after_pause:
        deviations = (moves - spill) / _PAUSE_PRIOR_DEVIATION
    elif before_pause:
        deviations = (moves + spill) / _PAUSE_PRIOR_DEVIATION
    else:
        deviations = moves / _PRIOR_DEVIATION
    return -np.square(deviations) / 2
