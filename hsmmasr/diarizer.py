"""The diarizer, which finds who speaks when.

This module is the public face only. The package `speakers` does the work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from .errors import HsmmasrError
from .features.front_end import FrontEnd
from .formats.corpora.corpus import AudioLike, CorpusLike, PathLike, as_utterances
from .formats.corpora.voices import as_recording, read_named_turns, whole_recordings
from .inference.reading import with_portable_paths
from .runtime.parallel import Workers
from .runtime.threads import shared_property
from .shipped import load_large_encoder
from .speakers.diarization import find_turns
from .speakers.naming import NamedVoices, learn_voices
from .speakers.scan import Scan, Scanner
from .speakers.speaker_model import load_speaker_model
from .types.diarization import Diarization
from .types.result import Failure
from .types.utterance import Utterance

Outcome = TypeVar("Outcome")

# No recording is likely to have more voices that can be told apart.
_MAX_SPEAKERS = 50


class Diarizer:
    """Finds who speaks when, in any language. It needs the extra `pretrained`.

    Speakers are called `speaker-1`, `speaker-2` and so on as they first speak, anew in each
    recording. Whisper's encoder is downloaded on first use.

    Args:
        num_speakers: The number of speakers in each recording; by default, it is found.
        voices: A corpus or a timed transcript whose turns name their speakers. Those names are
            given to the same voices in any recording.

    Raises:
        HsmmasrError: The number is out of range, or `voices` cannot be read or names nobody.

    Examples:
        ```python
        diarization = hsmmasr.Diarizer().diarize("interview.wav")
        for turn in diarization.turns:
            print(turn.text, turn.start, turn.end)
        ```
    """

    def __init__(
        self, *, num_speakers: int | None = None, voices: CorpusLike | None = None
    ) -> None:
        if num_speakers is not None and not 1 <= num_speakers <= _MAX_SPEAKERS:
            raise HsmmasrError(
                f"the number of speakers must be from 1 to {_MAX_SPEAKERS}, not {num_speakers}"
            )
        self._speaker_count = num_speakers
        self._named_turns = [] if voices is None else read_named_turns(voices)
        self._voices: NamedVoices | None = None
        self._model = load_speaker_model()

    def diarize(self, audio: AudioLike, sample_rate: int | None = None) -> Diarization:
        """Find the turns of one recording.

        Args:
            audio: An audio file (a path, an open file or its bytes), an `Utterance`, or samples of
                shape (time,) or (time, channels).
            sample_rate: The rate in hertz, if `audio` is samples.

        Returns:
            The turns, cut at pauses. There are none if nobody speaks.

        Raises:
            HsmmasrError: The audio cannot be read, or the encoder cannot be downloaded.
        """
        scanner = self._scanner_for(None, jobs=None)
        with as_recording(audio, sample_rate) as recording:
            return self._find_turns(recording, scanner(recording, jobs=None))

    def diarize_all(
        self, inputs: PathLike | Iterable[PathLike | Utterance], *, jobs: Workers = None
    ) -> Iterator[Diarization | Failure]:
        """Find the turns of many recordings. One that a corpus cuts into segments is taken whole.

        Args:
            inputs: Audio files, folders, corpora or utterances.
            jobs: The number of parallel jobs, by default one for each core, or a `Cluster`.

        Returns:
            A `Diarization` for each recording, in order, or a `Failure` where it cannot be read.

        Raises:
            HsmmasrError: A corpus's index cannot be read, or the encoder cannot be downloaded.
        """
        recordings = as_utterances(inputs)
        scanner = self._scanner_for(None, jobs)

        def diarize(recording: Utterance) -> Diarization:
            return self._find_turns(recording, scanner(recording, jobs))

        return for_each_recording(diarize, recordings, jobs)

    def _scanner_for(self, front_end: FrontEnd | None, jobs: Workers) -> Scanner:
        """Return a scanner, which shares a recognizer's encoder if it can, and learn the voices."""
        if front_end and front_end.encoder and self._model.can_read(front_end.encoder):
            rate = front_end.analyzer.rate
            scanner = Scanner(self._model, front_end.encoder, front_end.readout, rate)
        else:
            scanner = self._own_scanner

        if self._named_turns and self._voices is None:
            turns = with_portable_paths(self._named_turns, jobs)
            self._voices = learn_voices(turns, replace(scanner, readout=None), jobs)
        return scanner

    def _find_turns(self, recording: Utterance, scan: Scan) -> Diarization:
        return find_turns(self._model, recording, scan, self._speaker_count, self._voices)

    @shared_property
    def _own_scanner(self) -> Scanner:
        return Scanner(self._model, load_large_encoder().truncated(max(self._model.layers)))


def for_each_recording(
    work: Callable[[Utterance], Outcome], utterances: Iterable[Utterance], jobs: Workers
) -> Iterator[Outcome | Failure]:
    """Apply `work` to each whole recording in turn. One that fails yields a `Failure`."""
    for recording in with_portable_paths(whole_recordings(utterances), jobs):
        try:
            yield work(recording)
        except HsmmasrError as error:
            yield Failure(recording.id, str(error))
