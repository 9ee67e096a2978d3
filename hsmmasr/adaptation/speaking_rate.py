"""Estimating how fast someone speaks.

The rate is expressed as a *stretch*: the factor by which the phones last longer than the model
expects. At a stretch of r, each duration distribution has r times its mean and r times its standard
deviation, so the bounds of the search move with it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..lexicon.phones import FIRST_SPEECH
from ..search.path import StateSegments

# Below this stretch, phones would need less than a frame for each state.
_MIN_STRETCH = 0.55
# Slower speech than this is taken to have this stretch.
_MAX_STRETCH = 2.5
# So many frames at the model's own rate are added, which keeps a single phone from deciding.
_PRIOR_FRAMES = 20
# A mean over frames favours the phones that happen to be long. At the model's own rate, that adds
# half the square of a phone duration's coefficient of variation, which is about a third.
_LENGTH_BIAS = 0.05


def estimate_stretch(
    paths: Sequence[StateSegments], mean_durations: np.ndarray, *, prior_frames: int = _PRIOR_FRAMES
) -> float:
    """Return the stretch of the speech along some paths.

    It is the geometric mean, over the frames of speech, of the duration of the frame's phone
    divided by its expected duration. A mean over frames gives little weight to the short phones
    that a search inserts into slow speech. `mean_durations` has the mean of each tied duration
    state, in frames. The mean also counts `prior_frames` imagined frames with a stretch of 1, which
    keeps the estimate for a short utterance near the usual rate.
    """
    total_frames = float(prior_frames)
    total_log_ratio = 0.0

    for states in paths:
        is_speech = states.labels["phone"] >= FIRST_SPEECH
        labels = states.labels[is_speech]
        phone_of_state = np.cumsum(labels["state"] == 0) - 1

        durations = np.bincount(phone_of_state, states.lengths[is_speech])
        expected = np.bincount(phone_of_state, mean_durations[labels["duration"]])
        total_frames += float(durations.sum())
        total_log_ratio += float(durations @ (np.log(durations / expected) - _LENGTH_BIAS))

    stretch = math.exp(total_log_ratio / total_frames)
    return float(np.clip(stretch, _MIN_STRETCH, _MAX_STRETCH))
