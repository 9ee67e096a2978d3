"""Recognizing a conversation: who speaks when, and then what each of them says."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import HsmmasrError
from ..formats.rows_on_disk import RowsOnDisk
from ..runtime.parallel import Workers
from ..speakers.scan import Scan, Scanner
from ..speakers.turns import with_speakers
from ..types.diarization import Diarization
from ..types.result import Failure, Result
from ..types.segment import Segment
from ..types.utterance import Utterance
from .pieces import joined_result, piece_of, piece_spans
from .pipeline import Pipeline


def recognize_conversation(
    pipeline: Pipeline,
    scanner: Scanner,
    find_turns: Callable[[Utterance, Scan], Diarization],
    recording: Utterance,
    jobs: Workers,
) -> Result:
    """Return a recording's words with their speakers. Means and transforms are by speaker.

    If the scanner has the model's readout, the audio is encoded only once.
    """
    encoded = _EncodedPieces()
    scan = scanner(recording, jobs, encoded.frames.append)
    turns = find_turns(recording, scan).turns

    # A model that learns nothing of speakers makes fewer errors on long pieces.
    model = pipeline.model
    uses_speakers = model.adapts or model.settings.features.uses_speakers
    changes = _speaker_changes(turns) if uses_speakers else []

    pieces = []
    for span in piece_spans(scan.sounds.speech, changes):
        piece = piece_of(recording, span, scan.seconds)
        pieces.append(replace(piece, speaker=_main_speaker(piece, recording, turns)))
        if scanner.readout:
            encoded.spans[piece.id] = span

    results = []
    description = f"Recognizing {recording.id}"
    for outcome in pipeline.reader.for_each(pieces, pipeline.recognize, description, jobs, encoded):
        if isinstance(outcome, Failure):
            raise HsmmasrError(outcome.message)
        results.append(outcome)

    result = joined_result(recording, pieces, results)
    return replace(result, words=with_speakers(result.words, turns))


def _speaker_changes(turns: Sequence[Segment]) -> list[float]:
    """Return the times midway between the turns of different speakers."""
    pairs = itertools.pairwise(turns)
    return [(first.end + second.start) / 2 for first, second in pairs if first.text != second.text]


def _main_speaker(piece: Utterance, recording: Utterance, turns: Sequence[Segment]) -> str | None:
    """Return who speaks longest in a piece, or None if no turn touches it."""
    assert piece.end is not None
    start = piece.start - recording.start
    end = piece.end - recording.start

    seconds = defaultdict[str, float](float)
    for turn in turns:
        if turn.start < end and turn.end > start:
            seconds[turn.text] += min(turn.end, end) - max(turn.start, start)
    return max(seconds, key=seconds.__getitem__, default=None)


class _EncodedPieces(Mapping[str, np.ndarray]):
    """A recording's features from an encoder, which wait in a file until their piece is searched.

    Attributes:
        frames: The features of the whole recording, as float16 of shape (frames, columns).
        spans: The first frame of each piece and the frame after it, by the piece's id.
    """

    def __init__(self) -> None:
        self.frames = RowsOnDisk()
        self.spans: dict[str, tuple[int, int]] = {}

    def __getitem__(self, piece_id: str) -> np.ndarray:
        first, end = self.spans[piece_id]
        return self.frames[first:end]

    def __iter__(self) -> Iterator[str]:
        return iter(self.spans)

    def __len__(self) -> int:
        return len(self.spans)
