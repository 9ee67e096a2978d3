"""Each family's layers equal those of transformers, which with PyTorch is needed for this file alone."""

import numpy as np
import pytest
import soundfile

from hsmmasr.features.encoders.encoder import FAMILIES
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.types.audio import Audio
from tests.test_compatibility import FIXTURES

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

SMALL = {
    "hidden_size": 32,
    "num_hidden_layers": 3,
    "num_attention_heads": 4,
    "intermediate_size": 48,
    "conv_dim": [16] * 7,
    "num_conv_pos_embeddings": 16,
    "num_conv_pos_embedding_groups": 4,
}
LARGE_FORM = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True}


@pytest.fixture(scope="module")
def speech():
    return (
        Audio(*soundfile.read(FIXTURES / "prompt.flac", dtype="float32")).resampled(16000).samples
    )


def layer_outputs(layers, run):
    found = []
    for layer in layers:
        layer.register_forward_hook(
            lambda _, __, out: found.append((out[0] if isinstance(out, tuple) else out)[0])
        )
    with torch.no_grad():
        run()
    return [each.numpy() for each in found]


def assert_same_layers(name, samples, expected):
    encoder = load_encoder(str(name))
    ours = FAMILIES[encoder.family].hidden_states(samples, encoder.weights, encoder.shape)
    for found, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-3 * wanted.std(), rtol=2e-3)


def test_whisper(speech):
    name, samples = "openai/whisper-tiny", np.pad(speech, (0, 30 * 16000 - len(speech)))
    model = transformers.WhisperModel.from_pretrained(name).encoder.eval()
    inputs = transformers.WhisperFeatureExtractor()(
        samples, sampling_rate=16000, return_tensors="pt"
    ).input_features
    assert_same_layers(name, samples, layer_outputs(model.layers, lambda: model(inputs)))


@pytest.mark.parametrize(
    ("kind", "options", "saving"),
    [
        ("Wav2Vec2Model", {}, "whole"),
        ("Wav2Vec2ForPreTraining", LARGE_FORM, "in parts"),  # XLS-R
        ("Wav2Vec2ForCTC", LARGE_FORM | {"adapter_attn_dim": 8}, "bfloat16"),  # MMS
        ("HubertModel", {"feat_proj_layer_norm": False}, "whole"),
    ],
)
def test_wav2vec2(kind, options, saving, speech, tmp_path):
    torch.manual_seed(0)
    model = getattr(transformers, kind)(
        getattr(transformers, kind).config_class(**SMALL, **options)
    ).eval()
    for parameter in model.parameters():  # as they start, norms do nothing and biases are zero
        parameter.data += 0.1 * torch.randn_like(parameter)
    model = model.to(torch.bfloat16) if saving == "bfloat16" else model
    model.save_pretrained(tmp_path, max_shard_size="40KB" if saving == "in parts" else "1GB")
    base = model.float().base_model
    inputs = transformers.Wav2Vec2FeatureExtractor()(
        speech, sampling_rate=16000, return_tensors="pt"
    ).input_values
    assert (tmp_path / "model.safetensors").exists() == (saving != "in parts")
    assert_same_layers(tmp_path, speech, layer_outputs(base.encoder.layers, lambda: base(inputs)))
