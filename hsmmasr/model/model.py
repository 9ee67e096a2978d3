"""The trained model, and the variants of it that alignment, first passes and phones use."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations, DurationTable
from ..acoustic.network import STEP_FRAMES, TimeDelayNetwork
from ..acoustic.phone_durations import PhoneDurations
from ..acoustic.scorer import ModelScorer
from ..acoustic.streams import NO_GATE, FeatureStream
from ..config.settings import Settings
from ..config.weights import default_phone_weights
from ..features.front_end import FrontEnd
from ..formats.language.arpa import NgramModel
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..runtime.threads import shared_property

# In nats for each feature dimension. This puts the filler's score between those of a right state
# and of a wrong one.
_FILLER_PENALTY_PER_DIMENSION = 0.22

# In alignment, the monophones get this weight, and the streams of tied states share the rest.
_ALIGNMENT_MONOPHONE_WEIGHT = 0.8
# In alignment, the network gives at most this share of a score.
_ALIGNMENT_NETWORK_WEIGHT = 0.6
# A model with an encoder has these weights beside the monophones. The encoder knows better which
# phone it hears, but the cepstra know better where that phone begins.
_ALIGNMENT_ENCODER_WEIGHT = 0.04
_ALIGNMENT_CEPSTRA_WEIGHT = 0.16


@dataclass(frozen=True, repr=False, kw_only=True)
class Model:
    """Everything that training produces. It is made by `train` or `load_model`.

    Its fields are internal, and may change between releases.

    Attributes:
        settings: The settings that it was trained with, including the tuned search weights.
        front_end: What turns audio into its features.
        lexicon: The phones, and the pronunciations of words.
        acoustic: The output and duration distributions. After speaker-adaptive training, they
            expect features that have been adapted to the speaker.
        language: The language model that recognition uses where no other is given.
        phone_pairs: Of shape (phones, phones). Entry [a, b] says whether phone b followed phone a
            in training, pauses aside. Index 0 stands for the ends of an utterance.
        training: Facts about the training run, which `hsmmasr info` shows.
        unadapted: After speaker-adaptive training, the acoustic model for the first pass.
        neural: The network, whose scores are mixed with those of the Gaussians.
        monophones: The stream without context that keeps boundaries steady in alignment.
        spelling: An n-gram model whose words are phones. With it, `<unk>` in `language` stands
            for any word that `language` lacks.
        phone_durations: The model of whole phones' durations, which rescores lattices.
        calibration: The weight of each kind of evidence for a word's confidence.
        phone_language: The n-gram model for phone recognition.
        phone_search: The search settings that differ when phones are recognized.
        stretch: The factor that scales durations to one utterance's speaking rate. It is never
            saved.
    """

    settings: Settings
    front_end: FrontEnd
    lexicon: Lexicon
    acoustic: AcousticModel
    language: NgramModel
    phone_pairs: np.ndarray
    training: dict[str, Any] = field(default_factory=dict)
    unadapted: AcousticModel | None = None
    neural: TimeDelayNetwork | None = None
    monophones: FeatureStream | None = None
    spelling: NgramModel | None = None
    phone_durations: PhoneDurations | None = None
    calibration: dict[str, float] | None = None
    phone_language: NgramModel | None = None
    phone_search: dict[str, float] | None = None
    stretch: float = 1.0

    def __repr__(self) -> str:
        phones = len(self.lexicon.phones) - FIRST_SPEECH
        tied_states = len(self.acoustic.streams[0].mixtures.sizes)
        parts = [
            f"{phones} phones",
            f"{len(self.lexicon.words)} words",
            f"{tied_states} tied states",
            f"{self.acoustic.durations.family} durations",
        ]
        if self.neural:
            parts.append("a network")
        if self.front_end.encoder:
            parts.append(f"the encoder {self.front_end.encoder.name}")
        return f"<hsmmasr.Model: {', '.join(parts)}>"

    @property
    def skipped(self) -> list[str]:
        """The ids of the recordings that training could not use."""
        return list(self.training.get("skipped", ()))

    @property
    def adapts(self) -> bool:
        """Whether recognition first estimates a feature transform for each speaker."""
        return self.unadapted is not None

    @property
    def graph_digest(self) -> str:
        """A digest of the phones and their tying. A graph fits every model with the same digest."""
        identity = (self.lexicon.phones, self.acoustic.tying_digest)
        return hashlib.sha256(repr(identity).encode()).hexdigest()

    @property
    def filler_penalty(self) -> float:
        """How far below the best tied state the filler scores each frame, in log likelihood."""
        dimensions = sum(stream.weight * stream.dimension for stream in self.acoustic.streams)
        return _FILLER_PENALTY_PER_DIMENSION * dimensions

    def scorer(self, senones: np.ndarray, *, phases: int = STEP_FRAMES) -> ModelScorer:
        """Return a scorer of frames for a graph's senones and for the filler.

        It computes `phases` of every three frames, and interpolates the others.
        """
        return ModelScorer(
            self.acoustic,
            self.neural,
            self.settings.neural,
            senones,
            self.filler_penalty,
            phases=phases,
        )

    @cached_property
    def duration_table(self) -> DurationTable:
        """The log probabilities of the durations that recognition allows."""
        settings = self.settings.duration
        return self._stretched_durations.table(settings.bound, normalize=settings.normalize)

    @cached_property
    def wide_table(self) -> DurationTable:
        """The log probabilities of the wider range of durations for training and alignment."""
        return self._stretched_durations.wide_table(self.settings.duration.training_bound)

    @property
    def _stretched_durations(self) -> Durations:
        if self.stretch == 1:
            return self.acoustic.durations
        return self.acoustic.durations.stretched(self.stretch)

    @property
    def without_adaptation(self) -> Model:
        """The model for features that have not been adapted to their speaker."""
        return self._first_pass_model or self

    @shared_property
    def _first_pass_model(self) -> Model | None:
        # Caching `self` here would make a cycle, and the model would outlive its last use.
        if self.unadapted is None:
            return None
        return dataclasses.replace(self, acoustic=self.unadapted, unadapted=None, neural=None)

    @property
    def for_phones(self) -> Model:
        """The model with its search settings for phone recognition.

        A model that was trained on transcripts of phones has no other settings.
        """
        return self if self.lexicon.units == "phones" else self._phone_model

    @shared_property
    def _phone_model(self) -> Model:
        changes = self.phone_search or default_phone_weights(self.settings, self.filler_penalty)
        settings = self.settings.updated({"search": changes})
        # Whole phones' durations depend on their places in words, which a phone graph lacks.
        return dataclasses.replace(self, settings=settings, phone_durations=None)

    @shared_property
    def for_alignment(self) -> Model:
        """The model for forced alignment.

        It is the unadapted model, with the monophones as its last and heaviest stream, since they
        hold the boundaries in place.
        """
        model = dataclasses.replace(self.without_adaptation, monophones=None)

        # A network keeps the words in place in noise. But it lets them spill into pauses, which
        # only the pass that refines boundaries can undo.
        if model.neural and not self.front_end.encoder and self.settings.model.refine_boundaries:
            network_weight = min(self.settings.neural.weight, _ALIGNMENT_NETWORK_WEIGHT)
            settings = model.settings.updated({"neural.weight": network_weight})
            model = dataclasses.replace(model, settings=settings)
        else:
            model = dataclasses.replace(model, neural=None)

        if self.monophones is None:
            return model

        streams = [
            dataclasses.replace(stream, weight=self._weight_in_alignment(stream))
            for stream in model.acoustic.streams
        ]
        streams.append(dataclasses.replace(self.monophones, weight=_ALIGNMENT_MONOPHONE_WEIGHT))
        acoustic = dataclasses.replace(model.acoustic, streams=tuple(streams))
        return dataclasses.replace(model, acoustic=acoustic)

    def _weight_in_alignment(self, stream: FeatureStream) -> float:
        """Return the weight that a stream of tied states keeps beside the monophones."""
        is_pitch = stream.gate != NO_GATE
        if is_pitch or not self.front_end.encoder:
            return stream.weight * (1 - _ALIGNMENT_MONOPHONE_WEIGHT)

        # The encoder's columns come first, and the cepstra after them.
        if stream.start == 0:
            return stream.weight * _ALIGNMENT_ENCODER_WEIGHT
        return _ALIGNMENT_CEPSTRA_WEIGHT
