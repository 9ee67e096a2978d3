"""The features of live audio, normalised and adapted by the speech that has arrived so far."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..adaptation.supervision import Supervision
from ..features.live import LiveAnalysis
from ..features.normalization import SPEECH_RANGE_DB, SpeechSum
from ..features.transforms import apply_affine
from ..formats.corpora.corpus import utterance_of
from ..graph.graph import Graph
from ..model.model import Model
from ..search.path import GraphPath
from .reading import FeatureReader, Speaker, UtteranceFeatures

# In the cepstral means, all earlier utterances count as this much speech. It is little, since the
# voice may change.
_EARLIER_SPEECH_SECONDS = 2
# The first transform is fitted after so much audio. Then it is fitted again whenever the audio has
# doubled, and after each utterance.
_FIRST_FIT_SECONDS = 2
# A transform is fitted to about this much of the latest audio.
_FIT_SECONDS = 40


class LiveReader:
    """Reads one utterance after another from a stream of audio at the sample rate `rate`.

    For each utterance, call `begin`, then `extend` as its audio arrives, and `learn` with each path
    that recognition finds in it.

    Attributes:
        features: (frames, dimension) The current utterance's adapted features, as far as no later
            audio will change them.
        speaker: The transform that new frames get.
    """

    def __init__(self, model: Model, rate: int) -> None:
        self.speaker = Speaker()
        self._model = model
        self._sample_rate = rate
        self._frame_rate = model.front_end.analyzer.frame_rate
        self._reader = FeatureReader(model, supervise=None)

        # Deltas and splices see so many frames on either side.
        settings = model.settings
        self._context_frames = max(2 * settings.features.delta_window, settings.transform.splice)

        # What earlier utterances have left for the means and for the transform.
        self._earlier_speech: SpeechSum | None = None
        self._history: deque[Supervision] = deque()
        self._frames_at_last_fit = 0
        self._needs_fit = False

    def begin(self) -> None:
        """Begin an utterance."""
        if self._needs_fit:
            self._fit_transform(list(self._history))
            self._needs_fit = False

        front_end = self._model.front_end
        self._analysis = LiveAnalysis(front_end, self._sample_rate)
        self._unadapted = np.zeros((0, front_end.dimension), np.float32)
        self.features = self._unadapted

    def extend(self, samples: np.ndarray, *, last: bool) -> UtteranceFeatures:
        """Take in more samples, which may be the `last`, and return the utterance so far."""
        analysis = self._analysis.extend(samples, last=last)
        speech = self._with_earlier_speech(analysis.speech)

        # A frame is ready once its context has settled too.
        start = len(self.features)
        end = self._analysis.settled
        if not last:
            end -= self._context_frames
        end = max(end, start)

        # Compute only the new frames, from their left context on. Where nothing has passed for
        # speech yet, the frames are quiet ones.
        first = max(start - self._context_frames, 0)
        recent = replace(
            analysis, cepstra=analysis.cepstra[first:], f0=analysis.f0[first:], speech=speech
        )
        recent_features = self._model.front_end.features(recent, first=first)
        self._append_frames(recent_features[start - first : end - first])

        if last and speech.count:
            self._earlier_speech = speech.at_most(_EARLIER_SPEECH_SECONDS * self._frame_rate)
        return UtteranceFeatures(
            utterance=utterance_of(samples),
            analysis=replace(analysis, speech=speech),
            unadapted=self._unadapted,
            speaker=self.speaker,
        )

    def learn(
        self, recording: UtteranceFeatures, graph: Graph, path: GraphPath, *, last: bool
    ) -> None:
        """Adapt to the speaker from a path through the utterance so far, if a fit is due.

        After the `last` frame, the fit waits for the next utterance, so that the result need not.
        """
        if not self._model.adapts or not path.ends.any():
            return
        supervision = Supervision.from_path(recording.unadapted, graph, path)

        if last:
            self._remember(supervision)
            self._needs_fit = True
            return

        frames = _frame_count(self._history) + len(self.features)
        if frames > max(2 * self._frames_at_last_fit, _FIRST_FIT_SECONDS * self._frame_rate):
            self._fit_transform([*self._history, supervision])

    def _append_frames(self, frames: np.ndarray) -> None:
        """Append unadapted frames. They get the transform of this moment, and keep it."""
        self._unadapted = np.vstack([self._unadapted, frames])
        if not self._model.adapts:
            self.features = self._unadapted
            return

        if self.speaker.transform is not None:
            frames = apply_affine(self.speaker.transform, frames)
        self.features = np.vstack([self.features, frames])

    def _with_earlier_speech(self, speech: SpeechSum) -> SpeechSum:
        """Add the earlier utterances' sums, unless their level shows another speaker."""
        earlier = self._earlier_speech
        if earlier is None or not speech.count:
            return speech

        level_change = speech.total[0] / speech.count - earlier.total[0] / earlier.count
        if abs(level_change) * self._model.front_end.analyzer.decibels_per_unit > SPEECH_RANGE_DB:
            return speech
        return speech + earlier

    def _remember(self, supervision: Supervision) -> None:
        """Add an utterance to the history, and drop the oldest while enough remains without it."""
        history = self._history
        history.append(supervision)
        while _frame_count(history) - len(history[0].features) > _FIT_SECONDS * self._frame_rate:
            history.popleft()

    def _fit_transform(self, supervisions: list[Supervision]) -> None:
        self.speaker = self._reader.fit_transform(self.speaker, supervisions)
        self._frames_at_last_fit = _frame_count(supervisions)


def _frame_count(supervisions: Iterable[Supervision]) -> int:
    return sum(len(supervision.features) for supervision in supervisions)
