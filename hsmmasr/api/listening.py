"""From utterances to the features that a model expects, with whatever it needs to know of their speakers."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..cluster import Cluster
from ..errors import HsmmasrError
from ..features.normalization import SpeechSum
from ..features.pipeline import Analysis, analyze
from ..features.transforms import apply_affine
from ..formats.audio import as_audio
from ..formats.corpus import PathLike
from ..formats.utterance import Utterance, make_id
from ..model.model import Model
from ..parallel import Workers, ordered_map
from ..progress import track
from ..training import fmllr
from ..training.adaptation import Supervision, speaker_transform, speaking_stretch

Outcome = TypeVar("Outcome")
AudioLike = PathLike | Utterance | np.ndarray
# A transform has 1,500 numbers; more speech than this changes it little.
_ADAPTATION_SECONDS = 180


@dataclass(frozen=True)
class Failure:
    """An utterance that could not be done. `message` names its file and the cause."""

    id: str
    message: str


@dataclass(frozen=True)
class Voice:
    """What is known of a speaker. `stretch` is how much slower than the model they speak."""

    sums: SpeechSum | None = None
    transform: np.ndarray | None = None
    stretch: float = 1.0


@dataclass(frozen=True)
class Heard:
    utterance: Utterance
    analysis: Analysis
    unadapted: np.ndarray
    voice: Voice

    @cached_property
    def features(self) -> np.ndarray:
        return self.unadapted if self.voice.transform is None else apply_affine(self.voice.transform, self.unadapted)

    def clock(self, model: Model) -> Callable[[int], float]:
        """From a frame to the time at which it begins."""
        return partial(
            model.front_end.analyzer.boundary_time, frames=len(self.unadapted), seconds=self.analysis.seconds
        )


def portable(utterances: Sequence[Utterance], jobs: Workers) -> list[Utterance]:
    """A cluster's workers have working folders of their own."""
    remote = isinstance(jobs, Cluster)
    return [dataclasses.replace(each, path=each.path.absolute()) if remote else each for each in utterances]


def utterance_of(audio: AudioLike) -> Utterance:
    if isinstance(audio, Utterance):
        return audio
    path = Path("audio" if isinstance(audio, np.ndarray) else audio)
    return Utterance(make_id(path.stem), path)


# Finds an utterance's states by recognizing it. Without a transform it uses the unadapted model.
Supervisor = Callable[[Heard], Supervision]


class Listener:
    """An utterance without a speaker is its own speaker. Without `supervise`, nothing is adapted."""

    def __init__(self, model: Model, supervise: Supervisor | None) -> None:
        self._model, self._supervise = model, supervise
        self._adapts = supervise is not None and (model.unadapted is not None or model.settings.duration.speaking_rate)

    def hear(self, utterance: Utterance, audio: AudioLike | None = None, sample_rate: int | None = None) -> Heard:
        """One utterance by itself: from its file, unless `audio` holds its samples."""
        if not isinstance(audio, np.ndarray):
            heard = self.read(utterance, Voice())
        elif sample_rate is None:
            raise HsmmasrError("samples need their sample_rate")
        else:
            analysis = self._model.front_end.analyzer(as_audio(audio, sample_rate))
            heard = Heard(utterance, analysis, self._model.front_end.features(analysis), Voice())
        return dataclasses.replace(heard, voice=self._adapted([heard], heard.voice)) if self._adapts else heard

    def read(self, utterance: Utterance, voice: Voice) -> Heard:
        analysis = analyze(self._model.front_end.analyzer, utterance)
        return Heard(utterance, analysis, self._model.front_end.features(analysis, voice.sums), voice)

    def for_each(
        self, utterances: Sequence[Utterance], work: Callable[[Heard], Outcome], description: str, jobs: Workers
    ) -> Iterator[Outcome | Failure]:
        """In the utterances' order. One failure costs only its own result."""
        utterances = portable(utterances, jobs)
        voices = self._voices(utterances, jobs)
        items = [(each, voices.get(each.speaker)) for each in utterances]
        return track(ordered_map(partial(self._attempt, work), items, jobs), description, len(items))

    def _attempt(self, work: Callable[[Heard], Outcome], item: tuple[Utterance, Voice | None]) -> Outcome | Failure:
        utterance, voice = item
        try:
            return work(self.read(utterance, voice) if voice else self.hear(utterance))
        except HsmmasrError as error:
            return Failure(utterance.id, str(error))

    def _voices(self, utterances: Sequence[Utterance], jobs: Workers) -> dict[str | None, Voice]:
        named = [each for each in utterances if each.speaker is not None]
        if not named or not (self._adapts or self._model.settings.features.uses_speakers):
            return {}
        sums: dict[str | None, SpeechSum] = {}
        samples: dict[str | None, list[Utterance]] = defaultdict(list)
        for each, speech in zip(named, ordered_map(self.speech_of, named, jobs), strict=True):
            if speech is not None:
                before = sums.get(each.speaker)
                sums[each.speaker] = before + speech if before else speech
                if not before or before.count < _ADAPTATION_SECONDS * self._model.front_end.analyzer.frame_rate:
                    samples[each.speaker].append(each)
        if not self._adapts:
            return {speaker: Voice(own) for speaker, own in sums.items()}
        voices = ordered_map(self._voice_of, [(samples[speaker], Voice(own)) for speaker, own in sums.items()], jobs)
        return dict(zip(sums, track(voices, "Adapting to speakers", len(sums)), strict=True))

    def speech_of(self, utterance: Utterance) -> SpeechSum | None:
        try:
            return analyze(self._model.front_end.analyzer, utterance).speech
        except HsmmasrError:
            return None  # reported when its turn comes

    def _voice_of(self, item: tuple[list[Utterance], Voice]) -> Voice:
        utterances, voice = item
        return self._adapted([self.read(each, voice) for each in utterances], voice)

    @cached_property
    def _prior(self) -> np.ndarray:
        return self._model.settings.transform.prior_frames * fmllr.identity_statistics(self._model.acoustic)

    def _adapted(self, recordings: list[Heard], voice: Voice) -> Voice:
        model = self._model
        assert self._supervise is not None
        for _ in range(model.settings.transform.passes):
            supervisions = []
            for heard in (each for each in recordings if each.analysis.speech.count):
                with contextlib.suppress(HsmmasrError):  # reported when its turn comes
                    supervisions.append(self._supervise(dataclasses.replace(heard, voice=voice)))
            if model.unadapted:
                transform = speaker_transform(model.acoustic, supervisions, self._prior, voice.transform)
                voice = dataclasses.replace(voice, transform=transform)
            if model.settings.duration.speaking_rate:
                voice = dataclasses.replace(voice, stretch=speaking_stretch(model.acoustic, supervisions))
        return voice
