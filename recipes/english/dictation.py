"""Measure the word errors and CPU time of the English models with no options, beside two peers.

    pip install pocketsphinx faster-whisper transformers torch
    python -m recipes.english.dictation SOURCES -o work [--dev]

Each system has one thread. Its time includes reading the audio, and loading its model once for each
source. The meetings have only a dev split, which is used in any case.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.formats.audio.files import read_duration
from hsmmasr.lexicon.lexicon import Lexicon
from recipes.english import peer, whisper_peer
from recipes.english.sources import Sources
from recipes.english.utterances import even_sample, plain_words, recognize_texts, transcript_of
from recipes.experiment import error_rate_columns, make_parser, publish

PEER = "pocketsphinx"
WHISPER = "faster-whisper"
# These are left out on both sides, since Whisper never writes them.
_FILLERS = {"ah", "eh", "er", "hmm", "huh", "mhm", "mm", "mm-hmm", "uh", "uh-huh", "um"}
# Whisper abbreviates these words, and the references spell them out.
_FULL_SPELLINGS = {"ok": "okay", "mr": "mister", "mrs": "missus"}


def normalized(text: str) -> str:
    """Return a text as plain words without fillers, with numerals and titles spelled out."""
    words = _english_lexicon().canonical(text.split())
    text = " ".join(word for word in words if word.lower() not in _FILLERS)
    return " ".join(_FULL_SPELLINGS.get(word, word) for word in plain_words(text))


@cache
def _english_lexicon() -> Lexicon:
    return hsmmasr.load_model("english").lexicon


def measure_system(
    system: str, corpus: Sequence[Utterance], whisper_folder: Path
) -> dict[str, Any]:
    """Return the columns of a system's errors, and of its CPU time over the audio's length."""
    references = {utterance.id: normalized(transcript_of(utterance)) for utterance in corpus}
    audio_seconds = sum(read_duration(utterance.path) for utterance in corpus)

    started = time.process_time()
    if system == PEER:
        hypotheses = peer.recognize(corpus)
    elif system == WHISPER:
        hypotheses = whisper_peer.recognize(corpus, whisper_folder)
    else:
        hypotheses = recognize_texts(hsmmasr.Recognizer(system), corpus)
    real_time_factor = (time.process_time() - started) / audio_seconds

    hypotheses = {utterance_id: normalized(text) for utterance_id, text in hypotheses.items()}
    return {**error_rate_columns(references, hypotheses), "cpu": round(real_time_factor, 4)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument(
        "--systems",
        nargs="+",
        default=[PEER, "english", "english-large", WHISPER],
        help="names or files",
    )
    parser.add_argument(
        "--most", type=int, help="recordings of each source, evenly spread; the peers are slow"
    )
    parser.add_argument("--dev", action="store_true", help="use the dev split instead of test")
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    split = "dev" if arguments.dev else "test"
    held_out = sources.held_out(split) | {"meetings": sources.meetings}
    corpora = {source: even_sample(corpus, arguments.most) for source, corpus in held_out.items()}

    # Convert Whisper, and warm the caches of our kernels and graphs.
    whisper_folder = arguments.output / WHISPER
    if WHISPER in arguments.systems:
        whisper_peer.convert(whisper_folder)
    for system in set(arguments.systems) - {PEER, WHISPER}:
        hsmmasr.Recognizer(system).recognize(corpora["common-voice"][0])

    rows = []
    for source, corpus in corpora.items():
        for system in arguments.systems:
            columns = measure_system(system, corpus, whisper_folder)
            rows.append({"source": source, "system": system, **columns})
    publish(rows, arguments.output / "dictation.csv", keys=["system"])


if __name__ == "__main__":
    main()
