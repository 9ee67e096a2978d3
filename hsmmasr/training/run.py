"""What the stages of a training run share, and what they hand to one another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
from ..types.segment import Segment
from .checkpoints import Checkpoints
from .data.preparation import TrainingData
from .data.shards import FeatureTransform
from .encoder.outputs import EncoderCache, readout_array_name
from .estep.corpus_pass import EStep
from .mstep.variational import Priors
from .tying.tying import repetition_factor

# A pass's objective is recorded to this many decimal places.
OBJECTIVE_DECIMALS = 7

# Monophones have few parameters, and their first passes prune little, so they see only this much.
_MONOPHONE_SECONDS = 1200
# Passes from a flat start prune next to nothing and learn only blurred phones, so they see less.
_FLAT_START_SECONDS = 600


@dataclass(frozen=True)
class PassRecord:
    """One pass of training, as it is saved in `Model.training`.

    Attributes:
        stage: The name of the stage.
        objective: What the pass maximises, for each frame, or None where that is not known.
        beta: The inverse temperature.
        posterior: The weight Q(m) of each model structure, that is, of each alternative tying.
    """

    stage: str
    objective: float | None
    beta: float = 1.0
    posterior: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class AcousticSystem:
    """An acoustic model in training, with the transforms of the features that it expects.

    Attributes:
        model: The Gaussians, the durations and their trees.
        projection: The LDA and MLLT transform, once there is one.
        readout: The projection of an encoder's layers, once the model reads those.
        speaker_transforms: (speakers, dimension, dimension + 1), the fMLLR transforms, in the order
            of `TrainingData.speaker_numbers`.
        priors: The priors of variational Bayes.
        complexities: Under Bayes, the cost of each stream's parameters and then of the durations'.
            They are known only for a model that came straight from an update.
        passes: A record of each pass so far.
        failed: The ids of the utterances that the last pass could not align.
        too_long: The ids of those among them that needed too much memory.
        phone_frames: (phones,), the expected number of each phone's frames in the last pass.
        band: The name of the shards' band that the next pass keeps to, or "" for none.
    """

    model: AcousticModel
    projection: Projection | None = None
    readout: Readout | None = None
    speaker_transforms: np.ndarray | None = None
    priors: Priors = field(default_factory=dict)
    complexities: list[float] | None = None
    passes: tuple[PassRecord, ...] = ()
    failed: list[str] = field(default_factory=list)
    too_long: list[str] = field(default_factory=list)
    phone_frames: np.ndarray = field(default_factory=lambda: np.zeros(0))
    band: str = ""


@dataclass(frozen=True)
class TrainingRun:
    """All that stays the same from stage to stage.

    Attributes:
        estep: Runs passes over the corpus. It also holds the data, the settings and the workers.
        lexicon: The pronunciations that the transcripts' graphs were built from.
        checkpoints: Where the stages save their results; by default, nowhere.
        encoder_cache: The pretrained encoder and its outputs, if there is one.
        first_labels: Makes the time labels to start from, by the utterances' ids, if the run has
            such labels of its own.
    """

    estep: EStep
    lexicon: Lexicon
    checkpoints: Checkpoints = field(default_factory=lambda: Checkpoints(None))
    encoder_cache: EncoderCache | None = None
    first_labels: Callable[[], dict[str, list[Segment]]] | None = None

    @property
    def data(self) -> TrainingData:
        """The prepared corpus."""
        return self.estep.data

    @property
    def settings(self) -> Settings:
        """The settings, fitted to the size of the corpus."""
        return self.estep.settings

    @property
    def monophone_stride(self) -> int:
        """The spacing of the utterances that monophones are trained on."""
        return self._stride_for(_MONOPHONE_SECONDS)

    @property
    def flat_start_stride(self) -> int:
        """The spacing of the utterances in the first passes from a flat start."""
        return self._stride_for(_FLAT_START_SECONDS)

    @cached_property
    def pronunciations(self) -> dict[str, Variants]:
        """The pronunciations of each word in the shards' transcripts."""
        pronunciations = {}
        for shard in self.data.shards:
            for utterance in shard.utterances:
                for word in utterance.words or ():
                    if word not in pronunciations:
                        pronunciations[word] = self.lexicon.pronounce(word) or UNKNOWN_WORD
        return pronunciations

    @cached_property
    def repetition(self) -> float:
        """The factor by which repeats in the transcripts raise the MDL weight of the trees."""
        factor = repetition_factor(self._phone_sequences())
        log.debug("repeats in the transcripts multiply the MDL weight by %.2f", factor)
        return factor

    @cached_property
    def related_letters(self) -> list[list[int]]:
        """The families of letters that lend one another data. A lexicon of phones has none."""
        if self.lexicon.units != "letters":
            return []
        return letter_families(self.lexicon.phones)

    def first_pronunciation(self, word: str) -> tuple[int, ...]:
        """Return the phones of the first pronunciation of a word in the transcripts."""
        return next(iter(self.pronunciations[word]))

    def feature_transform(
        self, system: AcousticSystem, *, adapted: bool = True
    ) -> FeatureTransform:
        """Return the transform from the shards to the features that the system's model expects.

        Unless `adapted`, it stops short of the speakers' transforms.
        """
        by_speaker = None
        if adapted and system.speaker_transforms is not None:
            speakers = self.data.speaker_numbers()
            by_speaker = dict(zip(speakers, system.speaker_transforms, strict=True))

        return FeatureTransform(
            projection=system.projection,
            speaker_transforms=by_speaker,
            source=readout_array_name(system.readout) if system.readout else "features",
            band=system.band,
        )

    def _stride_for(self, seconds: float) -> int:
        """Return the spacing of utterances that leaves about so much speech, copies included."""
        return max(1, round(self.data.seconds * self.settings.versions / seconds))

    def _phone_sequences(self) -> Iterator[list[int]]:
        """Yield the phones of each transcript, by its words' first pronunciations."""
        for shard in self.data.shards:
            if not shard.is_original:
                continue
            for utterance in shard.utterances:
                phones: list[int] = []
                for word in utterance.words or ():
                    phones += self.first_pronunciation(word)
                yield phones
