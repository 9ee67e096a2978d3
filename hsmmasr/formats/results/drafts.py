"""Saving what was recognized as a file for each recording, to be corrected in Praat, ELAN or a subtitle editor."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log
from ..atomic import check_writable, inside, write_text
from ..corpora.utterance import Utterance
from .document import Group, completed, draft_document, groups_of
from .failure import Failure
from .forms import SUFFIXES
from .result import Result
from .writers import texts_of


class Drafts:
    """`output` is a file if it has a suffix and is no folder. Where it will not do, that is said before the work."""

    def __init__(self, utterances: Sequence[Utterance], form: str, output: Path | None, clock: str | None) -> None:
        self._utterances, self._form, self._output = utterances, form, output
        self._groups = groups_of(utterances, clock or "recording")
        self._is_file = output is None or (not output.is_dir() and (output.exists() or bool(output.suffix)))
        if self._is_file and len(self._groups) > 1:
            raise HsmmasrError(f"{form} holds one recording, and there are {len(self._groups)}; name a folder with -o")
        for group in self._groups:
            if path := self._path(group):
                check_writable(path)
                self._protect(path, utterances[group.members[0]])

    def _path(self, group: Group) -> Path | None:
        if self._output is None or self._is_file:
            return self._output
        return inside(self._output, group.name, SUFFIXES[self._form])

    def _protect(self, path: Path, utterance: Utterance) -> None:
        """A file beside the recording may hold days of corrections, unless the user has named it."""
        beside = None if self._is_file else utterance.path.with_suffix(path.suffix)
        for other in filter(None, (utterance.path, utterance.transcript, beside)):
            if os.path.exists(other) and path.exists() and path.samefile(other):
                raise file_error(path, "belongs to the recording and would be replaced; give another folder with -o")

    def write(self, outcomes: Iterable[Result | Failure]) -> Iterator[str | Failure]:
        """Yields the failures, and the text where there is no `output`."""
        for group, own in completed(self._groups, outcomes):
            yield from (each for each in own if isinstance(each, Failure))
            heard = {k: each for k, each in zip(group.members, own, strict=True) if isinstance(each, Result)}
            if heard:
                document = draft_document(group, [self._utterances[k] for k in heard], list(heard.values()))
                path = self._path(group)
                text = texts_of(document, self._form, path.parent if path else Path())[""]
                if path is None:
                    yield text
                else:
                    write_text(path, text)
                    log.info("Wrote %s", path)
