"""The development set that search weights are tuned on, and its lattices."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..inference.pipeline import Pipeline
from ..inference.reading import UtteranceFeatures
from ..inference.scores import FrameScores
from ..runtime.parallel import ordered_map
from ..runtime.progress import log, silenced, track
from ..search.lattice.confidence import ScoredLattice
from ..search.lattice.paths import best_paths_under
from ..text.alternations import ReferenceItems
from ..types.result import Failure
from ..types.utterance import Utterance
from .alternatives import resolve_alternatives
from .error_counts import ErrorCounts, count_errors
from .phone_references import PhoneReferences

# Held-out speech has the tempo of the training speech, and users' speech often does not. So each
# utterance may also be tried at one of these.
_OTHER_TEMPOS = (0.8, 1.25)
# A wrong word has about this many wrong letters.
_LETTER_ERRORS_PER_WORD_ERROR = 2


@dataclass(frozen=True)
class DevelopmentExample:
    """An utterance of the development set.

    Attributes:
        recording: The utterance's features.
        reference: Its words as the lexicon writes them, or its phones if the graph is of phones.
    """

    recording: UtteranceFeatures
    reference: ReferenceItems


@dataclass(frozen=True)
class RecognizedExample:
    """The outcome of searching one example.

    Attributes:
        scored_lattice: The lattice, under the weights that it was searched with.
        reference: The reading of the reference that fits the hypothesis best.
        hypothesis: The words that the recognizer answered with.
        depends_on_weights: Whether other weights could change the hypothesis. They cannot if the
            ordinary search found no words.
    """

    scored_lattice: ScoredLattice
    reference: list[str]
    hypothesis: list[str]
    depends_on_weights: bool

    def error_counts(self) -> ErrorCounts:
        """Count the errors of the hypothesis."""
        return count_errors(self.reference, self.hypothesis)


def read_examples(
    pipeline: Pipeline,
    corpus: Sequence[Utterance],
    jobs: int | None,
    encoded: Mapping[str, np.ndarray] | None = None,
) -> list[DevelopmentExample]:
    """Read the utterances that have a transcript, and warn of those that cannot be used.

    `encoded` has an encoder's feature columns by utterance id, where they have been computed.
    """
    outcomes = pipeline.reader.for_each(
        corpus, _require_transcript, "Reading the speech to tune on", jobs, encoded
    )
    utterances = []
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            log.warning("skipped %s", outcome.message)
        else:
            utterances.append(outcome)

    if not utterances:
        raise HsmmasrError("no development recording has a transcript and can be read")
    return make_examples(pipeline, utterances)


def make_examples(
    pipeline: Pipeline, utterances: Sequence[UtteranceFeatures]
) -> list[DevelopmentExample]:
    """Give each utterance its reference, in the units of the pipeline's graph."""
    lexicon = pipeline.model.lexicon
    transcripts = [features.utterance.words or () for features in utterances]

    if pipeline.graph.phones:
        phone_references = PhoneReferences(lexicon, transcripts)
        references = [phone_references.to_phones(words) for words in transcripts]
    else:
        references = [lexicon.canonical(lexicon.spoken(words)) for words in transcripts]

    return [
        DevelopmentExample(features, reference)
        for features, reference in zip(utterances, references, strict=True)
    ]


def _require_transcript(features: UtteranceFeatures) -> UtteranceFeatures:
    if features.utterance.words is None:
        raise HsmmasrError(f"{features.utterance.path}: has no transcript")
    return features


class DevelopmentSet:
    """Recognizes the same examples under one set of weights after another."""

    def __init__(
        self, pipeline: Pipeline, examples: Sequence[DevelopmentExample], jobs: int | None
    ) -> None:
        self.pipeline = pipeline
        self._examples = examples
        self._jobs = jobs

    def recognize(
        self, settings: SearchSettings, *, other_tempos: bool = False
    ) -> list[RecognizedExample]:
        """Recognize each example, and with `other_tempos` a slower or faster copy of it too."""
        pipeline = self.pipeline.with_settings(settings)

        def recognize_versions(index: int) -> list[RecognizedExample]:
            example = self._examples[index]
            versions = [example.recording]
            if other_tempos:
                tempo = _OTHER_TEMPOS[index % len(_OTHER_TEMPOS)]
                versions.append(example.recording.at_tempo(pipeline.model, tempo))
            return [
                self._decode(pipeline, example, pipeline.score(version)) for version in versions
            ]

        count = len(self._examples)
        outcomes = ordered_map(recognize_versions, range(count), self._jobs)
        recognized = []
        for versions in track(outcomes, "Tuning the search", count):
            recognized += versions
        return recognized

    def errors_by_searching(self, candidates: Sequence[SearchSettings]) -> list[float]:
        """Return the whole set's errors under each candidate, from a new search for each.

        This is for settings that change which paths a lattice holds.
        """
        pipelines = [self.pipeline.with_settings(settings) for settings in candidates]

        def errors_of(example: DevelopmentExample) -> list[float]:
            scores = self.pipeline.score(example.recording)
            outcomes = (self._decode(pipeline, example, scores) for pipeline in pipelines)
            return [
                self._tuning_errors(outcome.reference, outcome.hypothesis) for outcome in outcomes
            ]

        outcomes = ordered_map(errors_of, self._examples, self._jobs)
        errors = list(track(outcomes, f"Trying {len(candidates)} settings", len(self._examples)))
        return np.sum(errors, axis=0).tolist()

    def errors_by_rescoring(
        self, example: RecognizedExample, candidates: Sequence[SearchSettings]
    ) -> list[float]:
        """Return the errors of one lattice's best path under each candidate, without a search."""
        if not example.depends_on_weights:
            return [self._tuning_errors(example.reference, example.hypothesis)] * len(candidates)
        lattice = example.scored_lattice.lattice

        # Many candidates choose the same path. Its links are passed as bytes, which can be hashed.
        @functools.cache
        def errors_of(path_links: bytes) -> float:
            words = lattice.words_of(np.frombuffer(path_links, np.int64))
            return self._tuning_errors(example.reference, self._tokens_of(words))

        # For slow speech, all weights grow with the stretch. Shrinking the acoustic scores instead
        # gives the same best path.
        acoustic_scale = 1 / max(example.scored_lattice.model.stretch, 1.0)
        best_paths = best_paths_under(lattice, candidates, acoustic_scale)
        return [errors_of(path.tobytes()) for path in best_paths]

    def _tuning_errors(self, reference: list[str], hypothesis: list[str]) -> float:
        """Return the errors that tuning minimizes, in words or phones.

        With an open vocabulary, most words may be wrong under any weights, and only their letters
        tell good weights from bad. Words and letters then count half each.
        """
        word_errors = count_errors(reference, hypothesis).errors
        if not self.pipeline.graph.letters:
            return word_errors
        letter_errors = count_errors("".join(reference), "".join(hypothesis)).errors
        return (word_errors + letter_errors / _LETTER_ERRORS_PER_WORD_ERROR) / 2

    def _decode(
        self, pipeline: Pipeline, example: DevelopmentExample, scores: FrameScores
    ) -> RecognizedExample:
        decoded = pipeline.decode(scores)
        with silenced():  # A rejection needs no message here.
            result = pipeline.answer(decoded)

        hypothesis = self._tokens_of([word.text for word in result.words])
        reference, _ = resolve_alternatives(example.reference, hypothesis)
        return RecognizedExample(
            scored_lattice=decoded.scored_lattice,
            reference=reference,
            hypothesis=hypothesis,
            depends_on_weights=example.recording.has_speech and not decoded.is_recovered,
        )

    def _tokens_of(self, words: list[str]) -> list[str]:
        """Return recognized words as the references write them."""
        if self.pipeline.graph.phones:
            return words
        return self.pipeline.model.lexicon.canonical(words)
