"""Estimate the model of voices and turns that ships in the package.

    python -m recipes.conversation.speakers SOURCES -o work
    cp work/speakers.npz hsmmasr/weights/

`recipes.english.sources` says what the folder SOURCES holds. The encoder's outputs are kept in the
work folder, and computed only once.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hsmmasr.shipped import load_large_encoder
from hsmmasr.speakers.blocks import BLOCK_SECONDS
from hsmmasr.speakers.speaker_model import (
    SHIPPED_FILE,
    SpeakerModel,
    lower_layers_digest,
    save_speaker_model,
)
from recipes.conversation.embeddings import encode_conversations
from recipes.conversation.voices import training_voices
from recipes.english.material import copy_training_noises
from recipes.english.meeting_words import Spurt
from recipes.english.sources import Sources
from recipes.experiment import make_parser

# Fine-tuning leaves the first four layers alone, so every preset's encoder can serve.
_LAYERS = (1, 2, 3, 4)
_DIMENSIONS = 64
# So many times the mean variance is added to each channel's variance within a voice. Directions in
# which the training voices hardly vary would otherwise magnify whatever is new in a recording.
_RIDGE = 2.0
# A turn has a hazard for each age up to so many blocks.
_AGES = 15
_NOBODY = -1


def estimate_projection(blocks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return a `SpeakerModel`'s matrix, offset and variances, by linear discriminant analysis.

    `blocks` has the `means` and the `voice` of each block.
    """
    vectors = blocks["means"].astype(np.float32)
    _, voices, counts = np.unique(blocks["voice"], return_inverse=True, return_counts=True)
    voice_means = np.array([vectors[voices == voice].mean(axis=0) for voice in range(len(counts))])
    vectors -= voice_means[voices]
    within = (vectors.T @ vectors).astype(float) / (len(vectors) - len(counts))
    within += _RIDGE * within.diagonal().mean() * np.eye(len(within))

    # Whiten the scatter within voices, and keep the directions in which voices differ most.
    whitening = np.linalg.inv(np.linalg.cholesky(within)).T
    overall_mean = voice_means.mean(axis=0)
    whitened_means = (voice_means - overall_mean) @ whitening
    _, singular_values, directions = np.linalg.svd(whitened_means, full_matrices=False)

    matrix = (whitening @ directions[:_DIMENSIONS].T).astype(np.float32)
    variances = np.square(singular_values[:_DIMENSIONS]) / len(counts)
    return {"matrix": matrix, "offset": -overall_mean @ matrix, "voice_variances": variances}


def estimate_hazards(meetings: Sequence[Sequence[Spurt]], ages: int = _AGES) -> np.ndarray:
    """Return how often a turn of each age ends, with no pause after it and with one: (2, ages)."""
    chances = np.zeros((2, ages))
    endings = np.zeros((2, ages))
    for spurts in meetings:
        holders = _floor_holders(spurts)
        blocks = np.flatnonzero(holders != _NOBODY)

        age = 0
        for block, following in pairwise(blocks):
            cell = (int(following > block + 1), min(age, ages - 1))
            chances[cell] += 1
            age += 1
            if holders[following] != holders[block]:
                endings[cell] += 1
                age = 0
    return (endings + 1) / (chances + 2)


def _floor_holders(spurts: Sequence[Spurt]) -> np.ndarray:
    """Return who speaks in each block. Of several, it is the one who began first."""
    speakers = sorted({spurt.speaker for spurt in spurts})
    holders = np.full(round(max(spurt.end for spurt in spurts) / BLOCK_SECONDS), _NOBODY)
    for spurt in reversed(spurts):
        span = slice(round(spurt.start / BLOCK_SECONDS), round(spurt.end / BLOCK_SECONDS))
        holders[span] = speakers.index(spurt.speaker)
    return holders


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    arguments = parser.parse_args()
    sources = Sources(arguments.sources)
    folder = arguments.output
    encoder = load_large_encoder()

    blocks_file = folder / "speaker-blocks.npz"
    if not blocks_file.exists():
        copy_training_noises(sources, folder / "noises")
        voices = training_voices(sources)
        together, apart = (
            encode_conversations(voices, encoder, _LAYERS, folder / "noises", apart=is_apart)
            for is_apart in (False, True)
        )
        blocks = {name: np.concatenate([together[name], apart[name]]) for name in together}
        np.savez(blocks_file, **blocks)

    with np.load(blocks_file) as blocks:
        model = SpeakerModel(
            layers=_LAYERS,
            encoder_digest=lower_layers_digest(encoder, max(_LAYERS)),
            hazards=estimate_hazards(sources.meeting_words(BLOCK_SECONDS)),
            **estimate_projection(blocks),
        )
    save_speaker_model(model, folder / SHIPPED_FILE.name)


if __name__ == "__main__":
    main()
