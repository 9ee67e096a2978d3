"""Live recognition beside that of files: errors, CPU time, and the wait for a final result.

    python -m recipes.speed.live CORPUS -o work [-m MODEL...] [--every N]

Each speaker's recordings make one stream, a second apart, which arrives in tenths of a second. The wait is the time by
the clock that the chunk with the endpoint takes. For `unbroken` speech, no pause is long enough to end an utterance.
"""

from __future__ import annotations

import time
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import hsmmasr
from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import machine

RATE, CHUNK = 16000, 1600
PAUSES = {"sentences": 0.6, "unbroken": 10.0}


def streamed(
    recognizer: hsmmasr.Recognizer, samples: np.ndarray, pause: float
) -> tuple[str, list[float]]:
    stream, results, waits = recognizer.stream(RATE, pause=pause), [], []
    for first in range(0, len(samples), CHUNK):
        started = time.perf_counter()
        results += (found := stream.accept(samples[first : first + CHUNK]))
        waits += [time.perf_counter() - started] * bool(found)
    return " ".join(each.text for each in results + stream.finish()), waits


def joined(corpus: list[hsmmasr.Utterance]) -> np.ndarray:
    """The gaps hold the quietest tenth of a second before them, since a microphone is never silent."""
    pieces = []
    for samples in (
        read_audio(each.path, each.start, each.end).resampled(RATE).samples for each in corpus
    ):
        blocks = samples[: len(samples) // CHUNK * CHUNK].reshape(-1, CHUNK)
        pieces += [samples, np.tile(blocks[blocks.std(axis=1).argmin()], RATE // CHUNK)]
    return np.concatenate(pieces)


def rows_of(model: str, corpus: list[hsmmasr.Utterance]) -> list[dict[str, Any]]:
    recognizer, rows = hsmmasr.Recognizer(model), []
    speakers = {name: list(own) for name, own in groupby(corpus, lambda each: str(each.speaker))}
    references = {
        name: " ".join(word for each in own for word in each.words)
        for name, own in speakers.items()
    }
    audio = {name: joined(own) for name, own in speakers.items()}
    streamed(recognizer, joined(corpus[:1]), 0.6)
    for way in ("files", *PAUSES):
        started, heard, waits = time.process_time(), {}, []
        for name, own in speakers.items():
            if way == "files":
                heard[name] = " ".join(each.text for each in recognizer.recognize_all(own, jobs=1))
            else:
                heard[name], own_waits = streamed(recognizer, audio[name], PAUSES[way])
                waits += own_waits
        cpu, counts = (
            (time.process_time() - started) * RATE / sum(map(len, audio.values())),
            hsmmasr.score(references, heard),
        )
        row = {"model": Path(model).stem, "way": way, "words": counts.reference_length}
        row |= {"errors": round(counts.error_rate, 1), "cpu": round(cpu, 3)}
        if waits:
            row |= {
                "finals": len(waits),
                "median_wait": round(np.median(waits), 3),
                "longest_wait": round(max(waits), 3),
            }
        rows.append(row | machine())
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-m", "--models", nargs="+", default=["english"], help="names or files")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep each Nth recording")
    arguments = parser.parse_args()
    corpus = hsmmasr.read_corpus(arguments.corpus)[:: arguments.every]
    for model in arguments.models:
        publish(rows_of(model, corpus), arguments.output / "live.csv", keys=["model"])


if __name__ == "__main__":
    main()
