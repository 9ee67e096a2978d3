"""An encoder's outputs for the training corpus, on disk, so that each recording is encoded once."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...config.settings import AugmentationSettings, FeatureSettings, Settings
from ...errors import HsmmasrError
from ...features.analysis import analyzer_for
from ...features.encoders.encoder import ENCODER_RATE, Encoder
from ...features.encoders.hub import load_encoder
from ...features.encoders.readout import Readout, prepend_encoder_columns
from ...kernels.memory import paged_zeros
from ...runtime.parallel import Workers, ordered_map
from ...runtime.progress import track
from ..data.shards import Shard

# A shard, and an utterance's index in it.
Place = tuple[Shard, int]


@dataclass(frozen=True)
class EncoderOutputs:
    """A file for each layer of each utterance, in its shard's folder. `digest` tells encoders apart."""

    encoder: Encoder
    digest: str
    features: FeatureSettings
    augmentation: AugmentationSettings

    @classmethod
    def of(cls, encoder: Encoder, settings: Settings) -> EncoderOutputs:
        digest = hashlib.sha256(repr(encoder.shape).encode())
        for name in sorted(encoder.weights):
            digest.update(np.ascontiguousarray(encoder.weights[name]).data)
        return cls(encoder, digest.hexdigest()[:12], settings.features, settings.augmentation)

    def without_weights(self) -> EncoderOutputs:
        """Enough to read what has been encoded, and far less to send to a cluster."""
        return replace(self, encoder=replace(self.encoder, weights={}))

    def compute(
        self, places: Sequence[Place], layers: Sequence[int], title: str, jobs: Workers
    ) -> None:
        """Whatever an earlier call or an earlier run has not."""
        due = [
            place
            for place in places
            if not all(place[0].holds(self._name(place, each)) for each in layers)
        ]
        for _ in (
            track(ordered_map(partial(self._encode, layers=layers), due, jobs), title, len(due))
            if due
            else ()
        ):
            pass

    def read(self, place: Place, layers: Sequence[int]) -> np.ndarray:
        """(frames, layers, width) float16."""
        return np.stack([place[0].load(self._name(place, each)) for each in layers], axis=1)

    def labelled(
        self, place: Place, layers: Sequence[int], labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames as float32 rows, and for each the nearest of `labels`, which come at the features' rate."""
        hidden, analyzer = self.read(place, layers), analyzer_for(self.features)
        nearest = np.rint(
            (self.encoder.centers(len(hidden)) - analyzer.centers(1)) * analyzer.frame_rate
        )
        return hidden.reshape(len(hidden), -1).astype(np.float32), labels.take(
            nearest.astype(np.int64), mode="clip"
        )

    def write_features(self, shard: Shard, readout: Readout) -> None:
        """The readout's columns, followed by the shard's own."""
        own, analyzer = shard.load("features"), analyzer_for(self.features)
        features = paged_zeros((len(own), readout.columns + own.shape[1]), np.float32)
        for index, (rows, others) in enumerate(
            zip(shard.split(features), shard.split(own), strict=True)
        ):
            encoded = readout(self.read((shard, index), readout.layers))
            rows[:] = prepend_encoder_columns(
                self.encoder, encoded, others, analyzer.centers(len(rows))
            )
        shard.save(features_name(readout), features)

    def _name(self, place: Place, layer: int) -> str:
        return f"encoder-{self.digest}-{place[1]}-{layer}"

    def _encode(self, place: Place, layers: Sequence[int]) -> None:
        shard, rate = place[0], self.features.sample_rate
        samples = (
            shard.audio(shard.utterances[place[1]], rate, self.augmentation)
            .resampled(rate)
            .resampled(ENCODER_RATE)
            .samples
        )
        hidden = np.concatenate(list(self.encoder.windows(samples, layers)))
        for position, layer in enumerate(layers):
            shard.save(self._name(place, layer), hidden[:, position])


def places_of(shards: Sequence[Shard]) -> list[Place]:
    return [(shard, index) for shard in shards for index in range(len(shard.utterances))]


def features_name(readout: Readout) -> str:
    return f"features-{hashlib.sha256(readout.matrix.tobytes()).hexdigest()[:12]}"


def encoder_outputs(settings: Settings) -> EncoderOutputs | None:
    """For the encoder that the settings name, which is downloaded if need be."""
    if not settings.encoder.name:
        return None
    if settings.transform.splice:
        raise HsmmasrError("an encoder takes the place of spliced frames; set transform.splice=0")
    encoder, highest = (
        load_encoder(settings.encoder.name),
        max(settings.encoder.layer_numbers, default=0),
    )
    if highest > encoder.depth:
        raise HsmmasrError(
            f"{encoder.name}: has {encoder.depth} layers, so encoder.layers cannot name {highest}"
        )
    return EncoderOutputs.of(encoder.truncated(highest or encoder.depth), settings)
