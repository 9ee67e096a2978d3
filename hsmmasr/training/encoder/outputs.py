"""An encoder's outputs for the training corpus, on disk so that a recording is encoded once."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...config.settings import AugmentationSettings, FeatureSettings, Settings
from ...features.analysis import analyzer_for
from ...features.encoders.encoder import ENCODER_RATE, Encoder
from ...features.encoders.readout import Readout, prepend_encoder_columns
from ...kernels.memory import paged_zeros
from ...runtime.parallel import Workers, ordered_map
from ...runtime.progress import track
from ...types.utterance import Utterance
from ..data.shards import Shard

# The number of hexadecimal digits of a digest that an array's name has.
_DIGEST_LENGTH = 12


@dataclass(frozen=True)
class ShardUtterance:
    """One utterance, as a shard and its index there."""

    shard: Shard
    index: int

    @property
    def utterance(self) -> Utterance:
        """Its id, its file, its words and its speaker."""
        return self.shard.utterances[self.index]

    def encoder_samples(
        self, features: FeatureSettings, augmentation: AugmentationSettings
    ) -> np.ndarray:
        """Read its audio for an encoder. It goes through the model's rate, as in recognition."""
        audio = self.shard.audio(self.utterance, features.sample_rate, augmentation)
        return audio.resampled(features.sample_rate).resampled(ENCODER_RATE).samples


@dataclass(frozen=True)
class EncoderCache:
    """An encoder, with an array for each layer of each utterance in that utterance's shard.

    Attributes:
        encoder: The encoder.
        digest: A digest of its weights. It is part of the arrays' names, so that the outputs of an
            encoder with other weights are never taken for this one's.
        layers: The layers to read features from, or none if they are still to be chosen.
        features: The settings of the shards' own features.
        augmentation: The settings of the shards' augmented copies.
    """

    encoder: Encoder
    digest: str
    layers: tuple[int, ...]
    features: FeatureSettings
    augmentation: AugmentationSettings

    @classmethod
    def for_encoder(
        cls, encoder: Encoder, settings: Settings, layers: tuple[int, ...] = ()
    ) -> EncoderCache:
        """Return the cache of an encoder's outputs, for shards prepared with these settings."""
        return cls(
            encoder=encoder,
            digest=_digest_of(encoder),
            layers=layers,
            features=settings.features,
            augmentation=settings.augmentation,
        )

    def with_weights(self, weights: Mapping[str, np.ndarray]) -> EncoderCache:
        """Return the cache of the encoder that has these tensors in place of its own."""
        widened = {name: tensor.astype(np.float32) for name, tensor in weights.items()}
        encoder = replace(self.encoder, weights=self.encoder.weights | widened)
        return replace(self, encoder=encoder, digest=_digest_of(encoder))

    def without_weights(self) -> EncoderCache:
        """Return a copy that can only read what has been encoded. It is far less to send around."""
        return replace(self, encoder=replace(self.encoder, weights={}))

    def encode(
        self, utterances: Sequence[ShardUtterance], layers: Sequence[int], title: str, jobs: Workers
    ) -> None:
        """Save these layers of the utterances that lack any, under a progress bar with a title."""
        missing = [utterance for utterance in utterances if not self._has(utterance, layers)]
        if missing:
            results = ordered_map(partial(self._encode_one, layers=layers), missing, jobs)
            list(track(results, title, len(missing)))

    def read(self, utterance: ShardUtterance, layers: Sequence[int]) -> np.ndarray:
        """Return an utterance's saved outputs, as float16 of shape (frames, layers, width)."""
        outputs = [utterance.shard.load(self._array_name(utterance, layer)) for layer in layers]
        return np.stack(outputs, axis=1)

    def read_with_labels(
        self, utterance: ShardUtterance, layers: Sequence[int], labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return an utterance's outputs as float32 rows, and the label that is nearest to each.

        `labels` has one for each frame of the cepstra, whose rate is not the encoder's.
        """
        outputs = self.read(utterance, layers)
        analyzer = analyzer_for(self.features)
        seconds = self.encoder.centers(len(outputs)) - analyzer.centers(1)
        nearest = np.rint(seconds * analyzer.frame_rate).astype(np.int64)

        rows = outputs.reshape(len(outputs), -1).astype(np.float32)
        return rows, labels.take(nearest, mode="clip")

    def project_utterances(
        self, shards: Sequence[Shard], readout: Readout
    ) -> dict[str, np.ndarray]:
        """Return the readout's features for each utterance of the shards, by its id."""
        features = {}
        for utterance in utterances_in(shards):
            features[utterance.utterance.id] = readout(self.read(utterance, readout.layers))
        return features

    def save_features(self, shard: Shard, readout: Readout) -> None:
        """Save an array with the readout's columns, followed by the shard's own features."""
        analyzer = analyzer_for(self.features)
        cepstral = shard.load("features")
        features = paged_zeros((len(cepstral), readout.columns + cepstral.shape[1]), np.float32)

        utterance_rows = zip(shard.split(features), shard.split(cepstral), strict=True)
        for index, (rows, cepstral_rows) in enumerate(utterance_rows):
            encoded = readout(self.read(ShardUtterance(shard, index), readout.layers))
            rows[:] = prepend_encoder_columns(
                self.encoder, encoded, cepstral_rows, analyzer.centers(len(rows))
            )
        shard.save(readout_array_name(readout), features)

    def _array_name(self, utterance: ShardUtterance, layer: int) -> str:
        return f"encoder-{self.digest}-{utterance.index}-{layer}"

    def _has(self, utterance: ShardUtterance, layers: Sequence[int]) -> bool:
        shard = utterance.shard
        return all(shard.has_array(self._array_name(utterance, layer)) for layer in layers)

    def _encode_one(self, utterance: ShardUtterance, layers: Sequence[int]) -> None:
        samples = utterance.encoder_samples(self.features, self.augmentation)
        outputs = np.concatenate(list(self.encoder.windows(samples, layers)))
        for position, layer in enumerate(layers):
            utterance.shard.save(self._array_name(utterance, layer), outputs[:, position])


def _digest_of(encoder: Encoder) -> str:
    digest = hashlib.sha256(repr(encoder.shape).encode())
    for name in sorted(encoder.weights):
        digest.update(np.ascontiguousarray(encoder.weights[name]).data)
    return digest.hexdigest()[:_DIGEST_LENGTH]


def utterances_in(shards: Sequence[Shard]) -> list[ShardUtterance]:
    """Return all the utterances of the shards, in order."""
    return [
        ShardUtterance(shard, index) for shard in shards for index in range(len(shard.utterances))
    ]


def readout_array_name(readout: Readout) -> str:
    """Return the name under which shards hold the features that a readout gives."""
    digest = hashlib.sha256(readout.matrix.tobytes()).hexdigest()
    return f"features-{digest[:_DIGEST_LENGTH]}"
