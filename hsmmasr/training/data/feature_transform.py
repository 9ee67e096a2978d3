"""A shard's features as the model in training sees them. Transforms are applied afresh at each pass, which costs
little and keeps the shards on disk unchanged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...features.transforms import Projection, apply_affine
from .shards import Shard, SpeakerKey


@dataclass(frozen=True)
class FeatureTransform:
    projection: Projection | None = None
    transforms: Mapping[SpeakerKey, np.ndarray] | None = None
    source: str = "features"  # the shard's array to start from
    band: str = (
        ""  # its array of where in the transcripts the frames may lie, if a pass has found that
    )

    def __call__(self, shard: Shard) -> np.ndarray:
        features = shard.load(self.source)
        if self.projection:
            features = self.projection(features, shard.frames)
        if self.transforms:
            pairs = zip(shard.speakers, shard.split(features), strict=True)
            features = np.vstack(
                [apply_affine(self.transforms[speaker], frames) for speaker, frames in pairs]
            )
        return features
