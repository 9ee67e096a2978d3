"""Word errors and CPU time of the English models with no options, beside PocketSphinx.

    pip install pocketsphinx
    python -m recipes.english.dictation SOURCES -o work [--dev]

Each system has one thread. Its time includes loading its model and reading the audio, once for each source.
"""

from __future__ import annotations

import time
from pathlib import Path

import hsmmasr
from hsmmasr.formats.audio.files import read_duration
from recipes.english import peer
from recipes.english.sources import Sources
from recipes.experiment import error_rate_columns, make_parser, publish

PEER = "pocketsphinx"


def recognize(system: str, corpus: list[hsmmasr.Utterance]) -> dict[str, str]:
    return {each.id: each.text for each in hsmmasr.Recognizer(system).recognize_all(corpus, jobs=1)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument(
        "--systems", nargs="+", default=[PEER, "english", "english-large"], help="names or files"
    )
    parser.add_argument(
        "--most", type=int, help="recordings of each source, evenly spread; the peer is slow"
    )
    parser.add_argument("--dev", action="store_true")
    arguments, rows = parser.parse_args(), []
    sets = Sources(arguments.sources).held_out("dev" if arguments.dev else "test")
    sets = {
        name: own[:: -(-len(own) // (arguments.most or len(own)))] for name, own in sets.items()
    }
    for system in set(arguments.systems) - {PEER}:  # to warm the caches
        hsmmasr.Recognizer(system).recognize(sets["common-voice"][0])
    for source, corpus in sets.items():
        references, seconds = (
            {each.id: " ".join(each.words) for each in corpus},
            sum(read_duration(k.path) for k in corpus),
        )
        for system in arguments.systems:
            started = time.process_time()
            heard = peer.recognize(corpus) if system == PEER else recognize(system, corpus)
            cost = round((time.process_time() - started) / seconds, 4)
            rows.append(
                {
                    "source": source,
                    "system": system,
                    **error_rate_columns(references, heard),
                    "cpu": cost,
                }
            )
    publish(rows, arguments.output / "dictation.csv", keys=["system"])


if __name__ == "__main__":
    main()
