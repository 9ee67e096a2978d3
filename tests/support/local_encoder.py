"""A tiny Whisper encoder with random weights, for tests that need no download."""

import numpy as np

from hsmmasr.features.encoders import whisper
from hsmmasr.features.encoders.encoder import Encoder

WIDTH = 16


def _weight_shapes():
    shapes = {"conv1": (WIDTH, 80, 3), "conv2": (WIDTH, WIDTH, 3)}
    for layer in ("layers.0", "layers.1"):
        shapes[f"{layer}.fc1"] = (WIDTH, WIDTH)
        shapes[f"{layer}.fc2"] = (WIDTH, WIDTH)
        for projection in ("q", "k", "v", "out"):
            shapes[f"{layer}.self_attn.{projection}_proj"] = (WIDTH, WIDTH)
        shapes[f"{layer}.self_attn_layer_norm"] = (WIDTH,)
        shapes[f"{layer}.final_layer_norm"] = (WIDTH,)
    return shapes


def local_encoder():
    """Return an encoder of two layers in which a frame depends only on its neighbours.

    That is so because its position embeddings and the outputs of its attention are zero.
    """
    random = np.random.default_rng(0)
    weights = {"embed_positions.weight": np.zeros((1500, WIDTH), np.float32)}
    for name, shape in _weight_shapes().items():
        deviation = 0 if "out_proj" in name else 0.2
        weights[f"{name}.weight"] = random.normal(0, deviation, shape).astype(np.float32)
        weights[f"{name}.bias"] = random.normal(0, deviation, shape[0]).astype(np.float32)

    architecture = {"layers": 2, "width": WIDTH, "heads": 2}
    return Encoder(
        name="local",
        family="whisper",
        shape=architecture,
        weights=whisper.prepare_weights(weights, architecture),
    )


def noise(seconds):
    """Return white noise at 16 kHz. It is the same at every call."""
    sample_count = round(16000 * seconds)
    return np.random.default_rng(1).uniform(-0.1, 0.1, sample_count).astype(np.float32)
