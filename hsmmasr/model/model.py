"""Everything that training produces."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations, DurationTable
from ..acoustic.network import TimeDelayNetwork
from ..acoustic.phone_durations import PhoneDurations
from ..acoustic.scorer import ModelScorer
from ..acoustic.streams import NO_GATE, FeatureStream
from ..config.settings import Settings
from ..config.weights import usual_phone_weights
from ..features.front_end import FrontEnd
from ..formats.language.arpa import NgramModel
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..runtime.shared import shared_property

_HANDICAP_PER_DIMENSION = 0.22
_MONOPHONE_WEIGHT, _NETWORK_WEIGHT = 0.8, 0.6
# Beside those monophones. An encoder knows better which phone it hears, and cepstra where that begins.
_ENCODER_WEIGHT, _CEPSTRA_WEIGHT = 0.04, 0.16


@dataclass(frozen=True, repr=False)
class Model:
    """`language` serves recognition where no other is given. `phone_pairs[a, b]` says that phone b followed a in
    training, pauses aside; index 0 stands for an utterance's ends. `training` holds facts for `info`.
    After speaker-adaptive training, `acoustic` expects adapted features and `unadapted` serves the first pass.
    With a `spelling` model, whose words are phones, `<unk>` in `language` stands for any word that it lacks.
    `calibration` weighs each kind of evidence for a word's confidence.
    `phone_language` is an n-gram model of phones, and `phone_search` holds the search settings that differ when
    phones are recognized. `stretch` scales the durations for one utterance's speaking rate, and is never saved.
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
        ]
        parts.append(f"{self.acoustic.durations.family} durations")
        if self.neural:
            parts.append("a network")
        if self.front_end.encoder:
            parts.append(f"the encoder {self.front_end.encoder.name}")
        return f"<hsmmasr.Model: {', '.join(parts)}>"

    @shared_property
    def _for_phones(self) -> Model:
        changes = self.phone_search or usual_phone_weights(self.settings, self.filler_handicap)
        settings = self.settings.updated({"search": changes})
        # Whole phones' durations are modelled by their places in words, which a phone graph does not know.
        return dataclasses.replace(self, settings=settings, phone_durations=None)

    @property
    def for_phones(self) -> Model:
        """The model with its search settings for phones. One that was trained on phones has no others."""
        return self if self.lexicon.units == "phones" else self._for_phones

    @shared_property
    def for_alignment(self) -> Model:
        """The unadapted model, with the monophones that hold boundaries in place as its last and heaviest stream."""
        model = dataclasses.replace(self.without_adaptation, monophones=None)
        # A network keeps the words in place in noise, but only the second pass can undo its spill into pauses.
        if model.neural and not self.front_end.encoder and self.settings.model.refine_boundaries:
            share = min(self.settings.neural.weight, _NETWORK_WEIGHT)
            model = dataclasses.replace(
                model, settings=model.settings.updated({"neural.weight": share})
            )
        else:
            model = dataclasses.replace(model, neural=None)
        if self.monophones is None:
            return model
        lighter = (
            dataclasses.replace(each, weight=self._weight_in_alignment(each))
            for each in model.acoustic.streams
        )
        streams = *lighter, dataclasses.replace(self.monophones, weight=_MONOPHONE_WEIGHT)
        return dataclasses.replace(
            model, acoustic=dataclasses.replace(model.acoustic, streams=streams)
        )

    def _weight_in_alignment(self, stream: FeatureStream) -> float:
        if self.front_end.encoder and stream.gate == NO_GATE:
            return _CEPSTRA_WEIGHT if stream.start else stream.weight * _ENCODER_WEIGHT
        return stream.weight * (1 - _MONOPHONE_WEIGHT)

    @property
    def adapts(self) -> bool:
        """Whether recognition first finds a transform for each speaker."""
        return self.unadapted is not None

    @property
    def without_adaptation(self) -> Model:
        """The model for features that no speaker transform has touched."""
        return self._first_pass or self

    @shared_property
    def _first_pass(self) -> Model | None:
        """Never `self`: a model that held itself would outlive its last use."""
        if self.unadapted is None:
            return None
        return dataclasses.replace(self, acoustic=self.unadapted, unadapted=None, neural=None)

    @property
    def skipped(self) -> list[str]:
        """The ids of the recordings that training could not use."""
        return list(self.training.get("skipped", ()))

    @property
    def graph_digest(self) -> str:
        """A graph fits every model with the same digest."""
        return hashlib.sha256(
            repr((self.lexicon.phones, self.acoustic.tying_digest)).encode()
        ).hexdigest()

    @property
    def filler_handicap(self) -> float:
        """How far below the best tied state the filler scores a frame: between a right state and a wrong one."""
        return _HANDICAP_PER_DIMENSION * sum(
            stream.weight * stream.dimension for stream in self.acoustic.streams
        )

    def scorer(self, senones: np.ndarray, *, coarse: bool = False) -> ModelScorer:
        parts = self.acoustic, self.neural, self.settings.neural
        return ModelScorer(*parts, senones, self.filler_handicap, coarse=coarse)

    @property
    def _durations(self) -> Durations:
        durations = self.acoustic.durations
        return durations if self.stretch == 1 else durations.stretched(self.stretch)

    @cached_property
    def wide_table(self) -> DurationTable:
        """The durations that training and alignment allow."""
        return self._durations.wide_table(self.settings.duration.training_bound)

    @cached_property
    def duration_table(self) -> DurationTable:
        """The durations that recognition allows."""
        return self._durations.table(
            self.settings.duration.bound, normalize=self.settings.duration.normalize
        )
