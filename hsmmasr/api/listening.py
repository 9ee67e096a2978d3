"""From a batch of utterances to their features, one failure costing only its own result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ..errors import HsmmasrError
from ..features.normalization import SpeechSum
from ..features.pipeline import Analysis, analyze
from ..formats.utterance import Utterance
from ..model.model import Model
from ..parallel import ordered_map
from ..progress import track

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Failure:
    """An utterance that could not be done. `message` names its file and the cause."""

    id: str
    message: str


@dataclass(frozen=True)
class Heard:
    utterance: Utterance
    analysis: Analysis
    features: np.ndarray

    def clock(self, model: Model) -> Callable[[int], float]:
        """From a frame to the time at which it begins."""
        return partial(model.front_end.analyzer.boundary_time, frames=len(self.features), seconds=self.analysis.seconds)


def for_each_heard(
    model: Model, utterances: Sequence[Utterance], work: Callable[[Heard], Outcome], description: str, jobs: int | None
) -> Iterator[Outcome | Failure]:
    """In the utterances' order."""
    front_end = model.front_end
    speakers = _speaker_sums(model, utterances, jobs) if front_end.settings.uses_speakers else {}

    def run(utterance: Utterance) -> Outcome | Failure:
        try:
            analysis = analyze(front_end.analyzer, utterance)
            return work(Heard(utterance, analysis, front_end.features(analysis, speakers.get(utterance.speaker))))
        except HsmmasrError as error:
            return Failure(utterance.id, str(error))

    return track(ordered_map(run, utterances, jobs), description, len(utterances))


def _speaker_sums(model: Model, utterances: Sequence[Utterance], jobs: int | None) -> dict[str | None, SpeechSum]:
    def speech_of(utterance: Utterance) -> SpeechSum | None:
        try:
            return analyze(model.front_end.analyzer, utterance).speech
        except HsmmasrError:
            return None  # reported when its turn comes

    named = [each for each in utterances if each.speaker is not None]
    totals: dict[str | None, SpeechSum] = {}
    for utterance, speech in zip(named, ordered_map(speech_of, named, jobs), strict=True):
        if speech is not None:
            totals[utterance.speaker] = totals[utterance.speaker] + speech if utterance.speaker in totals else speech
    return totals
