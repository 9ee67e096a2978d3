"""Finding the index files in a corpus as it unpacks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...runtime.progress import log, some
from .lhotse import lhotse_kind
from .manifest import is_manifest, lists_transcripts

# Lists of clips whose text was voted wrong, or was never checked.
_UNCHECKED = ("invalidated", "other", "reported")


def metadata_in(folder: Path) -> Path | None:
    return next(
        (
            path
            for path in sorted(folder.glob("metadata.*"))
            if is_manifest(path) and path.is_file()
        ),
        None,
    )


def find_indices(root: Path, files: Sequence[Path]) -> list[Path]:
    """Those of the uppermost folders that have any."""
    candidates = defaultdict(list)
    for path in files:
        if is_manifest(path) or path.name == "wav.scp":
            candidates[path.parent].append(path)
    found: dict[Path, list[Path]] = {}
    for folder in sorted(candidates):
        if not any(parent in found for parent in folder.parents) and (
            own := _indices_among(candidates[folder])
        ):
            found[folder] = own
    indices = [path for own in found.values() for path in own]
    if indices:
        names = some([path.relative_to(root).as_posix() for path in indices])
        log.info(
            "%s: read through %s; name a split's file or folder to take only that", root, names
        )
    return indices


def _indices_among(paths: list[Path]) -> list[Path]:
    by_stem = {path.name.lower().partition(".")[0]: path for path in reversed(paths)}
    if only := next((path for path in paths if path.name == "wav.scp"), None):
        return [only]
    for name in ("metadata", "validated"):
        if name in by_stem and lists_transcripts(by_stem[name]):
            return [by_stem[name]]
    kinds = {path: lhotse_kind(path) for path in paths}
    for kind in ("cuts", "supervisions"):
        if kind in kinds.values():
            return [path for path in paths if kinds[path] == kind]
    return [
        path for path in paths if path.stem.lower() not in _UNCHECKED and lists_transcripts(path)
    ]
