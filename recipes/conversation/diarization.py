"""Measure the diarization error, with a collar of 0.25 s and overlap left out.

    python -m recipes.conversation.diarization SOURCES --czech fillets \\
        --quechua IWSLT2023_Quechua_data -o work [--dev]

`recipes.english.sources` says what the folder SOURCES holds, and `recipes.languages.corpora` where
to get the other two. The calls and the meetings have only a dev split.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import hsmmasr
from hsmmasr import Diarization, Utterance
from hsmmasr.formats.transcripts.rttm import read_rttm
from hsmmasr.shipped import load_large_encoder
from hsmmasr.speakers.blocks import BLOCK_SECONDS
from hsmmasr.speakers.diarization import find_turns
from hsmmasr.speakers.scan import Scanner
from hsmmasr.speakers.speaker_model import SpeakerModel, load_speaker_model
from recipes.conversation import joined
from recipes.conversation.speakers import estimate_hazards
from recipes.english.sources import Sources
from recipes.experiment import Row, make_parser, publish


def measure(folder: Path, geometric: SpeakerModel) -> Row:
    """Return each system's error on a folder of recordings with RTTM files, and our CPU time."""
    started = time.process_time()
    model = load_speaker_model()
    scanner = Scanner(model, load_large_encoder().truncated(max(model.layers)))
    recordings = [Utterance(path.stem, path) for path in sorted(folder.glob("*.flac"))]
    scanned = [(recording, scanner(recording, jobs=1)) for recording in recordings]
    diarizations = [find_turns(model, recording, scan, None, None) for recording, scan in scanned]
    audio_seconds = sum(scan.seconds for _, scan in scanned)
    cpu = (time.process_time() - started) / audio_seconds

    references = [read_rttm(recording.path.with_suffix(".rttm"))[0] for recording in recordings]
    counts = [len(reference.speakers) for reference in references]
    systems = {
        "found": diarizations,
        "geometric": [find_turns(geometric, *pair, None, None) for pair in scanned],
        "one_speaker": [find_turns(model, *pair, 1, None) for pair in scanned],
        "given": [
            find_turns(model, *pair, count, None)
            for pair, count in zip(scanned, counts, strict=True)
        ],
    }

    row: Row = {"recordings": len(recordings), "minutes": round(audio_seconds / 60)}
    for system, hypotheses in systems.items():
        row[system] = round(hsmmasr.score_diarization(references, hypotheses).error_rate, 1)
    return row | {"right_counts": _count_right(diarizations, counts), "cpu": round(cpu, 3)}


def _count_right(diarizations: Sequence[Diarization], counts: Sequence[int]) -> int:
    pairs = zip(diarizations, counts, strict=True)
    return sum(len(diarization.speakers) == count for diarization, count in pairs)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--czech", type=Path, required=True, help="the unpacked game")
    parser.add_argument("--quechua", type=Path, required=True, help="the corpus's repository")
    parser.add_argument("--dev", action="store_true", help="join the dev voices instead of test")
    arguments = parser.parse_args()
    sources = Sources(arguments.sources)
    split = "dev" if arguments.dev else "test"

    folders = {"calls": sources.root / "calls", "meetings": sources.root / "meetings"}
    casts = {
        "Czech, joined": joined.czech_casts(arguments.czech, split),
        "Quechua, joined": joined.quechua_casts(arguments.quechua, split),
        "English, joined": joined.english_casts(sources, split),
    }
    for name, cast in casts.items():
        folders[name] = arguments.output / f"{name}, {split}"
        joined.write_conversations(cast, folders[name])

    # The baseline's hazards are counted in the same meetings, but whatever the turn's age.
    hazards = estimate_hazards(sources.meeting_words(BLOCK_SECONDS), ages=1)
    geometric = replace(load_speaker_model(), hazards=hazards)

    rows = [{"speech": name, **measure(folder, geometric)} for name, folder in folders.items()]
    publish(rows, arguments.output / "diarization.csv")


if __name__ == "__main__":
    main()
