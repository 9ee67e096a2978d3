"""The features of live audio, normalised and adapted by what has been heard so far."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from ..adaptation.supervision import Supervision
from ..features.live import LiveAnalysis
from ..features.normalization import SPEECH_RANGE_DB, SpeechSum
from ..features.transforms import apply_affine
from ..formats.corpora.corpus import utterance_of
from ..graph.graph import Graph
from ..model.model import Model
from ..search.result import states_of
from ..search.search import Path
from .reading import FeatureReader, Observed, Speaker

# How much earlier utterances count for in the means. It is little, since the voice may change.
_MEAN_SECONDS = 2
# A transform is fitted to the last so much speech: after each utterance, and whenever the speech heard has doubled.
_FIRST_FIT_SECONDS, _FIT_SECONDS = 2, 40


class LiveReader:
    """Call `begin` for each utterance, `extend` as its audio comes, and `learn` with what it is taken to say."""

    def __init__(self, model: Model, rate: int) -> None:
        self._model, self._rate, self._frame_rate = model, rate, model.front_end.analyzer.frame_rate
        self._fitter, self.speaker = FeatureReader(model, None), Speaker()
        self._sums: SpeechSum | None = None
        self._heard: deque[Supervision] = deque()
        self._fitted_frames, self._stale = 0, False
        settings = model.settings
        # The frames that deltas and splices see on either side.
        self._reach = max(2 * settings.features.delta_window, settings.transform.splice)

    def begin(self) -> None:
        if self._stale:
            self._fit([])
        self._analysis, self._stale = LiveAnalysis(self._model.front_end, self._rate), False
        self._unadapted = self.features = np.zeros((0, self._model.front_end.dimension), np.float32)

    def extend(self, samples: np.ndarray, *, last: bool) -> Observed:
        """The utterance so far. `features` grows by the frames that no later audio will change."""
        analysis, done = self._analysis.extend(samples, last=last), len(self.features)
        first, end = (
            max(done - self._reach, 0),
            max(self._analysis.settled - self._reach * (not last), done),
        )
        sums = self._with_earlier_speech(analysis.speech)
        # Where nothing has passed for speech yet, the frames are quiet ones.
        tail = replace(
            analysis, cepstra=analysis.cepstra[first:], f0=analysis.f0[first:], speech=sums
        )
        fresh = self._model.front_end.features(tail, first=first)[done - first : end - first]
        self._unadapted, transform = np.vstack([self._unadapted, fresh]), self.speaker.transform
        if self._model.adapts:
            self.features = np.vstack(
                [self.features, fresh if transform is None else apply_affine(transform, fresh)]
            )
        else:
            self.features = self._unadapted
        if last and sums.count:
            self._sums = sums.at_most(_MEAN_SECONDS * self._frame_rate)
        return Observed(
            utterance_of(samples), replace(analysis, speech=sums), self._unadapted, self.speaker
        )

    def learn(self, observed: Observed, graph: Graph, path: Path, *, last: bool) -> None:
        """After the `last` frame, the fit waits for the next utterance, so that the result need not."""
        if not self._model.adapts or not path.ends.any():
            return
        current = Supervision(observed.unadapted, states_of(graph, path), graph.labels.senones)
        if last:
            self._heard.append(current)
            while (
                self._frames_heard() - len(self._heard[0].features)
                > _FIT_SECONDS * self._frame_rate
            ):
                self._heard.popleft()
            self._stale = True
        elif self._frames_heard() + len(self.features) > max(
            2 * self._fitted_frames, _FIRST_FIT_SECONDS * self._frame_rate
        ):
            self._fit([current])

    def _with_earlier_speech(self, speech: SpeechSum) -> SpeechSum:
        """Add what earlier utterances say of the means, unless their level shows that they were another speaker's."""
        if self._sums is None or not speech.count:
            return speech
        change = speech.total[0] / speech.count - self._sums.total[0] / self._sums.count
        if abs(change) * self._model.front_end.analyzer.decibels_per_unit > SPEECH_RANGE_DB:
            return speech
        return speech + self._sums

    def _frames_heard(self) -> int:
        return sum(len(each.features) for each in self._heard)

    def _fit(self, current: list[Supervision]) -> None:
        supervisions = [*self._heard, *current]
        self.speaker = self._fitter.fitted(self.speaker, supervisions)
        self._fitted_frames = sum(len(each.features) for each in supervisions)
