"""Pitch: tracking it in a recording, and generating it from a model."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .acoustic.generation import generate_contour
from .config.settings import Settings
from .errors import HsmmasrError
from .features import pitch as tracker
from .formats.audio.files import read_audio
from .formats.audio.in_memory import AudioData, read_audio_data
from .formats.corpora.corpus import PathLike, utterance_of
from .inference.forced_pass import ForcedPass
from .lexicon.phones import SILENCE, SINGLE, context, positions
from .model.model import Model
from .search.result import states_of
from .storage import as_model
from .types.segment import Segment
from .types.utterance import Utterance
from .types.words import split_words

_PAUSE_SECONDS = 0.2


@dataclass(frozen=True)
class Contour:
    """F0 in hertz at `times` in seconds, 0 where unvoiced. `natural` is the recording's own, where there was one."""

    times: np.ndarray
    f0: np.ndarray
    phones: tuple[Segment, ...] = ()
    natural: np.ndarray | None = None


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
        audio: An audio file, open or by its path, bytes, or samples of shape (time,) or (time, channels).
        sample_rate: In hertz; for samples only.
        step: Seconds between two values.
        min_hz, max_hz: The range to look in.

    Returns:
        The contour, without phones.

    Raises:
        HsmmasrError: The audio cannot be read, or a number is out of range.
    """
    Settings().updated(
        {"features": {"pitch_min_hz": min_hz, "pitch_max_hz": max_hz, "shift_ms": 1000 * step}}
    )
    sound = (
        read_audio(Path(audio))
        if isinstance(audio, str | os.PathLike)
        else read_audio_data(audio, sample_rate)
    )
    times = np.arange(step / 2, sound.seconds, step)
    return Contour(
        times,
        tracker.track_pitch(sound, times, min_hz, max_hz)
        if len(times)
        else np.zeros(0, np.float32),
    )


def generate_pitch(
    model: Model | PathLike, text: str, audio: PathLike | Utterance | None = None
) -> Contour:
    """Find the likeliest F0 contour for a text, in the training speakers' range.

    Args:
        model: A model with pitch streams, or its path.
        text: Words, or phones for a model trained on phones.
        audio: A recording of the text, whose alignment gives durations and pauses. Without it they are the duration
            model's means, with a pause at each end and after each comma or full stop.

    Returns:
        The contour with its phones, and the recording's own where there is one.

    Raises:
        HsmmasrError: The model has no pitch streams, or the audio cannot be read or does not fit the text.
    """
    if not isinstance(audio, str | os.PathLike | Utterance | None):
        raise HsmmasrError(
            f"audio must be a file's path or an Utterance, not of the type {type(audio).__name__}"
        )
    model, words = as_model(model), split_words(text)
    if not model.settings.features.pitch:
        raise HsmmasrError(
            "the model has no pitch streams; train it with --set features.pitch=true"
        )
    forced_pass, natural = ForcedPass(model, strict=True), None
    utterance = dataclasses.replace(utterance_of(audio or Path("text")), words=words)
    forced_pass.prepare([utterance])
    if audio is None:
        senones, phones, lengths = _planned(model, forced_pass, words)
    else:
        observed = forced_pass.reader.read_alone(utterance)
        forced = forced_pass.force(observed)
        states, natural = states_of(forced.graph, forced.path), observed.analysis.f0
        senones = model.acoustic.senones(forced.transcript.contexts[forced.nodes])
        phones, lengths = (
            states.labels["phone"][:: model.acoustic.states],
            states.ends - states.starts,
        )
    contour, speaker = (
        generate_contour(model.acoustic, np.repeat(senones, lengths, axis=0)),
        model.front_end.pitch_range,
    )
    analyzer, ends = (
        model.front_end.analyzer,
        np.append(0, np.cumsum(lengths))[:: model.acoustic.states],
    )
    edges = [analyzer.boundary_time(int(frame), len(contour) + 1, np.inf) for frame in ends]
    segments = (
        Segment(model.lexicon.phones[phone], edges[k], edges[k + 1])
        for k, phone in enumerate(phones)
        if phone != SILENCE
    )
    f0 = np.nan_to_num(np.exp(speaker.mean + speaker.deviation * contour))
    return Contour(analyzer.centers(len(f0)), f0, tuple(segments), natural)


def _planned(
    model: Model, forced_pass: ForcedPass, texts: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's senone, the phones, and each state's frames."""
    sequence = [(SILENCE, SINGLE)]
    for word in forced_pass.words(texts):
        phones = max(word.variants, key=word.variants.__getitem__)
        sequence += zip(phones, positions(len(phones)), strict=False)
        if (
            not phones or (word.text[-1] in ",.;:?!" and word.text not in model.lexicon.words)
        ) and sequence[-1][0] != SILENCE:
            sequence.append((SILENCE, SINGLE))
    sequence += [(SILENCE, SINGLE)] * (sequence[-1][0] != SILENCE)
    padded, acoustic = [SILENCE, *(phone for phone, _ in sequence), SILENCE], model.acoustic
    contexts = np.array(
        [
            context(padded[k], phone, padded[k + 2], place)
            for k, (phone, place) in enumerate(sequence)
        ]
    )
    means = acoustic.durations.mean_and_deviation()[0][acoustic.duration_leaves(contexts)]
    means[np.repeat(contexts[:, 1] == SILENCE, acoustic.states)] = (
        _PAUSE_SECONDS * model.front_end.analyzer.frame_rate / acoustic.states
    )
    # Rounding the running sum keeps rounding errors from adding up.
    return (
        acoustic.senones(contexts),
        contexts[:, 1],
        np.maximum(np.diff(np.rint(np.cumsum(means)), prepend=0), 1).astype(np.int64),
    )
