"""Find the times of the words, phones and states of transcripts.

Writes a file for each recording, and confidence.csv, which lists the most doubtful utterances first.
"""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import HsmmasrError, file_error
from ..formats.results.alignment import Alignment
from ..formats.results.forms import SUFFIXES, form_named
from . import options

if TYPE_CHECKING:
    from ..formats.corpora.utterance import Utterance
    from ..formats.results.document import Group


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="a corpus, or one audio file")
    parser.add_argument(
        "text", type=Path, nargs="?", metavar="TEXT", help="that file's transcript (default: beside it)"
    )
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="FOLDER", help="default: the working folder"
    )
    parser.add_argument(
        "--format", type=form_named, choices=list(SUFFIXES), action="append", help="default: textgrid; repeatable"
    )
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's")
    parser.add_argument("--strict", action="store_true", help="trust the text: no missing words, no unexpected speech")
    parser.add_argument(
        "--refine", action=BooleanOptionalAction, help="place boundaries in a finer pass (default: the model's way)"
    )
    parser.add_argument("--ipa", action="store_true", help="write English phones in IPA, not ARPAbet")
    parser.add_argument("--plot", action="store_true", help="draw each spectrogram with its tiers, up to a minute")
    options.add_language_code(parser)
    options.add_jobs(parser)


def run(arguments: Namespace) -> int:
    from .. import Aligner, Failure
    from ..formats.atomic import check_writable, write_text
    from ..formats.corpora.corpus import read_corpus_or_recording
    from ..formats.results.document import completed, groups_of
    from ..formats.results.table import format_csv
    from ..runtime.progress import log

    utterances, folder = read_corpus_or_recording(arguments.corpus, arguments.text), arguments.output
    check_writable(folder / "confidence.csv")
    given = {name: getattr(arguments, name) for name in ("lexicon", "strict", "language", "ipa", "refine")}
    aligner = Aligner(arguments.model, **given)
    groups = groups_of(utterances, arguments.clock)
    rows: list[dict[str, Any]] = []
    for group, outcomes in completed(groups, aligner.align_all(utterances, jobs=options.workers_of(arguments))):
        members = [utterances[index] for index in group.members]
        try:
            for path in _write(group, members, [None if isinstance(k, Failure) else k for k in outcomes], arguments):
                (log.info if len(groups) == 1 else log.debug)("Wrote %s", path)
        except HsmmasrError as error:
            outcomes = [Failure(each.id, str(error)) for each in members]
        for utterance, outcome in zip(members, outcomes, strict=True):
            row: dict[str, Any] = {"id": utterance.id}
            row |= {"start": utterance.start, "speaker": utterance.speaker} if group.timed else {}
            if isinstance(outcome, Failure):
                log.error("%s", outcome.message)
                rows.append(row | {"confidence": 0.0, "failure": outcome.message})
            else:
                rows.append(row | _figures(outcome, utterance.start if group.timed else 0.0))
    failed, noun = sum("failure" in row for row in rows), "recordings" if len(groups) == len(rows) else "utterances"
    if len(utterances) > max(failed, 1):
        write_text(folder / "confidence.csv", format_csv(sorted(rows, key=lambda row: row["confidence"])))
        log.info("Aligned %d of %d %s into %s", len(utterances) - failed, len(utterances), noun, folder)
    if marked := [row["marks"] for row in rows if row.get("marks")]:
        log.info("Marked: %s", marked[0] if len(rows) == 1 else f"spans of {len(marked)} {noun}, in confidence.csv")
    return options.exit_status(len(utterances) - failed, failed)


def _write(group: Group, members: list[Utterance], found: list[Alignment | None], arguments: Namespace) -> list[Path]:
    from ..formats.atomic import inside, write_text
    from ..formats.results.document import aligned_document
    from ..formats.results.writers import texts_of

    if not any(found):
        return []
    document, folder, transcript = aligned_document(group, members, found), arguments.output, members[0].transcript
    texts = {
        inside(folder, group.name + part, SUFFIXES[form]): text
        for form in arguments.format or ["textgrid"]
        for part, text in texts_of(document, form, inside(folder, group.name, "").parent).items()
    }
    for path, text in texts.items():
        if transcript and path.exists() and path.samefile(transcript):
            raise file_error(path, "is the transcript itself and would be replaced; give another folder with -o")
        write_text(path, text)
    for utterance, alignment in zip(members, found, strict=True):
        if arguments.plot and alignment:
            _plot(alignment, utterance, inside(folder, utterance.id, ".png"))
    return list(texts)


def _figures(alignment: Alignment, offset: float) -> dict[str, Any]:
    from ..runtime.progress import some

    marks = some([f"{each.mark} {each.text} at {offset + each.start:.2f}" for each in alignment.marked])
    return {
        "confidence": alignment.confidence,
        "seconds": round(alignment.seconds, 2),
        "words": len(alignment.words),
        "marks": marks,
    }


def _plot(alignment: Alignment, utterance: Utterance, path: Path) -> None:
    from ..evaluation.plots import MAX_ROWS, ROW_SECONDS, plot_alignment
    from ..formats.audio.files import read_audio

    end = utterance.start + min(alignment.seconds, MAX_ROWS * ROW_SECONDS)
    plot_alignment(alignment, read_audio(utterance.path, utterance.start, end, channel=utterance.channel), path)
