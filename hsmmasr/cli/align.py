"""Find the times of the words, phones and states of transcripts.

Writes a file for each recording, and confidence.csv, which lists the most doubtful utterances
first.
"""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import ALIGNMENT_FORMS, canonical_form
from . import files, options

if TYPE_CHECKING:
    from ..evaluation.confidence_table import ConfidenceTable
    from ..formats.results.groups import UtteranceGroup
    from ..formats.results.saving import AlignmentWriter
    from ..types.alignment import Alignment
    from ..types.result import Failure
    from ..types.utterance import Utterance


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr align`."""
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
        choices=ALIGNMENT_FORMS,
        action="append",
        help="csv is one table of all phones (default: textgrid; repeatable)",
    )
    parser.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's"
    )
    parser.add_argument(
        "--nearest-phones",
        action="store_true",
        help="align another language, in IPA or X-SAMPA, through the model's nearest phones",
    )
    parser.add_argument(
        "--phone-map", type=Path, metavar="FILE", help="corrections to the nearest phones"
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
    options.add_tier(parser)
    options.add_channel(parser)
    options.add_clock(parser)
    options.add_line_width(parser)


def run(arguments: Namespace) -> int:
    """Align the corpus, and write each recording's files as soon as it is done."""
    from .. import Aligner, Failure
    from ..evaluation.confidence_table import ConfidenceTable
    from ..evaluation.measurements import PhoneTable
    from ..formats.atomic import path_for_id
    from ..formats.corpora.corpus import read_corpus_or_recording
    from ..formats.outputs import write_output
    from ..formats.results.groups import completed_groups
    from ..formats.results.saving import AlignmentWriter
    from ..formats.selection import Selection
    from ..runtime.progress import log

    outputs = files.guarded_outputs(arguments)
    selection = Selection.of(arguments.tier, arguments.channel)
    utterances = outputs.read(
        lambda: read_corpus_or_recording(arguments.corpus, arguments.text, selection)
    )

    # Every output is claimed now, so that a clash is reported before the work starts.
    formats = arguments.format or []
    writer = AlignmentWriter(
        outputs, utterances, arguments.output, formats, arguments.clock, arguments.line_width
    )
    table_path = None
    if len(utterances) > 1 and writer.table_path != arguments.output:
        table_path = outputs.claim(writer.folder / "confidence.csv")
    picture_paths = {}
    if arguments.plot:
        for utterance in utterances:
            picture_paths[utterance.id] = outputs.claim(
                path_for_id(writer.folder, utterance.id, ".png")
            )

    aligner = Aligner(
        arguments.model,
        lexicon=arguments.lexicon,
        strict=arguments.strict,
        language=arguments.language,
        ipa=arguments.ipa,
        refine=arguments.refine,
        nearest_phones=arguments.nearest_phones,
        phone_map=arguments.phone_map,
    )
    all_outcomes = aligner.align_all(utterances, jobs=options.open_workers(arguments))

    table = ConfidenceTable()
    phone_table = PhoneTable()
    try:
        for group, outcomes in completed_groups(writer.groups, all_outcomes):
            members = [utterances[index] for index in group.members]
            try:
                _write_recording(writer, group, members, outcomes, picture_paths)
            except HsmmasrError as error:
                outcomes = [Failure(utterance.id, str(error)) for utterance in members]

            for utterance, outcome in zip(members, outcomes, strict=True):
                table.add(utterance, outcome, on_recording_clock=group.timed)
                if isinstance(outcome, Failure):
                    log.error("%s", outcome.message)
                elif writer.table_path:
                    phone_table.add(utterance, outcome)
    finally:
        # A run that is stopped still lists what it has done.
        if table_path and table.count_failures() < len(table.rows):
            write_output(table_path, table.as_csv())
        if writer.table_path and phone_table:
            log.info("Wrote %s", write_output(writer.table_path, phone_table.as_csv()))

    failed = table.count_failures()
    _log_summary(writer, table, len(utterances))
    return options.exit_status(done=len(utterances) - failed, failed=failed)


def _write_recording(
    writer: AlignmentWriter,
    group: UtteranceGroup,
    utterances: Sequence[Utterance],
    outcomes: Sequence[Alignment | Failure],
    picture_paths: Mapping[str, Path],
) -> None:
    """Write the files of one recording, and the pictures of its utterances if there are paths."""
    from .. import Alignment, plot
    from ..runtime.progress import log

    # The files of a whole corpus are only listed with --verbose.
    log_path = log.info if len(writer.groups) == 1 else log.debug
    for path in writer.write(group, outcomes):
        log_path("Wrote %s", path)

    for utterance, outcome in zip(utterances, outcomes, strict=True):
        if picture_paths and isinstance(outcome, Alignment):
            plot(outcome, utterance, path=picture_paths[utterance.id])


def _log_summary(writer: AlignmentWriter, table: ConfidenceTable, utterance_count: int) -> None:
    from ..runtime.progress import log

    noun = "recordings" if len(writer.groups) == len(table.rows) else "utterances"
    aligned_count = utterance_count - table.count_failures()
    if utterance_count > 1 and aligned_count > 0:
        log.info("Aligned %d of %d %s into %s", aligned_count, utterance_count, noun, writer.folder)

    marks = table.list_marks()
    if marks and len(table.rows) == 1:
        log.info("Marked: %s", marks[0])
    elif marks:
        log.info("Marked: spans of %d %s, in confidence.csv", len(marks), noun)
