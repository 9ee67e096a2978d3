"""The development set that search weights are tuned on, and its lattices."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..graph.graph import Graph
from ..inference.pipeline import Pipeline
from ..inference.reading import UtteranceFeatures
from ..runtime.progress import log, silenced, track
from ..search.lattice.confidence import ScoredLattice
from ..search.lattice.lattice import WordLattice
from ..search.lattice.paths import best_paths_under
from ..text.alternations import ReferenceItems
from ..types.result import Failure
from ..types.utterance import Utterance
from .alternatives import resolve_alternatives
from .calibration import CalibrationWords, calibration_words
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
        lattice: Its lattice.
        stretch: The speaking rate at which that was searched.
        reference: The reading of the reference that fits the hypothesis best.
        hypothesis: The words that the recognizer answered with.
        depends_on_weights: Whether other weights could change the hypothesis. They cannot if the
            ordinary search found no words.
        calibration: What its words tell about confidences.
    """

    lattice: WordLattice
    stretch: float
    reference: list[str]
    hypothesis: list[str]
    depends_on_weights: bool
    calibration: CalibrationWords

    def with_graph(self, graph: Graph | None) -> RecognizedExample:
        """Return the example with this graph in its lattice, or with none to travel light."""
        return replace(self, lattice=replace(self.lattice, graph=cast(Graph, graph)))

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
        corpus, _require_transcript, "Reading the speech to tune on", jobs, encoded, processes=True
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
    """Recognizes the same examples under one set of weights after another.

    It keeps the lattices of its latest search, on which other weights can be tried quickly.
    """

    def __init__(
        self, pipeline: Pipeline, examples: Sequence[DevelopmentExample], jobs: int | None
    ) -> None:
        self.pipeline = pipeline
        self._examples = examples
        self._jobs = jobs
        self._searched_settings: SearchSettings | None = None
        # For each example, its own outcome and then that of any copy at another tempo.
        self._outcomes: list[list[RecognizedExample]] = []

    def search(self, settings: SearchSettings, *, other_tempos: bool = False) -> None:
        """Recognize each example, and with `other_tempos` a slower or faster copy of it too."""
        self._outcomes = []  # Free the old lattices before the new ones are made.
        self._searched_settings = settings

        tempos = itertools.cycle(_OTHER_TEMPOS if other_tempos else [None])
        tasks = zip(self._examples, tempos, strict=False)
        recognize = partial(_recognize_versions, self.pipeline.with_settings(settings))
        count = len(self._examples)
        outcomes = self.pipeline.reader.map(recognize, tasks, count, self._jobs)

        graph = self.pipeline.graph
        for versions in track(outcomes, "Tuning the search", count):
            self._outcomes.append([version.with_graph(graph) for version in versions])

    def recognize(self, settings: SearchSettings) -> list[RecognizedExample]:
        """Return each example's outcome, from the latest search if that had these settings."""
        if settings != self._searched_settings:
            self.search(settings)
        return [versions[0] for versions in self._outcomes]

    def errors_by_searching(self, settings: SearchSettings) -> float:
        """Return the errors that tuning minimizes, as recognition makes them."""
        return sum(
            self._tuning_errors(example.reference, example.hypothesis)
            for example in self.recognize(settings)
        )

    def errors_by_rescoring(self, candidates: Sequence[SearchSettings]) -> list[float]:
        """Return those errors under each candidate, on the best paths of the latest lattices."""
        totals = np.zeros(len(candidates))
        for example in itertools.chain.from_iterable(self._outcomes):
            hypotheses = self._rescored_hypotheses(example, candidates)
            # Many candidates choose the same words.
            errors = {
                words: self._tuning_errors(example.reference, words) for words in set(hypotheses)
            }
            totals += [errors[words] for words in hypotheses]
        return totals.tolist()

    def rescore(self, settings: SearchSettings) -> list[RecognizedExample]:
        """Return about what `recognize` would, from the latest lattices if there are any."""
        pipeline = self.pipeline.with_settings(settings)

        rescored = []
        for example in self.recognize(self._searched_settings or settings):
            if example.depends_on_weights:
                decoder = pipeline.decoder.at_stretch(example.stretch)
                scored = ScoredLattice(example.lattice, decoder.model, decoder.settings)
                words = _as_in_references(pipeline, scored.lattice.words_of(scored.hypothesis))
                calibration = calibration_words(scored, example.reference)
                example = replace(example, hypothesis=words, calibration=calibration)
            rescored.append(example)
        return rescored

    def _rescored_hypotheses(
        self, example: RecognizedExample, candidates: Sequence[SearchSettings]
    ) -> list[tuple[str, ...]]:
        """Return the words of one lattice's best path under each candidate."""
        if not example.depends_on_weights:
            return [tuple(example.hypothesis)] * len(candidates)

        # Many candidates choose the same path. Its links are passed as bytes, which can be hashed.
        @cache
        def words_of(path_links: bytes) -> tuple[str, ...]:
            words = example.lattice.words_of(np.frombuffer(path_links, np.int64))
            return tuple(_as_in_references(self.pipeline, words))

        # For slow speech, all weights grow with the stretch. Shrinking the acoustic scores instead
        # gives the same best path.
        acoustic_scale = 1 / max(example.stretch, 1.0)
        best_paths = best_paths_under(example.lattice, candidates, acoustic_scale)
        return [words_of(path.tobytes()) for path in best_paths]

    def _tuning_errors(self, reference: Sequence[str], hypothesis: Sequence[str]) -> float:
        """Return the errors that tuning minimizes, in words or phones.

        With an open vocabulary, most words may be wrong under any weights, and only their letters
        tell good weights from bad. Words and letters then count half each.
        """
        word_errors = count_errors(reference, hypothesis).errors
        if not self.pipeline.graph.letters:
            return word_errors
        letter_errors = count_errors("".join(reference), "".join(hypothesis)).errors
        return (word_errors + letter_errors / _LETTER_ERRORS_PER_WORD_ERROR) / 2


def _recognize_versions(
    pipeline: Pipeline, task: tuple[DevelopmentExample, float | None]
) -> list[RecognizedExample]:
    """Recognize an example, and then its copy at a tempo if it has one. A worker may do this."""
    example, tempo = task
    recordings = [example.recording]
    if tempo is not None:
        recordings.append(example.recording.at_tempo(pipeline.model, tempo))
    return [
        _recognize(pipeline, recording, example.reference).with_graph(None)
        for recording in recordings
    ]


def _recognize(
    pipeline: Pipeline, recording: UtteranceFeatures, reference_items: ReferenceItems
) -> RecognizedExample:
    decoded = pipeline.decode(pipeline.score(recording))
    with silenced():  # A rejection needs no message here.
        hypothesis = _as_in_references(pipeline, pipeline.answer_words(decoded))

    reference, _ = resolve_alternatives(reference_items, hypothesis)
    scored_lattice = decoded.scored_lattice
    return RecognizedExample(
        lattice=scored_lattice.lattice,
        stretch=scored_lattice.model.stretch,
        reference=reference,
        hypothesis=hypothesis,
        depends_on_weights=recording.has_speech and not decoded.is_recovered,
        calibration=calibration_words(scored_lattice, reference),
    )


def _as_in_references(pipeline: Pipeline, words: list[str]) -> list[str]:
    """Return recognized words as the references write them."""
    if pipeline.graph.phones:
        return words
    return pipeline.model.lexicon.canonical(words)
