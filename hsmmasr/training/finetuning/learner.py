"""An encoder and its head under PyTorch's optimizer, on the best device that there is."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from ...config.settings import FinetuningSettings
from ...features.encoders.encoder import Encoder
from ...kernels.memory import return_freed_memory
from .device import best_device, has_fast_bfloat16
from .encoders import trainable_encoder
from .head import Head, loss_per_frame
from .inputs import EncoderInput, Example
from .targets import BLANK

# The head starts from nothing, so it learns faster than the encoder.
_HEAD_LEARNING_RATE = 1e-3
# The learning rates rise linearly over these first shares of the training. The encoder's is the
# longer, since a random head's gradients would only undo what it knows.
_ENCODER_WARM_UP_SHARE = 0.06
_HEAD_WARM_UP_SHARE = 0.01
# Both fall linearly to 0 over this last share.
_COOL_DOWN_SHARE = 0.7
# AdamW's settings are the usual ones for transformers of speech.
_ADAM_BETAS = (0.9, 0.98)
_WEIGHT_DECAY = 0.01
_MAX_GRADIENT_NORM = 2.0

# The heap fills with gaps that fit no later tensor. They are given back after so many steps.
_STEPS_BETWEEN_TRIMS = 20


# On a processor, PyTorch keeps a prepared product for each of the last thousand shapes. No two
# batches have the same shape, so those would only pile up, to over a gigabyte. These variables are
# read at the first product.
for _variable in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
    os.environ.setdefault(_variable, "32")


@contextmanager
def seeded_pytorch(seed: int, threads: int) -> Iterator[None]:
    """Seed PyTorch and set its threads, and restore its CPU generator and threads afterwards."""
    previous_threads = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(previous_threads)


class Learner:
    """Trains an encoder's highest layers and a head on them, a batch at a time.

    Args:
        encoder: The encoder to start from.
        layers: Those of its layers that the head reads, counted from 1.
        traits: (tied states, traits), from `Alphabet.traits_of_states`.
        symbols: The number of CTC's symbols.
        settings: How many layers to train, and how fast.

    Attributes:
        device: What it computes on.
    """

    def __init__(
        self,
        encoder: Encoder,
        layers: Sequence[int],
        traits: np.ndarray,
        symbols: int,
        settings: FinetuningSettings,
    ) -> None:
        self.device = best_device()
        self._layers = layers
        self._steps = 0
        self._learning_rate = settings.learning_rate
        self._encoder = trainable_encoder(encoder, settings.layers, self.device)
        self._head = Head(len(layers) * encoder.width, traits, symbols).to(self.device)

        self._uses_bfloat16 = has_fast_bfloat16(self.device)
        if self._uses_bfloat16:
            self._encoder.narrow_frozen_matrices(torch.bfloat16)

        head_tensors = dict(self._head.named_parameters(prefix="head"))
        self._tensors = self._encoder.trained | head_tensors
        groups = [self._encoder.trained.values(), head_tensors.values()]
        self._optimizer = torch.optim.AdamW(
            [{"params": list(group)} for group in groups],
            betas=_ADAM_BETAS,
            weight_decay=_WEIGHT_DECAY,
            fused=self.device.type != "mps",
        )

    def learn(self, examples: Sequence[Example], progress: float) -> float:
        """Take one step on a batch, once this share of the training is done. Return its loss."""
        falling = (1 - progress) / _COOL_DOWN_SHARE
        encoder_share = min(progress / _ENCODER_WARM_UP_SHARE, 1, falling)
        head_share = min(progress / _HEAD_WARM_UP_SHARE, 1, falling)

        encoder_group, head_group = self._optimizer.param_groups
        encoder_group["lr"] = self._learning_rate * encoder_share
        head_group["lr"] = _HEAD_LEARNING_RATE * head_share

        logits = self._logits([example.input for example in examples], training=True)
        loss = loss_per_frame(*logits, examples)
        loss.backward()

        # One batch that overflows must not spoil the weights.
        norm = torch.nn.utils.clip_grad_norm_(self._tensors.values(), _MAX_GRADIENT_NORM)
        if norm.isfinite():
            self._optimizer.step()
        self._optimizer.zero_grad()

        self._steps += 1
        if self._steps % _STEPS_BETWEEN_TRIMS == 0:
            return_freed_memory()
        return loss.item()

    def transcribe(self, inputs: Sequence[EncoderInput]) -> list[list[int]]:
        """Return the symbols of each input of a batch, by CTC's greedy decoding."""
        with torch.no_grad():
            _, symbol_logits = self._logits(inputs, training=False)

        transcripts = []
        for best_symbols, excerpt in zip(symbol_logits.argmax(dim=-1).cpu(), inputs, strict=True):
            symbols = best_symbols[: excerpt.frames].unique_consecutive().tolist()
            transcripts.append([symbol for symbol in symbols if symbol != BLANK])
        return transcripts

    def _logits(
        self, inputs: Sequence[EncoderInput], *, training: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        self._head.train(training)
        device_type = self.device.type if self._uses_bfloat16 else "cpu"
        with torch.autocast(device_type, torch.bfloat16, enabled=self._uses_bfloat16):
            return self._head(self._encoder(inputs, self._layers, training=training))

    def encoder_weights(self) -> dict[str, np.ndarray]:
        """Return a copy of the encoder's trained tensors, in the float16 of a model's file."""
        trained = self._encoder.trained
        return {name: tensor.detach().half().cpu().numpy() for name, tensor in trained.items()}

    def arrays(self) -> dict[str, dict[str, np.ndarray]]:
        """Return each trained tensor with the optimizer's state for it, as `restore` takes them.

        On the processor they are views, which hold only until the next step.
        """
        arrays = {}
        for name, tensor in self._tensors.items():
            parts = {"value": tensor.detach(), **self._optimizer.state.get(tensor, {})}
            arrays[name] = {
                part: np.atleast_1d(value.cpu().numpy()) for part, value in parts.items()
            }
        return arrays

    def restore(self, arrays: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        """Go on from the state that `arrays` returned."""
        states: dict[int, dict[str, Any]] = {}
        for index, (name, tensor) in enumerate(self._tensors.items()):
            parts = {part: torch.tensor(array) for part, array in arrays[name].items()}
            with torch.no_grad():
                tensor.copy_(parts.pop("value"))
            if parts:
                states[index] = parts | {"step": parts["step"].reshape(())}
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": states})
