"""The operations of pretrained encoders, and how a recording is passed through one."""

import numpy as np
import pytest
from scipy.special import ndtr, softmax

from hsmmasr.features.encoders import whisper
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.features.encoders.operations import attention, gelu, standardize
from hsmmasr.features.encoders.readout import prepend_encoder_columns
from hsmmasr.formats.audio.files import read_audio
from tests.support.fixture_files import FIXTURES
from tests.support.local_encoder import local_encoder, noise

RATE = 16000
FRAMES_PER_SECOND = 50
SAMPLES_PER_FRAME = RATE // FRAMES_PER_SECOND


def encode(encoder, samples):
    """Return the outputs of layers 1 and 2 for a whole recording."""
    windows = list(encoder.windows(samples, [1, 2]))
    return np.concatenate(windows).astype(float)


def test_gelu_equals_its_formula():
    x = np.linspace(-12, 12, 4000, dtype=np.float32)

    np.testing.assert_allclose(gelu(x.copy()), x * ndtr(x), atol=2e-6)


def test_attention_equals_its_formula_with_each_remembered_frame_repeated():
    random = np.random.default_rng(2)
    inputs = random.normal(size=(21, 8)).astype(np.float32)
    memory = random.normal(size=(2, 5, 8)).astype(np.float32)
    identity = np.eye(8, dtype=np.float32)
    weights = {f"a.{projection}_proj.weight": identity for projection in ("q", "k", "v", "out")}

    outputs = attention(inputs, weights, "a", heads=2, memory=memory, repeats=3)

    remembered_keys, remembered_values = memory
    keys = np.vstack([inputs, np.tile(remembered_keys, (3, 1))])
    values = np.vstack([inputs, np.tile(remembered_values, (3, 1))])
    heads = []
    for head in (slice(0, 4), slice(4, 8)):
        logits = inputs[:, head] @ keys[:, head].T / np.sqrt(4)
        heads.append(softmax(logits, axis=1) @ values[:, head])
    np.testing.assert_allclose(outputs, np.hstack(heads), atol=1e-5)


@pytest.mark.parametrize("seconds", [0.03, 20.01, 61.3])
def test_windows_join_into_the_frames_of_the_whole(seconds, monkeypatch):
    encoder = local_encoder()
    window_lengths = []
    log_mel_spectrum = whisper.log_mel_spectrum

    def recording_spectrum(samples, filters):
        window_lengths.append(len(samples))
        return log_mel_spectrum(samples, filters)

    monkeypatch.setattr(whisper, "log_mel_spectrum", recording_spectrum)

    joined = encode(encoder, noise(seconds))

    assert len(joined) == np.ceil(FRAMES_PER_SECOND * seconds)
    assert max(window_lengths) < 20.1 * RATE

    # A window of 4000 frames holds the whole recording.
    encoder.weights["embed_positions.weight"] = np.zeros((4000, 16), np.float32)
    monkeypatch.setattr("hsmmasr.features.encoders.encoder.WINDOW_FRAMES", 4000)
    np.testing.assert_allclose(joined, encode(encoder, noise(seconds)), atol=0.05)


def test_level_and_offset_do_not_matter():
    encoder = local_encoder()
    samples = noise(1)

    faint_and_offset = encode(encoder, 0.01 * samples + 0.02)

    np.testing.assert_allclose(faint_and_offset, encode(encoder, samples), atol=0.01)


def test_frames_are_interpolated_to_the_times_of_the_cepstra():
    encoded = noise(1)[:9000].reshape(3000, 3)
    encoder_times = 0.02 * np.arange(3000)
    cepstra = np.ones((6001, 2))
    cepstral_times = 0.0125 + 0.01 * np.arange(6001)

    features = prepend_encoder_columns(local_encoder(), encoded, cepstra, cepstral_times)

    columns = [np.interp(cepstral_times, encoder_times, column) for column in encoded.T]
    np.testing.assert_allclose(features, np.column_stack([*columns, cepstra]), atol=1e-6)


def test_a_short_recording_comes_out_nearly_as_if_it_were_padded(whisper_tiny):
    """Whisper was trained on audio padded to 30 seconds. A memory of padding stands in for that."""
    encoder = load_encoder(whisper_tiny)
    samples = read_audio(FIXTURES / "prompt.flac", 0, 1.5).resampled(RATE).samples
    weights_without_memory = {
        name: weight[:, :0] if name.endswith("padding") else weight
        for name, weight in encoder.weights.items()
    }

    def last_layer(zeros, weights):
        layers = list(whisper.hidden_states(np.pad(samples, (0, zeros)), weights, encoder.shape))
        return standardize(layers[-1][:75])

    padded = last_layer(30 * RATE - len(samples), weights_without_memory)
    with_memory = last_layer(SAMPLES_PER_FRAME, encoder.weights)
    without_memory = last_layer(SAMPLES_PER_FRAME, weights_without_memory)

    error_with_memory = np.square(with_memory - padded).mean()
    error_without_memory = np.square(without_memory - padded).mean()
    assert error_with_memory < 0.3 * error_without_memory


def test_quantized_products_hardly_change_the_frames(whisper_tiny):
    quantized_encoder = load_encoder(whisper_tiny)
    exact_encoder = load_encoder(whisper_tiny)
    # Filling in this cached property keeps the weights from being quantized.
    vars(exact_encoder)["_quantized_weights"] = exact_encoder.weights
    chirp = np.sin(np.arange(RATE, dtype=np.float32) ** 1.5 / 200)

    quantized = next(quantized_encoder.windows(chirp, [4])).astype(np.float32)
    exact = next(exact_encoder.windows(chirp, [4])).astype(np.float32)

    assert np.abs(quantized - exact).mean() < 0.02
