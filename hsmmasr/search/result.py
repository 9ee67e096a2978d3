"""From a path to words and phones, with times and confidences.

The confidences here need no lattice. They serve for phones, for aligned words and for partial
results. Each state gets a *misfit*, which is the sum of two parts:

- how far its frames score below the best of all senones, on average. The unit is the filler's
  penalty, so at 1 the filler explains the frames equally well;
- how unusual its duration is.

A phone's misfit is the mean of its states', and a word's the mean of its phones'. A logistic curve
turns a misfit into a confidence from 0 to 1. That ranks well, but it is not a calibrated
probability; `lattice/confidence.py` gives those.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..acoustic.durations import DurationTable
from ..graph.graph import Graph
from ..lexicon.phones import BEGIN, END, SILENCE, SINGLE
from ..model.model import Model
from ..types.result import Result
from ..types.segment import NEW, Segment
from .path import GraphPath, StateSegments, state_margins, states_of, words_of

# A function from a frame to the time in seconds at which that frame begins.
Clock = Callable[[int], float]

# The misfit for each nat by which a state's duration is less likely than its likeliest one.
_DURATION_WEIGHT = 0.08
# No duration counts as more nats than this, not even one outside the bounds.
_MAX_DURATION_SURPRISE = 50
# The misfit at which the confidence is one half.
_EVEN_ODDS_MISFIT = 1.15
# Each further misfit of this size divides the odds by e.
_MISFIT_SCALE = 0.2


@dataclass(frozen=True)
class PathPhone:
    """One phone of a path.

    Attributes:
        segment: Its name, times and confidence.
        phone: Its index in the lexicon's phones.
        position: Its position in the word, such as BEGIN or END.
        misfit: The mean misfit of its states.
        states: Its part of the path's states.
    """

    segment: Segment
    phone: int
    position: int
    misfit: float
    states: slice


def make_result(name: str, model: Model, graph: Graph, path: GraphPath, clock: Clock) -> Result:
    """Return the words and phones of a path, as the result of the utterance `name`."""
    phones = [phone for phone in phones_of(model, graph, path, clock) if phone.phone != SILENCE]

    # Determinization moves word labels along a path, but keeps their order. So the labels give
    # only the texts, and the phones' positions in their words give the times.
    words = [
        word_segment(text, word_phones, word_mark(graph, text))
        for text, word_phones in zip(words_of(graph, path), _split_into_words(phones), strict=False)
    ]
    return Result(
        id=name,
        words=tuple(words),
        phones=tuple(phone.segment for phone in phones),
        score=path.score,
        confidence=path_confidence(model, graph, path),
    )


def phones_of(model: Model, graph: Graph, path: GraphPath, clock: Clock) -> list[PathPhone]:
    """Return the phones along a path, silence included."""
    return phones_of_states(model, states_of(graph, path), state_margins(graph, path), clock)


def phones_of_states(
    model: Model, states: StateSegments, margins: np.ndarray, clock: Clock
) -> list[PathPhone]:
    """Group states into phones. `margins` has each state's margin over the filler."""
    labels = states.labels
    lengths = states.lengths
    state_misfits = acoustic_misfits(model, margins, lengths) + duration_misfits(
        model.wide_table, labels["duration"], lengths
    )

    # The loop reads single elements, which lists give faster than arrays.
    misfits = state_misfits.tolist()
    phone_indices = labels["phone"].tolist()
    positions = labels["position"].tolist()
    starts = states.starts.tolist()
    ends = states.ends.tolist()
    first_states = np.flatnonzero(labels["state"] == 0).tolist()

    phones = []
    for first, end in itertools.pairwise([*first_states, len(labels)]):
        misfit = sum(misfits[first:end]) / (end - first)
        segment = Segment(
            text=model.lexicon.phones[phone_indices[first]],
            start=clock(starts[first]),
            end=clock(ends[end - 1]),
            confidence=_confidence(misfit),
        )
        phone = PathPhone(
            segment=segment,
            phone=phone_indices[first],
            position=positions[first],
            misfit=misfit,
            states=slice(first, end),
        )
        phones.append(phone)
    return phones


def word_segment(text: str, phones: list[PathPhone], mark: str = "") -> Segment:
    """Return the segment of a word, with the times and the confidence that its phones give it."""
    misfit = sum(phone.misfit for phone in phones) / len(phones)
    return Segment(
        text=text,
        start=phones[0].segment.start,
        end=phones[-1].segment.end,
        confidence=_confidence(misfit),
        mark=mark,
    )


def word_mark(graph: Graph, text: str) -> str:
    """Return the mark NEW for a word that was spelled because the graph lacks it, or else none."""
    return NEW if graph.letters and text not in graph.vocabulary else ""


def path_confidence(model: Model, graph: Graph, path: GraphPath) -> float:
    """Return the confidence of a whole path, from its mean acoustic misfit per frame of speech.

    A pause that fits worse than the filler probably hides speech, and counts against the path.
    """
    states = states_of(graph, path)
    margins = state_margins(graph, path) / model.filler_penalty
    is_speech = states.labels["phone"] != SILENCE

    total_margin = margins[is_speech].sum() + np.minimum(margins[~is_speech], 0).sum()
    speech_frames = max(int(states.lengths[is_speech].sum()), 1)
    return _confidence(1 - total_margin / speech_frames)


def acoustic_misfits(model: Model, margins: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return how far below the best senone each state scores per frame, in filler penalties."""
    return 1 - margins / lengths / model.filler_penalty


def duration_misfits(table: DurationTable, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return how unusual each state's duration is, under its row of `table`.

    A geometric state has no typical duration, and gets 0.
    """
    surprises = np.minimum(table.peaks[rows] - table.score(rows, lengths), _MAX_DURATION_SURPRISE)
    return _DURATION_WEIGHT * np.where(table.loops[rows], 0, surprises)


def _confidence(misfit: float) -> float:
    """Map a misfit to a confidence by a logistic curve, written with tanh so as not to overflow."""
    return round(0.5 - 0.5 * math.tanh((misfit - _EVEN_ODDS_MISFIT) / (2 * _MISFIT_SCALE)), 4)


def _split_into_words(phones: list[PathPhone]) -> list[list[PathPhone]]:
    """Return the phones of each finished word."""
    words = []
    first = 0
    for index, phone in enumerate(phones):
        if phone.position in (BEGIN, SINGLE):
            first = index
        if phone.position in (END, SINGLE):
            words.append(phones[first : index + 1])
    return words
