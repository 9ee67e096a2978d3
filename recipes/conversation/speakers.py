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
# A voice is described by this many discriminant directions.
_DIMENSIONS = 64
# So many times the mean variance is added to each channel's variance within a voice. Directions in
# which the training voices hardly vary would otherwise magnify whatever is new in a recording.
_RIDGE = 2.0
# A turn has a hazard for each age up to so many blocks.
_AGES = 15
# This stands in place of a speaker's index for a block in which no one speaks.
_NOBODY = -1


def estimate_projection(blocks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return a `SpeakerModel`'s matrix, offset and variances, by linear discriminant analysis.

    `blocks` has the `means` and the `voice` of each block.
    """
    vectors = blocks["means"].astype(np.float32)
    voice_names, voices = np.unique(blocks["voice"], return_inverse=True)
    voice_count = len(voice_names)
    voice_means = np.array([vectors[voices == voice].mean(axis=0) for voice in range(voice_count)])

    # Estimate the covariance within a voice, which all voices share.
    vectors -= voice_means[voices]
    degrees_of_freedom = len(vectors) - voice_count
    within_covariance = (vectors.T @ vectors).astype(float) / degrees_of_freedom
    mean_variance = within_covariance.diagonal().mean()
    within_covariance += _RIDGE * mean_variance * np.eye(len(within_covariance))

    # Whiten that covariance, and keep the directions in which voices differ most.
    whitening = np.linalg.inv(np.linalg.cholesky(within_covariance)).T
    overall_mean = voice_means.mean(axis=0)
    whitened_means = (voice_means - overall_mean) @ whitening
    _, singular_values, directions = np.linalg.svd(whitened_means, full_matrices=False)

    matrix = (whitening @ directions[:_DIMENSIONS].T).astype(np.float32)
    offset = -overall_mean @ matrix
    variances = np.square(singular_values[:_DIMENSIONS]) / voice_count
    return {"matrix": matrix, "offset": offset, "voice_variances": variances}


def estimate_hazards(meetings: Sequence[Sequence[Spurt]], ages: int = _AGES) -> np.ndarray:
    """Return the probability that a turn ends after a block, of shape (2, ages).

    Row 0 is for blocks that speech follows at once, and row 1 for those that a pause follows. The
    column is the turn's age in blocks, and the last one also counts all older turns.
    """
    at_risk = np.zeros((2, ages))
    endings = np.zeros((2, ages))
    for spurts in meetings:
        holders = _floor_holders(spurts)
        speech_blocks = np.flatnonzero(holders != _NOBODY)

        age = 0
        for block, next_block in pairwise(speech_blocks):
            pause_follows = next_block > block + 1
            cell = (int(pause_follows), min(age, ages - 1))
            at_risk[cell] += 1

            if holders[next_block] == holders[block]:
                age += 1
            else:
                endings[cell] += 1
                age = 0

    # Add-one smoothing keeps every hazard away from 0 and 1.
    return (endings + 1) / (at_risk + 2)


def _floor_holders(spurts: Sequence[Spurt]) -> np.ndarray:
    """Return the index of each block's speaker. Where several speak, it is the first to begin."""
    speakers = sorted({spurt.speaker for spurt in spurts})
    seconds = max(spurt.end for spurt in spurts)
    holders = np.full(round(seconds / BLOCK_SECONDS), _NOBODY)

    # Earlier spurts are written last, so that they overwrite those that interrupt them.
    for spurt in reversed(spurts):
        start_block = round(spurt.start / BLOCK_SECONDS)
        end_block = round(spurt.end / BLOCK_SECONDS)
        holders[start_block:end_block] = speakers.index(spurt.speaker)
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
        noise_folder = folder / "noises"
        copy_training_noises(sources, noise_folder)

        voices = training_voices(sources)
        together = encode_conversations(voices, encoder, _LAYERS, noise_folder, apart=False)
        apart = encode_conversations(voices, encoder, _LAYERS, noise_folder, apart=True)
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
