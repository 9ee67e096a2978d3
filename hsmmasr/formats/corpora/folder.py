"""Folders of audio with same-named text files. Subfolders are speakers."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter
from pathlib import Path

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log, some
from ..text import read_text
from ..transcripts.labels import parse_timed_labels
from ..transcripts.textgrid import find_tier, read_textgrid
from .utterance import AUDIO_SUFFIXES, UNREADABLE_SUFFIXES, Utterance, make_id, split_words

_TEXT_SUFFIXES = (".txt", ".lab", ".textgrid")


def read_folder(root: Path, *, transcripts: bool) -> list[Utterance]:
    """An id is the file's base name, or its path below `root` where base names repeat."""
    files = _walk(root)
    recordings = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES + UNREADABLE_SUFFIXES]
    texts = {(_stem(path), path.suffix.lower()): path for path in files} if transcripts else {}
    stems = Counter(path.stem for path in recordings)
    paths = Counter(_stem(path) for path in recordings)
    utterances = []
    for path in recordings:
        relative = path.relative_to(root)
        longer = relative if paths[_stem(path)] > 1 else relative.with_suffix("")
        text = next((texts[key] for suffix in _TEXT_SUFFIXES if (key := (_stem(path), suffix)) in texts), None)
        utterances.append(
            Utterance(
                make_id(path.stem if stems[path.stem] == 1 else longer.as_posix()),
                path,
                _usable_transcript(text) if text else None,
                relative.parts[0] if len(relative.parts) > 1 else None,
                transcript=text,
            )
        )
    spoken = {_stem(path) for path in recordings}
    if recordings and (
        orphans := [
            str(path) for (stem, suffix), path in texts.items() if suffix in _TEXT_SUFFIXES and stem not in spoken
        ]
    ):
        log.warning("%d text files have no audio of the same name: %s", len(orphans), some(orphans, 5))
    return utterances


def transcript_beside(audio: Path) -> Path | None:
    candidates = (
        audio.with_suffix(form) for suffix in (*_TEXT_SUFFIXES, ".TextGrid") for form in (suffix, suffix.upper())
    )
    return next(filter(Path.is_file, candidates), None)


def _usable_transcript(path: Path) -> tuple[str, ...] | None:
    """One bad file must not cost the others their results."""
    try:
        return read_transcript(path)
    except HsmmasrError as error:
        log.warning("%s", error)
        return None


def read_transcript(path: Path) -> tuple[str, ...]:
    """Plain text, timed labels, or a TextGrid's tier of words, else its first."""
    if path.suffix.lower() == ".textgrid":
        tiers = read_textgrid(path)
        tier = find_tier(tiers, "word", "trans", "text", "orth", "sent") or next(iter(tiers.values()), [])
        return split_words(" ".join(each.text for each in tier))
    text = read_text(path)
    labels = parse_timed_labels(text) if path.suffix.lower() == ".lab" else None
    return split_words(text if labels is None else " ".join(label.text for label in labels))


def _stem(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path.with_suffix("")))


def _walk(root: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise file_error(error.filename, error)

    files, seen = [], set()
    for folder, subfolders, names in os.walk(root, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__MACOSX")))
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files
