"""Measure the word errors and CPU time of the English models with no options, beside PocketSphinx.

    pip install pocketsphinx
    python -m recipes.english.dictation SOURCES -o work [--dev]

Each system has one thread. Its time includes reading the audio, and loading its model once for each
source.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.formats.audio.files import read_duration
from recipes.english import peer
from recipes.english.sources import Sources
from recipes.english.utterances import recognize_texts, transcript_of
from recipes.experiment import error_rate_columns, make_parser, publish

PEER = "pocketsphinx"


def even_sample(corpus: list[Utterance], max_count: int | None) -> list[Utterance]:
    """Return at most `max_count` evenly spread utterances, or all if there is no limit."""
    if not max_count:
        return corpus
    return corpus[:: math.ceil(len(corpus) / max_count)]


def measure_system(system: str, corpus: Sequence[Utterance]) -> dict[str, Any]:
    """Return the columns of a system's errors, and of its CPU time over the audio's length."""
    references = {utterance.id: transcript_of(utterance) for utterance in corpus}
    audio_seconds = sum(read_duration(utterance.path) for utterance in corpus)

    started = time.process_time()
    if system == PEER:
        hypotheses = peer.recognize(corpus)
    else:
        hypotheses = recognize_texts(hsmmasr.Recognizer(system), corpus)
    real_time_factor = (time.process_time() - started) / audio_seconds

    return {**error_rate_columns(references, hypotheses), "cpu": round(real_time_factor, 4)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument(
        "--systems", nargs="+", default=[PEER, "english", "english-large"], help="names or files"
    )
    parser.add_argument(
        "--most", type=int, help="recordings of each source, evenly spread; the peer is slow"
    )
    parser.add_argument("--dev", action="store_true", help="use the dev split instead of test")
    arguments = parser.parse_args()

    held_out = Sources(arguments.sources).held_out("dev" if arguments.dev else "test")
    corpora = {source: even_sample(corpus, arguments.most) for source, corpus in held_out.items()}

    # Warm the caches of kernels and graphs.
    for system in set(arguments.systems) - {PEER}:
        hsmmasr.Recognizer(system).recognize(corpora["common-voice"][0])

    rows = []
    for source, corpus in corpora.items():
        for system in arguments.systems:
            rows.append({"source": source, "system": system, **measure_system(system, corpus)})
    publish(rows, arguments.output / "dictation.csv", keys=["system"])


if __name__ == "__main__":
    main()
