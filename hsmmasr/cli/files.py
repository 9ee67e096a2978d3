"""The files that a command line names: its wildcards, its inputs and its outputs."""

from __future__ import annotations

import glob
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError

if TYPE_CHECKING:
    from ..formats.outputs import Outputs

# The arguments that name what is written. Every other path is an input.
_WRITTEN = frozenset({"output", "plot", "guesses", "save_index", "lattices", "openfst", "work"})


def expand_wildcards(arguments: Namespace) -> None:
    """Replace patterns such as `*.wav` by the files that match, since Windows's shells do not."""
    for name, value in vars(arguments).items():
        if name in _WRITTEN:
            continue

        if isinstance(value, Path):
            first, *others = _matches(value)
            if others:
                raise HsmmasrError(
                    f"{value}: matches {1 + len(others)} files, and one file or a folder is needed"
                )
            setattr(arguments, name, first)
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            setattr(arguments, name, [match for path in value for match in _matches(path)])


def outputs_of(arguments: Namespace, *, may_replace: str = "") -> Outputs:
    """Return the command's outputs, which refuse every input but the argument `may_replace`."""
    from ..formats.outputs import Outputs

    written = [
        os.path.realpath(path)
        for name, path in _paths(arguments)
        if name in _WRITTEN - {"work", "lattices"}
    ]
    if len(set(written)) < len(written):
        raise HsmmasrError("two outputs have the same name")
    return Outputs(
        path for name, path in _paths(arguments) if name not in _WRITTEN and name != may_replace
    )


def claim_apart_from(arguments: Namespace, output: Path, *corpora: Path | None) -> Path:
    """Claim the output of a command that reads its corpora only as part of the work."""
    outputs = outputs_of(arguments)
    if output.exists():
        from functools import partial

        from ..formats.corpora.corpus import read_corpus
        from ..formats.corpora.sphinx import dictionary_beside
        from ..runtime.progress import silenced

        for corpus in filter(None, corpora):
            with (
                silenced(),
                suppress(HsmmasrError),
            ):  # The work will read it again, and report its faults.
                outputs.read(partial(read_corpus, corpus, tiers=arguments.tier))
                outputs.protect(dictionary_beside(corpus))
    return outputs.claim(output)


def _paths(arguments: Namespace) -> Iterator[tuple[str, Path]]:
    for name, value in vars(arguments).items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Path):
                yield name, item


def _matches(pattern: Path) -> list[Path]:
    """Return the path itself if it exists or matches nothing. Brackets are first taken as a part of the name."""
    text = os.fspath(pattern)
    if os.path.lexists(text) or not {"*", "?", "["} & set(text):
        return [pattern]
    names = glob.glob(text.replace("[", "[[]"), recursive=True) or glob.glob(text, recursive=True)
    return [Path(name) for name in sorted(names)] or [pattern]
