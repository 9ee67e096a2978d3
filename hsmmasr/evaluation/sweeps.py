"""Recognizing one corpus under many search settings, and timing each."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from ..inference.pipeline import Pipeline
from ..inference.reading import UtteranceFeatures
from ..types.result import Failure, Result
from ..types.utterance import Utterance


@dataclass
class Trial:
    """The results and the cost of recognizing a corpus under one set of search settings.

    Attributes:
        results: The result of each utterance that could be read.
        failures: The utterances that could not be read.
        search_seconds: The CPU time from the acoustic scores to the results.
        shared_seconds: The CPU time of reading, analysis, adaptation and acoustic scoring, which
            several trials may share.
        audio_seconds: The length of the utterances.
        frames: The number of frames that were searched.
        active_arcs: The number of active arcs, summed over those frames.
    """

    results: list[Result] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    search_seconds: float = 0.0
    shared_seconds: float = 0.0
    audio_seconds: float = 0.0
    frames: int = 0
    active_arcs: float = 0.0

    def add(self, other: Trial) -> None:
        """Add the results and the search effort of further utterances."""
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
        description = f"Recognizing, {number} of {len(pipelines)}"
        trials += _run_on_shared_scores([pipeline], corpus, jobs, description)
    return trials


def _run_on_shared_scores(
    pipelines: Sequence[Pipeline], corpus: Sequence[Utterance], jobs: int | None, description: str
) -> list[Trial]:
    """Read and score each utterance once, with the first pipeline, and search it with every one."""
    start_time = time.process_time()
    trials = [Trial() for _ in pipelines]
    failures = []

    search_utterance = partial(_search_with_each, pipelines)
    for outcome in pipelines[0].reader.for_each(corpus, search_utterance, description, jobs):
        if isinstance(outcome, Failure):
            failures.append(outcome)
            continue
        for trial, utterance_trial in zip(trials, outcome, strict=True):
            trial.add(utterance_trial)

    # Whatever time no search took was spent on the work that they share.
    total_seconds = time.process_time() - start_time
    search_seconds = sum(trial.search_seconds for trial in trials)
    for trial in trials:
        trial.failures = failures
        trial.shared_seconds = max(total_seconds - search_seconds, 0.0)
    return trials


def _search_with_each(pipelines: Sequence[Pipeline], features: UtteranceFeatures) -> list[Trial]:
    """Return each pipeline's trial on a single utterance."""
    scores = pipelines[0].score(features)

    trials = []
    for pipeline in pipelines:
        # Other utterances are searched at the same time, so only this thread's time counts.
        start_time = time.thread_time()
        decoded = pipeline.decode(scores)

        trial = Trial(audio_seconds=features.analysis.seconds)
        if features.has_speech:
            trial.frames = len(decoded.recording.features)
            trial.active_arcs = decoded.decoder.search.mean_active * trial.frames
        trial.results = [pipeline.answer(decoded)]
        trial.search_seconds = time.thread_time() - start_time
        trials.append(trial)
    return trials
