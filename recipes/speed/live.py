"""Compare live recognition with that of files: errors, CPU time, and the wait for a final result.

    python -m recipes.speed.live CORPUS -o work [-m MODEL...] [--every N]

Each speaker's recordings are joined, a second apart, into one stream, which arrives in chunks of a
tenth of a second. The wait is the time by the clock that the chunk with an endpoint takes.

The speech is recognized in three ways: as `files`, as a stream of `sentences`, and as an `unbroken`
stream in which no pause is long enough to end an utterance.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr import Recognizer, Utterance
from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import Row, machine

RATE = 16000
_CHUNK_SAMPLES = RATE // 10
# The pause that ends an utterance in each kind of stream, in seconds.
_ENDPOINT_PAUSES = {"sentences": 0.6, "unbroken": 10.0}


@dataclass(frozen=True)
class Session:
    """One speaker's utterances, their words, and their audio joined into one stream."""

    speaker: str
    utterances: list[Utterance]
    reference: str
    samples: np.ndarray


def read_sessions(corpus: Sequence[Utterance]) -> list[Session]:
    """Return a session for each speaker. A speaker's utterances must follow one another."""
    groups = groupby(corpus, key=lambda utterance: str(utterance.speaker))
    utterances_by_speaker = {speaker: list(group) for speaker, group in groups}

    sessions = []
    for speaker, utterances in utterances_by_speaker.items():
        words: list[str] = []
        for utterance in utterances:
            words += utterance.words or ()
        sessions.append(
            Session(
                speaker=speaker,
                utterances=utterances,
                reference=" ".join(words),
                samples=join_audio(utterances),
            )
        )
    return sessions


def join_audio(utterances: Sequence[Utterance]) -> np.ndarray:
    """Join recordings, with a gap of one second after each.

    A microphone is never silent, so a gap repeats the quietest chunk of the recording before it.
    """
    pieces = []
    for utterance in utterances:
        audio = read_audio(utterance.path, utterance.start, utterance.end)
        samples = audio.resampled(RATE).samples
        chunk_count = len(samples) // _CHUNK_SAMPLES
        chunks = samples[: chunk_count * _CHUNK_SAMPLES].reshape(-1, _CHUNK_SAMPLES)
        quietest_chunk = chunks[chunks.std(axis=1).argmin()]

        pieces.append(samples)
        pieces.append(np.tile(quietest_chunk, RATE // _CHUNK_SAMPLES))
    return np.concatenate(pieces)


def recognize_files(recognizer: Recognizer, utterances: Sequence[Utterance]) -> str:
    """Recognize each utterance as a whole, and return all their words."""
    texts = []
    for outcome in recognizer.recognize_all(utterances, jobs=1):
        if isinstance(outcome, hsmmasr.Failure):
            raise SystemExit(outcome.message)
        texts.append(outcome.text)
    return " ".join(texts)


def recognize_stream(
    recognizer: Recognizer, samples: np.ndarray, pause: float
) -> tuple[str, list[float]]:
    """Feed a stream chunk by chunk, and return its words and the wait at each endpoint."""
    stream = recognizer.stream(RATE, pause=pause)
    results = []
    waits = []
    for first in range(0, len(samples), _CHUNK_SAMPLES):
        started = time.perf_counter()
        final_results = stream.accept(samples[first : first + _CHUNK_SAMPLES])
        if final_results:
            waits.append(time.perf_counter() - started)
            results += final_results

    results += stream.finish()
    return " ".join(result.text for result in results), waits


def measure_way(recognizer: Recognizer, sessions: Sequence[Session], way: str) -> Row:
    """Recognize all sessions in one of the three ways, and return the columns of the outcome."""
    hypotheses = {}
    waits = []
    started = time.process_time()
    for session in sessions:
        if way == "files":
            text = recognize_files(recognizer, session.utterances)
        else:
            pause = _ENDPOINT_PAUSES[way]
            text, session_waits = recognize_stream(recognizer, session.samples, pause)
            waits += session_waits
        hypotheses[session.speaker] = text
    cpu_seconds = time.process_time() - started

    audio_seconds = sum(len(session.samples) for session in sessions) / RATE
    references = {session.speaker: session.reference for session in sessions}
    counts = hsmmasr.score(references, hypotheses)

    columns: Row = {
        "words": counts.reference_length,
        "errors": round(counts.error_rate, 1),
        "cpu": round(cpu_seconds / audio_seconds, 3),
    }
    if waits:
        columns["finals"] = len(waits)
        columns["median_wait"] = round(np.median(waits), 3)
        columns["longest_wait"] = round(max(waits), 3)
    return columns


def measure_model(model: str, corpus: Sequence[Utterance]) -> list[Row]:
    """Return a row for each way of recognizing a corpus."""
    recognizer = Recognizer(model)
    sessions = read_sessions(corpus)

    # Warm the caches.
    recognize_stream(recognizer, join_audio(corpus[:1]), _ENDPOINT_PAUSES["sentences"])

    rows = []
    for way in ("files", *_ENDPOINT_PAUSES):
        columns = measure_way(recognizer, sessions, way)
        rows.append({"model": Path(model).stem, "way": way, **columns, **machine()})
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="transcribed speech, in order of speaker")
    parser.add_argument("-m", "--models", nargs="+", default=["english"], help="names or files")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep each Nth recording")
    arguments = parser.parse_args()

    corpus = hsmmasr.read_corpus(arguments.corpus)[:: arguments.every]
    for model in arguments.models:
        publish(measure_model(model, corpus), arguments.output / "live.csv", keys=["model"])


if __name__ == "__main__":
    main()
