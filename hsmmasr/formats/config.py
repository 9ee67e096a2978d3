"""Settings in a TOML file."""

from __future__ import annotations

import tomllib
from pathlib import Path

from ..errors import HsmmasrError, file_error
from ..settings import Settings
from .text import read_text


def apply_config(settings: Settings, path: Path) -> Settings:
    """`settings` with the file's changes. A question file is looked for beside it."""
    text = read_text(path)
    try:
        changed = settings.updated(tomllib.loads(text.replace("\u00a0", " ")))
    except (tomllib.TOMLDecodeError, HsmmasrError, RecursionError) as error:
        raise file_error(path, str(error)) from None
    if changed.tree.questions != settings.tree.questions and (path.parent / changed.tree.questions).is_file():
        return changed.updated({"tree.questions": path.parent / changed.tree.questions})
    return changed
