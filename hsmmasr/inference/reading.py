"""From utterances to the features that a model expects, with whatever it needs to know of their speakers."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..adaptation import fmllr
from ..adaptation.supervision import Supervision, speaker_transform
from ..errors import HsmmasrError
from ..features.analysis import Analysis, analyze, read_utterance_audio
from ..features.fine_spectra import FineSpectra, fine_spectra
from ..features.normalization import SpeechSum
from ..features.transforms import apply_affine
from ..formats.audio.in_memory import read_audio_data
from ..formats.corpora.corpus import AudioLike
from ..model.model import Model
from ..runtime.cluster import Cluster
from ..runtime.parallel import Workers, ordered_map
from ..runtime.progress import track
from ..runtime.threads import shared_property
from ..types.audio import Audio
from ..types.result import Failure
from ..types.utterance import Utterance

Outcome = TypeVar("Outcome")
# A transform has 1,500 numbers; more speech than this changes it little.
_ADAPTATION_SECONDS, _EARLY_SECONDS = 120, 25
# Cepstra take 20 MB an hour.
_KEPT_SECONDS = 4 * 3600


@dataclass(frozen=True)
class Speaker:
    """What is known of a speaker: the sums of their speech frames, and their fMLLR transform."""

    sums: SpeechSum | None = None
    transform: np.ndarray | None = None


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
            self.unadapted
            if self.speaker.transform is None
            else apply_affine(self.speaker.transform, self.unadapted)
        )

    @property
    def has_speech(self) -> bool:
        return self.analysis.speech.count > 0

    def clock(self, model: Model) -> Callable[[int], float]:
        """From a frame to the time at which it begins."""
        boundary_time = model.front_end.analyzer.boundary_time
        return partial(
            boundary_time,
            frames=len(self.unadapted),
            seconds=self.analysis.seconds,
            tempo=self.analysis.tempo,
        )

    def at_tempo(self, model: Model, tempo: float) -> Observed:
        """Return the features of the same speech at `tempo` times its speed. Its clock stays the recording's."""
        analysis = self.analysis.at_tempo(tempo)
        return replace(
            self, analysis=analysis, unadapted=model.front_end.features(analysis, self.speaker.sums)
        )


class _Source(NamedTuple):
    """The arguments of `FeatureReader.read`."""

    utterance: Utterance
    known: Analysis | None
    encoded: np.ndarray | None


def portable(utterances: Sequence[Utterance], jobs: Workers) -> list[Utterance]:
    """A cluster's workers have working folders of their own."""
    remote = isinstance(jobs, Cluster)
    return [replace(each, path=each.path.absolute()) if remote else each for each in utterances]


# Finds an utterance's states by recognizing it. Without a transform it uses the unadapted model.
Supervisor = Callable[[Observed], Supervision]


class FeatureReader:
    """An utterance without a speaker is its own speaker. Without `supervise`, nothing is adapted.

    With `fine`, what is read has its fine spectra too.
    """

    def __init__(self, model: Model, supervise: Supervisor | None, *, fine: bool = False) -> None:
        self._model, self._supervise, self._fine = model, supervise, fine
        self._adapts = supervise is not None and model.adapts

    def read_alone(
        self, utterance: Utterance, audio: AudioLike | None = None, sample_rate: int | None = None
    ) -> Observed:
        """One utterance by itself: from its file, unless `audio` holds its samples."""
        if audio is None or isinstance(audio, str | os.PathLike | Utterance):
            observed = self.read(utterance, Speaker())
        else:
            observed = self.read_samples(utterance, read_audio_data(audio, sample_rate))
        return self._self_adapted(observed)

    def read(
        self, utterance: Utterance, speaker: Speaker, known: Analysis | None = None, encoded: np.ndarray | None = None
    ) -> Observed:  # fmt: skip
        """What an earlier reading has found is not found again: its analysis, or the encoder's columns alone."""
        front_end = self._model.front_end
        audio = cache(partial(self._played, utterance))
        analysis = known or analyze(front_end.analyzer, utterance, audio=audio())
        if front_end.encoder and analysis.encoded is None:
            analysis = replace(
                analysis, encoded=front_end.encoded(audio()) if encoded is None else encoded
            )
        fine = self._fine_spectra(audio()) if self._fine else None
        return Observed(
            utterance, analysis, front_end.features(analysis, speaker.sums), speaker, fine
        )

    def read_samples(self, utterance: Utterance, audio: Audio) -> Observed:
        front_end = self._model.front_end
        analysis = replace(front_end.analyzer(audio), encoded=front_end.encoded(audio))
        return Observed(
            utterance, analysis, front_end.features(analysis), Speaker(), self._fine_spectra(audio)
        )

    def _played(self, utterance: Utterance) -> Audio:
        altered = self._model.settings.augmentation
        telephone = bool(altered.telephone and (altered.copies or altered.network))
        return read_utterance_audio(
            utterance, self._model.front_end.analyzer.rate, telephone=telephone
        )

    def _fine_spectra(self, audio: Audio) -> FineSpectra | None:
        return (
            fine_spectra(audio.resampled(self._model.front_end.analyzer.rate))
            if self._fine
            else None
        )

    def for_each(
        self, utterances: Sequence[Utterance], work: Callable[[Observed], Outcome], description: str, jobs: Workers,
        encoded: Mapping[str, np.ndarray] | None = None,
    ) -> Iterator[Outcome | Failure]:  # fmt: skip
        """In the utterances' order. One failure costs only its own result. `encoded` is as for `read`, by id."""
        utterances, columns = portable(utterances, jobs), dict(encoded or {})
        analyses: dict[Utterance, Analysis] = {}
        speakers = self._speakers(utterances, analyses, columns, jobs)
        items = (
            (
                _Source(each, analyses.pop(each, None), columns.pop(each.id, None)),
                speakers.get(each.speaker),
            )
            for each in utterances
        )
        return track(
            ordered_map(partial(self._attempt, work), items, jobs), description, len(utterances)
        )

    def _attempt(
        self, work: Callable[[Observed], Outcome], item: tuple[_Source, Speaker | None]
    ) -> Outcome | Failure:
        (utterance, known, encoded), speaker = item
        try:
            observed = self.read(utterance, speaker or Speaker(), known, encoded)
            return work(observed if speaker else self._self_adapted(observed))
        except HsmmasrError as error:
            return Failure(utterance.id, str(error))

    def _self_adapted(self, observed: Observed) -> Observed:
        if not self._adapts:
            return observed
        return replace(observed, speaker=self._adapted([observed], observed.speaker))

    def _speakers(
        self, utterances: Sequence[Utterance], analyses: dict[Utterance, Analysis], encoded: Mapping[str, np.ndarray],
        jobs: Workers,
    ) -> dict[str | None, Speaker]:  # fmt: skip
        """What has to be analysed for this is added to `analyses`, up to a few hours of it."""
        named, rate = (
            [each for each in utterances if each.speaker is not None],
            self._model.front_end.analyzer.frame_rate,
        )
        if not named or not (self._adapts or self._model.settings.features.uses_speakers):
            return {}
        sums: dict[str | None, SpeechSum] = {}
        samples: dict[str | None, list[Utterance]] = defaultdict(list)
        seconds = 0.0
        for each, analysis in zip(named, ordered_map(self.analysis_of, named, jobs), strict=True):
            if analysis is not None:
                before, seconds = sums.get(each.speaker), seconds + analysis.seconds
                sums[each.speaker] = before + analysis.speech if before else analysis.speech
                analyses |= {each: analysis} if seconds < _KEPT_SECONDS else {}
                if not before or before.count < _ADAPTATION_SECONDS * rate:
                    samples[each.speaker].append(each)
        if not self._adapts:
            return {name: Speaker(own) for name, own in sums.items()}
        items = [
            (
                [_Source(each, analyses.get(each), encoded.get(each.id)) for each in samples[name]],
                Speaker(own),
            )
            for name, own in sums.items()
        ]
        adapted, speakers = ordered_map(self._adapted_speaker, items, jobs), {}
        for name, (speaker, found) in zip(
            sums, track(adapted, "Adapting to speakers", len(sums)), strict=True
        ):
            speakers[name] = speaker
            analyses |= found
        return speakers

    def analysis_of(self, utterance: Utterance) -> Analysis | None:
        try:
            return analyze(self._model.front_end.analyzer, utterance, audio=self._played(utterance))
        except HsmmasrError:
            return None  # reported when its turn comes

    def _adapted_speaker(
        self, item: tuple[list[_Source], Speaker]
    ) -> tuple[Speaker, dict[Utterance, Analysis]]:
        """With the analyses that cost an encoder's work."""
        sample, speaker = item
        recordings = [
            self.read(utterance, speaker, known, encoded) for utterance, known, encoded in sample
        ]
        encoded = {
            each.utterance: each.analysis
            for each in recordings
            if each.analysis.encoded is not None
        }
        return self._adapted(recordings, speaker), encoded

    def fitted(self, speaker: Speaker, supervisions: Sequence[Supervision]) -> Speaker:
        """Return the speaker with a transform fitted to these paths."""
        transform = speaker_transform(
            self._model.acoustic, supervisions, self._prior, speaker.transform
        )
        return replace(speaker, transform=transform)

    @shared_property
    def _prior(self) -> np.ndarray:
        return self._model.settings.transform.prior_frames * fmllr.identity_statistics(
            self._model.acoustic
        )

    def _adapted(self, recordings: list[Observed], speaker: Speaker) -> Speaker:
        """An early pass only has to find a rough transform, for which less speech will do."""
        assert self._supervise is not None
        rate = self._model.front_end.analyzer.frame_rate
        for later in reversed(range(self._model.settings.transform.passes)):
            supervisions, frames = [], 0.0
            for observed in (each for each in recordings if each.analysis.speech.count):
                with contextlib.suppress(HsmmasrError):  # reported when its turn comes
                    supervisions.append(self._supervise(replace(observed, speaker=speaker)))
                if (
                    later
                    and (frames := frames + observed.analysis.speech.count) > _EARLY_SECONDS * rate
                ):
                    break
            speaker = self.fitted(speaker, supervisions)
        return speaker
