"""Saving what was recognized as a file for each recording, to be corrected in Praat, ELAN or a subtitle editor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...runtime.progress import log
from ..atomic import write_text
from ..corpora.utterance import Utterance
from .destinations import destinations
from .document import completed, draft_document, groups_of
from .failure import Failure
from .result import Result
from .writers import texts_of


class Drafts:
    def __init__(self, utterances: Sequence[Utterance], form: str, output: Path | None, clock: str | None) -> None:
        self._utterances, self._form = utterances, form
        self._groups = groups_of(utterances, clock or "recording")
        self._paths = destinations(self._groups, utterances, form, output)

    def write(self, outcomes: Iterable[Result | Failure]) -> Iterator[str | Failure]:
        """Yields the failures, and the text where there is no `output`."""
        for group, own in completed(self._groups, outcomes):
            yield from (each for each in own if isinstance(each, Failure))
            heard = {k: each for k, each in zip(group.members, own, strict=True) if isinstance(each, Result)}
            if heard:
                document = draft_document(group, [self._utterances[k] for k in heard], list(heard.values()))
                path = self._paths[group]
                text = texts_of(document, self._form, path.parent if path else Path())[""]
                if path is None:
                    yield text
                else:
                    write_text(path, text)
                    log.info("Wrote %s", path)
