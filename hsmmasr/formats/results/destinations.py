"""Where the files go that hold one recording each."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from ...errors import HsmmasrError, file_error
from ..atomic import check_writable, inside
from ..corpora.utterance import Utterance
from .document import Group
from .forms import SUFFIXES


def destinations(
    groups: Sequence[Group], utterances: Sequence[Utterance], form: str, output: Path | None
) -> dict[Group, Path | None]:
    """`output` is a file if it has a suffix and is no folder. Where it will not do, that is said before the work."""
    is_file = output is None or (not output.is_dir() and (output.exists() or bool(output.suffix)))
    if is_file and len(groups) > 1:
        raise HsmmasrError(f"{form} holds one recording, and there are {len(groups)}; name a folder with -o")
    paths = {
        group: inside(output, group.name, SUFFIXES[form]) if output and not is_file else output for group in groups
    }
    for group, path in paths.items():
        if path:
            check_writable(path)
            _protect(path, utterances[group.members[0]], named=is_file)
    return paths


def _protect(path: Path, utterance: Utterance, *, named: bool) -> None:
    """A file beside the recording may hold days of corrections, unless the user has named it."""
    beside = None if named else utterance.path.with_suffix(path.suffix)
    for other in filter(None, (utterance.path, utterance.transcript, beside)):
        if os.path.exists(other) and path.exists() and path.samefile(other):
            raise file_error(path, "belongs to the recording and would be replaced; give another folder with -o")
