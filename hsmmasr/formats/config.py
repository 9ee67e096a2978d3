"""Settings in a TOML file."""

from __future__ import annotations

import tomllib
from pathlib import Path

from ..config.settings import Settings, flatten
from ..errors import HsmmasrError, file_error
from .text import read_text


def apply_config(settings: Settings, path: Path) -> tuple[Settings, set[str]]:
    """`settings` with the file's changes, and their keys. A question file is looked for beside it."""
    text = read_text(path)
    try:
        changes = dict(flatten(tomllib.loads(text.replace("\u00a0", " "))))
        changed = settings.updated(changes)
    except (tomllib.TOMLDecodeError, HsmmasrError, RecursionError) as error:
        raise file_error(path, str(error)) from None
    if (
        changed.tree.questions != settings.tree.questions
        and (path.parent / changed.tree.questions).is_file()
    ):
        changed = changed.updated({"tree.questions": path.parent / changed.tree.questions})
    return changed, set(changes)
