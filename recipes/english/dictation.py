"""Word errors and CPU time of the English model with no options, beside PocketSphinx.

    pip install pocketsphinx
    python -m recipes.english.dictation SOURCES -o work [--dev]

Each system has one thread. Its time includes loading its model and reading the audio, once for each source.
"""

from __future__ import annotations

import os

# As the command does, before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from pathlib import Path

import hsmmasr
from hsmmasr.formats.audio.files import duration
from recipes.english import peer
from recipes.english.sources import Sources
from recipes.experiment import make_parser, publish

PEER = "pocketsphinx"


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--systems", nargs="+", default=[PEER, "english"], help="names or files")
    parser.add_argument("--most", type=int, help="recordings of each source, evenly spread; the peer is slow")
    parser.add_argument("--dev", action="store_true")
    arguments, rows = parser.parse_args(), []
    sets = Sources(arguments.sources).held_out("dev" if arguments.dev else "test")
    sets = {name: own[:: -(-len(own) // (arguments.most or len(own)))] for name, own in sets.items()}
    for system in set(arguments.systems) - {PEER}:  # to warm the caches
        hsmmasr.Recognizer(system).recognize(sets["common-voice"][0])
    for source, corpus in sets.items():
        references, seconds = {each.id: " ".join(each.words) for each in corpus}, sum(duration(k.path) for k in corpus)
        for system in arguments.systems:
            started = time.process_time()
            heard = (
                peer.recognize(corpus)
                if system == PEER
                else list(hsmmasr.Recognizer(system).recognize_all(corpus, jobs=1))
            )
            cost, counts = (time.process_time() - started) / seconds, hsmmasr.score(references, heard)
            figures = {"words": counts.reference_length, "errors": round(counts.error_rate, 1), "cpu": round(cost, 4)}
            rows.append({"source": source, "system": system} | figures)
    publish(rows, arguments.output / "dictation.csv")


if __name__ == "__main__":
    main()
