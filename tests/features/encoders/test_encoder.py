import numpy as np
import pytest
from scipy.special import ndtr, softmax

from hsmmasr.features.encoders import whisper
from hsmmasr.features.encoders.encoder import Encoder
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.features.encoders.operations import attention, gelu, standardize
from hsmmasr.features.encoders.readout import prepend_encoder_columns
from hsmmasr.formats.audio.files import read_audio
from tests.test_compatibility import FIXTURES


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
            weights[f"{name}.{part}"] = random.normal(
                0, 0 if "out_proj" in name else 0.2, size
            ).astype(np.float32)
    shape = {"layers": 2, "width": 16, "heads": 2}
    return Encoder("local", "whisper", shape, whisper.prepare_weights(weights, shape))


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
    monkeypatch.setattr(
        whisper, "log_mel_spectrum", lambda x, n: lengths.append(len(x)) or spectrum(x, n)
    )
    found = encoded(encoder, noise(seconds))
    assert len(found) == np.ceil(50 * seconds) and max(lengths) < 20.1 * 16000
    encoder.weights["embed_positions.weight"] = np.zeros((4000, 16), np.float32)
    monkeypatch.setattr("hsmmasr.features.encoders.encoder._WINDOW_FRAMES", 4000)
    np.testing.assert_allclose(found, encoded(encoder, noise(seconds)), atol=0.05)


def test_attention_equals_its_formula_with_each_remembered_frame_repeated():
    random = np.random.default_rng(2)
    weights = {
        f"a.{part}_proj.weight": np.eye(8, dtype=np.float32) for part in ("q", "k", "v", "out")
    }
    values, memory = (
        random.normal(size=(21, 8)).astype(np.float32),
        random.normal(size=(2, 5, 8)).astype(np.float32),
    )
    keys, contents = (np.vstack([values, *[each] * 3]) for each in memory)
    heads = [
        softmax(values[:, own] @ keys[:, own].T / 2, axis=1) @ contents[:, own]
        for own in (slice(4), slice(4, 8))
    ]
    np.testing.assert_allclose(
        attention(values, weights, "a", 2, memory, 3), np.hstack(heads), atol=1e-5
    )


def test_a_short_recording_comes_out_nearly_as_if_it_were_padded():
    encoder = load_encoder("openai/whisper-tiny")
    samples = read_audio(FIXTURES / "prompt.flac", 0, 1.5).resampled(16000).samples
    bare = {
        name: each[:, :0] if name.endswith("padding") else each
        for name, each in encoder.weights.items()
    }
    padded, ours, without = (
        standardize(
            list(whisper.hidden_states(np.pad(samples, (0, zeros)), weights, encoder.shape))[-1][
                :75
            ]
        )
        for zeros, weights in ((480000 - len(samples), bare), (320, encoder.weights), (320, bare))
    )
    assert np.square(ours - padded).mean() < 0.3 * np.square(without - padded).mean()


def test_level_and_offset_do_not_matter():
    encoder = local_encoder()
    np.testing.assert_allclose(
        encoded(encoder, 0.01 * noise(1) + 0.02), encoded(encoder, noise(1)), atol=0.01
    )


def test_frames_are_interpolated_to_the_times_of_the_cepstra():
    encoder, values, times = (
        local_encoder(),
        noise(1)[:9000].reshape(3000, 3),
        0.0125 + 0.01 * np.arange(6001),
    )
    found = prepend_encoder_columns(encoder, values, np.ones((6001, 2)), times)
    expected = np.stack(
        [np.interp(times, 0.02 * np.arange(3000), each) for each in values.T], axis=1
    )
    np.testing.assert_allclose(
        found, np.pad(expected, ((0, 0), (0, 2)), constant_values=1), atol=1e-6
    )


def test_quantized_products_hardly_change_the_frames():
    fast, exact = load_encoder("openai/whisper-tiny"), load_encoder("openai/whisper-tiny")
    vars(exact)["_quantized_weights"] = exact.weights
    samples = np.sin(np.arange(16000, dtype=np.float32) ** 1.5 / 200)
    ours, theirs = (next(each.windows(samples, [4])).astype(np.float32) for each in (fast, exact))
    assert np.abs(ours - theirs).mean() < 0.02
