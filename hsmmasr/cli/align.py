"""Find the times of the words, phones and states of transcripts.

Writes a file for each recording, and confidence.csv, which lists the most doubtful recordings first.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import HsmmasrError, file_error
from ..formats.results.alignment import WRITERS, Alignment
from . import options

if TYPE_CHECKING:
    from ..formats.corpora.utterance import Utterance


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="a corpus, or one audio file")
    parser.add_argument(
        "text", type=Path, nargs="?", metavar="TEXT", help="that file's transcript (default: beside it)"
    )
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="FOLDER", help="default: the working folder"
    )
    parser.add_argument("--format", choices=list(WRITERS), action="append", help="default: textgrid; repeatable")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's")
    parser.add_argument("--strict", action="store_true", help="trust the text: no missing words, no unexpected speech")
    parser.add_argument("--plot", action="store_true", help="draw each spectrogram with its tiers, up to a minute")
    options.add_language_code(parser)
    options.add_jobs(parser)


def run(arguments: Namespace) -> int:
    from .. import Aligner, Failure
    from ..formats.atomic import check_writable, inside, write_text
    from ..formats.corpora.corpus import read_corpus_or_recording
    from ..formats.results.table import format_csv
    from ..runtime.progress import log

    utterances, folder = read_corpus_or_recording(arguments.corpus, arguments.text), arguments.output
    check_writable(folder / "confidence.csv")
    aligner = Aligner(arguments.model, lexicon=arguments.lexicon, strict=arguments.strict, language=arguments.language)
    rows, failed = [], 0
    for utterance, outcome in zip(
        utterances, aligner.align_all(utterances, jobs=options.workers_of(arguments)), strict=True
    ):
        try:
            if isinstance(outcome, Failure):
                raise HsmmasrError(outcome.message)
            for suffix, writer in (WRITERS[name] for name in arguments.format or ["textgrid"]):
                path = inside(folder, outcome.id, suffix)
                if utterance.transcript and path.exists() and path.samefile(utterance.transcript):
                    raise file_error(
                        path, "is the transcript itself and would be replaced; give another folder with -o"
                    )
                write_text(path, writer(outcome))
                (log.info if len(utterances) == 1 else log.debug)("Wrote %s", path)
            if arguments.plot:
                _plot(outcome, utterance, inside(folder, outcome.id, ".png"))
            rows.append(_row(outcome))
        except HsmmasrError as error:
            log.error("%s", error)
            rows.append({"id": utterance.id, "confidence": 0.0, "failure": str(error)})
            failed += 1
    if len(utterances) > max(failed, 1):
        write_text(folder / "confidence.csv", format_csv(sorted(rows, key=lambda row: row["confidence"])))
        log.info("Aligned %d of %d recordings into %s", len(utterances) - failed, len(utterances), folder)
    if marked := [row["marks"] for row in rows if row.get("marks")]:
        log.info("Marked: %s", marked[0] if len(rows) == 1 else f"spans of {len(marked)} recordings, in confidence.csv")
    return options.exit_status(len(utterances) - failed, failed)


def _row(alignment: Alignment) -> dict[str, Any]:
    from ..runtime.progress import some

    marks = some([f"{each.mark} {each.text} at {each.start:.2f}" for each in alignment.marked])
    return {
        "id": alignment.id,
        "confidence": alignment.confidence,
        "seconds": round(alignment.seconds, 2),
        "words": len(alignment.words),
        "marks": marks,
    }


def _plot(alignment: Alignment, utterance: Utterance, path: Path) -> None:
    from ..evaluation.plots import MAX_ROWS, ROW_SECONDS, plot_alignment
    from ..formats.audio.files import read_audio

    end = utterance.start + min(alignment.seconds, MAX_ROWS * ROW_SECONDS)
    plot_alignment(alignment, read_audio(utterance.path, utterance.start, end), path)
