"""Phone errors of the English models on TIMIT with no option but `--phones`, beside PocketSphinx's phone search.

    pip install pocketsphinx
    python -m recipes.english.phones SOURCES --labels reference.jsonl -o work

Each system is scored twice: against the closest pronunciations of the words, as `score --phones` does,
and against the corpus's own phone labels. `--labels` has those, mapped to the 39 phones of CMUdict, as a
line of JSON for each recording: {"id": ..., "phones": [{"text": ...}, ...]}.
"""

from __future__ import annotations

import json
import time
from pathlib import Path

import hsmmasr
from hsmmasr.formats.audio.files import read_duration
from recipes.english import peer
from recipes.english.sources import Sources
from recipes.experiment import error_rate_columns, make_parser, publish

PEER_WEIGHTS = 1.0, 2.0, 3.0, 4.5, 6.5


def recognize(system: str, corpus: list[hsmmasr.Utterance]) -> dict[str, str]:
    model = hsmmasr.load_model(system)
    recognizer = hsmmasr.Recognizer(model, hsmmasr.build_graph(model, phones=True))
    return {result.id: result.text for result in recognizer.recognize_all(corpus, jobs=1)}


def best_peer_weight(sources: Sources) -> float:
    """Return the weight of the phone n-gram with which PocketSphinx does best on a part of our dev speech."""
    dev = [each for own in sources.held_out("dev").values() for each in own[::12]]
    english = hsmmasr.load_model("english")

    def errors(weight: float) -> int:
        return hsmmasr.score(
            dev, peer.recognize_phones(dev, weight), phones=True, model=english
        ).errors

    return min(PEER_WEIGHTS, key=errors)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--labels", type=Path, required=True)
    parser.add_argument(
        "--systems", nargs="+", default=["pocketsphinx", "english", "english-large"]
    )
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    corpus = sources.held_out("test")["timit"]
    seconds = sum(read_duration(utterance.path) for utterance in corpus)
    records = map(json.loads, arguments.labels.read_text(encoding="utf-8").splitlines())
    labels = {
        record["id"]: " ".join(phone["text"] for phone in record["phones"]) for record in records
    }
    labels = {utterance.id: labels[utterance.path.stem] for utterance in corpus}

    rows = []
    for system in arguments.systems:
        if system == "pocketsphinx":
            weight = best_peer_weight(sources)
            started = time.process_time()
            hypotheses = peer.recognize_phones(corpus, weight)
        else:
            recognize(system, corpus[:1])  # This warms the caches.
            started = time.process_time()
            hypotheses = recognize(system, corpus)
        cpu = (time.process_time() - started) / seconds

        by_lexicon = hsmmasr.score(corpus, hypotheses, phones=True).error_rate
        rows.append(
            {
                "system": system,
                "by_lexicon": by_lexicon,
                **error_rate_columns(labels, hypotheses),
                "cpu": cpu,
            }
        )
    publish(rows, arguments.output / "phones.csv", keys=["system"])


if __name__ == "__main__":
    main()
