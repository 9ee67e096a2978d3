"""What the search weights are tuned on, and what tuning gives back.

There are two cases. If the user gives a development set, the model is trained on the whole corpus
and tuned on that set at the end. Otherwise a part of the corpus is held out: the model is tuned on
it when training is nearly done, and it then joins the final passes.

The tuning itself needs a recognizer and its error counts, so the recipe is handed a `Tuner`.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from ..config.settings import SearchSettings
from ..graph.grammar import Grammar
from ..model.model import Model
from ..runtime.progress import log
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
    """What to tune, and on what.

    Attributes:
        weights: The names of the search weights to tune.
        dev_set: The user's development set, if there is one.
        held_out_ids: The ids of the utterances to hold out. Without any, they are chosen.
    """

    weights: Sequence[str]
    dev_set: list[Utterance] | None = None
    held_out_ids: frozenset[str] = frozenset()

    def held_out(self, corpus: Sequence[Utterance]) -> list[Utterance]:
        """Return the utterances to hold out: none, unless tuning has nothing else to work on."""
        if not self.weights or self.dev_set is not None:
            return []
        if self.held_out_ids:
            return [utterance for utterance in corpus if utterance.id in self.held_out_ids]
        return choose_held_out(corpus)

    def holding_out_again(self, earlier_ids: Collection[str], corpus: Sequence[Utterance]) -> Self:
        """Return the plan with the utterances held out that a fine-tuned encoder has never heard.

        `earlier_ids` are the ids of those that its own training held out. Any others of that corpus
        would give too few errors, and weights that trust the acoustics too much.
        """
        if not self.held_out(corpus):
            return self

        ids = frozenset(earlier_ids) & {utterance.id for utterance in corpus}
        if len(earlier_ids) / 2 < len(ids) < len(corpus) / 2:
            return replace(self, held_out_ids=ids)
        log.warning(
            "the corpus lacks the speech that was held out when the encoder was fine-tuned; if the "
            "encoder has heard this corpus, give --dev with other recordings, or the errors will "
            "seem too few"
        )
        return self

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

    @property
    def tuning_set(self) -> TuningSet:
        """The speech that it tunes on."""

    def __call__(self, model: Model, encoded: dict[str, np.ndarray]) -> TuningResult:
        """Tune the model. `encoded` has its encoder's features, by id, where those are at hand."""
