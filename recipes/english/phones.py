"""Measure the phone errors of the English models on TIMIT, beside PocketSphinx's phone search.

    pip install pocketsphinx
    python -m recipes.english.phones SOURCES --labels reference.jsonl -o work

Our models get no option but `--phones`. Each system is scored twice: against the closest
pronunciations of the words, as `score --phones` does, and against the corpus's own phone labels.

`--labels` has those labels, mapped to the 39 phones of CMUdict, as a line of JSON for each
recording: {"id": ..., "phones": [{"text": ...}, ...]}.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.formats.audio.files import read_duration
from recipes.english import peer
from recipes.english.sources import Sources, read_records
from recipes.english.utterances import recognize_texts
from recipes.experiment import error_rate_columns, make_parser, publish

PEER = "pocketsphinx"
# PocketSphinx gets the best of these weights for its n-gram of phones, since our weights are tuned.
_PEER_LM_WEIGHTS = (1.0, 2.0, 3.0, 4.5, 6.5)
# It is chosen on one in this many of the dev utterances.
_PEER_TUNING_STRIDE = 12


def recognize_phones(system: str, corpus: Sequence[Utterance]) -> dict[str, str]:
    """Load one of our models, and return each utterance's phones by its id."""
    model = hsmmasr.load_model(system)
    recognizer = hsmmasr.Recognizer(model, hsmmasr.build_graph(model, phones=True))
    return recognize_texts(recognizer, corpus)


def best_peer_weight(sources: Sources) -> float:
    """Return the weight of the phone n-gram with which PocketSphinx does best on dev speech."""
    dev = []
    for corpus in sources.held_out("dev").values():
        dev += corpus[::_PEER_TUNING_STRIDE]
    english = hsmmasr.load_model("english")

    def errors_at(lm_weight: float) -> int:
        hypotheses = peer.recognize_phones(dev, lm_weight)
        return hsmmasr.score(dev, hypotheses, phones=True, model=english).errors

    return min(_PEER_LM_WEIGHTS, key=errors_at)


def timed_recognition(
    system: str, corpus: Sequence[Utterance], sources: Sources
) -> tuple[dict[str, str], float]:
    """Return a system's hypotheses, and the CPU seconds that it took for them."""
    if system == PEER:
        recognize = partial(peer.recognize_phones, lm_weight=best_peer_weight(sources))
    else:
        recognize = partial(recognize_phones, system)
        recognize(corpus[:1])  # This warms the caches.

    started = time.process_time()
    hypotheses = recognize(corpus)
    return hypotheses, time.process_time() - started


def read_phone_labels(path: Path, corpus: Sequence[Utterance]) -> dict[str, str]:
    """Return each utterance's labelled phones by its id. The file names recordings by stem."""
    records = read_records(path)

    labels = {}
    for utterance in corpus:
        phones = records[utterance.path.stem]["phones"]
        labels[utterance.id] = " ".join(phone["text"] for phone in phones)
    return labels


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--labels", type=Path, required=True, help="TIMIT's phone labels")
    parser.add_argument(
        "--systems", nargs="+", default=[PEER, "english", "english-large"], help="names or files"
    )
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    corpus = sources.held_out("test")["timit"]
    audio_seconds = sum(read_duration(utterance.path) for utterance in corpus)
    labels = read_phone_labels(arguments.labels, corpus)

    rows = []
    for system in arguments.systems:
        hypotheses, cpu_seconds = timed_recognition(system, corpus, sources)
        rows.append(
            {
                "system": system,
                "by_lexicon": hsmmasr.score(corpus, hypotheses, phones=True).error_rate,
                **error_rate_columns(labels, hypotheses),
                "cpu": cpu_seconds / audio_seconds,
            }
        )
    publish(rows, arguments.output / "phones.csv", keys=["system"])


if __name__ == "__main__":
    main()
