"""Recognizing one corpus under many search settings, with the results and the time of each."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from ..inference.pipeline import Pipeline
from ..inference.reading import Observed
from ..types.result import Failure, Result
from ..types.utterance import Utterance


@dataclass
class Trial:
    """What one pipeline made of a corpus. Times are CPU seconds.

    Attributes:
        results: The result of each utterance that could be read.
        failures: The utterances that could not.
        search_seconds: From the acoustic scores to the results.
        shared_seconds: Reading, analysis, adaptation and acoustic scores, which several trials may share.
        audio_seconds: The length of the utterances.
        frames: The frames that were searched.
        active_arcs: The live arcs of the search, summed over those frames.
    """

    results: list[Result] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    search_seconds: float = 0.0
    shared_seconds: float = 0.0
    audio_seconds: float = 0.0
    frames: int = 0
    active_arcs: float = 0.0

    def add(self, other: Trial) -> None:
        self.results += other.results
        self.search_seconds += other.search_seconds
        self.audio_seconds += other.audio_seconds
        self.frames += other.frames
        self.active_arcs += other.active_arcs


def run_trials(
    pipelines: Sequence[Pipeline], corpus: Sequence[Utterance], jobs: int | None
) -> list[Trial]:
    """Return a trial for each of the pipelines, which differ only in their search settings."""
    # The first use of a kernel loads it, which would count against whichever setting came first.
    _run_on_shared_scores(pipelines[:1], corpus[:1], jobs, "Warming up")

    if not pipelines[0].model.adapts:
        return _run_on_shared_scores(pipelines, corpus, jobs, "Recognizing under each setting")

    # A speaker's transform comes from a first search, so each setting has features of its own.
    trials = []
    for number, pipeline in enumerate(pipelines, 1):
        trials += _run_on_shared_scores(
            [pipeline], corpus, jobs, f"Recognizing, {number} of {len(pipelines)}"
        )
    return trials


def _run_on_shared_scores(
    pipelines: Sequence[Pipeline], corpus: Sequence[Utterance], jobs: int | None, description: str
) -> list[Trial]:
    started = time.process_time()
    trials = [Trial() for _ in pipelines]
    failures = []

    for outcome in pipelines[0].reader.for_each(
        corpus, partial(_try_utterance, pipelines), description, jobs
    ):
        if isinstance(outcome, Failure):
            failures.append(outcome)
            continue
        for trial, part in zip(trials, outcome, strict=True):
            trial.add(part)

    searching = sum(trial.search_seconds for trial in trials)
    shared_seconds = max(time.process_time() - started - searching, 0.0)
    for trial in trials:
        trial.failures = failures
        trial.shared_seconds = shared_seconds
    return trials


def _try_utterance(pipelines: Sequence[Pipeline], observed: Observed) -> list[Trial]:
    scores = pipelines[0].score(observed)

    trials = []
    for pipeline in pipelines:
        started = time.thread_time()
        decoded = pipeline.decode(scores)
        trial = Trial(audio_seconds=observed.analysis.seconds)
        if observed.has_speech:
            trial.frames = len(decoded.observed.features)
            trial.active_arcs = decoded.decoder.search.mean_active * trial.frames
        trial.results = [pipeline.answer(decoded)]
        trial.search_seconds = time.thread_time() - started
        trials.append(trial)
    return trials
