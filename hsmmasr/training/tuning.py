"""What the search weights are tuned on, and what tuning gives back.

There are two cases. If the user gives a development set, the model is trained on the whole corpus
and tuned on that set at the end. Otherwise a part of the corpus is held out: the model is tuned on
it when training is nearly done, and it then joins the final passes.

The tuning itself needs a recognizer and its error counts, so the recipe is handed a `Tuner`.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..config.settings import SearchSettings
from ..graph.grammar import Grammar
from ..model.model import Model
from ..types.utterance import Utterance
from .data.held_out import choose_held_out, tuning_sample


@dataclass(frozen=True)
class TuningSet:
    """The speech to tune on, and how to recognize it.

    Attributes:
        utterances: The development set, or a sample of the held-out utterances.
        grammar: What to recognize them with. It has not seen any held-out transcript.
        weights: The names of the search weights to tune.
        new_speakers: Whether the model is tuned before it has heard any of these speakers, or None
            if they have no names.
    """

    utterances: Sequence[Utterance]
    grammar: Grammar
    weights: Sequence[str]
    new_speakers: bool | None


@dataclass(frozen=True)
class TuningPlan:
    """The names of the search weights to tune, and the user's development set, if there is one."""

    weights: Sequence[str]
    dev_set: list[Utterance] | None = None

    def held_out(self, corpus: Sequence[Utterance]) -> list[Utterance]:
        """Return the utterances to hold out: none, unless tuning has nothing else to work on."""
        if self.weights and self.dev_set is None:
            return choose_held_out(corpus)
        return []

    def without_held_out(self, corpus: Sequence[Utterance]) -> list[Utterance]:
        """Return the utterances that are trained on from the start."""
        held_out_ids = {utterance.id for utterance in self.held_out(corpus)}
        return [utterance for utterance in corpus if utterance.id not in held_out_ids]

    def tuning_set(
        self, corpus: Sequence[Utterance], skipped_ids: Collection[str], grammar: Grammar
    ) -> TuningSet | None:
        """Return what to tune on, or None if there is nothing.

        `skipped_ids` are those of the corpus's utterances that turned out to be unusable.
        """
        if self.dev_set is not None:
            utterances = self.dev_set
        else:
            sample = tuning_sample(self.held_out(corpus))
            utterances = [utterance for utterance in sample if utterance.id not in skipped_ids]

        if not utterances:
            return None

        speakers = {utterance.speaker for utterance in utterances}
        trained_on = {utterance.speaker for utterance in self.without_held_out(corpus)}
        return TuningSet(
            utterances=utterances,
            grammar=grammar,
            weights=self.weights,
            new_speakers=None if None in speakers else speakers.isdisjoint(trained_on),
        )


@dataclass(frozen=True)
class TuningResult:
    """What tuning has found. It can be applied to a model that has been trained further since.

    Attributes:
        search: The search settings for words.
        phone_search: The search settings that differ for phones.
        calibration: The weights of the evidence for a word's confidence.
        report: How the model did on the tuning set, as entries for `Model.training`.
    """

    search: SearchSettings
    phone_search: dict[str, float] | None
    calibration: dict[str, float] | None
    report: dict[str, Any]

    def applied_to(self, model: Model) -> Model:
        """Return the model with the tuned settings."""
        return replace(
            model,
            settings=replace(model.settings, search=self.search),
            phone_search=self.phone_search,
            calibration=self.calibration,
            training=model.training | self.report,
        )


class Tuner(Protocol):
    """Tunes a model's search on speech that the model has not been trained on."""

    def __call__(self, model: Model, encoded: dict[str, np.ndarray]) -> TuningResult:
        """Tune the model. `encoded` has its encoder's features, by id, where those are at hand."""
