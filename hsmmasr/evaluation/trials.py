"""Decode one set of utterances under many search settings. Features are computed once, and scores once a batch."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.parallel import PerThread, ordered_map
from ..runtime.progress import track
from ..search.decoder import Decoder
from ..search.lattice.confidence import Judged
from ..search.lattice.lattice import Lattice
from ..search.lattice.sections import LatticeSearch
from ..search.result import words_of
from ..search.search import Path
from .error_counts import ErrorCounts, count_errors

_KEPT_BYTES = 40_000_000


@dataclass(frozen=True)
class Example:
    id: str
    features: np.ndarray
    words: Sequence[str]
    stretch: float = 1.0


@dataclass(frozen=True)
class Trial:
    """Seconds are CPU time. `counts` and `hypotheses` have an entry for each example."""

    settings: SearchSettings
    counts: list[ErrorCounts]
    hypotheses: list[list[str]]
    search_seconds: float
    scoring_seconds: float
    mean_active: float

    @property
    def total(self) -> ErrorCounts:
        return sum(self.counts, ErrorCounts())

    def summary(self, audio_seconds: float) -> dict[str, float]:
        return {
            "errors": self.total.errors,
            "error_rate": round(self.total.error_rate, 2),
            "mean_active": round(self.mean_active),
            "search_rtf": round(self.search_seconds / audio_seconds, 5),
            "total_rtf": round((self.search_seconds + self.scoring_seconds) / audio_seconds, 5),
        }


class LatticeMaker:
    """Searches the same examples again and again. The scores of the first ones are kept, as far as they are small."""

    def __init__(self, model: Model, graph: Graph, examples: Sequence[Example], jobs: int | None) -> None:
        self._model, self._graph, self._examples, self._jobs = model, graph, examples, jobs
        sizes = np.cumsum([4 * len(each.features) * len(graph.labels.senones) for each in examples])
        self._kept: dict[int, list[np.ndarray]] = {int(index): [] for index in np.flatnonzero(sizes <= _KEPT_BYTES)}

    def __call__(self, settings: SearchSettings) -> list[Lattice]:
        decoder, count = Decoder(self._model, self._graph, settings), len(self._examples)

        def decode(index: int) -> Lattice:
            example, kept = self._examples[index], self._kept.get(index)
            if kept == []:
                kept.extend(decoder.scorer.blocks(example.features))
            return decoder.at_stretch(example.stretch).lattice(lambda: kept or decoder.scorer.blocks(example.features))[
                0
            ]

        return list(track(ordered_map(decode, range(count), self._jobs), "Recognizing the development set", count))


def run_trials(
    model: Model,
    graph: Graph,
    examples: Sequence[Example],
    candidates: Sequence[SearchSettings],
    jobs: int | None,
) -> list[Trial]:
    decoders = [Decoder(model, graph, settings) for settings in candidates]
    local = PerThread()

    def decode(example: Example) -> tuple[float, list[tuple[list[str], float, float]]]:
        if not hasattr(local, "search"):
            local.search = LatticeSearch(graph)
        started = time.thread_time()
        scores = decoders[0].scorer(example.features)
        scoring, outcomes = time.thread_time() - started, []
        lists: dict[tuple[SearchSettings, int], list[Path]] = {}
        for decoder in (each.at_stretch(example.stretch) for each in decoders):
            started = time.thread_time()
            if count := decoder.settings.rescore:  # candidates that share a first pass share its list
                key = decoder.first_pass.settings, count
                if key not in lists:
                    lists[key] = decoder.first_pass.best_paths(scores, count, local.search)
                words = words_of(graph, decoder.rescore(lists[key], scores)[0])
            elif graph.language or model.phone_durations or decoder.settings.minimum_risk:
                lattice = decoder.lattice(lambda: [scores], local.search)[0]
                words = lattice.words_of(Judged(lattice, model, decoder.settings).said)
            else:
                words = words_of(graph, decoder.decode_scores(lambda: [scores], local.search)[0])
            outcomes.append((words, time.thread_time() - started, local.search.mean_active))
        return scoring, outcomes

    decoded = list(
        track(
            ordered_map(decode, examples, jobs),
            f"Trying {len(candidates)} setting{'s' * (len(candidates) > 1)}",
            len(examples),
        )
    )
    frames = [len(example.features) for example in examples]
    trials = []
    for index, settings in enumerate(candidates):
        hypotheses, seconds, active = zip(*(outcomes[index] for _, outcomes in decoded), strict=True)
        counts = [
            count_errors(example.words, model.lexicon.canonical(words))
            for example, words in zip(examples, hypotheses, strict=True)
        ]
        scoring = sum(each for each, _ in decoded)
        trials.append(
            Trial(settings, counts, list(hypotheses), sum(seconds), scoring, float(np.average(active, weights=frames)))
        )
    return trials
