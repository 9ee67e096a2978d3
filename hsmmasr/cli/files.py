"""The files that a command line names: expanding wildcards, and keeping outputs off inputs."""

from __future__ import annotations

import glob
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError

if TYPE_CHECKING:
    from ..formats.outputs import Outputs

# The arguments that name what is written. Every other path is an input.
_OUTPUT_ARGUMENTS = frozenset(
    {"output", "plot", "guesses", "save_index", "lattices", "openfst", "work"}
)
# These name folders that may be the same as another output.
_SHAREABLE_OUTPUTS = frozenset({"work", "lattices"})


def expand_wildcards(arguments: Namespace) -> None:
    """Replace patterns such as `*.wav` by the files that match, since Windows's shells do not."""
    for name, value in vars(arguments).items():
        if name in _OUTPUT_ARGUMENTS:
            continue

        if isinstance(value, Path):
            matches = _matching_paths(value)
            if len(matches) > 1:
                raise HsmmasrError(
                    f"{value}: matches {len(matches)} files, and one file or a folder is needed"
                )
            setattr(arguments, name, matches[0])
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            matches = []
            for pattern in value:
                matches += _matching_paths(pattern)
            setattr(arguments, name, matches)


def guarded_outputs(arguments: Namespace, *, may_replace: str = "") -> Outputs:
    """Return the `Outputs` of a command, which refuse to overwrite any input that it names.

    `may_replace` is the name of an input argument that may be overwritten all the same.
    """
    from ..formats.outputs import Outputs

    input_paths = []
    output_paths = []
    for name, path in _path_arguments(arguments):
        if name in _OUTPUT_ARGUMENTS:
            if name not in _SHAREABLE_OUTPUTS:
                output_paths.append(os.path.realpath(path))
        elif name != may_replace:
            input_paths.append(path)

    if len(set(output_paths)) < len(output_paths):
        raise HsmmasrError("two outputs have the same name")
    return Outputs(input_paths)


def check_output_spares_corpora(
    arguments: Namespace, output: Path, *corpora: Path | None, other_inputs: Iterable[Path] = ()
) -> None:
    """Refuse an output that cannot be written, or would replace an input or a file of the corpora.

    This is for commands that leave the reading of their corpora to a public function.
    `other_inputs` are files that the command reads although its arguments do not name them.
    """
    outputs = guarded_outputs(arguments)
    for path in other_inputs:
        outputs.protect(path)

    # Only a file that exists can belong to a corpus, so the corpora are seldom read here.
    if output.exists():
        from ..formats.corpora.corpus import read_corpus
        from ..formats.corpora.sphinx import dictionary_beside
        from ..runtime.progress import silenced

        tiers = getattr(arguments, "tier", ())
        for corpus in corpora:
            if corpus is None:
                continue
            # The command will read the corpus again, and report its faults then.
            with silenced(), suppress(HsmmasrError):
                outputs.read(partial(read_corpus, corpus, tiers=tiers))
                outputs.protect(dictionary_beside(corpus))

    outputs.claim(output)


def _path_arguments(arguments: Namespace) -> Iterator[tuple[str, Path]]:
    """Yield each path on the command line, with the name of its argument."""
    for name, value in vars(arguments).items():
        items = value if isinstance(value, list) else [value]
        for item in items:
            if isinstance(item, Path):
                yield name, item


def _matching_paths(pattern: Path) -> list[Path]:
    """Return the paths that match a pattern, or the pattern itself if it exists or none match."""
    text = os.fspath(pattern)
    has_wildcards = any(character in text for character in "*?[")
    if os.path.lexists(text) or not has_wildcards:
        return [pattern]

    # Brackets are first taken as a part of the name, and only then as a set of characters.
    names = glob.glob(text.replace("[", "[[]"), recursive=True)
    if not names:
        names = glob.glob(text, recursive=True)
    return [Path(name) for name in sorted(names)] or [pattern]
