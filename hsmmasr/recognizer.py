"""The recognizer, for files, corpora, live audio and keyword indexing.

This module is the public face only. `inference/pipeline.py` does the work.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from .errors import HsmmasrError
from .features.windows import LONG_SECONDS, may_be_long
from .formats.audio.in_memory import read_audio_data
from .formats.corpora.corpus import AudioLike, PathLike, as_utterances, utterance_of
from .formats.corpora.voices import as_recording
from .formats.language.arpabet import check_arpabet, result_in_ipa
from .graph.graph import Graph
from .graph_builder import as_graph
from .inference.pieces import for_each_in_pieces, joined_entries, joined_result
from .inference.pipeline import Pipeline, model_for
from .inference.reading import UtteranceFeatures
from .inference.scores import speech_score_blocks
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .runtime.parallel import Workers
from .search.keywords.entries import IndexEntries, merge_entries
from .search.keywords.indexing import build_index_entries, phone_distances
from .search.lattice.confidence import ScoredLattice
from .storage import as_model
from .types.result import Failure, Result
from .types.utterance import Utterance

# Plain recognition needs none of these, and starts sooner without them.
if TYPE_CHECKING:
    from .diarizer import Diarizer
    from .index import Index
    from .stream import Stream

# The longest N-best list that may be asked for. A longer one needs a wider lattice.
_MAX_NBEST = 10_000


class Recognizer:
    """Turns speech into words or phones, with a model and a graph that are loaded once.

    A recognizer is safe to share between threads. Each search setting that is left out has the
    value that is stored in the model.

    Args:
        model: A model or its path; by default, the English model that `graph` was built for.
        graph: A graph or its path; by default, that of the model's own language.
        beam: Drop hypotheses this far below the best, in log likelihood.
        max_active: Keep about this many hypotheses at most.
        duration_weight: The weight of the duration scores.
        lm_weight: The weight of the language model.
        insertion_penalty: The cost of each word.
        rejection: With a JSGF grammar, a result less confident than this is rejected.
        minimum_risk: Choose the words with the fewest expected errors, and not the best path.
        lattice_beam: Keep the paths of a lattice that lie at most this far below the best.
        ipa: Write the ARPAbet phones of an English model in IPA.

    Raises:
        HsmmasrError: A file cannot be read, the graph is another model's, or a setting is out of
            range.

    Examples:
        ```python
        recognizer = hsmmasr.Recognizer()  # general English
        result = recognizer.recognize("take.wav")
        print(result.text)
        for word in result.words:
            print(word.text, word.start, word.end, word.confidence)
        ```
    """

    def __init__(
        self,
        model: Model | PathLike | None = None,
        graph: Graph | PathLike | None = None,
        *,
        beam: float | None = None,
        max_active: int | None = None,
        duration_weight: float | None = None,
        lm_weight: float | None = None,
        insertion_penalty: float | None = None,
        rejection: float | None = None,
        minimum_risk: bool | None = None,
        lattice_beam: float | None = None,
        ipa: bool = False,
    ) -> None:
        model = as_model(model, graph)
        if ipa:
            check_arpabet(model.lexicon.phones[FIRST_SPEECH:])
        graph = as_graph(graph, model)
        model = model_for(model, graph)

        search_arguments = {
            "beam": beam,
            "max_active": max_active,
            "duration_weight": duration_weight,
            "lm_weight": lm_weight,
            "insertion_penalty": insertion_penalty,
            "rejection": rejection,
            "minimum_risk": minimum_risk,
            "lattice_beam": lattice_beam,
        }
        overrides = {name: value for name, value in search_arguments.items() if value is not None}
        settings = model.settings.updated({"search": overrides})

        self._pipeline = Pipeline(model, graph, settings.search)
        self._ipa = ipa

    def recognize(
        self,
        audio: AudioLike,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        lattice: bool = False,
        diarizer: Diarizer | None = None,
    ) -> Result:
        """Recognize one recording.

        A quick search first finds the speaking rate, and a model that adapts to speakers makes
        further quick passes. The search settings govern the main search that follows. A recording
        of over two minutes is cut at its pauses and searched on all cores, unless there is a
        grammar, an N-best list or a lattice.

        Args:
            audio: An audio file (a path, an open file or its bytes), an `Utterance`, or samples of
                shape (time,) or (time, channels).
            sample_rate: The rate in hertz, if `audio` is samples.
            nbest: How many distinct hypotheses to list.
            lattice: Attach the word lattice to the result.
            diarizer: Find the speakers with it first, and give each word its `speaker`. It goes
                without `nbest` and `lattice`.

        Returns:
            The best hypothesis, with the times of its words and phones.

        Raises:
            HsmmasrError: The audio cannot be read, or is shorter than a frame.
        """
        _check_outputs(nbest, lattice, diarizer)
        if diarizer:
            recognize = self._conversation_recognizer(diarizer, jobs=None)
            with as_recording(audio, sample_rate) as recording:
                return recognize(recording)

        if isinstance(audio, str | os.PathLike | Utterance):
            is_long = may_be_long(utterance_of(audio))
        else:
            signal = read_audio_data(audio, sample_rate)
            is_long = signal.seconds > LONG_SECONDS
            audio = signal.samples
            sample_rate = signal.rate

        if is_long and self._may_cut(nbest, lattice):
            with as_recording(audio, sample_rate) as recording:
                (outcome,) = self.recognize_all([replace(recording, speaker=None)])
            if isinstance(outcome, Failure):
                raise HsmmasrError(outcome.message)
            return outcome

        features = self._pipeline.reader.read_alone(utterance_of(audio), audio, sample_rate)
        return self._recognize(features, nbest=nbest, lattice=lattice)

    def recognize_all(
        self,
        inputs: PathLike | Iterable[PathLike | Utterance],
        *,
        nbest: int = 1,
        lattice: bool = False,
        diarizer: Diarizer | None = None,
        jobs: Workers = None,
    ) -> Iterator[Result | Failure]:
        """Recognize many recordings.

        The utterances of a named speaker are normalized and adapted together.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            nbest: How many distinct hypotheses to list for each utterance.
            lattice: Attach its word lattice to each result.
            diarizer: As for `recognize`. A recording that a corpus cuts into segments is then
                taken whole.
            jobs: The number of parallel jobs, by default one for each core, or a `Cluster`.

        Returns:
            A `Result` for each utterance, in order, or a `Failure` where it cannot be read.

        Raises:
            HsmmasrError: A corpus's index cannot be read.
        """
        _check_outputs(nbest, lattice, diarizer)
        utterances = as_utterances(inputs)
        if diarizer:
            from .diarizer import for_each_recording

            return for_each_recording(
                self._conversation_recognizer(diarizer, jobs), utterances, jobs
            )

        reader = self._pipeline.reader
        recognize = partial(self._recognize, nbest=nbest, lattice=lattice)
        if not self._may_cut(nbest, lattice):
            return reader.for_each(utterances, recognize, "Recognizing", jobs, processes=True)
        return for_each_in_pieces(reader, utterances, recognize, joined_result, "Recognizing", jobs)

    def index(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, jobs: Workers = None
    ) -> Index:
        """Recognize many recordings, and keep all that may have been said for keyword search.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            jobs: The number of parallel jobs, by default one for each core, or a `Cluster`.

        Returns:
            The index. Recordings that cannot be read are listed in its `failures`.

        Raises:
            HsmmasrError: A corpus's list of recordings cannot be read.
        """
        utterances = as_utterances(inputs)

        # The outcomes are collected one by one, so that an interruption keeps those that are done.
        outcomes: list[IndexEntries | Failure] = []
        try:
            for outcome in self._index_each(utterances, jobs):
                outcomes.append(outcome)
        except KeyboardInterrupt:
            partial_index = self._assemble_index(utterances[: len(outcomes)], outcomes)
            raise IndexingStopped(partial_index) from None
        return self._assemble_index(utterances, outcomes)

    def stream(self, sample_rate: int, *, pause: float = 0.6) -> Stream:
        """Start live recognition.

        Args:
            sample_rate: The rate of the audio to come, in hertz.
            pause: The seconds of silence that end an utterance.

        Returns:
            A `Stream` to feed with audio.

        Raises:
            HsmmasrError: Either number is out of range.
        """
        from .stream import Stream

        return Stream(self._pipeline, sample_rate, pause, self._spell_phones)

    def _may_cut(self, nbest: int = 1, lattice: bool = False) -> bool:
        """Return whether a long recording may be searched in pieces.

        A grammar's sentence, an N-best list and a lattice are each of a whole recording.
        """
        return nbest == 1 and not lattice and not self._pipeline.graph.rejects

    def _recognize(self, features: UtteranceFeatures, *, nbest: int, lattice: bool) -> Result:
        result = self._pipeline.recognize(features, nbest=nbest, lattice=lattice)
        return self._spell_phones(result)

    def _conversation_recognizer(
        self, diarizer: Diarizer, jobs: Workers
    ) -> Callable[[Utterance], Result]:
        """Return the function that recognizes a recording with its speakers."""
        from .inference.conversation import recognize_conversation

        pipeline = self._pipeline
        scanner = diarizer._scanner_for(pipeline.model.front_end, jobs)

        def recognize(recording: Utterance) -> Result:
            result = recognize_conversation(
                pipeline, scanner, diarizer._find_turns, recording, jobs
            )
            return self._spell_phones(result)

        return recognize

    def _spell_phones(self, result: Result) -> Result:
        """Return the result with its phones in IPA if that was asked for, and else unchanged."""
        if not self._ipa:
            return result
        return result_in_ipa(result, words_are_phones=self._pipeline.graph.phones)

    def _index_each(
        self, utterances: list[Utterance], jobs: Workers
    ) -> Iterator[IndexEntries | Failure]:
        reader = self._pipeline.reader
        index = self._index_utterance
        if not self._may_cut():
            return reader.for_each(utterances, index, "Indexing", jobs, processes=True)
        return for_each_in_pieces(reader, utterances, index, joined_entries, "Indexing", jobs)

    def _index_utterance(self, features: UtteranceFeatures) -> IndexEntries:
        """Return the words and phones that an utterance may hold, from its lattices."""
        pipeline = self._pipeline
        decoded = pipeline.decode(pipeline.score(features))
        pipeline.log_warning(decoded)
        word_lattice = decoded.scored_lattice

        # A closed vocabulary bends a new word's phones towards those of known words, so a free
        # loop of phones is searched too.
        phone_lattice = None
        is_closed = not pipeline.graph.letters and pipeline.model.lexicon.units != "phones"
        if is_closed and len(word_lattice.lattice.links) > 0:
            phone_loop = pipeline.phone_loop.at_stretch(word_lattice.model.stretch)
            lattice, _ = phone_loop.lattice(
                partial(speech_score_blocks, phone_loop, decoded.recording)
            )
            phone_lattice = ScoredLattice(lattice, phone_loop.model, phone_loop.settings)

        return build_index_entries(word_lattice, phone_lattice, decoded.clock)

    def _assemble_index(
        self, utterances: list[Utterance], outcomes: list[IndexEntries | Failure]
    ) -> Index:
        from .index import Index

        indexed_utterances = []
        utterance_entries = []
        failures = []
        for utterance, outcome in zip(utterances, outcomes, strict=True):
            if isinstance(outcome, Failure):
                failures.append(outcome)
            else:
                indexed_utterances.append(utterance)
                utterance_entries.append(outcome)

        model = self._pipeline.model
        return Index(
            utterances=indexed_utterances,
            entries=merge_entries(utterance_entries),
            lexicon=model.lexicon,
            vocabulary=self._pipeline.graph.words,
            distances=phone_distances(model),
            failures=failures,
        )


class IndexingStopped(KeyboardInterrupt):
    """Raised by Ctrl-C during indexing. Its `index` holds the recordings that were done."""

    def __init__(self, index: Index) -> None:
        super().__init__()
        self.index = index


def _check_outputs(nbest: int, lattice: bool, diarizer: Diarizer | None) -> None:
    if diarizer and (nbest > 1 or lattice):
        raise HsmmasrError("a conversation is searched in pieces, so it has no N-best or lattice")
    if not 1 <= nbest <= _MAX_NBEST:
        raise HsmmasrError(f"nbest must be from 1 to {_MAX_NBEST}, not {nbest}")
