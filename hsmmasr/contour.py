"""Pitch contours: tracking them in a recording, and generating them from a model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .acoustic.generation import generate_contour
from .config.settings import Settings
from .errors import HsmmasrError
from .features.pitch import track_pitch as track_f0
from .formats.audio.files import read_audio
from .formats.audio.in_memory import AudioData, read_audio_data
from .formats.corpora.corpus import PathLike, utterance_of
from .inference.forced_pass import ForcedPass
from .inference.reading import UtteranceFeatures
from .lexicon.phones import SILENCE, SINGLE, context, positions
from .model.model import Model
from .search.forced import TranscriptWord
from .search.path import states_of
from .storage import as_model
from .types.segment import Segment
from .types.utterance import Utterance
from .types.words import split_words

# The length of each pause in a contour that is generated without a recording.
_PAUSE_SECONDS = 0.2
# A word that ends in one of these is followed by a pause.
_PAUSE_PUNCTUATION = ",.;:?!"


@dataclass(frozen=True)
class Contour:
    """The fundamental frequency (F0) of an utterance over time.

    Attributes:
        times: The time of each value in seconds, of shape (frames,).
        f0: F0 in hertz, and 0 where the speech is unvoiced, of shape (frames,).
        phones: The phones of a generated contour, with their times.
        natural: The recording's own F0, of shape (frames,), if a contour was generated for one.
    """

    times: np.ndarray
    f0: np.ndarray
    phones: tuple[Segment, ...] = ()
    natural: np.ndarray | None = None


class _StateSequence(NamedTuple):
    """The HSMM states that a contour is generated from.

    Attributes:
        phones: The id of each phone, pauses included, of shape (phones,).
        senones: Each state's tied state in each stream, of shape (states, streams).
        durations: Each state's length in frames, of shape (states,).
    """

    phones: np.ndarray
    senones: np.ndarray
    durations: np.ndarray


def track_pitch(
    audio: PathLike | AudioData,
    sample_rate: int | None = None,
    *,
    step: float = 0.01,
    min_hz: float = 65.0,
    max_hz: float = 600.0,
) -> Contour:
    """Measure the F0 of a recording.

    Args:
        audio: An audio file (a path, an open file or its bytes), or samples of shape (time,) or
            (time, channels).
        sample_rate: The rate in hertz, if `audio` is samples.
        step: The seconds between two values.
        min_hz: The lowest F0 to look for.
        max_hz: The highest F0 to look for.

    Returns:
        The contour, without phones.

    Raises:
        HsmmasrError: The audio cannot be read, or a number is out of range.
    """
    # The settings know the valid ranges, and raise an error for a number outside them.
    Settings().updated(
        {"features": {"pitch_min_hz": min_hz, "pitch_max_hz": max_hz, "shift_ms": 1000 * step}}
    )

    if isinstance(audio, str | os.PathLike):
        signal = read_audio(Path(audio))
    else:
        signal = read_audio_data(audio, sample_rate)

    times = np.arange(step / 2, signal.seconds, step)
    if len(times) == 0:
        return Contour(times=times, f0=np.zeros(0, np.float32))
    return Contour(times=times, f0=track_f0(signal, times, min_hz, max_hz))


def generate_pitch(
    model: Model | PathLike, text: str, audio: PathLike | Utterance | None = None
) -> Contour:
    """Find the likeliest F0 contour for a text, in the training speakers' range.

    Args:
        model: A model with pitch streams, or its path.
        text: Words, or phones for a model trained on phones.
        audio: A recording of the text, whose alignment gives the durations and pauses. Without it,
            each state lasts its mean duration, and there is a pause at each end and after each
            comma or full stop.

    Returns:
        The contour with its phones, and with the recording's own F0 if there is a recording.

    Raises:
        HsmmasrError: The model has no pitch streams, or the audio cannot be read or does not fit
            the text.
    """
    if not isinstance(audio, str | os.PathLike | Utterance | None):
        raise HsmmasrError(
            f"audio must be a file's path or an Utterance, not of the type {type(audio).__name__}"
        )
    model = as_model(model)
    words = split_words(text)
    if not model.settings.features.pitch:
        raise HsmmasrError(
            "the model has no pitch streams; train it with --set features.pitch=true"
        )

    # Without audio the utterance only carries the words, and its path is never opened.
    utterance = replace(utterance_of(audio or Path("text")), words=words)
    forced_pass = ForcedPass(model, strict=True)
    forced_pass.prepare([utterance])

    if audio is None:
        states = _predicted_states(model, forced_pass.words(words))
        natural_f0 = None
    else:
        features = forced_pass.reader.read_alone(utterance)
        states = _aligned_states(model, forced_pass, features)
        natural_f0 = features.analysis.f0

    # The model generates normalized log F0, with NaN in unvoiced frames.
    frame_senones = np.repeat(states.senones, states.durations, axis=0)
    normalized_log_f0 = generate_contour(model.acoustic, frame_senones)
    pitch_range = model.front_end.pitch_range
    f0 = np.nan_to_num(np.exp(pitch_range.mean + pitch_range.deviation * normalized_log_f0))

    return Contour(
        times=model.front_end.analyzer.centers(len(f0)),
        f0=f0,
        phones=_phone_segments(model, states, len(f0)),
        natural=natural_f0,
    )


def contour_table(contour: Contour) -> list[dict[str, Any]]:
    """Return a row for each frame: its time, its phone, its F0 and any natural F0."""
    rows: list[dict[str, Any]] = [
        {"time": round(time, 4), "phone": "", "f0": round(f0, 2)}
        for time, f0 in zip(contour.times.tolist(), contour.f0.tolist(), strict=True)
    ]

    for phone in contour.phones:
        first_frame, end_frame = contour.times.searchsorted([phone.start, phone.end])
        for row in rows[first_frame:end_frame]:
            row["phone"] = phone.text

    if contour.natural is not None:
        for row, natural_f0 in zip(rows, contour.natural.tolist(), strict=True):
            row["natural_f0"] = round(natural_f0, 2)
    return rows


def _aligned_states(
    model: Model, forced_pass: ForcedPass, features: UtteranceFeatures
) -> _StateSequence:
    """Return the states and durations that forced alignment finds in a recording."""
    forced_path = forced_pass.force(features)
    states = states_of(forced_path.graph, forced_path.path)
    contexts = forced_path.transcript.contexts[forced_path.nodes]
    return _StateSequence(
        phones=states.labels["phone"][:: model.acoustic.states],
        senones=model.acoustic.senones(contexts),
        durations=states.ends - states.starts,
    )


def _predicted_states(model: Model, words: Sequence[TranscriptWord]) -> _StateSequence:
    """Return the states of the words' likeliest pronunciations, each with its mean duration."""
    acoustic = model.acoustic
    contexts = _phone_contexts(model, words)
    phones = contexts[:, 1]

    leaf_means, _ = acoustic.durations.mean_and_deviation()
    mean_durations = leaf_means[acoustic.duration_leaves(contexts)]
    is_pause = np.repeat(phones == SILENCE, acoustic.states)
    pause_frames = _PAUSE_SECONDS * model.front_end.analyzer.frame_rate
    mean_durations[is_pause] = pause_frames / acoustic.states

    # Rounding the running sum keeps rounding errors from adding up.
    end_frames = np.rint(np.cumsum(mean_durations))
    durations = np.maximum(np.diff(end_frames, prepend=0), 1).astype(np.int64)
    return _StateSequence(phones=phones, senones=acoustic.senones(contexts), durations=durations)


def _phone_contexts(model: Model, words: Sequence[TranscriptWord]) -> np.ndarray:
    """Return a row (left, phone, right, position in word) for each phone and pause of the words."""
    pause = (SILENCE, SINGLE)
    sequence = [pause]
    for word in words:
        pronunciation = max(word.variants, key=word.variants.__getitem__)
        sequence += zip(pronunciation, positions(len(pronunciation)), strict=False)

        # Punctuation that the lexicon has as a part of the word, as in "mr.", makes no pause.
        wants_pause = not pronunciation or (
            word.text[-1] in _PAUSE_PUNCTUATION and word.text not in model.lexicon.words
        )
        if wants_pause and sequence[-1][0] != SILENCE:
            sequence.append(pause)
    if sequence[-1][0] != SILENCE:
        sequence.append(pause)

    padded_phones = [SILENCE, *(phone for phone, _ in sequence), SILENCE]
    contexts = [
        context(padded_phones[i], phone, padded_phones[i + 2], position)
        for i, (phone, position) in enumerate(sequence)
    ]
    return np.array(contexts)


def _phone_segments(model: Model, states: _StateSequence, frame_count: int) -> tuple[Segment, ...]:
    """Return the phones with their times, leaving out the pauses."""
    analyzer = model.front_end.analyzer
    state_boundaries = np.append(0, np.cumsum(states.durations))
    phone_boundaries = state_boundaries[:: model.acoustic.states]
    # No recording bounds the last phone, so its end is placed like any other boundary.
    times = [
        analyzer.boundary_time(int(frame), frame_count + 1, np.inf) for frame in phone_boundaries
    ]

    return tuple(
        Segment(model.lexicon.phones[phone], times[i], times[i + 1])
        for i, phone in enumerate(states.phones)
        if phone != SILENCE
    )
