import numpy as np
import pytest

from hsmmasr.features.fine_spectra import fine_spectra
from hsmmasr.search.background import with_background
from hsmmasr.search.boundaries import refined_boundaries
from hsmmasr.types.audio import Audio


def tones(times, hertz, rate):
    clock = np.arange(round(times[-1] * rate)) / rate
    pitch = np.array(hertz)[np.searchsorted(times, clock, "right") - 1]
    signal = np.sin(2 * np.pi * np.cumsum(pitch) / rate) * (
        pitch > 0
    ) + 1e-3 * np.random.default_rng(0).normal(size=len(clock))
    return Audio(signal.astype(np.float32), rate)


@pytest.mark.parametrize("rate", [8000, 22050])
@pytest.mark.parametrize("start", [0.3, 19.8])  # the second lies across two pieces of the spectra
def test_boundaries_move_to_where_the_sound_changes(rate, start):
    true = np.array([0, *(start + np.array([0.003, 0.117, 0.204, 0.331, 0.6]))])
    rough = true + np.array([0, -0.025, 0.014, -0.016, 0.03, 0])
    spectra = fine_spectra(tones(true, [0, 500, 2000, 1000, 0], rate))
    found = refined_boundaries(spectra, rough, np.array([True, False, False, False, True]))
    np.testing.assert_allclose(found, true, atol=0.0065)
    assert found[0] == 0 and found[-1] == true[-1]


def test_boundaries_keep_their_order_where_nothing_can_be_heard():
    random = np.random.default_rng(0)
    times = np.append(0, np.cumsum(random.choice([0.001, 0.005, 0.03, 0.2], 300))).round(3)
    for samples in (np.zeros(int(8000 * times[-1])), random.normal(size=int(8000 * times[-1]))):
        found = refined_boundaries(
            fine_spectra(Audio(samples.astype(np.float32), 8000)), times, random.random(300) < 0.3
        )
        assert (np.diff(found) > 0).all() and np.abs(found - times).max() <= 0.06


def plain_background(scores):
    """Column 0 is the pause, the last the filler, and the handicap is 1."""
    result = scores.copy()
    for first in range(0, len(scores) - 99, 10):
        rows = slice(first, first + 100)
        state = 1 + scores[rows, 1:-1].mean(axis=0).argmax()
        if (scores[rows, -1] + 1 - scores[rows, state]).mean() < 0.6:
            result[rows, 0] = np.maximum(result[rows, 0], scores[rows, state])
    return result


@pytest.mark.parametrize("size", [7, 128, 1000])
def test_a_pause_scores_as_the_state_that_holds_for_a_second(size):
    scores = -3 * np.random.default_rng(0).random((555, 12), np.float32)
    scores[200:380, 4] = scores[430:470, 5] = 0
    scores[:, -1] = scores[:, :-1].max(axis=1) - 1
    blocks = (scores[first : first + size].copy() for first in range(0, 555, size))
    found = np.vstack(list(with_background(blocks, np.array([0]), 1.0, 100)))
    np.testing.assert_array_equal(found, plain_background(scores))
    assert (found[200:380, 0] == 0).all() and (found[440:] == scores[440:]).all()
