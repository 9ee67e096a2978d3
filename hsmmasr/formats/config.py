"""Settings in a TOML file."""

from __future__ import annotations

import tomllib
from pathlib import Path

from ..config.fields import flatten
from ..config.settings import Settings
from ..errors import HsmmasrError, file_error
from .text import read_text

# TOML does not accept this as white space, and nobody can see that it is there.
_NO_BREAK_SPACE = "\u00a0"


def apply_config(settings: Settings, path: Path) -> tuple[Settings, set[str]]:
    """Return the settings with a TOML file's changes, and the dotted keys that the file sets.

    A question file that the TOML file names is looked for beside it first.
    """
    text = read_text(path).replace(_NO_BREAK_SPACE, " ")
    try:
        changes = dict(flatten(tomllib.loads(text)))
        updated = settings.updated(changes)
    except (tomllib.TOMLDecodeError, HsmmasrError, RecursionError) as error:
        raise file_error(path, str(error)) from None

    if updated.tree.questions != settings.tree.questions:
        questions_path = path.parent / updated.tree.questions
        if questions_path.is_file():
            updated = updated.updated({"tree.questions": questions_path})

    return updated, set(changes)
