"""The order of training: monophones, trees, tied triphones, mixtures."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import HsmmasrError
from ..model.acoustic import AcousticModel
from ..model.phones import FIRST_SPEECH
from ..progress import log, track
from .expectation import Collector, Expectation, Statistics, tied_statistics, untied_statistics
from .flat_start import flat_model
from .splitting import split_mixtures, target_sizes
from .tying import make_questions, pooled_durations, tie_durations, tie_states
from .update import update_model

# Monophones have few parameters, and their first passes prune little: this much speech is enough for them.
_MONOPHONE_SECONDS = 1200
_SPLITS = 4


@dataclass(frozen=True)
class Step:
    stage: str
    run: Callable[[], Statistics]


class Trainer:
    def __init__(self, expectation: Expectation, phones: Sequence[str]) -> None:
        self._expectation, self._phones = expectation, phones
        self.data, self._settings = expectation.data, expectation.settings
        duration = self._settings.duration
        self._hmm_statistics = duration.statistics == "hmm" and duration.family != "geometric"
        self.model = flat_model(self.data, self._settings, "geometric" if self._hmm_statistics else duration.family)
        self.result = self.model
        self.history: list[tuple[str, float]] = []
        self.failed: list[str] = []
        self.phone_frames = np.zeros(len(phones))

    def train(self) -> None:
        """On all but the held-out utterances."""
        self._run(self._plan(), "Training")
        self.result = self._with_durations_from_hmm() if self._hmm_statistics else self.model

    def finish(self) -> None:
        """The last passes take in the held-out utterances, once those have served for tuning."""
        step = Step("final", partial(self._reestimate, held_out=True))
        self._run([step] * self._settings.training.final_passes, "Final passes")
        self.result = self._with_durations_from_hmm(held_out=True) if self._hmm_statistics else self.model

    def _with_durations_from_hmm(self, *, held_out: bool = False) -> AcousticModel:
        """The shortcut that Oura et al. argue against: fit durations to an HMM's segment posteriors, once.

        Self-loops are written out as tables for this pass, so that it sees whole segments.
        """
        settings, contexts, loops = self._settings, self.data.contexts, self.model.durations
        speech = loops.tree.root_of_leaves() // self.model.states >= FIRST_SPEECH
        table = dataclasses.replace(loops, loops=~speech).wide_table(settings.duration.training_bound)
        sums = self._expectation(self.model, [untied_statistics], held_out=held_out, table=table).sums
        durations = pooled_durations(loops, settings.duration.family, sums["untied_durations"], speech, settings)
        questions = make_questions(contexts, sums, self._phones, settings)
        model = dataclasses.replace(self.model, durations=durations)
        return tie_durations(model, contexts, sums["untied_durations"], questions, settings)

    def _plan(self) -> list[Step]:
        training, mixture = self._settings.training, self._settings.mixture
        seconds = self.data.frames(held_out=False) / self.data.front_end.analyzer.frame_rate
        stride = max(1, round(seconds / _MONOPHONE_SECONDS))
        steps = [Step("monophones", partial(self._reestimate, stride=stride))] * training.monophone_passes
        if self._settings.model.context == "triphone":
            for _ in range(self._settings.tree.rounds):
                steps.append(Step("trees", self._cluster))
                steps += [Step("triphones", self._reestimate)] * training.tied_passes
        if mixture.components != 1:
            steps.pop()
            for split in range(1, _SPLITS + 1):
                steps.append(Step("mixtures", partial(self._reestimate, grow=split / _SPLITS)))
                steps += [Step("mixtures", self._reestimate)] * (training.mixture_passes - 1)
            steps.append(Step("mixtures", self._reestimate))
        return steps

    def _run(self, steps: list[Step], description: str) -> None:
        for step in track(steps, description, len(steps)):
            statistics = step.run()
            self.failed = statistics.failed
            self.history.append((step.stage, statistics.log_likelihood / statistics.frames))
            log.debug("pass %d, %s: log likelihood %.4f a frame", len(self.history), *self.history[-1])

    def _collect(self, collectors: Sequence[Collector], *, held_out: bool = False, stride: int = 1) -> Statistics:
        statistics = self._expectation(self.model, collectors, held_out=held_out, stride=stride)
        if not statistics.frames:
            raise HsmmasrError("no transcript fits its recording; check that they belong together")
        return statistics

    def _reestimate(self, *, held_out: bool = False, stride: int = 1, grow: float = 0.0) -> Statistics:
        statistics = self._collect([tied_statistics], held_out=held_out, stride=stride)
        model = update_model(self.model, statistics.sums, self._settings)
        spectrum = model.streams[0]
        phones = spectrum.tree.root_of_leaves()[spectrum.mixtures.owners] // model.states
        self.phone_frames = np.bincount(phones, statistics.sums["stream0"][:, 0], len(self._phones))
        self.model = self._grown(model, statistics, grow) if grow else model
        return statistics

    def _grown(self, model: AcousticModel, statistics: Statistics, share: float) -> AcousticModel:
        streams = []
        for index, stream in enumerate(model.streams):
            frames = statistics.sums[f"stream{index}"][:, 0]
            sizes = target_sizes(stream.mixtures.sum_by_leaf(frames), self._settings.mixture, share)
            streams.append(dataclasses.replace(stream, mixtures=split_mixtures(stream.mixtures, frames, sizes)))
        return dataclasses.replace(model, streams=tuple(streams))

    def _cluster(self) -> Statistics:
        statistics = self._collect([untied_statistics])
        self.model = tie_states(self.model, self.data.contexts, statistics.sums, self._phones, self._settings)
        return statistics
