"""A second pass that places each boundary between phones to the millisecond.

The first pass says which phone is where, from frames that are 25 ms wide and see their neighbours. Here the two
phones' own middles, in this very recording, are the model of their boundary: it lies where the spectrum turns from one
to the other. The estimate is a posterior mean, with the first pass as the prior.
"""

from __future__ import annotations

import numpy as np

from ..features.fine_spectra import FineSpectra

# In seconds. The first pass spills into a pause by about the width of its frames, and is less sure there.
_DEVIATION, _PAUSE_DEVIATION, _SPILL = 0.015, 0.02, 0.02
# Only so much of a long phone is looked at.
_REACH = 0.12
# The log likelihood that a second of one phone, heard as the other, costs.
_SHARPNESS = 250.0


def refined_boundaries(spectra: FineSpectra, times: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """times: (n + 1,), the ends of n phones in seconds; pauses: (n,). A boundary stays short of either phone's middle.

    With p(t) in [0, 1] the way of frame t from the left phone's spectrum to the right one's, a boundary at b has
    log P(b) = sharpness · ∫ (1 − 2·p(t)) dt up to b, plus the log of a Gaussian prior.
    """
    result, rate = times.astype(np.float64), spectra.rate
    for k in np.flatnonzero(~(pauses[:-1] & pauses[1:])) + 1:
        before, after = min(times[k] - times[k - 1], _REACH), min(times[k + 1] - times[k], _REACH)
        edges = np.rint(
            rate
            * (
                times[k]
                + np.array([-0.75, -0.25, 0, 0]) * before
                + np.array([0, 0, 0.25, 0.75]) * after
            )
        )
        first, left_end, right_start, last = edges.astype(int).tolist()
        levels = spectra.levels[first : last + 1].astype(np.float32)
        frames = np.arange(
            int(rate * (times[k] - before / 2)) + 1, int(rate * (times[k] + after / 2 - 1e-3)) + 1
        )
        if len(levels) <= last - first or len(frames) < 2:
            continue
        left, right = (
            levels[: left_end + 1 - first].mean(axis=0),
            levels[right_start - first :].mean(axis=0),
        )
        way = np.clip(
            (levels[frames - first] - left)
            @ (right - left)
            / (np.square(right - left).sum() + 1e-9),
            0,
            1,
        )
        inward = int(pauses[k - 1]) - int(pauses[k])
        offsets = (frames / rate - times[k] - inward * _SPILL) / (
            _PAUSE_DEVIATION if inward else _DEVIATION
        )
        scores = _SHARPNESS / rate * (np.cumsum(1 - 2 * way) - (0.5 - way)) - np.square(offsets) / 2
        weights = np.exp(scores - scores.max())
        result[k] = round(float(weights @ frames / weights.sum() / rate), 4)
    return result
