"""The development set that search weights are tuned on, and its lattices."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..inference.pipeline import Pipeline
from ..inference.reading import Observed
from ..inference.scores import FrameScores
from ..runtime.parallel import ordered_map
from ..runtime.progress import log, silenced, track
from ..search.lattice.confidence import Judged
from ..search.lattice.paths import best_routes_under
from ..text.alternations import ReferenceItems
from ..types.result import Failure
from ..types.utterance import Utterance
from .alternatives import resolved
from .error_counts import count_errors
from .phone_references import PhoneReferences

# Held-out speech has the tempo of the training speech, and users' speech often does not. So each
# utterance is also tried at one of these.
_OTHER_TEMPOS = 0.8, 1.25


@dataclass(frozen=True)
class Example:
    """An utterance with its reference: words as the lexicon writes them, or phones."""

    observed: Observed
    reference: ReferenceItems


@dataclass(frozen=True)
class Recognized:
    """An example's lattice, with the reading of its reference that fits the best path.

    The weights have no say in the words of an utterance in which the ordinary search found none.
    """

    judged: Judged
    reference: list[str]
    hypothesis: list[str]
    depends_on_weights: bool


def read_examples(
    pipeline: Pipeline,
    corpus: Sequence[Utterance],
    jobs: int | None,
    encoded: Mapping[str, np.ndarray] | None = None,
) -> list[Example]:
    """Read the utterances that have a transcript. `encoded` has an encoder's columns, by id, where they are known."""

    def with_transcript(observed: Observed) -> Observed:
        if observed.utterance.words is None:
            raise HsmmasrError(f"{observed.utterance.path}: has no transcript")
        return observed

    utterances = []
    for outcome in pipeline.reader.for_each(
        corpus, with_transcript, "Reading the development set", jobs, encoded
    ):
        if isinstance(outcome, Failure):
            log.warning("skipped %s", outcome.message)
        else:
            utterances.append(outcome)
    if not utterances:
        raise HsmmasrError("no development recording has a transcript and can be read")
    return examples_for(pipeline, utterances)


def examples_for(pipeline: Pipeline, utterances: Sequence[Observed]) -> list[Example]:
    """Give each utterance its reference, in the units of the pipeline's graph."""
    lexicon = pipeline.model.lexicon
    transcripts = [observed.utterance.words or () for observed in utterances]
    if pipeline.graph.phones:
        references = list(map(PhoneReferences(lexicon, transcripts), transcripts))
    else:
        references = [lexicon.canonical(lexicon.spoken(words)) for words in transcripts]
    return [
        Example(observed, reference)
        for observed, reference in zip(utterances, references, strict=True)
    ]


class DevelopmentSet:
    """Recognizes the same examples under one set of weights after another."""

    def __init__(self, pipeline: Pipeline, examples: Sequence[Example], jobs: int | None) -> None:
        self.pipeline = pipeline
        self._examples = examples
        self._jobs = jobs

    def recognize(
        self, settings: SearchSettings, *, other_tempos: bool = False
    ) -> list[Recognized]:
        """Recognize each example, and with `other_tempos` a slower or faster copy of it too."""
        pipeline = self.pipeline.with_settings(settings)

        def recognize_example(index: int) -> list[Recognized]:
            example = self._examples[index]
            versions = [example.observed]
            if other_tempos:
                tempo = _OTHER_TEMPOS[index % len(_OTHER_TEMPOS)]
                versions.append(example.observed.at_tempo(pipeline.model, tempo))
            return [
                self._recognized(pipeline, example, pipeline.score(observed))
                for observed in versions
            ]

        count = len(self._examples)
        outcomes = ordered_map(recognize_example, range(count), self._jobs)
        tracked = track(outcomes, "Recognizing the development set", count)
        return [version for versions in tracked for version in versions]

    def search_errors(self, candidates: Sequence[SearchSettings]) -> list[int]:
        """Return the errors of a search under each of the candidates, for settings that change the lattices."""
        pipelines = [self.pipeline.with_settings(settings) for settings in candidates]

        def errors_of(example: Example) -> list[int]:
            scores = self.pipeline.score(example.observed)
            counts = []
            for pipeline in pipelines:
                recognized = self._recognized(pipeline, example, scores)
                counts.append(count_errors(recognized.reference, recognized.hypothesis).errors)
            return counts

        outcomes = ordered_map(errors_of, self._examples, self._jobs)
        tracked = track(outcomes, f"Trying {len(candidates)} settings", len(self._examples))
        return np.sum(list(tracked), axis=0).tolist()

    def errors_under(
        self, recognized: Recognized, candidates: Sequence[SearchSettings]
    ) -> list[int]:
        """Return the errors of the lattice's best path under each of the candidates, without searching again."""
        lattice = recognized.judged.lattice
        if not recognized.depends_on_weights:
            return [count_errors(recognized.reference, recognized.hypothesis).errors] * len(
                candidates
            )

        @functools.cache
        def errors_of(route: bytes) -> int:
            words = lattice.words_of(np.frombuffer(route, np.int64))
            return count_errors(recognized.reference, self._tokens(words)).errors

        # The best path stays the same when the acoustic scores shrink instead of all the weights growing.
        slowness = max(recognized.judged.model.stretch, 1.0)
        return [
            errors_of(route.tobytes())
            for route in best_routes_under(lattice, candidates, 1 / slowness)
        ]

    def _recognized(self, pipeline: Pipeline, example: Example, scores: FrameScores) -> Recognized:
        decoded = pipeline.decode(scores)
        with silenced():  # A rejection is no news here.
            result = pipeline.answer(decoded)

        hypothesis = self._tokens([word.text for word in result.words])
        reference, _ = resolved(example.reference, hypothesis)
        depends_on_weights = example.observed.has_speech and not decoded.is_recovered
        return Recognized(decoded.judged, reference, hypothesis, depends_on_weights)

    def _tokens(self, words: list[str]) -> list[str]:
        if self.pipeline.graph.phones:
            return words
        return self.pipeline.model.lexicon.canonical(words)
