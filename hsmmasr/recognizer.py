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
from .formats.corpora.corpus import PathLike, read_inputs, utterance_of
from .formats.corpora.utterance import Utterance
from .formats.results.failure import Failure
from .formats.results.result import Result
from .graph.graph import Graph
from .graph_builder import as_graph
from .model.model import Model
from .runtime.parallel import Workers
from .runtime.progress import log
from .search.decoder import Decoder
from .search.result import make_result
from .storage import as_model
from .stream import Stream

_MAX_NBEST = 10_000


class Recognizer:
    """A model and a graph, loaded once. Safe to share between threads.

    Args:
        model: A model or its path; by default, the English model.
        graph: A graph or its path; by default, that of the model's own language.
        beam, max_active, duration_weight, lm_weight, insertion_penalty: Search settings; by default, the model's.
        rejection: With a JSGF grammar, a result less confident than this is rejected.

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
    ) -> None:
        self._model = as_model(model)
        given = {
            "beam": beam,
            "max_active": max_active,
            "duration_weight": duration_weight,
            "lm_weight": lm_weight,
            "insertion_penalty": insertion_penalty,
            "rejection": rejection,
        }
        settings = self._model.settings.updated({"search": {k: v for k, v in given.items() if v is not None}})
        self._decoder = Decoder(self._model, as_graph(graph, self._model), settings.search)
        self._reader = FeatureReader(self._model, FirstPass(self._model, self._decoder.graph, settings.search))

    def recognize(
        self, audio: PathLike | Utterance | np.ndarray, sample_rate: int | None = None, *, nbest: int = 1
    ) -> Result:
        """Recognize one recording.

        Args:
            audio: An audio file, an `Utterance`, or samples of shape (time,) or (time, channels).
            sample_rate: In hertz; for samples only.
            nbest: How many distinct hypotheses to list.

        Returns:
            The best hypothesis, with the times of its words and phones.

        Raises:
            HsmmasrError: The audio cannot be read, or is shorter than a frame.
        """
        return self._decode(self._reader.read_alone(utterance_of(audio), audio, sample_rate), _checked_count(nbest))

    def recognize_all(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, nbest: int = 1, jobs: Workers = None
    ) -> Iterator[Result | Failure]:
        """Recognize many recordings. Those of a named speaker are normalised and adapted together.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            nbest: How many distinct hypotheses to list for each.
            jobs: Threads, by default one for each core, or a `Cluster`.

        Returns:
            In order, a `Result` for each, or a `Failure` where the recording cannot be read.

        Raises:
            HsmmasrError: A corpus's index cannot be read.
        """
        decode = partial(self._decode, nbest=_checked_count(nbest))
        return self._reader.for_each(as_utterances(inputs), decode, "Recognizing", jobs)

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
        first_pass = Decoder(self._model.without_adaptation, self._decoder.graph, self._decoder.settings)
        return Stream(self.recognize, first_pass, sample_rate, pause)

    def _decode(self, observed: Observed, nbest: int) -> Result:
        name, decoder = observed.utterance.id, self._decoder.at_stretch(observed.speaker.stretch)
        if not observed.analysis.speech.count:
            results = [Result(name, (), (), 0.0)]
        else:
            if nbest > 1:
                paths, remark = decoder.best_paths(decoder.scorer(observed.features), nbest)
            else:
                path, remark = decoder.decode(observed.features)
                paths = [path]
            if remark and not decoder.graph.rejects:
                log.warning("%s: %s", name, remark)
            results = [
                make_result(name, self._model, decoder.graph, path, observed.clock(self._model)) for path in paths
            ]
            # A known word can be spelled out too, and so give the same text twice.
            first_with = {each.text: each for each in reversed(results)}
            results = [each for each in results if first_with[each.text] is each]
            if (
                decoder.graph.rejects
                and decoder.settings.rejection
                and (not paths[0].complete or results[0].confidence < decoder.settings.rejection)
            ):
                log.info("%s: rejected; the grammar's nearest sentence is '%s'", name, results[0].text)
                results = [dataclasses.replace(results[0], words=(), phones=(), rejected=True)]
        return dataclasses.replace(results[0], nbest=tuple(results)) if nbest > 1 else results[0]


def _checked_count(nbest: int) -> int:
    if not 1 <= nbest <= _MAX_NBEST:
        raise HsmmasrError(f"nbest must be from 1 to {_MAX_NBEST}, not {nbest}")
    return nbest


def as_utterances(inputs: PathLike | Iterable[PathLike | Utterance]) -> list[Utterance]:
    items = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    return read_inputs([each if isinstance(each, Utterance) else Path(each) for each in items])
