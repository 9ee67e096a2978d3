"""What has been learned about voices and turns, which ships with the package.

A linear map takes some of an encoder's layers to a vector for each block. In that space the model
is probabilistic linear discriminant analysis: one voice's blocks scatter around its mean with unit
variance, and the means of all voices scatter around 0 with a variance for each dimension.
`recipes.conversation.speakers` estimates it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..features.encoders.encoder import Encoder
from ..features.encoders.hub import weights_digest
from ..formats.archive import read_archive, write_archive
from .blocks import block_means

SHIPPED_FILE = Path(__file__).parents[1] / "weights" / "speakers.npz"
_ARCHIVE_KIND = "speaker model"


@dataclass(frozen=True, eq=False)
class SpeakerModel:
    """The projection for voices, and the durations of turns.

    Attributes:
        layers: The encoder's layers that it reads, counted from 1.
        encoder_digest: The `lower_layers_digest` of the encoder that it was estimated over.
        matrix: The projection, of shape (layers · width, dimensions).
        offset: What is added after it, of shape (dimensions,).
        voice_variances: The variances of voices' means, of shape (dimensions,).
        hazards: The durations of turns, as `turn_model` takes them.
    """

    layers: tuple[int, ...]
    encoder_digest: str
    matrix: np.ndarray
    offset: np.ndarray
    voice_variances: np.ndarray
    hazards: np.ndarray

    def vectors(self, hidden: np.ndarray) -> np.ndarray:
        """Map the layers' outputs, of shape (frames, layers, width), to (blocks, dimensions)."""
        return block_means(hidden) @ self.matrix + self.offset

    def can_read(self, encoder: Encoder) -> bool:
        """Return whether an encoder has the weights that are needed, up to the last layer read."""
        depth = max(self.layers)
        return encoder.depth >= depth and lower_layers_digest(encoder, depth) == self.encoder_digest


def lower_layers_digest(encoder: Encoder, depth: int) -> str:
    """Return a digest of an encoder's published weights up to a layer."""
    lower = encoder.truncated(depth)
    # Whisper's padding is computed here, so its last bits differ between processors.
    weights = {name: tensor for name, tensor in lower.weights.items() if "padding" not in name}
    return weights_digest(lower.shape, weights)


def save_speaker_model(model: SpeakerModel, path: Path) -> None:
    """Write the file that ships. The matrix, which is nearly all of it, is rounded to float16."""
    header = {"layers": model.layers, "encoder_digest": model.encoder_digest}
    arrays = {
        "matrix": model.matrix.astype(np.float16),
        "offset": model.offset,
        "voice_variances": model.voice_variances,
        "hazards": model.hazards,
    }
    write_archive(path, _ARCHIVE_KIND, 1, header, arrays, compress=True)


@cache
def load_speaker_model(path: Path = SHIPPED_FILE) -> SpeakerModel:
    """Read a file of `save_speaker_model`."""
    with read_archive(path, _ARCHIVE_KIND, 1) as (header, arrays):
        return SpeakerModel(
            layers=tuple(header["layers"]),
            encoder_digest=header["encoder_digest"],
            **{name: array.astype(np.float32) for name, array in arrays.items()},
        )
