"""Moving the boundaries of aligned phones to where the spectrum changes."""

import numpy as np
import pytest

from hsmmasr.features.fine_spectra import fine_spectra
from hsmmasr.search.boundaries import refined_boundaries
from hsmmasr.types.audio import Audio


def tones(times, frequencies, rate):
    """Return faint noise with a tone between each two times. A frequency of 0 gives no tone."""
    sample_times = np.arange(round(times[-1] * rate)) / rate
    segments = np.searchsorted(times, sample_times, "right") - 1
    hertz = np.array(frequencies)[segments]

    phase = 2 * np.pi * np.cumsum(hertz) / rate
    signal = np.where(hertz > 0, np.sin(phase), 0)
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(signal))
    return Audio((signal + noise).astype(np.float32), rate)


@pytest.mark.parametrize("rate", [8000, 22050])
@pytest.mark.parametrize("start", [0.3, 19.8])
def test_boundaries_move_to_where_the_sound_changes(rate, start):
    """The spectra are computed in pieces, and from the later start the tones span two of them."""
    true_times = np.append(0, start + np.array([0.003, 0.117, 0.204, 0.331, 0.6]))
    first_pass_times = true_times + np.array([0, -0.025, 0.014, -0.016, 0.03, 0])
    is_pause = np.array([True, False, False, False, True])
    spectra = fine_spectra(tones(true_times, [0, 500, 2000, 1000, 0], rate))

    refined = refined_boundaries(spectra, first_pass_times, is_pause)

    np.testing.assert_allclose(refined, true_times, atol=0.0065)
    assert refined[0] == 0
    assert refined[-1] == true_times[-1]


def test_boundaries_keep_their_order_where_the_sound_never_changes():
    random = np.random.default_rng(0)
    durations = random.choice([0.001, 0.005, 0.03, 0.2], 300)
    times = np.append(0, np.cumsum(durations)).round(3)
    silence = np.zeros(int(8000 * times[-1]))
    noise = random.normal(size=len(silence))

    for samples in (silence, noise):
        spectra = fine_spectra(Audio(samples.astype(np.float32), 8000))
        is_pause = random.random(300) < 0.3

        refined = refined_boundaries(spectra, times, is_pause)

        assert (np.diff(refined) > 0).all()
        assert np.abs(refined - times).max() <= 0.06
