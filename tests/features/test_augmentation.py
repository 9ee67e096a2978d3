"""The alterations that training applies to its audio: noise, rooms, the telephone and gain."""

import dataclasses

import numpy as np
import pytest
import soundfile

from hsmmasr import HsmmasrError
from hsmmasr.config.settings import AugmentationSettings, FeatureSettings
from hsmmasr.features.analysis import Analyzer
from hsmmasr.features.augmentation import Augmenter, active_level, recorded_noises, trim_silence
from hsmmasr.types.audio import Audio

RATE = 16000
ALL_OFF = AugmentationSettings(noise=0, reverberation=0, telephone=0, gain=0, speed=0, cuts=0)


def make_augmenter(seed=0, **settings):
    """Return an augmenter that applies only the alterations which `settings` turn on."""
    return Augmenter(dataclasses.replace(ALL_OFF, **settings), RATE, np.random.default_rng(seed))


def delay_in_samples(signal, original):
    """Return the lag at which the circular cross-correlation of two signals peaks."""
    cross_spectrum = np.fft.rfft(signal) * np.fft.rfft(original).conj()
    return np.fft.irfft(cross_spectrum).argmax()


@pytest.fixture(scope="module")
def speech(spoken):
    samples, _ = spoken
    return Audio(samples.astype(np.float32), 8000).resampled(RATE).samples


def test_with_every_alteration_off_nothing_changes(speech):
    np.testing.assert_array_equal(make_augmenter()(speech), speech)
    assert make_augmenter().speed() == 1


@pytest.mark.parametrize("alteration", ["noise", "reverberation", "telephone", "gain"])
def test_each_alteration_changes_the_sound_but_not_its_timing(alteration, speech):
    other_voices = [speech[::-1], -speech]

    for seed in range(8):
        altered = make_augmenter(seed, **{alteration: 1})(speech, other_voices)

        assert altered.shape == speech.shape
        assert altered.dtype == np.float32
        assert not np.allclose(altered, speech)
        assert delay_in_samples(altered, speech) < 8


def test_noise_keeps_to_its_range_of_ratios_whatever_the_pauses(speech):
    """The signal-to-noise ratio should span 15 to 25 dB, measured against the speech alone."""
    padded = np.pad(speech, 5 * len(speech))
    speech_level = active_level(speech, RATE)

    decibels = []
    for seed in range(20):
        noise = make_augmenter(seed, noise=1, lowest_snr=15)(padded) - padded
        decibels.append(20 * np.log10(speech_level / noise.std()))

    assert 14.5 < min(decibels) < 18
    assert 22 < max(decibels) < 25.5


def test_the_telephone_takes_off_the_treble():
    white_noise = np.random.default_rng(0).standard_normal(RATE, np.float32)

    filtered = make_augmenter(telephone=1)(white_noise)

    # The signal lasts a second, so a bin's index is its frequency in hertz.
    spectrum = np.abs(np.fft.rfft(filtered * np.hanning(RATE)))
    assert spectrum[7100:].mean() < spectrum[1000:3000].mean() / 1000


def test_trimming_removes_the_silence_and_keeps_the_speech(speech):
    trimmed = trim_silence(np.pad(speech, RATE), RATE)

    assert len(trimmed) < len(speech)
    assert np.square(trimmed).sum() > 0.999 * np.square(speech).sum()


@pytest.fixture
def noise_folder(tmp_path):
    """Return a folder that holds one recorded noise, a hum at 3000 Hz."""
    hum = np.sin(2 * np.pi * 3000 * np.arange(4410) / 44100) / 2
    soundfile.write(tmp_path / "hum.wav", hum, 44100)
    return tmp_path


def test_recorded_noises_are_used_some_of_the_time(noise_folder):
    peak_frequencies = []
    for seed in range(20):
        noise = make_augmenter(seed, noises=str(noise_folder)).noise(RATE)
        peak_frequencies.append(np.abs(np.fft.rfft(noise)).argmax())

    assert 3 < peak_frequencies.count(3000) < 17


def test_a_folder_without_noises_is_refused(tmp_path):
    with pytest.raises(HsmmasrError, match="holds no audio"):
        recorded_noises(str(tmp_path), RATE)


def test_a_silent_noise_is_refused_by_name(noise_folder):
    soundfile.write(noise_folder / "mute.wav", np.zeros(100), 8000)

    with pytest.raises(HsmmasrError, match=r"mute\.wav: is silent"):
        recorded_noises(str(noise_folder), 8000)


@pytest.fixture(scope="module")
def word_and_noises(speech):
    """Return half a second of speech, and 20 white noises that are as long and as loud."""
    word = trim_silence(speech, RATE)[:8000]
    noises = np.random.default_rng(0).standard_normal((20, 8000), np.float32)
    return word, active_level(word, RATE) * noises


def holds_speech(samples):
    analyzer = Analyzer(FeatureSettings(sample_rate=RATE))
    return analyzer(Audio(samples, RATE)).speech.count > 0


def test_half_a_second_of_speech_is_detected_in_noise_as_loud(word_and_noises):
    word, noises = word_and_noises

    assert all(holds_speech(word + noise) for noise in noises)


def test_half_a_second_of_noise_is_hardly_ever_taken_for_speech(word_and_noises):
    _, noises = word_and_noises

    false_alarms = [noise for noise in noises if holds_speech(noise)]

    assert len(false_alarms) <= 1
