"""Finding the index files in a published corpus, as it unpacks.

    metadata.csv                              LJSpeech, and Hugging Face's audiofolder
    en/validated.tsv, en/other.tsv, ...       Common Voice
    data/train/wav.scp, data/test/wav.scp     Kaldi
    manifests/cuts_train.jsonl.gz             Lhotse

A corpus with several splits has an index for each, and all of them are read.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...runtime.progress import abridged_list, log
from .lhotse import lhotse_kind
from .manifest import is_manifest, lists_transcripts

# An index of one of these names lists the whole corpus, so the splits beside it add nothing.
_COMPLETE_INDEX_NAMES = ("metadata", "validated")
# Common Voice's lists of clips whose text was voted wrong, or was never checked.
_UNCHECKED_INDEX_NAMES = ("invalidated", "other", "reported")


def metadata_in(folder: Path) -> Path | None:
    """Return the folder's manifest with a name such as `metadata.csv`, if it has one."""
    for path in sorted(folder.glob("metadata.*")):
        if is_manifest(path) and path.is_file():
            return path
    return None


def find_indices(root: Path, files: Sequence[Path]) -> list[Path]:
    """Return the index files of the uppermost folders that have any, and announce them."""
    candidates = defaultdict(list)
    for path in files:
        if is_manifest(path) or path.name == "wav.scp":
            candidates[path.parent].append(path)

    indices = []
    indexed_folders: set[Path] = set()
    for folder in sorted(candidates):
        if not indexed_folders.isdisjoint(folder.parents):
            continue
        if folder_indices := _choose_indices(candidates[folder]):
            indices += folder_indices
            indexed_folders.add(folder)

    if indices:
        names = abridged_list([path.relative_to(root).as_posix() for path in indices])
        log.info(
            "%s: read through %s; name a split's file or folder to take only that", root, names
        )
    return indices


def _choose_indices(paths: list[Path]) -> list[Path]:
    """Return those of one folder's candidates that together list its corpus."""
    for path in paths:
        if path.name == "wav.scp":
            return [path]

    for name in _COMPLETE_INDEX_NAMES:
        named = [path for path in paths if path.name.lower().partition(".")[0] == name]
        if named and lists_transcripts(named[0]):
            return named[:1]

    # Lhotse's cuts repeat its supervisions, so only one of the two kinds is read.
    kinds = {path: lhotse_kind(path) for path in paths}
    for kind in ("cuts", "supervisions"):
        if kind in kinds.values():
            return [path for path in paths if kinds[path] == kind]

    return [
        path
        for path in paths
        if path.stem.lower() not in _UNCHECKED_INDEX_NAMES and lists_transcripts(path)
    ]
