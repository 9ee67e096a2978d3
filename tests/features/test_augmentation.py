import dataclasses

import numpy as np
import pytest
import soundfile

from hsmmasr import HsmmasrError
from hsmmasr.config.settings import AugmentationSettings, FeatureSettings
from hsmmasr.features.analysis import Analyzer
from hsmmasr.features.augmentation import Augmenter, active_level, recorded_noises, trim_silence
from hsmmasr.types.audio import Audio

NOTHING = AugmentationSettings(noise=0, reverberation=0, telephone=0, gain=0, speed=0, cuts=0)


def augmenter(seed=0, **chances):
    return Augmenter(dataclasses.replace(NOTHING, **chances), 16000, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def speech(spoken):
    return Audio(spoken[0].astype(np.float32), 8000).resampled(16000).samples


def test_without_chances_nothing_changes(speech):
    np.testing.assert_array_equal(augmenter()(speech), speech)
    assert augmenter().speed() == 1


@pytest.mark.parametrize("kind", ["noise", "reverberation", "telephone", "gain"])
def test_each_kind_changes_the_sound_but_not_its_time(kind, speech):
    for seed in range(8):
        altered = augmenter(seed, **{kind: 1})(speech, [speech[::-1], -speech])
        assert (
            altered.shape == speech.shape
            and altered.dtype == np.float32
            and not np.allclose(altered, speech)
        )
        assert np.fft.irfft(np.fft.rfft(altered) * np.fft.rfft(speech).conj()).argmax() < 8


def test_noise_keeps_to_its_range_of_ratios_whatever_the_pauses(speech):
    padded = np.pad(speech, 5 * len(speech))
    noises = [augmenter(seed, noise=1, lowest_snr=15)(padded) - padded for seed in range(20)]
    ratios = [20 * np.log10(active_level(speech, 16000) / each.std()) for each in noises]
    assert 14.5 < min(ratios) < 18 and 22 < max(ratios) < 25.5


def test_the_telephone_takes_off_the_treble():
    white = np.random.default_rng(0).standard_normal(16000, np.float32)
    spectrum = np.abs(np.fft.rfft(augmenter(telephone=1)(white) * np.hanning(16000)))
    assert spectrum[7100:].mean() < spectrum[1000:3000].mean() / 1000


def test_a_tight_cut_keeps_the_speech_alone(speech):
    cut = trim_silence(np.pad(speech, 16000), 16000)
    assert len(cut) < len(speech) and np.square(cut).sum() > 0.999 * np.square(speech).sum()


def test_recorded_noises_are_used_and_bad_ones_named(tmp_path):
    with pytest.raises(HsmmasrError, match="holds no audio"):
        recorded_noises(str(tmp_path), 16000)
    soundfile.write(
        tmp_path / "hum.wav", np.sin(2 * np.pi * 3000 * np.arange(4410) / 44100) / 2, 44100
    )
    peaks = [
        np.abs(np.fft.rfft(augmenter(k, noises=str(tmp_path)).noise(16000))).argmax()
        for k in range(20)
    ]
    assert 3 < peaks.count(3000) < 17
    soundfile.write(tmp_path / "mute.wav", np.zeros(100), 8000)
    with pytest.raises(HsmmasrError, match=r"mute\.wav: is silent"):
        recorded_noises(str(tmp_path), 8000)


def test_half_a_second_of_speech_is_found_in_noise_as_loud_but_the_noise_alone_is_not(speech):
    analyzer, word = (
        Analyzer(FeatureSettings(sample_rate=16000)),
        trim_silence(speech, 16000)[:8000],
    )
    noises = active_level(word, 16000) * np.random.default_rng(0).standard_normal(
        (20, 8000), np.float32
    )
    assert all(analyzer(Audio(word + each, 16000)).speech.count for each in noises)
    assert sum(analyzer(Audio(each, 16000)).speech.count > 0 for each in noises) <= 1
