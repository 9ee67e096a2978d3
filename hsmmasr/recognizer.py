"""Recognition."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .adaptation.first_pass import FirstPass
from .adaptation.speakers import FeatureReader, Observed
from .errors import HsmmasrError
from .features.normalization import DIGITAL_SILENCE_DB
from .formats.corpora.corpus import PathLike, read_inputs, utterance_of
from .formats.corpora.utterance import Utterance
from .formats.results.failure import Failure
from .formats.results.result import Result
from .graph.graph import Graph
from .graph_builder import as_graph
from .index import Index
from .model.model import Model
from .runtime.parallel import Workers
from .runtime.progress import log
from .runtime.shared import shared_property
from .search.decoder import Decoder
from .search.keywords.entries import Entries, gathered
from .search.keywords.indexing import entries_of, phone_distances
from .search.lattice.assembly import empty_lattice
from .search.lattice.confidence import Judged
from .search.lattice.results import public_lattice, result_of
from .search.phone_loop import phone_loop
from .search.rejection import verdicts
from .storage import as_model
from .stream import Stream

_MAX_NBEST = 10_000
_STEADY_CONFIDENCE = 0.9


class Recognizer:
    """A model and a graph, loaded once. Safe to share between threads.

    Args:
        model: A model or its path; by default, the English model that `graph` was built for.
        graph: A graph or its path; by default, that of the model's own language.
        beam, max_active, duration_weight, lm_weight, insertion_penalty: Search settings; by default, the model's.
        rejection: With a JSGF grammar, a result less confident than this is rejected.
        minimum_risk: Choose the words with the fewest expected errors, not the best path; by default, the model's way.
        lattice_beam: How far below the best path those of a lattice may lie; by default, the model's.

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
    ) -> None:
        self._model = as_model(model, graph)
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
        settings = self._model.settings.updated({"search": {k: v for k, v in given.items() if v is not None}})
        self._decoder = Decoder(self._model, as_graph(graph, self._model), settings.search)
        self._reader = FeatureReader(self._model, FirstPass(self._model, self._decoder.graph, settings.search))

    def recognize(
        self,
        audio: PathLike | Utterance | np.ndarray,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        lattice: bool = False,
    ) -> Result:
        """Recognize one recording.

        Args:
            audio: An audio file, an `Utterance`, or samples of shape (time,) or (time, channels).
            sample_rate: In hertz; for samples only.
            nbest: How many distinct hypotheses to list.
            lattice: Give the result its lattice.

        Returns:
            The best hypothesis, with the times of its words and phones.

        Raises:
            HsmmasrError: The audio cannot be read, or is shorter than a frame.
        """
        observed = self._reader.read_alone(utterance_of(audio), audio, sample_rate)
        return self._decode(observed, _checked_count(nbest), lattice)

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
        decode = partial(self._decode, nbest=_checked_count(nbest), lattice=lattice)
        return self._reader.for_each(as_utterances(inputs), decode, "Recognizing", jobs)

    def index(self, inputs: PathLike | Iterable[PathLike | Utterance], *, jobs: Workers = None) -> Index:
        """Recognize many recordings, and keep all that may have been said, to search it for keywords.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            jobs: Threads, by default one for each core, or a `Cluster`.

        Returns:
            The index. Recordings that cannot be read are listed in its `failures`.

        Raises:
            HsmmasrError: A corpus's list of recordings cannot be read.
        """
        utterances, graph = as_utterances(inputs), self._decoder.graph
        # A closed vocabulary bends a new word's phones towards known words.
        work = partial(
            self._entries, loop=None if graph.letters or self._model.lexicon.units == "phones" else self._loop
        )
        outcomes = list(self._reader.for_each(utterances, work, "Indexing", jobs))
        heard = [each for each, own in zip(utterances, outcomes, strict=True) if isinstance(own, Entries)]
        entries = gathered([each for each in outcomes if isinstance(each, Entries)])
        failures = [each for each in outcomes if isinstance(each, Failure)]
        return Index(heard, entries, self._model.lexicon, graph.words, phone_distances(self._model), failures)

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
        return Stream(self._decoder, self._loop if self._decoder.graph.rejects else None, sample_rate, pause)

    @shared_property
    def _loop(self) -> Decoder:
        return phone_loop(self._model, self._decoder.settings)

    def _decode(self, observed: Observed, nbest: int, lattice: bool) -> Result:
        name, clock = observed.utterance.id, observed.clock(self._model)
        judged, routes = self._judged(observed, nbest)
        if not observed.analysis.speech.count:
            results = [Result(name, (), (), 0.0, _silence_confidence(self._model, observed))]
        elif self._decoder.graph.rejects:
            results = verdicts(name, judged, clock, routes, self._loop.graph, self._loop.decode(observed.features)[0])
        else:
            results = [result_of(name, judged, clock, route) for route in routes] or [result_of(name, judged, clock)]
        whole = public_lattice(judged, clock) if lattice else None
        return dataclasses.replace(results[0], nbest=tuple(results) if nbest > 1 else (), lattice=whole)

    def _entries(self, observed: Observed, loop: Decoder | None) -> Entries:
        words, phones = self._judged(observed, 1)[0], None
        if loop and len(words.lattice.links):
            phones = Judged(loop.lattice(lambda: loop.scorer.blocks(observed.features))[0], self._model, loop.settings)
        return entries_of(words, phones, observed.clock(self._model))

    def _judged(self, observed: Observed, nbest: int) -> tuple[Judged, list[np.ndarray]]:
        """The utterance's lattice, and the routes of an N-best list."""
        decoder, remark = self._decoder.at_stretch(observed.speaker.stretch), None
        routes: list[np.ndarray] = []
        if not observed.analysis.speech.count:
            lattice = empty_lattice(decoder.graph)
        elif nbest > 1:
            lattice, routes, remark = decoder.best_routes(decoder.scorer(observed.features), nbest)
        else:
            lattice, remark = decoder.lattice_of(observed.features)
        if remark and not decoder.graph.rejects:
            log.warning("%s: %s", observed.utterance.id, remark)
        return Judged(lattice, self._model, decoder.settings), routes


def _silence_confidence(model: Model, observed: Observed) -> float:
    """Of finding no speech. Only digital silence is sure to hide none."""
    loudest = observed.analysis.cepstra[:, 0].max() * model.front_end.analyzer.decibels_per_unit
    return 1.0 if loudest <= DIGITAL_SILENCE_DB else _STEADY_CONFIDENCE


def _checked_count(nbest: int) -> int:
    if not 1 <= nbest <= _MAX_NBEST:
        raise HsmmasrError(f"nbest must be from 1 to {_MAX_NBEST}, not {nbest}")
    return nbest


def as_utterances(inputs: PathLike | Iterable[PathLike | Utterance]) -> list[Utterance]:
    items = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    return read_inputs([each if isinstance(each, Utterance) else Path(each) for each in items])
