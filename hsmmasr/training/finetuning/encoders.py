"""The encoders' forward passes in PyTorch, which can then find their gradients.

They compute what `features.encoders` does, but for a batch, and with the means to alter frames in
training. Activations have the shape (batch, frames, channels).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...features.encoders import wav2vec2, whisper
from ...features.encoders.encoder import FAMILIES, FRAME_SAMPLES, WINDOW_FRAMES, Encoder
from ...features.encoders.operations import LAYER_NORM_EPSILON, standardize
from .inputs import EncoderInput

# The share of each trained block's output channels that is dropped in training.
_DROPOUT = 0.1


@dataclass(frozen=True)
class _LayerContext:
    """What a transformer layer needs beside its input.

    Attributes:
        name: The start of the names of its tensors.
        key_biases: (batch, 1, 1, keys), added to attention's scores. It is −inf for keys to ignore.
        dropout: The share of its blocks' outputs to drop.
    """

    name: str
    key_biases: Tensor
    dropout: float


def drop_channels(values: Tensor, share: float) -> Tensor:
    """Apply dropout to the same channels in all the frames of an input.

    Neighbouring frames are so alike that they would make up for each other's single losses.
    """
    if share == 0:
        return values
    batch, _, channels = values.shape
    return values * functional.dropout(values.new_ones(batch, 1, channels), share)


class TrainableEncoder(ABC):
    """An encoder whose highest layers are trained. A subclass implements each family.

    Args:
        encoder: The encoder to start from. It stays unchanged.
        trained_layers: How many of its layers to train.
        device: Where to compute.

    Attributes:
        trained: The tensors that are trained, by name.
    """

    def __init__(self, encoder: Encoder, trained_layers: int, device: torch.device) -> None:
        self._encoder = encoder
        self._device = device
        self._first_trained = max(encoder.depth - trained_layers, 0)

        prefix = FAMILIES[encoder.family].LAYER_PREFIX
        self._layer_names = [f"{prefix}{index}" for index in range(encoder.depth)]
        trained_prefixes = tuple(f"{name}." for name in self._layer_names[self._first_trained :])

        self._weights: dict[str, Tensor] = {}
        self.trained: dict[str, Tensor] = {}
        for name, array in encoder.weights.items():
            self._weights[name] = torch.tensor(array, device=device)
            if name.startswith(trained_prefixes):
                self.trained[name] = self._weights[name].requires_grad_()

    def narrow_frozen_matrices(self, dtype: torch.dtype) -> None:
        """Round the frozen matrices once, which mixed precision would otherwise do at every use."""
        for name, tensor in self._weights.items():
            if name not in self.trained and tensor.ndim > 1 and "embed_positions" not in name:
                self._weights[name] = tensor.to(dtype)

    def __call__(
        self, inputs: Sequence[EncoderInput], layers: Sequence[int], *, training: bool
    ) -> Tensor:
        """Return the standardized outputs of some layers, side by side.

        The result has the shape (batch, frames, layers · width), with padding after each input.
        """
        embedded = [self._embed(excerpt) for excerpt in inputs]
        values = torch.nn.utils.rnn.pad_sequence(embedded, batch_first=True)
        lengths = np.array([len(frames) for frames in embedded])
        biases = self._key_biases(inputs, lengths)
        key_biases = torch.tensor(biases, device=self._device)[:, None, None]

        outputs = []
        for index, name in enumerate(self._layer_names):
            dropout = _DROPOUT if training and index >= self._first_trained else 0.0
            values = self._apply_layer(values, _LayerContext(name, key_biases, dropout))
            if index + 1 in layers:
                outputs.append(functional.layer_norm(values, values.shape[-1:]))
        return torch.cat(outputs, dim=-1)

    def _embed(self, excerpt: EncoderInput) -> Tensor:
        """Return the first layer's input for one recording, of shape (frames, width)."""
        values = self._convolve(excerpt.samples).float()
        # Whisper also makes a frame of the zeros at the end, which the others attend to.
        closing_frames = values[len(excerpt.samples) // FRAME_SAMPLES - 1 :]

        positions = torch.tensor(excerpt.positions, device=self._device)
        before = positions.long()
        after = (before + 1).clamp(max=len(values) - 1)
        values = torch.lerp(values[before], values[after], (positions - before)[:, None])

        masked = torch.tensor(excerpt.masked, device=self._device)
        values = torch.where(masked[:, None], values.mean(dim=0), values)
        return self._add_positions(torch.cat([values, closing_frames]), excerpt)

    def _key_biases(self, inputs: Sequence[EncoderInput], lengths: np.ndarray) -> np.ndarray:
        """Return attention's bias for each key, as (batch, keys), for inputs of these lengths."""
        is_present = np.arange(lengths.max()) < lengths[:, None]
        return np.where(is_present, 0, -np.inf).astype(np.float32)

    @abstractmethod
    def _convolve(self, samples: np.ndarray) -> Tensor:
        """Turn samples into frames of shape (frames, width)."""

    @abstractmethod
    def _add_positions(self, values: Tensor, excerpt: EncoderInput) -> Tensor:
        """Add the embedding of positions to one recording's frames."""

    @abstractmethod
    def _apply_layer(self, values: Tensor, layer: _LayerContext) -> Tensor:
        """Return the output of a transformer layer."""

    def _linear(self, values: Tensor, name: str) -> Tensor:
        bias = self._weights.get(f"{name}.bias")
        return functional.linear(values, self._weights[f"{name}.weight"], bias)

    def _layer_norm(self, values: Tensor, name: str, epsilon: float = LAYER_NORM_EPSILON) -> Tensor:
        weight = self._weights[f"{name}.weight"]
        bias = self._weights[f"{name}.bias"]
        return functional.layer_norm(values.float(), weight.shape, weight, bias, epsilon)

    def _strided_convolution(self, values: Tensor, name: str, stride: int) -> Tensor:
        """Convolve frames of shape (frames, channels) without padding.

        It is done as a product, since PyTorch prepares a convolution anew for each length.
        """
        taps = self._weights[f"{name}.weight"]
        windows = values.unfold(0, taps.shape[2], stride).flatten(1)
        return functional.linear(windows, taps.flatten(1), self._weights.get(f"{name}.bias"))

    def _attention(
        self, inputs: Tensor, name: str, key_biases: Tensor, memory: Tensor | None = None
    ) -> Tensor:
        """Apply self-attention. `memory` holds further keys and values, as (2, frames, width)."""
        queries = self._linear(inputs, f"{name}.q_proj")
        keys = self._linear(inputs, f"{name}.k_proj")
        values = self._linear(inputs, f"{name}.v_proj")
        if memory is not None:
            further_keys, further_values = memory.to(keys.dtype)
            keys = torch.cat([keys, further_keys.expand(len(inputs), -1, -1)], dim=1)
            values = torch.cat([values, further_values.expand(len(inputs), -1, -1)], dim=1)

        def by_head(tensor: Tensor) -> Tensor:
            return tensor.unflatten(-1, (self._encoder.shape["heads"], -1)).transpose(1, 2)

        # On a processor, these plain products take under half the time of PyTorch's own attention.
        queries = by_head(queries)
        scores = (queries * queries.shape[-1] ** -0.5) @ by_head(keys).transpose(2, 3)
        outputs = (scores + key_biases.to(scores.dtype)).softmax(dim=-1) @ by_head(values)
        return self._linear(outputs.transpose(1, 2).flatten(2), f"{name}.out_proj")


class TrainableWhisper(TrainableEncoder):
    """Whisper's encoder. The keys and values of a trained layer's padding are trained too."""

    def _convolve(self, samples: np.ndarray) -> Tensor:
        filters = self._weights["conv1.weight"].shape[1]
        values = torch.tensor(whisper.log_mel_spectrum(samples, filters), device=self._device)
        for name, stride in (("conv1", 1), ("conv2", 2)):
            padded = functional.pad(values, (0, 0, 1, 1))
            values = functional.gelu(self._strided_convolution(padded, name, stride))
        return values

    def _add_positions(self, values: Tensor, excerpt: EncoderInput) -> Tensor:
        first = _first_position(excerpt)
        return values + self._weights["embed_positions.weight"][first : first + len(values)]

    def _key_biases(self, inputs: Sequence[EncoderInput], lengths: np.ndarray) -> np.ndarray:
        # A recording takes the place of the first frames of the padding.
        padding_frames = self._weights[f"{self._layer_names[0]}.padding"].shape[1]
        ends = lengths + [_first_position(excerpt) for excerpt in inputs]
        is_padding = whisper.PADDING_STRIDE * np.arange(padding_frames) >= ends[:, None]

        padding_biases = np.where(is_padding, math.log(whisper.PADDING_STRIDE), -np.inf)
        return np.hstack([super()._key_biases(inputs, lengths), padding_biases], dtype=np.float32)

    def _apply_layer(self, values: Tensor, layer: _LayerContext) -> Tensor:
        name = layer.name
        normalized = self._layer_norm(values, f"{name}.self_attn_layer_norm")
        padding = self._weights[f"{name}.padding"]
        attended = self._attention(normalized, f"{name}.self_attn", layer.key_biases, padding)
        values = values + drop_channels(attended, layer.dropout)

        normalized = self._layer_norm(values, f"{name}.final_layer_norm")
        hidden = functional.gelu(self._linear(normalized, f"{name}.fc1"))
        return values + drop_channels(self._linear(hidden, f"{name}.fc2"), layer.dropout)


def _first_position(excerpt: EncoderInput) -> int:
    """Return a place for an excerpt in a window of recognition, as near its own as fits."""
    return excerpt.first_frame % max(WINDOW_FRAMES - excerpt.frames, 1)


class TrainableWav2Vec2(TrainableEncoder):
    """wav2vec 2.0, and the encoders of its shape."""

    def _convolve(self, samples: np.ndarray) -> Tensor:
        shape = self._encoder.shape
        if shape.get("normalizes_samples", True):
            samples = standardize(samples, wav2vec2.SAMPLE_EPSILON)

        values = torch.tensor(samples, device=self._device)[:, None]
        for index, stride in enumerate(shape["strides"]):
            layer = f"feature_extractor.conv_layers.{index}"
            values = self._strided_convolution(values, f"{layer}.conv", stride)
            if f"{layer}.layer_norm.weight" in self._weights:
                values = self._normalize_convolution(values, f"{layer}.layer_norm")
            values = functional.gelu(values)

        if "feature_projection.layer_norm.weight" in self._weights:
            values = self._layer_norm(values, "feature_projection.layer_norm", shape["epsilon"])
        return self._linear(values, "feature_projection.projection")

    def _normalize_convolution(self, values: Tensor, name: str) -> Tensor:
        if self._encoder.shape["normalizes_frames"]:
            return self._layer_norm(values, name)
        over_time = functional.layer_norm(values.float().T, values.shape[:1]).T
        return over_time * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]

    def _add_positions(self, values: Tensor, excerpt: EncoderInput) -> Tensor:
        taps = self._weights[f"{wav2vec2.POSITIONAL_CONVOLUTION}.weight"]
        bias = self._weights[f"{wav2vec2.POSITIONAL_CONVOLUTION}.bias"]
        channels, group_size, length = taps.shape
        padded = functional.pad(values.T, (length // 2, (length - 1) // 2))
        embedding = functional.conv1d(padded, taps, bias, groups=channels // group_size)
        values = values + functional.gelu(embedding).T

        shape = self._encoder.shape
        if shape["normalizes_first"]:
            return values
        return self._layer_norm(values, "encoder.layer_norm", shape["epsilon"])

    def _apply_layer(self, values: Tensor, layer: _LayerContext) -> Tensor:
        name = layer.name
        epsilon = self._encoder.shape["epsilon"]
        if self._encoder.shape["normalizes_first"]:
            normalized = self._layer_norm(values, f"{name}.layer_norm", epsilon)
            values = values + self._attention_block(normalized, layer)
            normalized = self._layer_norm(values, f"{name}.final_layer_norm", epsilon)
            values = values + self._feed_forward_block(normalized, layer)
        else:
            values = values + self._attention_block(values, layer)
            values = self._layer_norm(values, f"{name}.layer_norm", epsilon)
            values = values + self._feed_forward_block(values, layer)
            values = self._layer_norm(values, f"{name}.final_layer_norm", epsilon)

        adapter = f"{name}.adapter_layer"
        if f"{adapter}.norm.weight" in self._weights:
            normalized = self._layer_norm(values, f"{adapter}.norm")
            hidden = functional.relu(self._linear(normalized, f"{adapter}.linear_1"))
            values = values + self._linear(hidden, f"{adapter}.linear_2")
        return values

    def _attention_block(self, values: Tensor, layer: _LayerContext) -> Tensor:
        attended = self._attention(values, f"{layer.name}.attention", layer.key_biases)
        return drop_channels(attended, layer.dropout)

    def _feed_forward_block(self, values: Tensor, layer: _LayerContext) -> Tensor:
        name = f"{layer.name}.feed_forward"
        hidden = functional.gelu(self._linear(values, f"{name}.intermediate_dense"))
        return drop_channels(self._linear(hidden, f"{name}.output_dense"), layer.dropout)


def trainable_encoder(
    encoder: Encoder, trained_layers: int, device: torch.device
) -> TrainableEncoder:
    """Return an encoder of any family in PyTorch, with its highest layers ready to be trained."""
    if FAMILIES[encoder.family] is whisper:
        return TrainableWhisper(encoder, trained_layers, device)
    return TrainableWav2Vec2(encoder, trained_layers, device)
