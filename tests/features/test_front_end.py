"""Spectra and cepstra equal outside implementations, and features ignore what is not speech."""

import shutil
import subprocess

import numpy as np
import pytest
import python_speech_features
from numpy.lib.stride_tricks import sliding_window_view

from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.analysis import analyzer_for
from hsmmasr.features.framing import fft_size, frame_count, power_spectra
from hsmmasr.features.front_end import FrontEnd
from hsmmasr.features.mcep import MelCepstrum
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.types.audio import Audio

# The value that `features_of` gives every cepstral coefficient of a frame without speech.
QUIET = -7

for_both_kinds = pytest.mark.parametrize("kind", ["mfcc", "mcep"])


def voiced_noise(rate, seconds=1.0):
    """Return a rising tone that swells and fades in faint noise, on the scale of 16-bit samples."""
    time = np.arange(int(rate * seconds)) / rate
    harmonics = sum(np.sin(2 * np.pi * 130 * k * time * (1 + 0.1 * time)) / k for k in range(1, 20))
    envelope = np.sin(np.pi * time / seconds) ** 4
    noise = np.random.default_rng(0).normal(size=len(time))
    return (3000 * envelope * harmonics + 30 * noise).astype(np.float32)


def features_of(samples, kind="mfcc"):
    """Return the normalised features of samples at 16 kHz."""
    front_end = FrontEnd(
        settings=FeatureSettings(kind=kind, sample_rate=16000, prior_seconds=0),
        speech_mean=np.zeros(13),
        quiet=np.full(13, QUIET, np.float32),
        floor=-12.0,
    )
    analysis = front_end.analyzer(Audio(samples.astype(np.float32), 16000))
    return front_end.features(analysis)


def sptk(command, data):
    """Pipe bytes through one of SPTK's tools."""
    arguments = ["sptk", *command.split()]
    return subprocess.run(arguments, input=data, capture_output=True, check=True).stdout


@pytest.mark.parametrize(
    ("sample_count", "length", "shift"),
    [(5, 400, 160), (90001, 400, 160), (9000, 1103, 441), (999, 64, 1)],
)
def test_power_spectra_equal_numpys(sample_count, length, shift):
    signal = np.random.default_rng(2).normal(size=sample_count).astype(np.float32)
    window = np.hamming(length).astype(np.float32)

    powers = np.vstack(list(power_spectra(signal, window, shift)))

    frames = sliding_window_view(np.pad(signal, (0, length)), length)[::shift]
    frames = frames[: frame_count(sample_count, length, shift)]
    magnitudes = np.abs(np.fft.rfft(frames * window.astype(float), fft_size(length)))
    np.testing.assert_allclose(np.sqrt(powers), magnitudes, atol=1e-4)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 48000])
def test_mfcc_equals_python_speech_features(rate):
    signal = voiced_noise(rate, seconds=3.0)
    analyzer = analyzer_for(FeatureSettings(sample_rate=rate))

    cepstra = Mfcc(rate, analyzer.window, analyzer.shift, coefficients=13, filters=26)(signal)

    nfft = max(512, 2 ** int(np.ceil(np.log2(analyzer.window))))
    expected = python_speech_features.mfcc(
        signal.astype(float), rate, nfft=nfft, winfunc=np.hamming
    )
    np.testing.assert_allclose(cepstra, expected, atol=2e-3)


@pytest.mark.skipif(not shutil.which("sptk"), reason="needs Debian's sptk")
@pytest.mark.parametrize(("rate", "alpha"), [(16000, 0.42), (8000, 0.31)])
def test_mel_cepstra_equal_sptk(rate, alpha):
    signal = voiced_noise(rate)
    window = rate // 40
    shift = rate // 200

    cepstra = MelCepstrum(rate, window, shift, coefficients=25)(signal)

    frames = sptk(f"frame -l {window} -p {shift} -n", signal.tobytes())
    windowed = sptk(f"window -l {window} -L 512 -w 0 -n 1", frames)
    output = sptk(f"mcep -l 512 -m 24 -a {alpha} -e 1e-8 -d 1e-7", windowed)
    expected = np.frombuffer(output, np.float32).reshape(-1, 25)
    np.testing.assert_allclose(cepstra, expected[: len(cepstra)], atol=2e-3)


def test_mel_cepstra_are_a_stationary_point_of_the_criterion():
    """The criterion is the mean over frequency of R − log R − 1, where R = periodogram / |H|².

    The model is log|H| = Σ c(m)·Re z̃⁻ᵐ, and z̃⁻¹ is the all-pass that warps frequency. So the
    gradient by c(m) is proportional to the mean of (R − 1)·Re z̃⁻ᵐ.
    """
    signal = voiced_noise(16000)[8000:8400]

    cepstrum = MelCepstrum(rate=16000, window=400, shift=80, coefficients=25)(signal)[0]

    window = np.blackman(400) / np.linalg.norm(np.blackman(400))
    periodogram = np.abs(np.fft.fft(signal * window, 512)) ** 2

    alpha = 0.42
    delay = np.exp(-2j * np.pi * np.arange(512) / 512)
    all_pass = (delay - alpha) / (1 - alpha * delay)
    basis = np.array([all_pass**m for m in range(25)]).real

    ratio = periodogram / np.exp(2 * cepstrum @ basis)
    gradient = basis @ (ratio - 1) / 512
    assert np.abs(gradient).max() < 1e-3


@pytest.fixture(scope="module")
def tone():
    """Return a second of `voiced_noise` at 16 kHz, with a full scale of 1."""
    return voiced_noise(16000) / 32768


@for_both_kinds
def test_level_and_offset_do_not_change_the_features(kind, tone):
    expected = features_of(tone, kind)

    np.testing.assert_allclose(features_of(tone / 50, kind), expected, atol=0.02)
    np.testing.assert_allclose(features_of(tone + 0.2, kind), expected, atol=0.02)


@for_both_kinds
def test_padding_is_quiet_and_hardly_changes_the_features(kind, tone):
    # A second of zeros on either side moves the tone on by 100 frames.
    padded = features_of(np.pad(tone, 16000), kind)

    np.testing.assert_allclose(padded[110:190], features_of(tone, kind)[10:90], atol=0.5)
    np.testing.assert_array_equal(padded[:90, :13], QUIET)


@for_both_kinds
def test_odd_signals_give_finite_features(kind):
    time = np.arange(16000)
    swelling_sine = np.sin(time) * time / 16000
    late_square_wave = np.where(time > 5000, np.sign(np.sin(time / 30)), 0)
    click = np.where(time == 8000, 1, 0)

    assert np.isfinite(features_of(swelling_sine, kind)).all()
    assert np.isfinite(features_of(late_square_wave, kind)).all()
    assert np.isfinite(features_of(click, kind)).all()


@pytest.mark.parametrize("level", [0, 1e-4, 0.1])
def test_silence_and_steady_noise_hold_no_speech(level):
    noise = np.random.default_rng(0).normal(size=48000) * level

    np.testing.assert_array_equal(features_of(noise)[:, :13], QUIET)
