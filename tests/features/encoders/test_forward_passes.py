"""The layers of each family of encoders equal those of `transformers`, and those of fine-tuning.

This file needs PyTorch and `transformers`, and it is skipped without them.
"""

import numpy as np
import pytest
import soundfile

from hsmmasr.config.settings import FinetuningSettings
from hsmmasr.features.encoders.encoder import FAMILIES
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.training.finetuning.inputs import Example, unaltered_input
from hsmmasr.types.audio import Audio
from tests.support.fixture_files import FIXTURES

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

RATE = 16000

# The sizes of a wav2vec 2.0 model that takes no time to build.
SMALL_SIZES = {
    "hidden_size": 32,
    "num_hidden_layers": 3,
    "num_attention_heads": 4,
    "intermediate_size": 48,
    "conv_dim": [16] * 7,
    "num_conv_pos_embeddings": 16,
    "num_conv_pos_embedding_groups": 4,
}
# How the large wav2vec 2.0 models differ from the base model, apart from their sizes.
LARGE_FORM = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True}


@pytest.fixture(scope="module")
def speech():
    samples, rate = soundfile.read(FIXTURES / "prompt.flac", dtype="float32")
    return Audio(samples, rate).resampled(RATE).samples


def layer_outputs(model, layers, inputs):
    """Run a PyTorch model on a batch of one, and return the outputs of its `layers` as arrays."""
    outputs = []

    def record_output(_layer, _inputs, output):
        batch = output[0] if isinstance(output, tuple) else output
        outputs.append(batch[0])

    for layer in layers:
        layer.register_forward_hook(record_output)
    with torch.no_grad():
        model(inputs)
    return [output.numpy() for output in outputs]


def assert_same_layers(name, samples, expected_layers):
    """Check that the encoder which a name or a folder stands for gives these layers' outputs."""
    encoder = load_encoder(str(name))
    layers = FAMILIES[encoder.family].hidden_states(samples, encoder.weights, encoder.shape)

    for layer, expected in zip(layers, expected_layers, strict=True):
        np.testing.assert_allclose(layer, expected, atol=2e-3 * expected.std(), rtol=2e-3)


def assert_finetuning_computes_the_same(name, speech):
    """Check that each recording of a padded batch gets the layers that recognition gives it."""
    from hsmmasr.training.finetuning.encoders import trainable_encoder

    encoder = load_encoder(str(name))
    layers = (1, encoder.depth)
    recordings = [speech, speech[3000:11111]]
    trainable = trainable_encoder(encoder, 2, torch.device("cpu"))

    with torch.no_grad():
        batch = trainable(list(map(unaltered_input, recordings)), layers, training=False).numpy()

    for samples, outputs in zip(recordings, batch, strict=True):
        expected = np.vstack(list(encoder.windows(samples, layers))).astype(np.float32)
        differences = outputs[: len(expected)] - expected.reshape(len(expected), -1)
        # The layers have a variance of 1, and recognition rounds its products to 16 bits.
        assert np.sqrt(np.mean(differences**2)) < 0.015


def random_wav2vec2(class_name, options):
    """Return a small model of the class in `transformers` that has this name."""
    torch.manual_seed(0)
    model_class = getattr(transformers, class_name)
    model = model_class(model_class.config_class(**SMALL_SIZES, **options)).eval()

    # As they are initialized, norms do nothing and biases are zero, which would hide mistakes.
    for parameter in model.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return model


def test_whisper_equals_transformers(speech, whisper_tiny):
    samples = np.pad(speech, (0, 30 * RATE - len(speech)))
    model = transformers.WhisperModel.from_pretrained(whisper_tiny).encoder.eval()
    extractor = transformers.WhisperFeatureExtractor()
    inputs = extractor(samples, sampling_rate=RATE, return_tensors="pt").input_features

    expected_layers = layer_outputs(model, model.layers, inputs)

    assert_same_layers(whisper_tiny, samples, expected_layers)


def test_whisper_is_the_same_in_finetuning(speech, whisper_tiny):
    assert_finetuning_computes_the_same(whisper_tiny, speech)


@pytest.mark.parametrize(
    ("class_name", "options", "storage"),
    [
        ("Wav2Vec2Model", {}, "whole"),
        ("Wav2Vec2ForPreTraining", LARGE_FORM, "in parts"),
        ("Wav2Vec2ForCTC", LARGE_FORM | {"adapter_attn_dim": 8}, "bfloat16"),
        ("HubertModel", {"feat_proj_layer_norm": False}, "whole"),
    ],
    ids=["base", "XLS-R", "MMS", "HuBERT"],
)
def test_wav2vec2_equals_transformers_and_finetuning(
    class_name, options, storage, speech, tmp_path
):
    model = random_wav2vec2(class_name, options)
    if storage == "bfloat16":
        model = model.to(torch.bfloat16)
    model.save_pretrained(tmp_path, max_shard_size="40KB" if storage == "in parts" else "1GB")
    is_one_file = (tmp_path / "model.safetensors").exists()
    assert is_one_file == (storage != "in parts")

    base_model = model.float().base_model
    extractor = transformers.Wav2Vec2FeatureExtractor()
    inputs = extractor(speech, sampling_rate=RATE, return_tensors="pt").input_values
    expected_layers = layer_outputs(base_model, base_model.encoder.layers, inputs)

    assert_same_layers(tmp_path, speech, expected_layers)
    assert_finetuning_computes_the_same(tmp_path, speech)


@pytest.mark.parametrize("options", [{}, LARGE_FORM], ids=["base", "XLS-R"])
def test_finetuning_lowers_the_loss_of_wav2vec2(options, speech, tmp_path):
    from hsmmasr.training.finetuning.learner import Learner, seeded_pytorch

    random_wav2vec2("Wav2Vec2Model", options).save_pretrained(tmp_path)
    encoder = load_encoder(str(tmp_path))
    inputs = unaltered_input(speech[:8000])
    batch = [Example(inputs, states=np.arange(inputs.frames) // 9, symbols=[2, 3, 2])]

    with seeded_pytorch(0, 1):
        settings = FinetuningSettings(layers=2, learning_rate=0.003)
        learner = Learner(encoder, (2, 3), np.eye(3, dtype=np.float32), 4, settings)
        losses = [learner.learn(batch, progress=0.2) for _ in range(25)]

    assert losses[-1] < losses[0] / 4
    name = "encoder.layers.1.attention.q_proj.weight"
    assert np.abs(learner.encoder_weights()[name] - encoder.weights[name]).max() > 0.01
