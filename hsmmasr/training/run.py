"""What the stages of a training run share, and what they hand to one another."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..config.settings import Settings
from ..features.encoders.readout import Readout
from ..features.transforms import Projection
from ..lexicon.letters import letter_families
from ..lexicon.lexicon import UNKNOWN_WORD, Lexicon
from ..lexicon.pronunciations import Variants
from ..runtime.progress import log
from .checkpoints import Checkpoints
from .data.feature_transform import FeatureTransform
from .data.preparation import TrainingData
from .encoder.outputs import EncoderOutputs, features_name, places_of
from .estep.expectation import Expectation
from .mstep.variational import Priors
from .tying.tying import repetition_factor

# Monophones have few parameters, and their first passes prune little: this much speech is enough for them.
_MONOPHONE_SECONDS = 1200
# The passes from a flat start prune next to nothing, and learn only blurred phones.
_FLAT_SECONDS = 600


@dataclass(frozen=True)
class PassRecord:
    """`objective` is for a frame, and `posterior` is that of each tree over the spectrum."""

    stage: str
    objective: float | None
    beta: float = 1.0
    posterior: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class System:
    """A model in training, with the transforms of the features that it expects.

    `speaker_transforms` has one for each of the data's speakers. Under Bayes, `complexities` are known only for a
    model that came straight from an update. `failed`, `too_long` and `phone_frames` are those of the last pass.
    `band` names the shards' arrays that the next pass keeps within.
    """

    model: AcousticModel
    projection: Projection | None = None
    readout: Readout | None = None
    speaker_transforms: np.ndarray | None = None
    priors: Priors = field(default_factory=dict)
    complexities: list[float] | None = None
    passes: tuple[PassRecord, ...] = ()
    failed: list[str] = field(default_factory=list)
    phone_frames: np.ndarray = field(default_factory=lambda: np.zeros(0))
    too_long: list[str] = field(default_factory=list)
    band: str = ""


@dataclass(frozen=True)
class Run:
    """All that stays the same from stage to stage."""

    expectation: Expectation
    lexicon: Lexicon
    checkpoints: Checkpoints = field(default_factory=lambda: Checkpoints(None))
    encoder: EncoderOutputs | None = None

    @property
    def data(self) -> TrainingData:
        return self.expectation.data

    @property
    def settings(self) -> Settings:
        return self.expectation.settings

    @property
    def monophone_stride(self) -> int:
        return max(1, round(self.data.seconds * self.settings.versions / _MONOPHONE_SECONDS))

    @property
    def flat_stride(self) -> int:
        return max(1, round(self.data.seconds * self.settings.versions / _FLAT_SECONDS))

    @cached_property
    def words(self) -> dict[str, Variants]:
        texts = (
            word
            for shard in self.data.shards
            for each in shard.utterances
            for word in each.words or ()
        )
        return {text: self.lexicon.pronounce(text) or UNKNOWN_WORD for text in dict.fromkeys(texts)}

    @cached_property
    def repetition(self) -> float:
        first = {text: next(iter(variants)) for text, variants in self.words.items()}
        utterances = (
            each for shard in self.data.shards if shard.original for each in shard.utterances
        )
        factor = repetition_factor(
            [phone for word in each.words or () for phone in first[word]] for each in utterances
        )
        log.debug("repeats in the transcripts multiply the MDL weight by %.2f", factor)
        return factor

    @cached_property
    def families(self) -> list[list[int]]:
        return letter_families(self.lexicon.phones) if self.lexicon.units == "letters" else []

    def transform(self, system: System, *, adapted: bool = True) -> FeatureTransform:
        """From the shards to the features that the system's model expects, or to those before speakers' transforms."""
        source = features_name(system.readout) if system.readout else "features"
        if system.speaker_transforms is None or not adapted:
            return FeatureTransform(system.projection, None, source, system.band)
        by_speaker = dict(zip(self.data.speakers(), system.speaker_transforms, strict=True))
        return FeatureTransform(system.projection, by_speaker, source, system.band)

    def encoded(self, system: System) -> dict[str, np.ndarray]:
        """The encoder's columns for the held-out utterances, by id, so that tuning need not encode them again."""
        if not (self.encoder and system.readout):
            return {}
        places = places_of(
            [shard for shard in self.data.shards if shard.held_out and shard.original]
        )
        readout, read = system.readout, self.encoder.read
        return {
            shard.utterances[k].id: readout(read((shard, k), readout.layers)) for shard, k in places
        }
