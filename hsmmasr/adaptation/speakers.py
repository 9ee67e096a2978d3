"""From utterances to the features that a model expects, with whatever it needs to know of their speakers."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..errors import HsmmasrError
from ..features.fine_spectra import FineSpectra, fine_spectra
from ..features.normalization import SpeechSum
from ..features.pipeline import Analysis, analyze, played
from ..features.transforms import apply_affine
from ..formats.audio.files import Audio, as_audio
from ..formats.corpora.corpus import AudioLike
from ..formats.corpora.utterance import Utterance
from ..formats.results.failure import Failure
from ..model.model import Model
from ..runtime.cluster import Cluster
from ..runtime.parallel import Workers, ordered_map
from ..runtime.progress import track
from . import fmllr
from .supervision import Supervision, speaker_transform, speaking_stretch

Outcome = TypeVar("Outcome")
# A transform has 1,500 numbers; more speech than this changes it little.
_ADAPTATION_SECONDS = 180


@dataclass(frozen=True)
class Speaker:
    """What is known of a speaker. `stretch` is how much slower than the model they speak."""

    sums: SpeechSum | None = None
    transform: np.ndarray | None = None
    stretch: float = 1.0


@dataclass(frozen=True)
class Observed:
    utterance: Utterance
    analysis: Analysis
    unadapted: np.ndarray
    speaker: Speaker
    fine: FineSpectra | None = None

    @cached_property
    def features(self) -> np.ndarray:
        return (
            self.unadapted if self.speaker.transform is None else apply_affine(self.speaker.transform, self.unadapted)
        )

    def clock(self, model: Model) -> Callable[[int], float]:
        """From a frame to the time at which it begins."""
        return partial(
            model.front_end.analyzer.boundary_time, frames=len(self.unadapted), seconds=self.analysis.seconds
        )


def portable(utterances: Sequence[Utterance], jobs: Workers) -> list[Utterance]:
    """A cluster's workers have working folders of their own."""
    remote = isinstance(jobs, Cluster)
    return [dataclasses.replace(each, path=each.path.absolute()) if remote else each for each in utterances]


# Finds an utterance's states by recognizing it. Without a transform it uses the unadapted model.
Supervisor = Callable[[Observed], Supervision]


class FeatureReader:
    """An utterance without a speaker is its own speaker. Without `supervise`, nothing is adapted.

    With `fine`, what is read has its fine spectra too.
    """

    def __init__(self, model: Model, supervise: Supervisor | None, *, fine: bool = False) -> None:
        self._model, self._supervise, self._fine = model, supervise, fine
        self._adapts = supervise is not None and (model.unadapted is not None or model.settings.duration.speaking_rate)

    def read_alone(
        self, utterance: Utterance, audio: AudioLike | None = None, sample_rate: int | None = None
    ) -> Observed:
        """One utterance by itself: from its file, unless `audio` holds its samples."""
        if not isinstance(audio, np.ndarray):
            observed = self.read(utterance, Speaker())
        elif sample_rate is None:
            raise HsmmasrError("samples need their sample_rate")
        else:
            observed = self.read_samples(utterance, as_audio(audio, sample_rate))
        return self._self_adapted(observed)

    def read(self, utterance: Utterance, speaker: Speaker, encoded: np.ndarray | None = None) -> Observed:
        """`encoded` are the encoder's columns, where an earlier reading has them."""
        front_end = self._model.front_end
        audio = played(utterance, front_end.analyzer.rate)
        analysis = dataclasses.replace(analyze(front_end.analyzer, utterance, audio=audio), encoded=encoded)
        analysis = front_end.with_encoded(analysis, audio) if encoded is None else analysis
        return Observed(
            utterance, analysis, front_end.features(analysis, speaker.sums), speaker, self._fine_spectra(audio)
        )

    def read_samples(self, utterance: Utterance, audio: Audio, earlier: np.ndarray | None = None) -> Observed:
        """`earlier` are the encoder's columns for a beginning of the same audio."""
        front_end = self._model.front_end
        analysis = front_end.with_encoded(front_end.analyzer(audio), audio, earlier)
        return Observed(utterance, analysis, front_end.features(analysis), Speaker(), self._fine_spectra(audio))

    def _fine_spectra(self, audio: Audio) -> FineSpectra | None:
        return fine_spectra(audio.resampled(self._model.front_end.analyzer.rate)) if self._fine else None

    def for_each(
        self, utterances: Sequence[Utterance], work: Callable[[Observed], Outcome], description: str, jobs: Workers,
        encoded: Mapping[str, np.ndarray] | None = None,
    ) -> Iterator[Outcome | Failure]:  # fmt: skip
        """In the utterances' order. One failure costs only its own result. `encoded` is as for `read`, by id."""
        utterances, known = portable(utterances, jobs), dict(encoded or {})
        speakers = self._speakers(utterances, known, jobs)
        items = ((each, speakers.get(each.speaker), known.pop(each.id, None)) for each in utterances)
        return track(ordered_map(partial(self._attempt, work), items, jobs), description, len(utterances))

    def _attempt(
        self, work: Callable[[Observed], Outcome], item: tuple[Utterance, Speaker | None, np.ndarray | None]
    ) -> Outcome | Failure:
        utterance, speaker, encoded = item
        try:
            observed = self.read(utterance, speaker or Speaker(), encoded)
            return work(observed if speaker else self._self_adapted(observed))
        except HsmmasrError as error:
            return Failure(utterance.id, str(error))

    def _self_adapted(self, observed: Observed) -> Observed:
        if not self._adapts:
            return observed
        return dataclasses.replace(observed, speaker=self._adapted([observed], observed.speaker))

    def _speakers(
        self, utterances: Sequence[Utterance], encoded: dict[str, np.ndarray], jobs: Workers
    ) -> dict[str | None, Speaker]:
        """What has to be encoded for this is added to `encoded`."""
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
            return {name: Speaker(own) for name, own in sums.items()}
        items = [([(each, encoded.get(each.id)) for each in samples[name]], Speaker(own)) for name, own in sums.items()]
        adapted, speakers = (
            track(ordered_map(self._adapted_speaker, items, jobs), "Adapting to speakers", len(sums)),
            {},
        )
        for name, (speaker, columns) in zip(sums, adapted, strict=True):
            speakers[name] = speaker
            encoded |= columns
        return speakers

    def speech_of(self, utterance: Utterance) -> SpeechSum | None:
        try:
            return analyze(self._model.front_end.analyzer, utterance).speech
        except HsmmasrError:
            return None  # reported when its turn comes

    def _adapted_speaker(
        self, item: tuple[list[tuple[Utterance, np.ndarray | None]], Speaker]
    ) -> tuple[Speaker, dict[str, np.ndarray]]:
        sample, speaker = item
        recordings = [self.read(utterance, speaker, encoded) for utterance, encoded in sample]
        encoded = {each.utterance.id: each.analysis.encoded for each in recordings if each.analysis.encoded is not None}
        return self._adapted(recordings, speaker), encoded

    @cached_property
    def _prior(self) -> np.ndarray:
        return self._model.settings.transform.prior_frames * fmllr.identity_statistics(self._model.acoustic)

    def _adapted(self, recordings: list[Observed], speaker: Speaker) -> Speaker:
        model = self._model
        assert self._supervise is not None
        for _ in range(model.settings.transform.passes):
            supervisions = []
            for observed in (each for each in recordings if each.analysis.speech.count):
                with contextlib.suppress(HsmmasrError):  # reported when its turn comes
                    supervisions.append(self._supervise(dataclasses.replace(observed, speaker=speaker)))
            if model.unadapted:
                transform = speaker_transform(model.acoustic, supervisions, self._prior, speaker.transform)
                speaker = dataclasses.replace(speaker, transform=transform)
            if model.settings.duration.speaking_rate:
                speaker = dataclasses.replace(speaker, stretch=speaking_stretch(model.acoustic, supervisions))
        return speaker
