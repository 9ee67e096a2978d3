"""The layers on top of the encoder that predict tied states and symbols, and their loss."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .encoders import drop_channels
from .inputs import NO_STATE, Example
from .targets import BLANK

# The encoder's layers are projected to this many channels.
_WIDTH = 256
# An output sees this many frames.
_CONTEXT_FRAMES = 3
# The share of the encoder's output channels that is dropped in training.
_DROPOUT = 0.1
# CTC's loss weighs this many times as much as the cross-entropy of the states. It is far smaller to
# begin with, since most frames are blanks.
_CTC_WEIGHT = 4.0


class Head(nn.Module):
    """Scores tied states and symbols. It is shallow, so that the encoder has to do the learning.

    A tied state's weights are the sum of its own and of those of its traits. What is learned about
    a tone, for instance, is thereby shared by all the vowels that carry it.

    Args:
        inputs: The number of channels that it reads.
        traits: (tied states, traits), from `Alphabet.traits_of_states`.
        symbols: The number of symbols.
    """

    traits: Tensor

    def __init__(self, inputs: int, traits: np.ndarray, symbols: int) -> None:
        super().__init__()
        state_count, trait_count = traits.shape
        self.projection = nn.Linear(inputs, _WIDTH)
        self.context = nn.Linear(_CONTEXT_FRAMES * _WIDTH, _WIDTH)
        self.states = nn.Linear(_WIDTH, state_count)
        self.trait_weights = nn.Parameter(torch.zeros(trait_count, _WIDTH))
        self.symbols = nn.Linear(_CONTEXT_FRAMES * _WIDTH, symbols)
        self.register_buffer("traits", torch.tensor(traits), persistent=False)

    def forward(self, encoded: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logits of the tied states and of the symbols, each as (batch, frames, ·)."""
        projected = self.projection(drop_channels(encoded, _DROPOUT if self.training else 0.0))
        margin = _CONTEXT_FRAMES // 2
        padded = functional.pad(projected, (0, 0, margin, margin))
        spliced = padded.unfold(1, _CONTEXT_FRAMES, 1).flatten(2)

        hidden = functional.layer_norm(self.context(spliced).float(), (_WIDTH,))
        state_weights = self.states.weight + self.traits @ self.trait_weights
        state_logits = functional.linear(hidden, state_weights, self.states.bias)
        return state_logits.float(), self.symbols(spliced).float()


def loss_per_frame(
    state_logits: Tensor, symbol_logits: Tensor, examples: Sequence[Example]
) -> Tensor:
    """Return the weighted sum of the states' cross-entropy and CTC's loss, for each frame."""
    device = state_logits.device
    lengths = [example.input.frames for example in examples]

    labels = np.full(state_logits.shape[:2], NO_STATE, np.int64)
    for row, example in zip(labels, examples, strict=True):
        row[: len(example.states)] = example.states
    state_loss = functional.cross_entropy(
        state_logits.flatten(0, 1),
        torch.tensor(labels, device=device).flatten(),
        ignore_index=NO_STATE,
        reduction="sum",
    )

    # Not every device has CTC, and it costs little on the processor. An example with more symbols
    # than its frames can hold adds nothing.
    symbols = [symbol for example in examples for symbol in example.symbols]
    symbol_loss = functional.ctc_loss(
        symbol_logits.log_softmax(dim=-1).transpose(0, 1).cpu(),
        torch.tensor(symbols, dtype=torch.long),
        input_lengths=torch.tensor(lengths),
        target_lengths=torch.tensor([len(example.symbols) for example in examples]),
        blank=BLANK,
        reduction="sum",
        zero_infinity=True,
    )
    return (state_loss + _CTC_WEIGHT * symbol_loss.to(device)) / sum(lengths)
