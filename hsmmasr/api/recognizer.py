"""Recognition."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import HsmmasrError, file_error
from ..features.pipeline import analyze
from ..formats.audio import as_audio
from ..formats.corpus import PathLike, read_inputs
from ..formats.results import Result
from ..formats.utterance import Utterance, make_id
from ..graph.graph import Graph
from ..model.model import Model
from ..progress import log
from ..search.decoder import Decoder
from ..search.result import make_result
from .files import as_model, load_graph
from .listening import Failure, Heard, for_each_heard


class Recognizer:
    """A model and a graph, loaded once. Safe to share between threads.

    Without `graph`, the language that the model was trained with is used. Search settings left at None are the
    model's tuned ones.
    """

    def __init__(
        self,
        model: Model | PathLike,
        graph: Graph | PathLike | None = None,
        *,
        beam: float | None = None,
        max_active: int | None = None,
        duration_weight: float | None = None,
        lm_weight: float | None = None,
        insertion_penalty: float | None = None,
    ) -> None:
        self._model = as_model(model)
        given = {
            "beam": beam,
            "max_active": max_active,
            "duration_weight": duration_weight,
            "lm_weight": lm_weight,
            "insertion_penalty": insertion_penalty,
        }
        settings = self._model.settings.updated({"search": {k: v for k, v in given.items() if v is not None}})
        self._decoder = Decoder(self._model, as_graph(graph, self._model), settings.search)

    def recognize(self, audio: PathLike | Utterance | np.ndarray, sample_rate: int | None = None) -> Result:
        """One audio file, or samples of shape (time,) or (time, channels) with their `sample_rate`."""
        return self._decode(hear(self._model, audio, sample_rate))

    def recognize_all(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, jobs: int | None = None
    ) -> Iterator[Result | Failure]:
        """Audio files, folders and corpora, in order. A recording that cannot be read gives a `Failure`."""
        return for_each_heard(self._model, as_utterances(inputs), self._decode, "Recognizing", jobs)

    def _decode(self, heard: Heard) -> Result:
        name, analysis = heard.utterance.id, heard.analysis
        if not analysis.speech.count:
            return Result(name, (), (), 0.0)
        path, remark = self._decoder.decode(heard.features)
        if remark:
            log.warning("%s: %s", name, remark)
        time = partial(self._model.front_end.analyzer.boundary_time, frames=len(heard.features), seconds=analysis.seconds)
        return make_result(name, self._model, self._decoder.graph, path, time)


def as_graph(graph: Graph | PathLike | None, model: Model) -> Graph:
    if graph is None:
        from .language import build_graph

        return build_graph(model)
    if isinstance(graph, Graph):
        return graph
    loaded = load_graph(graph)
    try:
        loaded.check_fits(model)
    except HsmmasrError as error:
        raise file_error(graph, str(error)) from None
    return loaded


def as_utterances(inputs: PathLike | Iterable[PathLike | Utterance]) -> list[Utterance]:
    items = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    return read_inputs([each if isinstance(each, Utterance) else Path(each) for each in items])


def hear(model: Model, audio: PathLike | Utterance | np.ndarray, sample_rate: int | None) -> Heard:
    analyzer = model.front_end.analyzer
    if isinstance(audio, np.ndarray):
        if sample_rate is None:
            raise HsmmasrError("samples need their sample_rate")
        utterance, analysis = Utterance("audio", Path("audio")), analyzer(as_audio(audio, sample_rate))
    else:
        utterance = audio if isinstance(audio, Utterance) else Utterance(make_id(Path(audio).stem), Path(audio))
        analysis = analyze(analyzer, utterance)
    return Heard(utterance, analysis, model.front_end.features(analysis))
