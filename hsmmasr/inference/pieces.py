"""Recognizing a long recording in pieces, which are cut at its pauses, and joining the results.

Only a few pieces are in memory at a time, and they can be searched in parallel.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import TypeVar, cast

import numpy as np

from ..errors import HsmmasrError
from ..features.speech_detector import FRAME_RATE, runs_of
from ..features.windows import LONG_SECONDS, Window, may_be_long, read_window, recording_windows
from ..formats.results.groups import shift_segments
from ..kernels.memory import return_freed_memory
from ..runtime.parallel import Workers, local_threads, ordered_map
from ..runtime.progress import track
from ..search.keywords.entries import IndexEntries, merge_entries
from ..types.result import Failure, Result
from ..types.segment import Segment
from ..types.utterance import Origin, Utterance
from .reading import FeatureReader, UtteranceFeatures, with_portable_paths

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
# Pauses are looked for in windows of so many frames.
_WINDOW_FRAMES = 60 * FRAME_RATE

Outcome = TypeVar("Outcome")
# Makes a recording's outcome from its pieces and their outcomes.
Join = Callable[[Utterance, Sequence[Utterance], Sequence[Outcome]], Outcome]


def for_each_in_pieces(
    reader: FeatureReader,
    recordings: Sequence[Utterance],
    work: Callable[[UtteranceFeatures], Outcome],
    join: Join[Outcome],
    description: str,
    jobs: Workers,
) -> Iterator[Outcome | Failure]:
    """Do as `reader.for_each` does, but with each long recording in pieces."""
    recordings = with_portable_paths(recordings, jobs)
    seem_long = list(ordered_map(may_be_long, recordings, local_threads(jobs)))
    all_pieces = [
        _cut_at_pauses(recording, reader.sample_rate, jobs) if seems_long else [recording]
        for recording, seems_long in zip(recordings, seem_long, strict=True)
    ]

    every_piece = list(itertools.chain.from_iterable(all_pieces))
    outcomes = reader.for_each(every_piece, work, description, jobs, processes=True)
    return _joined_outcomes(recordings, all_pieces, outcomes, join)


def _joined_outcomes(
    recordings: Sequence[Utterance],
    all_pieces: Sequence[Sequence[Utterance]],
    outcomes: Iterator[Outcome | Failure],
    join: Join[Outcome],
) -> Iterator[Outcome | Failure]:
    """Yield each recording's outcome once its pieces are done. It fails if any piece does."""
    for recording, pieces in zip(recordings, all_pieces, strict=True):
        parts = []
        for part in itertools.islice(outcomes, len(pieces)):
            parts.append(part)
            if len(pieces) > 1:
                return_freed_memory()  # Pieces of many lengths would leave ever more holes.

        failures = [part for part in parts if isinstance(part, Failure)]
        if failures:
            yield Failure(recording.id, failures[0].message)
        elif len(parts) == 1:
            yield parts[0]
        else:
            yield join(recording, pieces, cast(list[Outcome], parts))
    # This lets the loop behind the outcomes end, and with it any worker and progress bar.
    next(outcomes, None)


def _cut_at_pauses(recording: Utterance, rate: int, jobs: Workers) -> list[Utterance]:
    """Return a recording's pieces, or the recording itself if it turns out to be short."""
    try:
        seconds, windows = recording_windows(recording, _WINDOW_FRAMES)
        if seconds <= LONG_SECONDS:
            return [recording]

        probabilities = ordered_map(partial(_speech_probabilities, recording, rate), windows, jobs)
        description = f"Finding the pauses of {recording.id}"
        speech = np.concatenate(list(track(probabilities, description, len(windows))))
    except HsmmasrError:
        return [recording]  # The error is reported when the recording's own turn comes.
    return [piece_of(recording, span, seconds) for span in piece_spans(speech)]


def _speech_probabilities(recording: Utterance, rate: int, window: Window) -> np.ndarray:
    return read_window(recording, window, rate).sounds.speech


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


def joined_entries(
    recording: Utterance, pieces: Sequence[Utterance], entries: Sequence[IndexEntries]
) -> IndexEntries:
    """Return a recording's entries in a keyword index from those of its pieces."""
    joined = merge_entries(entries)
    offsets = np.array([piece.start - recording.start for piece in pieces])
    for records in (joined.postings, joined.slots):
        # So far each piece counts as an utterance.
        records["start"] += offsets[records["utterance"]]
        records["end"] += offsets[records["utterance"]]
        records["utterance"] = 0
    return joined
