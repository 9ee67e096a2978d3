"""Letting a pause hold steady background noise."""

import numpy as np
import pytest

from hsmmasr.search.background import with_background

# The columns of the scores. The senones of speech lie between these two.
PAUSE = 0
FILLER = -1
# The filler scores this much below each frame's best senone.
FILLER_PENALTY = 1.0


def plain_background(scores):
    """Raise the pause's scores to those of any senone that fits a whole window of 100 frames."""
    raised = scores.copy()
    for first in range(0, len(scores) - 99, 10):
        window = slice(first, first + 100)
        senone = 1 + scores[window, 1:FILLER].mean(axis=0).argmax()
        best_scores = scores[window, FILLER] + FILLER_PENALTY

        if (best_scores - scores[window, senone]).mean() < 0.6:
            raised[window, PAUSE] = np.maximum(raised[window, PAUSE], scores[window, senone])
    return raised


@pytest.mark.parametrize("block_size", [7, 128, 1000])
def test_a_pause_scores_as_the_senone_that_holds_for_a_second(block_size):
    scores = -3 * np.random.default_rng(0).random((555, 12), np.float32)
    scores[200:380, 4] = 0  # This senone is the best for 1.8 s,
    scores[430:470, 5] = 0  # and this one for only 0.4 s.
    scores[:, FILLER] = scores[:, :FILLER].max(axis=1) - FILLER_PENALTY
    blocks = (scores[first : first + block_size].copy() for first in range(0, 555, block_size))

    raised_blocks = with_background(blocks, np.array([PAUSE]), FILLER_PENALTY, frame_rate=100)
    raised = np.vstack(list(raised_blocks))

    np.testing.assert_array_equal(raised, plain_background(scores))
    np.testing.assert_array_equal(raised[200:380, PAUSE], 0)
    np.testing.assert_array_equal(raised[440:], scores[440:])
