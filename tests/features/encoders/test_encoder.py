import numpy as np
import pytest
from scipy.special import ndtr

from hsmmasr.features.encoders import whisper
from hsmmasr.features.encoders.encoder import Encoder
from hsmmasr.features.encoders.operations import gelu
from hsmmasr.features.encoders.readout import Readout, joined
from hsmmasr.formats.audio.files import Audio


def local_encoder():
    """Without positions and with silent attention, a frame depends on its neighbours alone."""
    random, shapes = np.random.default_rng(0), {"conv1": (16, 80, 3), "conv2": (16, 16, 3)}
    for layer in ("layers.0", "layers.1"):
        shapes |= {
            f"{layer}.{name}": (16, 16)
            for name in ("fc1", "fc2", *(f"self_attn.{x}_proj" for x in ("q", "k", "v", "out")))
        }
        shapes |= {f"{layer}.{name}_layer_norm": (16,) for name in ("self_attn", "final")}
    weights = {"embed_positions.weight": np.zeros((1500, 16), np.float32)}
    for name, shape in shapes.items():
        for part, size in (("weight", shape), ("bias", shape[0])):
            weights[f"{name}.{part}"] = random.normal(0, 0 if "out_proj" in name else 0.2, size).astype(np.float32)
    return Encoder("local", "whisper", {"layers": 2, "width": 16, "heads": 2}, weights)


def noise(seconds):
    return np.random.default_rng(1).uniform(-0.1, 0.1, round(16000 * seconds)).astype(np.float32)


def encoded(encoder, samples):
    return np.concatenate(list(encoder.windows(samples, [1, 2]))).astype(float)


def test_gelu_equals_its_formula():
    x = np.linspace(-12, 12, 4000, dtype=np.float32)
    np.testing.assert_allclose(gelu(x.copy()), x * ndtr(x), atol=2e-6)


@pytest.mark.parametrize("seconds", [0.03, 20.01, 61.3])
def test_windows_join_into_the_frames_of_the_whole(seconds, monkeypatch):
    encoder, lengths, spectrum = local_encoder(), [], whisper.log_mel_spectrum
    monkeypatch.setattr(whisper, "log_mel_spectrum", lambda x, n: lengths.append(len(x)) or spectrum(x, n))
    found = encoded(encoder, noise(seconds))
    assert len(found) == np.ceil(50 * seconds) and max(lengths) < 20.1 * 16000
    encoder.weights["embed_positions.weight"] = np.zeros((4000, 16), np.float32)
    monkeypatch.setattr("hsmmasr.features.encoders.encoder._WINDOW_FRAMES", 4000)
    np.testing.assert_allclose(found, encoded(encoder, noise(seconds)), atol=0.05)


def test_level_and_offset_do_not_matter():
    encoder = local_encoder()
    np.testing.assert_allclose(encoded(encoder, 0.01 * noise(1) + 0.02), encoded(encoder, noise(1)), atol=0.01)


def test_growing_audio_is_encoded_from_near_its_last_end():
    encoder, readout = local_encoder(), Readout((2,), np.eye(16, dtype=np.float32), np.zeros(16, np.float32))
    samples = np.tile(noise(0.1), 60)
    earlier = readout.encode(encoder, Audio(samples[:80000], 16000))
    earlier[0] = 7
    found = readout.encode(encoder, Audio(samples, 16000), earlier)
    assert (found[0] == 7).all()
    np.testing.assert_allclose(found[1:], readout.encode(encoder, Audio(samples, 16000))[1:], atol=0.01)


def test_frames_are_interpolated_to_the_times_of_the_cepstra():
    encoder, values, times = local_encoder(), noise(1)[:9000].reshape(3000, 3), 0.0125 + 0.01 * np.arange(6001)
    found = joined(encoder, values, np.ones((6001, 2)), times)
    expected = np.stack([np.interp(times, 0.02 * np.arange(3000), each) for each in values.T], axis=1)
    np.testing.assert_allclose(found, np.pad(expected, ((0, 0), (0, 2)), constant_values=1), atol=1e-6)
