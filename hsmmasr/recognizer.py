"""Recognition."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

from .errors import HsmmasrError
from .formats.corpora.corpus import AudioLike, PathLike, as_utterances, utterance_of
from .formats.language.arpabet import check_arpabet, result_in_ipa
from .graph.graph import Graph
from .graph_builder import as_graph
from .index import Index
from .inference.pipeline import Pipeline, model_for
from .inference.reading import Observed
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .runtime.parallel import Workers
from .search.keywords.entries import IndexEntries, merge_entries
from .search.keywords.indexing import build_index_entries, phone_distances
from .search.lattice.confidence import Judged
from .storage import as_model
from .stream import Stream
from .types.result import Failure, Result
from .types.utterance import Utterance

_MAX_NBEST = 10_000


class IndexingStopped(KeyboardInterrupt):
    """Ctrl-C during indexing. `index` holds the recordings that were done."""

    def __init__(self, index: Index) -> None:
        super().__init__()
        self.index = index


class Recognizer:
    """A model and a graph, loaded once. Safe to share between threads.

    Args:
        model: A model or its path; by default, the English model that `graph` was built for.
        graph: A graph or its path; by default, that of the model's own language.
        beam, max_active, duration_weight, lm_weight, insertion_penalty: Search settings; by default, the model's.
        rejection: With a JSGF grammar, a result less confident than this is rejected.
        minimum_risk: Choose the words with the fewest expected errors, not the best path; by default, the model's way.
        lattice_beam: How far below the best path those of a lattice may lie; by default, the model's.
        ipa: Write the ARPAbet phones of an English model in IPA.

    Raises:
        HsmmasrError: A file cannot be read, the graph is another model's, or a setting is out of range.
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

        given = {
            "beam": beam,
            "max_active": max_active,
            "duration_weight": duration_weight,
            "lm_weight": lm_weight,
            "insertion_penalty": insertion_penalty,
            "rejection": rejection,
            "minimum_risk": minimum_risk,
            "lattice_beam": lattice_beam,
        }
        settings = model.settings.updated(
            {"search": {k: v for k, v in given.items() if v is not None}}
        )
        self._pipeline = Pipeline(model, graph, settings.search)
        self._ipa = ipa

    def recognize(
        self,
        audio: AudioLike,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        lattice: bool = False,
    ) -> Result:
        """Recognize one recording.

        Args:
            audio: An audio file, open or by its path, an `Utterance`, bytes, or samples of shape (time,) or
                (time, channels).
            sample_rate: In hertz; for samples only.
            nbest: How many distinct hypotheses to list.
            lattice: Give the result its lattice.

        Returns:
            The best hypothesis, with the times of its words and phones.

        Raises:
            HsmmasrError: The audio cannot be read, or is shorter than a frame.
        """
        observed = self._pipeline.reader.read_alone(utterance_of(audio), audio, sample_rate)
        return self._recognize(observed, _checked_count(nbest), lattice)

    def recognize_all(
        self,
        inputs: PathLike | Iterable[PathLike | Utterance],
        *,
        nbest: int = 1,
        lattice: bool = False,
        jobs: Workers = None,
    ) -> Iterator[Result | Failure]:
        """Recognize many recordings. Those of a named speaker are normalised and adapted together.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            nbest: How many distinct hypotheses to list for each.
            lattice: Give each result its lattice.
            jobs: Threads, by default one for each core, or a `Cluster`.

        Returns:
            In order, a `Result` for each, or a `Failure` where the recording cannot be read.

        Raises:
            HsmmasrError: A corpus's index cannot be read.
        """
        recognize = partial(self._recognize, nbest=_checked_count(nbest), lattice=lattice)
        return self._pipeline.reader.for_each(as_utterances(inputs), recognize, "Recognizing", jobs)

    def index(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, jobs: Workers = None
    ) -> Index:
        """Recognize many recordings, and keep all that may have been said, to search it for keywords.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            jobs: Threads, by default one for each core, or a `Cluster`.

        Returns:
            The index. Recordings that cannot be read are listed in its `failures`.

        Raises:
            HsmmasrError: A corpus's list of recordings cannot be read.
        """
        utterances = as_utterances(inputs)
        outcomes: list[IndexEntries | Failure] = []
        try:
            for outcome in self._pipeline.reader.for_each(
                utterances, self._entries, "Indexing", jobs
            ):
                outcomes.append(outcome)
        except KeyboardInterrupt:
            raise IndexingStopped(self._index_of(utterances[: len(outcomes)], outcomes)) from None
        return self._index_of(utterances, outcomes)

    def stream(self, sample_rate: int, *, pause: float = 0.6) -> Stream:
        """Start live recognition.

        Args:
            sample_rate: Of the audio to come, in hertz.
            pause: The seconds of silence that end an utterance.

        Returns:
            A `Stream` to feed.

        Raises:
            HsmmasrError: Either number is out of range.
        """
        return Stream(self._pipeline, sample_rate, pause, self._as_written)

    def _recognize(self, observed: Observed, nbest: int, lattice: bool) -> Result:
        return self._as_written(self._pipeline.recognize(observed, nbest=nbest, lattice=lattice))

    def _as_written(self, result: Result) -> Result:
        if not self._ipa:
            return result
        return result_in_ipa(result, words_are_phones=self._pipeline.graph.phones)

    def _index_of(
        self, utterances: list[Utterance], outcomes: list[IndexEntries | Failure]
    ) -> Index:
        model = self._pipeline.model
        pairs = zip(utterances, outcomes, strict=True)
        indexed = [utterance for utterance, outcome in pairs if isinstance(outcome, IndexEntries)]
        entries = merge_entries(
            [outcome for outcome in outcomes if isinstance(outcome, IndexEntries)]
        )
        failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        return Index(
            indexed,
            entries,
            model.lexicon,
            self._pipeline.graph.words,
            phone_distances(model),
            failures,
        )

    def _entries(self, observed: Observed) -> IndexEntries:
        pipeline = self._pipeline
        decoded = pipeline.decode(pipeline.score(observed))
        pipeline.warn_of_remark(decoded)
        words = decoded.judged

        # A closed vocabulary bends a new word's phones towards known words, so a phone loop is heard too.
        phones = None
        is_closed = not pipeline.graph.letters and pipeline.model.lexicon.units != "phones"
        if is_closed and len(words.lattice.links):
            loop = pipeline.phone_loop.at_stretch(words.model.stretch)
            lattice, _ = loop.lattice(lambda: loop.scorer.blocks(decoded.observed.features))
            phones = Judged(lattice, loop.model, loop.settings)

        return build_index_entries(words, phones, decoded.clock)


def _checked_count(nbest: int) -> int:
    if not 1 <= nbest <= _MAX_NBEST:
        raise HsmmasrError(f"nbest must be from 1 to {_MAX_NBEST}, not {nbest}")
    return nbest
