"""How clearly each frame stands out from its own recording's noise and echo.

A model's pause was trained on breaths, clicks and all kinds of noise, so it readily takes in the
weak sounds at the edge of a word: a fading vowel, a faint fricative, a stop's release. This measure
needs no model, and tells those from the silence of this very recording.
"""

from __future__ import annotations

import numpy as np

from ..formats.rows_on_disk import take_rows
from .fine_spectra import FineSpectra

# A frame's power is the mean of the fine frames up to this far from its centre.
_REACH_FINE_FRAMES = 4
# The noise floor is measured anew in pieces of about this length.
_PIECE_SECONDS = 20
# It is this quantile of each band's levels. All levels here are natural logarithms of power.
_FLOOR_QUANTILE = 0.12
# A frame whose bands differ by less than this is digital silence, and tells nothing of the noise.
_MIN_SPECTRAL_SPREAD = 0.05
# The floor is no further than this, which is 43 dB, below the loudest level.
_MAX_RANGE = 10.0
# An echo starts this far below its sound, and falls by so much in a second.
_ECHO_DROP = 3.5
_ECHO_DECAY_PER_SECOND = 15.0
# A frame is judged by so many of its bands, those that stand out most.
_JUDGED_BANDS = 3
# Its audibility rises from 0 to 1 as they go from the first of these heights to the second.
_AUDIBLE_HEIGHTS = (1.5, 3.5)


def audibility(spectra: FineSpectra, times: np.ndarray) -> np.ndarray:
    """Return a value from 0 to 1 for the frames that are centred at these times, as (frames,)."""
    piece_count = max(round(times[-1] / _PIECE_SECONDS), 1)
    pieces = np.array_split(times, piece_count)
    return np.concatenate([_audibility_in_piece(spectra, piece) for piece in pieces])


def _audibility_in_piece(spectra: FineSpectra, times: np.ndarray) -> np.ndarray:
    centres = np.rint(times * spectra.rate).astype(int)
    fine_frames = centres[:, None] + np.arange(-_REACH_FINE_FRAMES, _REACH_FINE_FRAMES + 1)
    fine_levels = take_rows(spectra.levels, fine_frames).astype(float)
    levels = np.log(np.exp(fine_levels).mean(axis=1))

    has_sound = levels.std(axis=1) > _MIN_SPECTRAL_SPREAD
    if not has_sound.any():
        return np.zeros(len(times))
    noise = np.quantile(levels[has_sound], _FLOOR_QUANTILE, axis=0)
    noise = np.maximum(noise, levels.max() - _MAX_RANGE)

    # The loudest echo of any earlier frame is a running maximum, once the decay is taken out.
    decay = _ECHO_DECAY_PER_SECOND * times[:, None]
    echo = np.maximum.accumulate(levels + decay) - decay - _ECHO_DROP

    heights = np.sort(levels - np.maximum(noise, echo), axis=1)[:, -_JUDGED_BANDS:].mean(axis=1)
    return np.interp(heights, _AUDIBLE_HEIGHTS, (0, 1))
