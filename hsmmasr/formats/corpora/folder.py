"""Folders of recordings with same-named transcripts. Subfolders are speakers."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log, some
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..audio.media_types import AUDIO_SUFFIXES, is_media
from ..selection import Selection
from ..text import read_lines, read_text
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import REFUSED_SUFFIXES
from .recording import TRANSCRIPT_SUFFIXES, linked_recording, transcribed
from .utterance import make_id, with_distinct_ids

SPLIT = re.compile(r"(train(ing)?|dev|test|valid|validation|val|eval)([-_.\d].*)?", re.IGNORECASE)
_MICROPHONE = re.compile(r"_mic\d$")
# What follows the recording's name in `talk.en.vtt` or `clip.normalized.txt`.
_QUALIFIER = re.compile(r"\.([a-z]{2,3}(-\w+)?|normalized|original)$")


def read_folder(
    root: Path,
    files: Sequence[Path],
    recordings: Sequence[Path],
    selection: Selection,
    *,
    transcripts: bool,
) -> list[Utterance]:
    """An id is the file's base name, or its path below `root` where base names repeat."""
    utterances = untranscribed(root, recordings)
    if splits := sorted(
        {
            part
            for each in recordings
            for part in each.relative_to(root).parts[:-1]
            if _is_split(part)
        }
    ):
        log.info("%s: all its splits are taken: %s; name a folder to take one", root, some(splits))
    if not transcripts or not recordings:
        return utterances
    texts = [path for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES]
    own = _transcripts_of(recordings, texts)
    orphans = sorted(set(texts) - {path for paths in own.values() for path in paths})
    listed = _listed(orphans, [each for each in recordings if each not in own])
    if doubles := [f"{paths[0]}, not {paths[1].name}" for paths in own.values() if len(paths) > 1]:
        log.warning(
            "%d recordings have several transcripts; read is %s", len(doubles), some(doubles, 5)
        )
    unused = set(orphans) - {path for path, _ in listed.values()}
    if left := [
        str(each) for each in sorted(unused) if each.suffix.lower() not in (".csv", ".tsv")
    ]:
        log.warning("%d text files have no audio of the same name: %s", len(left), some(left, 5))
    found = []
    for each in utterances:
        if each.path in own:
            found += _usable(each, own[each.path][0], selection)
        else:
            found.append(replace(each, words=listed[each.path][1]) if each.path in listed else each)
    return found


def untranscribed(root: Path, recordings: Sequence[Path]) -> list[Utterance]:
    stems, paths = Counter(path.stem for path in recordings), Counter(map(_stem, recordings))
    relative, utterances = [path.relative_to(root) for path in recordings], []
    for path, name, speaker in zip(recordings, relative, _speakers(relative), strict=True):
        longer = name if paths[_stem(path)] > 1 else name.with_suffix("")
        utterances.append(
            Utterance(
                make_id(path.stem if stems[path.stem] == 1 else longer.as_posix()),
                path,
                None,
                speaker,
            )
        )
    return with_distinct_ids(utterances)


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Without videos whose sound lies beside them, and without further microphones on the same speech."""
    media = [path for path in files if is_media(path)]
    plain = {_stem(path) for path in media if path.suffix.lower() in AUDIO_SUFFIXES}
    first: dict[str, Path] = {}
    copies = {
        path
        for path in media
        if (path.suffix.lower() not in AUDIO_SUFFIXES and _stem(path) in plain)
        or (
            _MICROPHONE.search(path.stem)
            and first.setdefault(_MICROPHONE.sub("", _stem(path)), path) != path
        )
    }
    # A microphone's recording with a transcript of its own may hold another speaker.
    copies -= {
        path
        for path in copies
        if _MICROPHONE.search(path.stem) and transcript_beside(path, quiet=True)
    }
    if copies:
        names = some(sorted(map(str, copies)), 5)
        log.warning(
            "%d files are left out as second copies of the recordings beside them: %s",
            len(copies),
            names,
        )
    return [path for path in media if path not in copies]


def has_transcripts_beside(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    stems = set(map(_stem, recordings))
    return any(
        path.suffix.lower() in TRANSCRIPT_SUFFIXES and _stem(path) in stems for path in files
    )


def transcript_beside(audio: Path, *, quiet: bool = False) -> Path | None:
    forms = [
        (suffix, suffix.upper(), suffix.replace("textgrid", "TextGrid"))
        for suffix in TRANSCRIPT_SUFFIXES
    ]
    found = [
        path
        for each in forms
        if (path := next(filter(Path.is_file, map(audio.with_suffix, each)), None))
    ]
    if len(found) > 1 and not quiet:
        log.warning(
            "%s has several transcripts; read is %s, not %s", audio, found[0].name, found[1].name
        )
    return next(iter(found), None)


def _is_split(name: str) -> bool:
    return bool(SPLIT.fullmatch(name))


def _speakers(paths: Sequence[Path]) -> list[str | None]:
    """The folder that the file's name starts with, or else the first below splits and those that all files share."""
    folders = [tuple(part for part in path.parts[:-1] if not _is_split(part)) for path in paths]
    shared = 0
    while (
        all(len(each) > shared + 1 for each in folders)
        and len({each[shared] for each in folders}) == 1
    ):
        shared += 1
    names = [
        next((part for part in each if re.match(f"{re.escape(part)}[-_]", path.name)), None)
        for path, each in zip(paths, folders, strict=True)
    ]
    if all(names):
        return names
    return [each[shared] if each else None for each in folders]


def _transcripts_of(recordings: Sequence[Path], texts: Sequence[Path]) -> dict[Path, list[Path]]:
    """Beside the recording, else in a folder of texts, else the ELAN or STM file that names it. The best is first."""
    beside, by_name = defaultdict(list), defaultdict(list)
    stems = set(map(_stem, recordings))
    ranked = sorted(texts, key=lambda path: TRANSCRIPT_SUFFIXES.index(path.suffix.lower()))
    for path in ranked:
        beside[_stem(path) if _stem(path) in stems else _QUALIFIER.sub("", _stem(path))].append(
            path
        )
    for stem in beside.keys() - stems:
        by_name[os.path.basename(stem)].append(stem)
    own, uses = {}, Counter(path.stem for path in recordings)
    for path in recordings:
        places = (
            [_stem(path)]
            if _stem(path) in beside
            else by_name[_MICROPHONE.sub("", os.path.basename(_stem(path)))]
        )
        if _stem(path) not in beside and (uses[path.stem] > 1 or len(places) > 1):
            places = [each for each in places if Path(each).parent.name == path.parent.name]
        if len(places) == 1:
            own[path] = beside[places[0]]
    used = {path for paths in own.values() for path in paths}
    lacking = {path.stem: path for path in recordings if path not in own and uses[path.stem] == 1}
    for path in (
        each
        for each in ranked
        if lacking and each not in used and each.suffix not in REFUSED_SUFFIXES
    ):
        for name in lacking.keys() & _recordings_named_in(path):
            own.setdefault(lacking[name], []).append(path)
    return own


def _recordings_named_in(path: Path) -> set[str]:
    with suppress(HsmmasrError):  # it is then reported as a text without audio
        if path.suffix.lower() == ".stm":
            return {each.recording for each in parse_stm(path, read_text(path))}
        if linked := linked_recording(path):
            return {linked.stem}
    return set()


def _listed(
    texts: Sequence[Path], recordings: Sequence[Path]
) -> dict[Path, tuple[Path, tuple[str, ...]]]:
    """From files with lines of `name words`: for each recording that they list, the file and the words."""
    by_name = defaultdict(list)
    for path in recordings:
        by_name[os.path.basename(_stem(path))].append(path)
    found: dict[Path, tuple[Path, tuple[str, ...]]] = {}
    for path in (each for each in texts if recordings and each.suffix.lower() == ".txt"):
        try:
            rows = [
                re.split(r"\s*\|\s*|\s+", f"{line} ", maxsplit=1) for _, line in read_lines(path)
            ]
        except HsmmasrError:
            continue
        rows = [
            [name if name in by_name else os.path.splitext(name)[0], text] for name, text in rows
        ]
        if not re.search("trans|text|prompt|content|sentence", path.name.lower()) and not all(
            name in by_name for name, _ in rows
        ):
            continue
        if not any(name in by_name for name, _ in rows):
            continue
        for name, text in rows:
            near = [
                each
                for each in by_name.get(name, ())
                if len(by_name[name]) == 1 or path.parent in each.parents
            ]
            found |= {each: (path, split_words(text)) for each in near if each not in found}
        if absent := [name for name, _ in rows if name not in by_name]:
            log.warning(
                "%s: %d of its lines have no recording: %s", path, len(absent), some(absent, 5)
            )
    return found


def _usable(recording: Utterance, path: Path, selection: Selection) -> list[Utterance]:
    """One bad file must not cost the others their results."""
    try:
        return transcribed(recording, path, selection)
    except HsmmasrError as error:
        log.warning("%s", error)
        return [replace(recording, transcript=path, origin=Origin(fault=str(error)))]


def _stem(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path.with_suffix("")))


def walk(root: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise file_error(error.filename, error)

    files, seen = [], set()
    for folder, subfolders, names in os.walk(root, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(
            name for name in subfolders if not name.startswith((".", "__MACOSX"))
        )
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files
