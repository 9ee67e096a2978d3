"""From utterances to the features that a model expects, normalised and adapted to their speakers.

Some models subtract each speaker's cepstral means, and some apply a speaker's fMLLR transform. For
a corpus with named speakers, `FeatureReader.for_each` then makes up to three passes:

1. It analyses every recording, and sums each speaker's speech frames for the means.
2. It recognizes a sample of each speaker's recordings, and estimates the transform.
3. It computes each utterance's features, and hands them to the caller's function.

An utterance without a named speaker is its own speaker.
"""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..adaptation.fmllr import identity_statistics
from ..adaptation.supervision import Supervision, speaker_transform
from ..errors import HsmmasrError
from ..features.analysis import Analysis, analyze, read_utterance_audio, share_decoded_files
from ..features.fine_spectra import FineSpectra, fine_spectra
from ..features.normalization import SpeechSum
from ..features.transforms import apply_affine
from ..formats.audio.in_memory import read_audio_data
from ..formats.corpora.corpus import AudioLike
from ..model.model import Model
from ..runtime.cluster import Cluster
from ..runtime.parallel import Workers, ordered_map, ordered_map_on_processes
from ..runtime.progress import track
from ..runtime.threads import shared_property
from ..types.audio import Audio
from ..types.result import Failure
from ..types.utterance import Utterance

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# A transform is estimated from about this much speech. It has 1,500 numbers, and more speech
# changes them little.
_ADAPTATION_SECONDS = 120
# A pass before the last has to find only an approximate transform, for which this much will do.
_EARLY_PASS_SECONDS = 25
# The analyses of so much audio are kept from one pass to the next. Cepstra take 20 MB an hour.
_KEPT_SECONDS = 4 * 3600


@dataclass(frozen=True)
class Speaker:
    """What has been estimated of a speaker.

    Attributes:
        sums: The sums over their speech frames, which give the cepstral means. Without these, each
            recording has its own means.
        transform: (dimension, dimension + 1) Their fMLLR transform, if any.
    """

    sums: SpeechSum | None = None
    transform: np.ndarray | None = None


@dataclass(frozen=True)
class UtteranceFeatures:
    """An utterance's features, and what they were made from.

    Attributes:
        utterance: Its id, its file and any transcript.
        analysis: Its cepstra and pitch, before normalisation.
        unadapted: (frames, dimension) Its features before the speaker's transform.
        speaker: Its speaker's means and transform.
        fine: Its spectra at a fine frame rate, if boundaries are to be refined.
    """

    utterance: Utterance
    analysis: Analysis
    unadapted: np.ndarray
    speaker: Speaker
    fine: FineSpectra | None = None

    @cached_property
    def features(self) -> np.ndarray:
        """The features after any transform of the speaker's, of shape (frames, dimension)."""
        if self.speaker.transform is None:
            return self.unadapted
        return apply_affine(self.speaker.transform, self.unadapted)

    @property
    def has_speech(self) -> bool:
        """Whether any frame has passed for speech."""
        return self.analysis.speech.count > 0

    def clock(self, model: Model) -> Callable[[int], float]:
        """Return the function from a frame to the time in seconds at which it begins."""
        return partial(
            model.front_end.analyzer.boundary_time,
            frames=len(self.unadapted),
            seconds=self.analysis.seconds,
            tempo=self.analysis.tempo,
        )

    def at_tempo(self, model: Model, tempo: float) -> UtteranceFeatures:
        """Return the same speech at `tempo` times its speed. Its clock keeps the original times."""
        analysis = self.analysis.at_tempo(tempo)
        unadapted = model.front_end.features(analysis, self.speaker.sums)
        return replace(self, analysis=analysis, unadapted=unadapted)


# A function that finds an utterance's states, by recognizing it or by aligning its transcript.
Supervisor = Callable[[UtteranceFeatures], Supervision]
# `FeatureReader.map` with its jobs chosen. It takes a function, the items and their number.
_Map = Callable[[Callable[[Any], Any], Iterable[Any], int], Iterator[Any]]


class _ReadJob(NamedTuple):
    """An utterance to be read, with whatever is known of it already.

    Attributes:
        utterance: The utterance.
        speaker: Its speaker, or None if it is its own.
        analysis: Its analysis, if an earlier pass has kept that.
        encoded: The encoder's output for it, if the caller has that.
    """

    utterance: Utterance
    speaker: Speaker | None
    analysis: Analysis | None
    encoded: np.ndarray | None


def with_portable_paths(utterances: Sequence[Utterance], jobs: Workers) -> list[Utterance]:
    """Make the paths absolute for a cluster, whose workers have working folders of their own."""
    if not isinstance(jobs, Cluster):
        return list(utterances)
    return [replace(utterance, path=utterance.path.absolute()) for utterance in utterances]


class FeatureReader:
    """Reads utterances into the features of one model.

    `supervise` finds the states from which a speaker's transform is estimated. Without it, nothing
    is adapted. With `fine`, the features come with their fine spectra. With `speech_only`, their
    analysis marks the stretches that hold no speech.
    """

    def __init__(
        self,
        model: Model,
        supervise: Supervisor | None,
        *,
        fine: bool = False,
        speech_only: bool = False,
    ) -> None:
        self._model = model
        self._supervise = supervise
        self._fine = fine
        self._speech_only = speech_only
        self._adapts = supervise is not None and model.adapts

    @property
    def sample_rate(self) -> int:
        """The rate that audio is analysed at."""
        return self._model.front_end.analyzer.rate

    def for_each(
        self,
        utterances: Sequence[Utterance],
        work: Callable[[UtteranceFeatures], Outcome],
        description: str,
        jobs: Workers,
        encoded: Mapping[str, np.ndarray] | None = None,
        *,
        processes: bool = False,
    ) -> Iterator[Outcome | Failure]:
        """Apply `work` to each utterance's features, and yield the outcomes in order.

        An utterance that fails yields a `Failure`, and the others go on. `description` labels the
        progress bar. `encoded` has the encoder's output for any utterances, by their ids. With
        `processes`, worker processes may help, so `work` must only return its outcome.
        """
        utterances = with_portable_paths(utterances, jobs)
        encoder_outputs = {} if encoded is None else encoded
        processes = processes and not share_decoded_files(utterances)
        apply_to_all = partial(self.map, jobs=jobs, processes=processes)
        speakers, analyses = self._estimate_speakers(utterances, encoder_outputs, apply_to_all)

        # An analysis that was kept is let go as soon as its job has it.
        read_jobs = (
            _ReadJob(
                utterance=utterance,
                speaker=speakers.get(utterance.speaker),
                analysis=analyses.pop(utterance, None),
                encoded=encoder_outputs.get(utterance.id),
            )
            for utterance in utterances
        )
        outcomes = apply_to_all(partial(self._read_and_apply, work), read_jobs, len(utterances))
        return track(outcomes, description, len(utterances))

    def map(
        self,
        function: Callable[[Item], Outcome],
        items: Iterable[Item],
        count: int,
        jobs: Workers,
        *,
        processes: bool = True,
    ) -> Iterator[Outcome]:
        """Map a function over `count` items, on worker `processes` too if they suit this model."""
        # An encoder leaves the GIL free, and each process would hold its own quantized weights.
        if processes and not self._model.front_end.encoder:
            return ordered_map_on_processes(function, items, count, jobs)
        return ordered_map(function, items, jobs)

    def read_alone(
        self, utterance: Utterance, audio: AudioLike | None = None, sample_rate: int | None = None
    ) -> UtteranceFeatures:
        """Read an utterance as its own speaker: from its file, unless `audio` holds its samples."""
        if audio is None or isinstance(audio, str | os.PathLike | Utterance):
            recording = self.read(utterance, Speaker())
        else:
            recording = self._read_samples(utterance, read_audio_data(audio, sample_rate))
        return self._adapt_to_itself(recording)

    def read(
        self,
        utterance: Utterance,
        speaker: Speaker,
        analysis: Analysis | None = None,
        encoded: np.ndarray | None = None,
    ) -> UtteranceFeatures:
        """Read an utterance of this speaker.

        An analysis in `analysis`, or the encoder's output in `encoded`, is not computed again.
        """
        front_end = self._model.front_end
        # The audio is loaded at most once, and only if something needs it.
        load_audio = cache(partial(self.load_audio, utterance))

        analysis = analysis or self._analyze(utterance, load_audio())
        if front_end.encoder and analysis.encoded is None:
            if encoded is None:
                encoded = front_end.encoded(load_audio())
            analysis = replace(analysis, encoded=encoded)
        fine = self._fine_spectra(load_audio()) if self._fine else None

        return UtteranceFeatures(
            utterance=utterance,
            analysis=analysis,
            unadapted=front_end.features(analysis, speaker.sums),
            speaker=speaker,
            fine=fine,
        )

    def analysis_of(self, utterance: Utterance) -> Analysis | None:
        """Return an utterance's analysis, or None if it cannot be read."""
        try:
            return self._analyze(utterance, self.load_audio(utterance))
        except HsmmasrError:
            return None  # The error is reported when the utterance's own turn comes.

    def with_non_speech(self, analysis: Analysis, audio: Audio) -> Analysis:
        """Return the analysis with its stretches without speech marked, if that was asked for."""
        if not self._speech_only:
            return analysis
        return self._model.front_end.analyzer.with_non_speech(analysis, audio)

    def fit_transform(self, speaker: Speaker, supervisions: Sequence[Supervision]) -> Speaker:
        """Return the speaker with a transform that is fitted to these supervisions."""
        transform = speaker_transform(
            self._model.acoustic, supervisions, self._transform_prior, speaker.transform
        )
        return replace(speaker, transform=transform)

    @shared_property
    def _transform_prior(self) -> np.ndarray:
        prior_frames = self._model.settings.transform.prior_frames
        return prior_frames * identity_statistics(self._model.acoustic)

    def _read_samples(self, utterance: Utterance, audio: Audio) -> UtteranceFeatures:
        front_end = self._model.front_end
        analysis = self.with_non_speech(front_end.analyzer(audio), audio)
        analysis = replace(analysis, encoded=front_end.encoded(audio))
        return UtteranceFeatures(
            utterance=utterance,
            analysis=analysis,
            unadapted=front_end.features(analysis),
            speaker=Speaker(),
            fine=self._fine_spectra(audio) if self._fine else None,
        )

    def _analyze(self, utterance: Utterance, audio: Audio) -> Analysis:
        analysis = analyze(self._model.front_end.analyzer, utterance, audio=audio)
        return self.with_non_speech(analysis, audio)

    def load_audio(self, utterance: Utterance) -> Audio:
        """Read an utterance's audio, at no more than the model's rate."""
        augmentation = self._model.settings.augmentation
        trained_on_telephone = bool(
            augmentation.telephone and (augmentation.copies or augmentation.network)
        )
        return read_utterance_audio(utterance, self.sample_rate, telephone=trained_on_telephone)

    def _fine_spectra(self, audio: Audio) -> FineSpectra:
        return fine_spectra(audio.resampled(self.sample_rate))

    def _read_and_apply(
        self, work: Callable[[UtteranceFeatures], Outcome], job: _ReadJob
    ) -> Outcome | Failure:
        try:
            recording = self._read_job(job)
            if job.speaker is None:
                recording = self._adapt_to_itself(recording)
            return work(recording)
        except HsmmasrError as error:
            return Failure(job.utterance.id, str(error))

    def _read_job(self, job: _ReadJob) -> UtteranceFeatures:
        return self.read(job.utterance, job.speaker or Speaker(), job.analysis, job.encoded)

    def _estimate_speakers(
        self, utterances: Sequence[Utterance], encoded: Mapping[str, np.ndarray], apply_to_all: _Map
    ) -> tuple[dict[str | None, Speaker], dict[Utterance, Analysis]]:
        """Return the named speakers by their names, and the analyses that were kept on the way."""
        named = [utterance for utterance in utterances if utterance.speaker is not None]
        if not named or not (self._adapts or self._model.settings.features.uses_speakers):
            return {}, {}

        sums, samples, analyses = self._sum_speech(named, apply_to_all)
        speakers = {name: Speaker(sums=speech) for name, speech in sums.items()}
        if not self._adapts:
            return speakers, analyses

        sample_jobs = []
        for name, speaker in speakers.items():
            read_jobs = [
                _ReadJob(
                    utterance=utterance,
                    speaker=speaker,
                    analysis=analyses.get(utterance),
                    encoded=encoded.get(utterance.id),
                )
                for utterance in samples[name]
            ]
            sample_jobs.append(read_jobs)

        outcomes = apply_to_all(self._adapt_to_sample, sample_jobs, len(sample_jobs))
        outcomes = track(outcomes, "Adapting to speakers", len(sums))
        for name, (speaker, encoded_analyses) in zip(sums, outcomes, strict=True):
            speakers[name] = speaker
            analyses |= encoded_analyses
        return speakers, analyses

    def _sum_speech(
        self, utterances: Sequence[Utterance], apply_to_all: _Map
    ) -> tuple[
        dict[str | None, SpeechSum], dict[str | None, list[Utterance]], dict[Utterance, Analysis]
    ]:
        """Analyse utterances that have named speakers.

        Returns:
            The sums over each speaker's speech; each speaker's first utterances, as a sample that
            is long enough to adapt to; and as many of the analyses as may be kept.
        """
        sample_frames = _ADAPTATION_SECONDS * self._model.front_end.analyzer.frame_rate
        sums: dict[str | None, SpeechSum] = {}
        samples: dict[str | None, list[Utterance]] = defaultdict(list)
        kept_analyses = {}
        total_seconds = 0.0

        analyses = apply_to_all(self.analysis_of, utterances, len(utterances))
        for utterance, analysis in zip(utterances, analyses, strict=True):
            if analysis is None:
                continue

            total_seconds += analysis.seconds
            if total_seconds < _KEPT_SECONDS:
                kept_analyses[utterance] = analysis

            name = utterance.speaker
            earlier = sums.get(name)
            if earlier is None or earlier.count < sample_frames:
                samples[name].append(utterance)
            sums[name] = analysis.speech if earlier is None else earlier + analysis.speech

        return sums, samples, kept_analyses

    def _adapt_to_sample(
        self, sample: Sequence[_ReadJob]
    ) -> tuple[Speaker, dict[Utterance, Analysis]]:
        """Return the sample's speaker with a transform, and the analyses that used an encoder.

        Those analyses are too costly to be made again.
        """
        recordings = [self._read_job(job) for job in sample]
        encoded_analyses = {
            recording.utterance: recording.analysis
            for recording in recordings
            if recording.analysis.encoded is not None
        }
        return self._adapt(recordings[0].speaker, recordings), encoded_analyses

    def _adapt_to_itself(self, recording: UtteranceFeatures) -> UtteranceFeatures:
        if not self._adapts:
            return recording
        return replace(recording, speaker=self._adapt(recording.speaker, [recording]))

    def _adapt(self, speaker: Speaker, recordings: Sequence[UtteranceFeatures]) -> Speaker:
        """Return the speaker with a transform. Each pass recognizes with that of the one before."""
        assert self._supervise is not None
        passes = self._model.settings.transform.passes
        early_pass_frames = _EARLY_PASS_SECONDS * self._model.front_end.analyzer.frame_rate

        for number in range(1, passes + 1):
            supervisions = []
            speech_frames = 0.0
            for recording in recordings:
                if not recording.has_speech:
                    continue
                # An error is reported when the utterance's own turn comes.
                with contextlib.suppress(HsmmasrError):
                    supervisions.append(self._supervise(replace(recording, speaker=speaker)))

                speech_frames += recording.analysis.speech.count
                if number < passes and speech_frames > early_pass_frames:
                    break
            speaker = self.fit_transform(speaker, supervisions)
        return speaker
