import shutil
import subprocess

import numpy as np
import pytest
import python_speech_features as reference

from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.analysis import analyzer_for
from hsmmasr.features.framing import fft_size, frame_count, power_spectra
from hsmmasr.features.front_end import FrontEnd
from hsmmasr.features.mcep import MelCepstrum
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.features.transforms import with_deltas
from hsmmasr.types.audio import Audio


def voiced_noise(rate, seconds=1.0):
    random = np.random.default_rng(0)
    time = np.arange(int(rate * seconds)) / rate
    harmonics = sum(np.sin(2 * np.pi * 130 * k * time * (1 + 0.1 * time)) / k for k in range(1, 20))
    envelope = np.sin(np.pi * time / seconds) ** 4
    return (3000 * envelope * harmonics + 30 * random.normal(size=len(time))).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 48000])
def test_mfcc_equals_python_speech_features(rate):
    signal = voiced_noise(rate, 3.0)
    analyzer = analyzer_for(FeatureSettings(sample_rate=rate))
    size = max(512, 2 ** int(np.ceil(np.log2(analyzer.window))))
    expected = reference.mfcc(signal.astype(float), rate, nfft=size, winfunc=np.hamming)
    np.testing.assert_allclose(
        Mfcc(rate, analyzer.window, analyzer.shift, 13, 26)(signal), expected, atol=2e-3
    )


@pytest.mark.parametrize("frames", [1, 2, 30])
def test_deltas_equal_python_speech_features(frames):
    values = np.random.default_rng(1).normal(size=(frames, 4))
    slope = reference.delta(values, 2)
    np.testing.assert_allclose(
        with_deltas(values, 2), np.hstack([values, slope, reference.delta(slope, 2)]), atol=1e-9
    )


@pytest.mark.skipif(not shutil.which("sptk"), reason="needs Debian's sptk")
@pytest.mark.parametrize(("rate", "alpha"), [(16000, 0.42), (8000, 0.31)])
def test_mel_cepstra_equal_sptk(rate, alpha):
    signal, window, shift = voiced_noise(rate), rate // 40, rate // 200
    data = signal.tobytes()
    for tool in (
        f"frame -l {window} -p {shift} -n",
        f"window -l {window} -L 512 -w 0 -n 1",
        f"mcep -l 512 -m 24 -a {alpha} -e 1e-8 -d 1e-7",
    ):
        data = subprocess.run(
            ["sptk", *tool.split()], input=data, capture_output=True, check=True
        ).stdout
    ours = MelCepstrum(rate, window, shift, 25)(signal)
    np.testing.assert_allclose(
        ours, np.frombuffer(data, np.float32).reshape(-1, 25)[: len(ours)], atol=2e-3
    )


def test_mel_cepstra_are_a_stationary_point_of_the_criterion():
    signal = voiced_noise(16000)[8000:8400]
    cepstrum = MelCepstrum(16000, 400, 80, 25)(signal)[0]
    window = np.blackman(400) / np.linalg.norm(np.blackman(400))
    delay = np.exp(-2j * np.pi * np.arange(512) / 512)
    basis = np.array([((delay - 0.42) / (1 - 0.42 * delay)) ** m for m in range(25)]).real
    ratio = np.abs(np.fft.fft(signal * window, 512)) ** 2 / np.exp(2 * cepstrum @ basis)
    assert np.abs(basis @ (ratio - 1) / 512).max() < 1e-3


def features(samples, kind="mfcc", rate=16000):
    settings = FeatureSettings(kind=kind, sample_rate=16000, prior_seconds=0)
    front_end = FrontEnd(settings, np.zeros(13), np.full(13, -7, np.float32), -12.0)
    return front_end.features(front_end.analyzer(Audio(samples.astype(np.float32), rate)))


@pytest.mark.parametrize("kind", ["mfcc", "mcep"])
def test_level_offset_and_padding_leave_the_features(kind):
    signal = voiced_noise(16000) / 32768
    clean = features(signal, kind)
    np.testing.assert_allclose(features(signal / 50, kind), clean, atol=0.02)
    np.testing.assert_allclose(features(signal + 0.2, kind), clean, atol=0.02)
    padded = features(np.pad(signal, 16000), kind)
    np.testing.assert_allclose(padded[110:190], clean[10:90], atol=0.5)
    assert (padded[:90, :13] == -7).all()


@pytest.mark.parametrize("kind", ["mfcc", "mcep"])
def test_odd_signals_give_finite_features(kind):
    time = np.arange(16000)
    for signal in (
        np.sin(time) * time / 16000,
        np.sign(np.sin(time / 30)) * (time > 5000),
        time == 8000,
    ):
        assert np.isfinite(features(signal, kind)).all()


@pytest.mark.parametrize("level", [0, 1e-4, 0.1])
def test_silence_and_steady_noise_hold_no_speech(level):
    assert (features(np.random.default_rng(0).normal(size=48000) * level)[:, :13] == -7).all()


@pytest.mark.parametrize(
    ("samples", "length", "shift"),
    [(5, 400, 160), (90001, 400, 160), (9000, 1103, 441), (999, 64, 1)],
)
def test_power_spectra_equal_numpys(samples, length, shift):
    signal, window = (
        np.random.default_rng(2).normal(size=samples).astype(np.float32),
        np.hamming(length).astype("f"),
    )
    found = np.vstack(list(power_spectra(signal, window, shift)))
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(signal, (0, length)), length)[::shift]
    expected = np.abs(
        np.fft.rfft(
            frames[: frame_count(samples, length, shift)] * window.astype(float), fft_size(length)
        )
    )
    np.testing.assert_allclose(np.sqrt(found), expected, atol=1e-4)
