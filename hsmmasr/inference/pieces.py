"""Recognizing a long recording in pieces, which are cut at its pauses, and joining the results.

Only a few pieces are in memory at a time, and they can be searched in parallel.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from ..features.speech_detector import FRAME_RATE, runs_of
from ..formats.results.groups import shift_segments
from ..types.result import Result
from ..types.segment import Segment
from ..types.utterance import Origin, Utterance

# A longer piece is cut at its clearest pause.
_MAX_PIECE_FRAMES = 40 * FRAME_RATE
# Such a cut leaves at least this much on either side. Short pieces have poor cepstral means, and
# lack the words before them.
_MIN_PIECE_FRAMES = 15 * FRAME_RATE
# The clearest pause has the lowest mean probability of speech over so many frames.
_PAUSE_FRAMES = 25
# A change of speaker is a cut if it lies in a pause of this many frames. Elsewhere, its time is too
# rough, and a word would be cut in two.
_MIN_CHANGE_PAUSE_FRAMES = 8


def piece_spans(speech: np.ndarray, changes: Sequence[float] = ()) -> list[tuple[int, int]]:
    """Return the first frame of each piece and the frame after it. The pieces leave no gap.

    Args:
        speech: The probability of speech in each frame of the recording.
        changes: The times in seconds at which the speaker changes, if pieces should end there.
    """
    pauses = runs_of(speech < 0.5)
    pauses = pauses[pauses[:, 1] - pauses[:, 0] >= _MIN_CHANGE_PAUSE_FRAMES]
    changes_before = np.searchsorted(np.multiply(changes, FRAME_RATE), pauses)
    cuts = pauses[changes_before[:, 1] > changes_before[:, 0]].sum(axis=1) // 2

    spans = []
    for first, end in itertools.pairwise([0, *cuts.tolist(), len(speech)]):
        spans += _cut_to_length(speech, first, end)
    return spans


def _cut_to_length(speech: np.ndarray, first: int, end: int) -> list[tuple[int, int]]:
    """Cut the frames from `first` up to `end` at pauses, so that no piece is too long."""
    spans = []
    while end - first > _MAX_PIECE_FRAMES:
        earliest = first + _MIN_PIECE_FRAMES
        latest = min(first + _MAX_PIECE_FRAMES, end - _MIN_PIECE_FRAMES)
        sums = np.convolve(speech[earliest:latest], np.hanning(_PAUSE_FRAMES), "valid")
        cut = earliest + int(sums.argmin()) + _PAUSE_FRAMES // 2
        spans.append((first, cut))
        first = cut
    return [*spans, (first, end)]


def piece_of(recording: Utterance, span: tuple[int, int], seconds: float) -> Utterance:
    """Return some frames of a recording, which lasts so many seconds, as an utterance."""
    first, end = span
    return replace(
        recording,
        id=f"{recording.id} at {first / FRAME_RATE:.2f} s",
        words=None,
        start=recording.start + first / FRAME_RATE,
        end=recording.start + min(end / FRAME_RATE, seconds),
        origin=Origin(),
    )


def joined_result(
    recording: Utterance, pieces: Sequence[Utterance], results: Sequence[Result]
) -> Result:
    """Return a recording's result from those of its pieces."""
    words: list[Segment] = []
    phones: list[Segment] = []
    for piece, result in zip(pieces, results, strict=True):
        offset = piece.start - recording.start
        words += shift_segments(result.words, offset)
        phones += shift_segments(result.phones, offset)

    confidences = [word.confidence or 0.0 for word in words]
    confidences = confidences or [result.confidence for result in results]
    return Result(
        id=recording.id,
        words=tuple(words),
        phones=tuple(phones),
        score=sum(result.score for result in results),
        confidence=round(fmean(confidences), 4),
        rejected=not words and any(result.rejected for result in results),
    )
