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

    Without `model`, the English model in the package is used, and without `graph`, the model's own language. Search
    settings left at None are the model's. With a JSGF grammar, a result less confident than `rejection` is rejected.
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
        """One audio file, or samples of shape (time,) or (time, channels) with their `sample_rate`."""
        return self._decode(self._reader.read_alone(utterance_of(audio), audio, sample_rate), _checked_count(nbest))

    def recognize_all(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, nbest: int = 1, jobs: Workers = None
    ) -> Iterator[Result | Failure]:
        """Audio files, folders and corpora, in order. A recording that cannot be read gives a `Failure`."""
        decode = partial(self._decode, nbest=_checked_count(nbest))
        return self._reader.for_each(as_utterances(inputs), decode, "Recognizing", jobs)

    def stream(self, sample_rate: int, *, pause: float = 0.6) -> Stream:
        """Live recognition. An utterance ends after `pause` seconds of silence."""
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
