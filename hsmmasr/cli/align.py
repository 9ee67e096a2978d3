"""Find the times of the words, phones and states of transcripts.

Writes a file for each recording, and confidence.csv, which lists the most doubtful utterances first.
"""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import HsmmasrError
from ..formats.results.forms import FORM_SUFFIXES, canonical_form
from ..types.alignment import Alignment
from . import files, options

if TYPE_CHECKING:
    from ..formats.results.groups import UtteranceGroup
    from ..types.result import Failure
    from ..types.utterance import Utterance


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="a corpus, or one audio file")
    parser.add_argument(
        "text",
        type=Path,
        nargs="?",
        metavar="TEXT",
        help="that file's transcript (default: beside it)",
    )
    options.add_model(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="or one recording's file (default: here)",
    )
    parser.add_argument(
        "--format",
        type=canonical_form,
        choices=list(FORM_SUFFIXES),
        action="append",
        help="default: textgrid; repeatable",
    )
    parser.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's"
    )
    parser.add_argument(
        "--strict",
        action="store_true",
        help="trust the text: no missing words, no unexpected speech",
    )
    parser.add_argument(
        "--refine",
        action=BooleanOptionalAction,
        help="place boundaries in a finer pass (default: the model's way)",
    )
    parser.add_argument(
        "--ipa", action="store_true", help="write English phones in IPA, not ARPAbet"
    )
    parser.add_argument(
        "--plot", action="store_true", help="draw each spectrogram with its tiers, up to a minute"
    )
    options.add_language_code(parser)
    options.add_jobs(parser)


def run(arguments: Namespace) -> int:
    from .. import Aligner, Failure, plot
    from ..formats.atomic import path_for_id
    from ..formats.corpora.corpus import read_corpus_or_recording
    from ..formats.outputs import write_output
    from ..formats.results.groups import completed_groups
    from ..formats.results.saving import AlignmentWriter
    from ..formats.results.table import format_csv
    from ..runtime.progress import log

    outputs = files.outputs_of(arguments)
    utterances = outputs.read(
        lambda: read_corpus_or_recording(
            arguments.corpus, arguments.text, options.selection_of(arguments)
        )
    )
    writer = AlignmentWriter(
        outputs, utterances, arguments.output, arguments.format or [], arguments.clock
    )
    table = outputs.claim(writer.folder / "confidence.csv") if len(utterances) > 1 else None
    pictures = {}
    if arguments.plot:
        pictures = {
            each.id: outputs.claim(path_for_id(writer.folder, each.id, ".png"))
            for each in utterances
        }

    given = {
        name: getattr(arguments, name)
        for name in ("lexicon", "strict", "language", "ipa", "refine")
    }
    aligner = Aligner(arguments.model, **given)
    all_outcomes = aligner.align_all(utterances, jobs=options.workers_of(arguments))
    report_file = log.info if len(writer.groups) == 1 else log.debug

    rows: list[dict[str, Any]] = []
    try:
        for group, outcomes in completed_groups(writer.groups, all_outcomes):
            members = [utterances[index] for index in group.members]
            try:
                for path in writer.write(group, outcomes):
                    report_file("Wrote %s", path)
                for utterance, outcome in zip(members, outcomes, strict=True):
                    if pictures and isinstance(outcome, Alignment):
                        plot(outcome, utterance, path=pictures[utterance.id])
            except HsmmasrError as error:
                outcomes = [Failure(utterance.id, str(error)) for utterance in members]
            rows += [
                _row(utterance, outcome, group)
                for utterance, outcome in zip(members, outcomes, strict=True)
            ]
    finally:  # A run that is stopped lists what it has done.
        if table and any("failure" not in row for row in rows):
            write_output(table, format_csv(sorted(rows, key=lambda row: row["confidence"])))

    failed = sum("failure" in row for row in rows)
    noun = "recordings" if len(writer.groups) == len(rows) else "utterances"
    if len(utterances) > max(failed, 1):
        log.info(
            "Aligned %d of %d %s into %s",
            len(utterances) - failed,
            len(utterances),
            noun,
            writer.folder,
        )
    if marked := [row["marks"] for row in rows if row.get("marks")]:
        log.info(
            "Marked: %s",
            marked[0] if len(rows) == 1 else f"spans of {len(marked)} {noun}, in confidence.csv",
        )
    return options.exit_status(len(utterances) - failed, failed)


def _row(
    utterance: Utterance, outcome: Alignment | Failure, group: UtteranceGroup
) -> dict[str, Any]:
    """Return an utterance's row of confidence.csv. A failure is also reported."""
    from ..runtime.progress import log

    row: dict[str, Any] = {"id": utterance.id}
    if group.timed:
        row |= {"start": utterance.start, "speaker": utterance.speaker}
    if isinstance(outcome, Alignment):
        return row | _figures(outcome, utterance.start if group.timed else 0.0)

    log.error("%s", outcome.message)
    return row | {"confidence": 0.0, "failure": outcome.message}


def _figures(alignment: Alignment, offset: float) -> dict[str, Any]:
    from ..runtime.progress import abridged_list

    marks = abridged_list(
        [f"{each.mark} {each.text} at {offset + each.start:.2f}" for each in alignment.marked]
    )
    return {
        "confidence": alignment.confidence,
        "seconds": round(alignment.seconds, 2),
        "words": len(alignment.words),
        "marks": marks,
    }
