"""The order of training, and resuming it from a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..errors import HsmmasrError
from ..memory import return_freed_memory
from ..model.lexicon import Lexicon
from ..progress import log, track
from . import annealing
from .expectation import Expectation
from .flat_start import flat_model
from .state import State, load_state, save_state
from .steps import Steps

Step = Callable[[], None]
# Monophones have few parameters, and their first passes prune little: this much speech is enough for them.
_MONOPHONE_SECONDS = 1200
_SPLITS = 4


class Trainer:
    def __init__(self, expectation: Expectation, lexicon: Lexicon, checkpoint: Path | None = None) -> None:
        self.data, self._settings, self._checkpoint = expectation.data, expectation.settings, checkpoint
        self.state = self._resumed() or self._fresh()
        self.steps = Steps(expectation, lexicon, self.state)
        self._steps_planned = 0
        self._stride = max(1, round(self.data.seconds * len(self._settings.training.speeds) / _MONOPHONE_SECONDS))

    def train(self) -> None:
        """On all but the held-out utterances."""
        plan = [*self._monophones(), *self._triphones(), *self._transforms(), *self._mixtures(), self.steps.deliver]
        plan += [self.steps.count_pronunciations] * self._settings.lexicon.learn_probabilities
        plan += self._neural(held_out=False)
        self.run(plan, "Training")

    def finish(self) -> None:
        """The last passes take in the held-out utterances, once those have served for tuning."""
        steps, settings = self.steps, self._settings
        plan: list[Step] = [partial(steps.adapt_to_speakers, held_out=True)] * settings.transform.speakers
        plan += [partial(steps.reestimate, "final", held_out=True)] * settings.training.final_passes
        plan.append(partial(steps.deliver, held_out=True))
        plan += self._neural(held_out=True)
        if settings.model.alignment_components and settings.model.context == "triphone":
            plan.append(partial(steps.train_boundaries, self._stride))
        self.run(plan, "Final passes")

    def run(self, plan: Sequence[Step], description: str | None) -> None:
        """Take the steps that the checkpoint has not, saving after each."""
        due = plan[max(self.state.steps_done - self._steps_planned, 0) :]
        self._steps_planned += len(plan)
        return_freed_memory()
        for step in track(due, description, len(due)) if due and description else due:
            step()
            self.state.steps_done += 1
            if self._checkpoint:
                save_state(self.state, self._checkpoint)

    def _fresh(self) -> State:
        duration = self._settings.duration
        family = "geometric" if duration.statistics == "hmm" else duration.family
        return State({"current": flat_model(self.data, self._settings, family)})

    def _resumed(self) -> State | None:
        if not self._checkpoint or not self._checkpoint.exists():
            return None
        try:
            state = load_state(self._checkpoint, self.data.phone_count, self.data.front_end.dimension)
        except HsmmasrError as error:
            log.warning("%s; starting afresh", error)
            return None
        log.info("Resuming after step %d", state.steps_done)
        return state

    def _monophones(self) -> list[Step]:
        training = self._settings.training
        passes = [partial(self.steps.reestimate, "monophones", stride=self._stride)] * training.monophone_passes
        return [self.steps.read_labels, *passes] if training.labels else [*passes]

    def _triphones(self) -> list[Step]:
        steps, settings = self.steps, self._settings
        anneals = settings.annealing.temperatures > 0
        last = anneals or not (settings.transform.splice or settings.transform.speakers)
        plan: list[Step] = [partial(steps.cluster, last=last)]
        if anneals:
            plan += [steps.restart, *(partial(steps.anneal, each) for each in annealing.schedule(settings.annealing))]
            plan += [steps.keep_best_structure] * (settings.annealing.decoding == "best")
        return plan + self._tied_passes()

    def _transforms(self) -> list[Step]:
        steps, transform = self.steps, self._settings.transform
        plan: list[Step] = [steps.project, *self._tied_passes()] if transform.splice else []
        if transform.speakers:
            plan += [steps.adapt_to_speakers, partial(steps.reestimate, "speakers"), steps.adapt_to_speakers]
            plan += [partial(steps.cluster, last=True), *self._tied_passes()]
        return plan

    def _tied_passes(self) -> list[Step]:
        return [partial(self.steps.reestimate, "triphones")] * self._settings.training.tied_passes

    def _mixtures(self) -> list[Step]:
        steps, settings = self.steps, self._settings
        if settings.mixture.components == 1:
            return []
        plan: list[Step] = []
        for split in range(1, _SPLITS + 1):
            plan += [steps.adapt_to_speakers] * (settings.transform.speakers and split % 2 == 0)
            plan.append(partial(steps.reestimate, "mixtures", grow=split / _SPLITS))
            plan += [partial(steps.reestimate, "mixtures")] * (settings.training.mixture_passes - 1)
        return [*plan, partial(steps.reestimate, "mixtures")]

    def _neural(self, *, held_out: bool) -> list[Step]:
        """The last fifth of the epochs wait for the held-out utterances."""
        epochs = range(self._settings.neural.epochs)
        split = len(epochs) - len(epochs) // 5
        return [
            partial(self.steps.train_neural, epoch, held_out=held_out)
            for epoch in (epochs[split:] if held_out else epochs[:split])
        ]
