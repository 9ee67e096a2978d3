"""Writing results, alignments, keyword hits and turns, for the commands and for `save_results`.

Each writer claims its files when it is made, so that a clash is reported before the work starts.
It then writes each result as soon as it has it. Without a path, the text goes to standard output.

The writers share these arguments:

- `outputs` guards the user's inputs, and grants the paths to write to.
- `utterances` is the corpus, in the order in which its outcomes will come.
- `form` is the format. If it is None, the suffix of `path` chooses one.
- `clock` says what times count from; see `group_utterances`.
- `line_width` is the most characters in a line of a subtitle.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from ...errors import HsmmasrError
from ...runtime.progress import log
from ...types.alignment import Alignment
from ...types.diarization import Diarization
from ...types.result import Failure, Hit, Result
from ...types.utterance import Utterance
from ..atomic import check_writable, path_for_id
from ..audio.files import read_duration
from ..outputs import GrowingOutput, Outputs, write_output
from .diarization import format_turn_list, format_turn_tiers
from .document import aligned_document, draft_document
from .forms import (
    ALIGNMENT_FORMS,
    DRAFT_FORMS,
    FORM_SUFFIXES,
    LINE_WIDTH,
    TABLE_FORM,
    TURN_FORMS,
    TURN_LIST_FORMS,
    form_from_suffix,
)
from .groups import UtteranceGroup, completed_groups, group_utterances, shift_segments
from .hits import format_hit_list, format_hit_tiers, place_hits
from .lattice import LATTICE_SUFFIXES, format_lattice
from .listing import format_listing
from .page.contents import format_hit_page
from .result import RESULT_FORMATTERS
from .writers import format_document

# The formats that list all keyword hits in one file, and those with a file for each recording.
HIT_LIST_FORMS = ("json", "csv", "html")
HIT_TIER_FORMS = ("textgrid", "eaf")
_TABLE_NAME = "phones.csv"
# No screen holds a longer line of a subtitle.
_MAX_LINE_WIDTH = 500


def write_or_print(path: Path | None, text: str) -> None:
    """Write text to a file, or to standard output if there is no path."""
    if path is None:
        _print(text)
    else:
        write_output(path, text)


class ResultWriter:
    """Writes recognition results as one listing, or as a draft for each recording.

    Live audio has no `utterances`.

    Attributes:
        form: The format that is written.
    """

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path | None,
        form: str | None,
        clock: str | None,
        line_width: int = LINE_WIDTH,
    ) -> None:
        self._line_width = _checked_line_width(line_width)
        self.form = form or form_from_suffix(path, [*RESULT_FORMATTERS, *DRAFT_FORMS]) or "text"
        self._utterances = utterances
        self._clock = clock

        if self.form in DRAFT_FORMS:
            self._groups = group_utterances(utterances, clock or "recording")
            self._draft_paths = _claim_file_per_group(outputs, self._groups, self.form, path)
        else:
            self._listing_path = _claim_if_named(outputs, path)

    def write(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        """Write the results among the outcomes, and yield the failures.

        Writing proceeds only as the returned iterator is consumed.
        """
        if self.form in DRAFT_FORMS:
            return self._write_drafts(outcomes)
        return self._write_listing(outcomes)

    def _write_listing(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        pieces = format_listing(self._utterances, outcomes, self.form, self._clock)
        yield from _write_growing(self._listing_path, pieces)

        # Live audio without any speech still leaves a file, though it replaces none.
        is_live = not self._utterances
        if is_live and self._listing_path and not self._listing_path.exists():
            write_output(self._listing_path, "")

    def _write_drafts(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        for group, group_outcomes in completed_groups(self._groups, outcomes):
            utterances = []
            results = []
            for index, outcome in zip(group.members, group_outcomes, strict=True):
                if isinstance(outcome, Failure):
                    yield outcome
                else:
                    utterances.append(self._utterances[index])
                    results.append(outcome)

            if results:
                self._write_draft(group, utterances, results)

    def _write_draft(
        self, group: UtteranceGroup, utterances: Sequence[Utterance], results: Sequence[Result]
    ) -> None:
        seconds = _recording_seconds(utterances, results)
        document = draft_document(group, utterances, results, seconds)

        path = self._draft_paths[group]
        (text,) = format_document(document, self.form, _folder_of(path), self._line_width).values()
        if path is None:
            _print(text)
        else:
            written_path = write_output(path, text)
            log.info("Wrote %s", written_path)


class LatticeWriter:
    """Writes each result's lattice into a folder."""

    def __init__(
        self, outputs: Outputs, utterances: Sequence[Utterance], folder: Path, form: str
    ) -> None:
        self._outputs = outputs
        self._folder = folder
        self._form = form

        for utterance in utterances:
            for suffix in LATTICE_SUFFIXES[form]:
                self._claim(utterance.id, suffix)

    def write(self, result: Result) -> None:
        """Write the files of one result, which must have a lattice."""
        if result.lattice is None:
            raise HsmmasrError(f"{result.id}: has no lattice; recognize it with lattice=True")

        for suffix, text in format_lattice(result.id, result.lattice, self._form).items():
            write_output(self._claim(result.id, suffix), text)

    def _claim(self, utterance_id: str, suffix: str) -> Path:
        return self._outputs.claim(path_for_id(self._folder, utterance_id, suffix))


class AlignmentWriter:
    """Writes a file for each recording and each of the `forms` into the folder `path`.

    For a single recording, `path` may instead name the one file. Its suffix then chooses the
    format if `forms` is empty. Otherwise the default is TextGrid. The table of phones is one file
    for any number of recordings.

    Attributes:
        groups: The utterances that share a file. Each group is passed to `write` in turn.
        folder: The folder that the files go into.
        table_path: Where the caller is to write the table of phones, if that was asked for.
    """

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path,
        forms: Sequence[str],
        clock: str | None,
        line_width: int = LINE_WIDTH,
    ) -> None:
        self._line_width = _checked_line_width(line_width)
        self.groups = group_utterances(utterances, clock)
        self._outputs = outputs
        self._utterances = utterances

        suffix_form = form_from_suffix(path, ALIGNMENT_FORMS)
        given_forms = list(forms)
        forms = given_forms or [suffix_form or "textgrid"]
        fits_one_file = len(self.groups) == 1 or forms == [TABLE_FORM]
        self._single_file: Path | None = None
        if suffix_form and fits_one_file and len(forms) == 1:
            self._single_file = path
            self.folder = path.parent
            check_writable(path)
        else:
            forms = given_forms or ["textgrid"]
            self.folder = path
            # Any name will do to check the folder.
            check_writable(path_for_id(path, "alignment", ""))

        self._forms = [form for form in forms if form != TABLE_FORM]
        self.table_path = None
        if TABLE_FORM in forms:
            self.table_path = outputs.claim(self._single_file or path / _TABLE_NAME)
        for group in self.groups:
            for form in self._forms:
                self._claim(group, form)

    def write(self, group: UtteranceGroup, outcomes: Sequence[Alignment | Failure]) -> list[Path]:
        """Write a group's files from the outcomes of its utterances, and return their paths.

        Nothing is written if every utterance has failed.
        """
        alignments = [outcome if isinstance(outcome, Alignment) else None for outcome in outcomes]
        if not any(alignments) or not self._forms:
            return []

        utterances = [self._utterances[index] for index in group.members]
        document = aligned_document(group, utterances, alignments)

        written_paths = []
        for form in self._forms:
            folder = self._claim(group, form).parent
            texts = format_document(document, form, folder, self._line_width)
            for name_ending, text in texts.items():
                path = self._claim(group, form, name_ending)
                written_paths.append(write_output(path, text))
        return written_paths

    def _claim(self, group: UtteranceGroup, form: str, name_ending: str = "") -> Path:
        """Claim one of a group's files. `name_ending` tells apart the files of its speakers."""
        if self._single_file is not None:
            path = self._single_file.with_stem(self._single_file.stem + name_ending)
        else:
            path = path_for_id(self.folder, group.name + name_ending, FORM_SUFFIXES[form])
        return self._outputs.claim(path)


class HitWriter:
    """Writes keyword hits as one list, or as a file with a tier for each recording."""

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path | None,
        form: str | None,
        clock: str | None,
    ) -> None:
        self._form = form or form_from_suffix(path, HIT_LIST_FORMS + HIT_TIER_FORMS) or "json"
        self._utterances = utterances

        if self._form in HIT_TIER_FORMS:
            self._groups = group_utterances(utterances, "recording")
            self._tier_paths = _claim_file_per_group(outputs, self._groups, self._form, path)
        else:
            self._groups = group_utterances(utterances, clock)
            self._list_path = _claim_if_named(outputs, path)

    def write(self, hits: Sequence[Hit]) -> None:
        """Write all the hits of a search."""
        placed = place_hits(hits, self._utterances, self._groups)
        if self._form == "html":
            write_or_print(self._list_path, format_hit_page(hits, self._utterances))
        elif self._form in HIT_LIST_FORMS:
            text = format_hit_list([hit for _, hit in placed], self._form)
            write_or_print(self._list_path, text)
        else:
            self._write_tiers(placed)

    def _write_tiers(self, placed: Sequence[tuple[UtteranceGroup, Hit]]) -> None:
        """Write a file for each recording with a hit, and for a lone recording in any case."""
        hits_by_group: dict[UtteranceGroup, list[Hit]] = {}
        if len(self._groups) == 1:
            hits_by_group[self._groups[0]] = []
        for group, hit in placed:
            hits_by_group.setdefault(group, []).append(hit)

        for group, hits in hits_by_group.items():
            audio = self._utterances[group.members[0]].path
            path = self._tier_paths[group]
            write_or_print(path, format_hit_tiers(hits, self._form, audio, _folder_of(path)))


class DiarizationWriter:
    """Writes who speaks when as one list, or as a file of tiers for each recording.

    Times count from the start of the audio file.
    """

    def __init__(
        self, outputs: Outputs, recordings: Sequence[Utterance], path: Path | None, form: str | None
    ) -> None:
        self._form = form or form_from_suffix(path, TURN_FORMS) or "rttm"
        self._recordings = recordings

        if self._form in TURN_LIST_FORMS:
            self._list_path = _claim_if_named(outputs, path)
        else:
            groups = group_utterances(recordings, "utterance")
            paths = _claim_file_per_group(outputs, groups, self._form, path)
            self._tier_paths = {group.id: path for group, path in paths.items()}

    def write(self, outcomes: Iterable[Diarization | Failure]) -> Iterator[Failure]:
        """Write the diarizations among the outcomes as it is iterated, and yield the failures."""
        pieces = map(self._text_of, self._recordings, outcomes)
        if self._form in TURN_LIST_FORMS:
            yield from _write_growing(self._list_path, pieces)
            return

        for recording, piece in zip(self._recordings, pieces, strict=True):
            path = self._tier_paths[recording.id]
            if isinstance(piece, Failure):
                yield piece
            elif path is None:
                _print(piece)
            else:
                log.info("Wrote %s", write_output(path, piece))

    def _text_of(self, recording: Utterance, outcome: Diarization | Failure) -> str | Failure:
        if isinstance(outcome, Failure):
            return outcome

        turns = shift_segments(outcome.turns, recording.start)
        diarization = Diarization(outcome.id, turns)
        if self._form in TURN_LIST_FORMS:
            return format_turn_list(diarization, self._form)

        # Samples that came from Python have no file, so the recording ends with its last turn.
        seconds = max((turn.end for turn in turns), default=1.0)
        if recording.path.exists():
            seconds = read_duration(recording.path)
        folder = _folder_of(self._tier_paths[recording.id])
        return format_turn_tiers(diarization, self._form, recording.path, seconds, folder)


def _checked_line_width(width: int) -> int:
    if not 1 <= width <= _MAX_LINE_WIDTH:
        raise HsmmasrError(f"the line width must be from 1 to {_MAX_LINE_WIDTH}, not {width}")
    return width


def _claim_if_named(outputs: Outputs, path: Path | None) -> Path | None:
    return None if path is None else outputs.claim(path)


def _claim_file_per_group(
    outputs: Outputs, groups: Sequence[UtteranceGroup], form: str, path: Path | None
) -> dict[UtteranceGroup, Path | None]:
    """Claim a file for each group in the folder `path`.

    If there is only one group, `path` may instead be its file, or None for standard output.
    """
    if path is not None and _names_a_folder(path):
        suffix = FORM_SUFFIXES[form]
        return {group: outputs.claim(path_for_id(path, group.name, suffix)) for group in groups}

    if len(groups) > 1:
        raise HsmmasrError(
            f"{form} holds one recording, and there are {len(groups)}; name a folder with -o"
        )
    return {group: _claim_if_named(outputs, path) for group in groups}


def _names_a_folder(path: Path) -> bool:
    """Return whether a path is a folder or, if it does not exist yet, has no suffix."""
    return path.is_dir() if path.exists() else not path.suffix


def _folder_of(path: Path | None) -> Path:
    """Return the folder of an output. For standard output, that is the working folder."""
    return Path() if path is None else path.parent


def _print(text: str) -> None:
    print(text, end="", flush=True)


def _write_growing(path: Path | None, pieces: Iterable[str | Failure]) -> Iterator[Failure]:
    """Add each text among the pieces to a file or to standard output, and yield the failures."""
    if path is None:
        yield from _write_texts(pieces, _print)
    else:
        with closing(GrowingOutput(path)) as output:
            yield from _write_texts(pieces, output.append)


def _write_texts(
    pieces: Iterable[str | Failure], write: Callable[[str], None]
) -> Iterator[Failure]:
    """Pass each text among the pieces to `write`, and yield the failures."""
    for piece in pieces:
        if isinstance(piece, Failure):
            yield piece
        else:
            write(piece)


def _recording_seconds(utterances: Sequence[Utterance], results: Sequence[Result]) -> float:
    """Return the duration of the recording that these utterances are from."""
    if utterances[0].path.exists():
        return read_duration(utterances[0].path)

    # Samples that came from Python have no file, so the recording ends with its last word.
    word_ends: list[float] = []
    for utterance, result in zip(utterances, results, strict=True):
        word_ends += [utterance.start + word.end for word in result.words]
    return max(word_ends, default=1.0)
