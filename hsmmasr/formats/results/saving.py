"""Writing results, alignments and keyword hits, for the commands and for `save_results` alike.

Each writer claims its files when it is made, so that a clash is told of before the work starts. It then
writes each result as soon as it has it. Without a path, the text goes to standard output.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from ...errors import HsmmasrError
from ...runtime.progress import log
from ...types.alignment import Alignment
from ...types.result import Failure, Hit, Result
from ...types.utterance import Utterance
from ..atomic import check_writable, inside
from ..audio.files import duration
from ..outputs import Listing, Outputs, write
from .document import Group, aligned_document, completed, draft_document, groups_of
from .forms import DRAFTS, SUFFIXES, form_of
from .hits import format_hits, marked_texts, on_clocks
from .lattice import LATTICE_SUFFIXES, lattice_texts
from .listing import result_texts
from .result import WRITERS
from .writers import texts_of

HIT_LISTS = "json", "csv"
HIT_TIERS = "textgrid", "eaf"


def write_or_print(path: Path | None, text: str) -> None:
    if path is None:
        print(text, end="", flush=True)
    else:
        write(path, text)


class ResultWriter:
    """Writes recognition results as one listing, or as a draft for each recording.

    Live audio has no `utterances`.
    """

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path | None,
        form: str | None,
        clock: str | None,
    ) -> None:
        self.form = form or form_of(path, [*WRITERS, *DRAFTS]) or "text"
        self._utterances = utterances
        self._clock = clock
        if self.form in DRAFTS:
            self._groups = groups_of(utterances, clock or "recording")
            self._paths = _file_for_each(outputs, self._groups, self.form, path)
        else:
            self._path = path and outputs.claim(path)

    def write(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        """Write the results, which come in the utterances' order, and yield the failures among them."""
        if self.form in DRAFTS:
            return self._write_drafts(outcomes)
        return self._write_listing(outcomes)

    def _write_listing(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        texts = result_texts(self._utterances, outcomes, self.form, self._clock)
        if self._path is None:
            for text in texts:
                if isinstance(text, Failure):
                    yield text
                else:
                    print(text, end="", flush=True)
            return

        with closing(Listing(self._path)) as listing:
            for text in texts:
                if isinstance(text, Failure):
                    yield text
                else:
                    listing.append(text)
            if not self._utterances and not listing.is_started and not self._path.exists():
                listing.append("")

    def _write_drafts(self, outcomes: Iterable[Result | Failure]) -> Iterator[Failure]:
        for group, group_outcomes in completed(self._groups, outcomes):
            utterances = []
            results = []
            for index, outcome in zip(group.members, group_outcomes, strict=True):
                if isinstance(outcome, Failure):
                    yield outcome
                else:
                    utterances.append(self._utterances[index])
                    results.append(outcome)
            if not results:
                continue

            document = draft_document(group, utterances, results, _seconds_of(utterances, results))
            path = self._paths[group]
            text = texts_of(document, self.form, path.parent if path else Path())[""]
            if path is None:
                print(text, end="", flush=True)
            else:
                log.info("Wrote %s", write(path, text))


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
                outputs.claim(inside(folder, utterance.id, suffix))

    def write(self, result: Result) -> None:
        if result.lattice is None:
            raise HsmmasrError(f"{result.id}: has no lattice; recognize it with lattice=True")
        for suffix, text in lattice_texts(result.id, result.lattice, self._form).items():
            write(self._outputs.claim(inside(self._folder, result.id, suffix)), text)


class AlignmentWriter:
    """Writes a file for each recording and format into a folder.

    For a single recording, `path` may instead name the one file, whose suffix then chooses the format.
    """

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path,
        forms: Sequence[str],
        clock: str | None,
    ) -> None:
        self.groups = groups_of(utterances, clock)
        self._outputs = outputs
        self._utterances = utterances

        named_form = form_of(path, SUFFIXES)
        is_file = named_form and len(self.groups) == 1 and len(forms) <= 1
        self._file = path if is_file else None
        self._forms = list(forms) or [named_form if named_form and is_file else "textgrid"]
        self.folder = path.parent if is_file else path

        check_writable(self._file or inside(self.folder, "alignment", ""))
        for group in self.groups:
            for form in self._forms:
                self._claim(group, form, "")

    def write(self, group: Group, outcomes: Sequence[Alignment | Failure]) -> list[Path]:
        """Write the files of one recording, from the outcomes of its utterances, and return their paths."""
        alignments = [outcome if isinstance(outcome, Alignment) else None for outcome in outcomes]
        if not any(alignments):
            return []

        document = aligned_document(
            group, [self._utterances[index] for index in group.members], alignments
        )
        paths = []
        for form in self._forms:
            folder = self._claim(group, form, "").parent
            for speaker_part, text in texts_of(document, form, folder).items():
                paths.append(write(self._claim(group, form, speaker_part), text))
        return paths

    def _claim(self, group: Group, form: str, speaker_part: str) -> Path:
        if self._file:
            return self._outputs.claim(self._file.with_stem(self._file.stem + speaker_part))
        return self._outputs.claim(inside(self.folder, group.name + speaker_part, SUFFIXES[form]))


class HitWriter:
    """Writes keyword hits as one list, or as a tier for each recording."""

    def __init__(
        self,
        outputs: Outputs,
        utterances: Sequence[Utterance],
        path: Path | None,
        form: str | None,
        clock: str | None,
    ) -> None:
        self._form = form or form_of(path, HIT_LISTS + HIT_TIERS) or "json"
        self._utterances = utterances
        if self._form in HIT_TIERS:
            self._groups = groups_of(utterances, "recording")
            self._paths = _file_for_each(outputs, self._groups, self._form, path)
        else:
            self._groups = groups_of(utterances, clock)
            self._path = path and outputs.claim(path)

    def write(self, hits: Sequence[Hit]) -> None:
        placed = on_clocks(hits, self._utterances, self._groups)
        if self._form in HIT_LISTS:
            write_or_print(self._path, format_hits([hit for _, hit in placed], self._form))
            return
        for path, text in marked_texts(placed, self._utterances, self._paths, self._form):
            write_or_print(path, text)


def _file_for_each(
    outputs: Outputs, groups: Sequence[Group], form: str, path: Path | None
) -> dict[Group, Path | None]:
    """Claim a file for each recording. `path` is that file itself if it has a suffix and is no folder."""
    if path is not None and (path.is_dir() or not (path.exists() or path.suffix)):
        return {group: outputs.claim(inside(path, group.name, SUFFIXES[form])) for group in groups}

    if len(groups) > 1:
        raise HsmmasrError(
            f"{form} holds one recording, and there are {len(groups)}; name a folder with -o"
        )
    return {group: path and outputs.claim(path) for group in groups}


def _seconds_of(utterances: Sequence[Utterance], results: Sequence[Result]) -> float:
    """Return the length of the recording. Results of samples from Python have no file, and end with their words."""
    if utterances[0].path.exists():
        return duration(utterances[0].path)
    pairs = zip(utterances, results, strict=True)
    return max(
        (utterance.start + word.end for utterance, result in pairs for word in result.words),
        default=1.0,
    )
