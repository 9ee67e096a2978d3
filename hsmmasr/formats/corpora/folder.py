"""Folders of recordings, whose transcripts are found by their names. Subfolders are speakers.

    ann/hello.wav                       ann/hello.txt
    wav48/p225/p225_001_mic1.flac       txt/p225/p225_001.txt              (VCTK)
    dev-clean/84/12/84-12-0000.flac     dev-clean/84/12/84-12.trans.txt    (LibriSpeech)

A *stem path* is a file's whole path without its suffix. A recording and the transcript beside it
have the same one.
"""

from __future__ import annotations

import itertools
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...errors import HsmmasrError, file_error
from ...runtime.progress import abridged_list, log
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..audio.media_types import AUDIO_SUFFIXES, is_media
from ..selection import Selection
from ..text import read_lines, read_text
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import REFUSED_SUFFIXES
from .naming import make_id, with_distinct_ids
from .recording import TRANSCRIPT_SUFFIXES, attach_transcript, linked_recording

# A warning about many files names this many of them.
MAX_NAMED_FILES = 5

# A folder such as `dev` or `train-clean-100`, which is a split and not a speaker.
_SPLIT_NAME = re.compile(
    r"(train(ing)?|dev|test|valid|validation|val|eval)([-_.\d].*)?", re.IGNORECASE
)
# VCTK has each utterance from two microphones: `p225_001_mic1` and `p225_001_mic2`.
_MICROPHONE = re.compile(r"_mic\d$")
# What follows the recording's name in `talk.en.vtt`, or in LibriTTS's `clip.normalized.txt`.
_QUALIFIER = re.compile(r"\.([a-z]{2,3}(-\w+)?|normalized|original)$")
# The name of a file that lists transcripts, such as `84-12.trans.txt` or `prompts.txt`.
_TRANSCRIPT_LIST_NAME = re.compile("trans|text|prompt|content|sentence")


class _ListedTranscript(NamedTuple):
    """A recording's words, and the file that lists them among those of other recordings."""

    source: Path
    words: tuple[str, ...]


def list_files(root: Path) -> list[Path]:
    """Return the files below a folder in order, without hidden ones. Links are followed once."""

    def fail(error: OSError) -> None:
        raise file_error(error.filename, error)

    files = []
    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=fail, followlinks=True):
        real_folder = os.path.realpath(folder)
        if real_folder in visited:
            subfolders.clear()
            continue
        visited.add(real_folder)

        # Zip files from macOS unpack with a folder of metadata, named like the real files.
        subfolders[:] = sorted(
            name for name in subfolders if not name.startswith((".", "__MACOSX"))
        )
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Return the audio and video files, without second copies of the same speech.

    Those are videos whose sound lies beside them, and the recordings of further microphones.
    """
    media = [path for path in files if is_media(path)]
    audio_stems = {_stem_path(path) for path in media if path.suffix.lower() in AUDIO_SUFFIXES}

    first_microphone: dict[str, Path] = {}
    copies = set()
    for path in media:
        names_microphone = _MICROPHONE.search(path.stem) is not None
        is_copy = path.suffix.lower() not in AUDIO_SUFFIXES and _stem_path(path) in audio_stems
        if names_microphone and not is_copy:
            utterance_name = _MICROPHONE.sub("", _stem_path(path))
            is_copy = first_microphone.setdefault(utterance_name, path) != path

        # A microphone's recording with a transcript of its own may hold another speaker.
        if is_copy and not (names_microphone and transcript_beside(path, quiet=True)):
            copies.add(path)

    if copies:
        log.warning(
            "%d files are left out as second copies of the recordings beside them: %s",
            len(copies),
            abridged_list(sorted(map(str, copies)), MAX_NAMED_FILES),
        )
    return [path for path in media if path not in copies]


def read_folder(
    root: Path,
    files: Sequence[Path],
    recordings: Sequence[Path],
    selection: Selection,
    *,
    with_transcripts: bool,
) -> list[Utterance]:
    """Return the utterances of the `recordings`, whose transcripts are sought among the `files`."""
    untranscribed = untranscribed_utterances(root, recordings)
    _announce_splits(root, recordings)
    if not with_transcripts or not recordings:
        return untranscribed

    # Files that are no recording's own transcript may list the transcripts of many.
    texts = [path for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES]
    transcripts = _match_transcripts(recordings, texts)
    unmatched_texts = sorted(set(texts).difference(*transcripts.values()))
    unmatched_recordings = [path for path in recordings if path not in transcripts]
    listed = _read_transcript_lists(unmatched_texts, unmatched_recordings)

    _warn_of_second_transcripts(transcripts)
    _warn_of_unused_texts(set(unmatched_texts) - {entry.source for entry in listed.values()})

    utterances = []
    for recording in untranscribed:
        if recording.path in transcripts:
            utterances += _attach_or_mark(recording, transcripts[recording.path][0], selection)
        elif recording.path in listed:
            utterances.append(replace(recording, words=listed[recording.path].words))
        else:
            utterances.append(recording)
    return utterances


def untranscribed_utterances(root: Path, recordings: Sequence[Path]) -> list[Utterance]:
    """Return an utterance without words for each recording below `root`.

    An id is the file's base name. Where that repeats, it is the path below `root`, with the suffix
    too if nothing else differs.
    """
    name_counts = Counter(path.stem for path in recordings)
    stem_path_counts = Counter(map(_stem_path, recordings))
    relative_paths = [path.relative_to(root) for path in recordings]
    speakers = _speakers(relative_paths)

    utterances = []
    for path, relative, speaker in zip(recordings, relative_paths, speakers, strict=True):
        if name_counts[path.stem] == 1:
            name = path.stem
        elif stem_path_counts[_stem_path(path)] == 1:
            name = relative.with_suffix("").as_posix()
        else:
            name = relative.as_posix()
        utterances.append(Utterance(id=make_id(name), path=path, speaker=speaker))
    return with_distinct_ids(utterances)


def has_transcripts_beside(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Tell whether any of the recordings has a transcript of the same name beside it."""
    stems = set(map(_stem_path, recordings))
    return any(
        path.suffix.lower() in TRANSCRIPT_SUFFIXES and _stem_path(path) in stems for path in files
    )


def transcript_beside(audio: Path, *, quiet: bool = False) -> Path | None:
    """Return the transcript of the same name as a recording. Unless `quiet`, warn of a second."""
    transcripts = []
    for suffix in TRANSCRIPT_SUFFIXES:
        # Where the file system ignores case, all these spellings name the same file.
        for spelling in (suffix, suffix.upper(), suffix.replace("textgrid", "TextGrid")):
            path = audio.with_suffix(spelling)
            if path.is_file():
                transcripts.append(path)
                break

    if len(transcripts) > 1 and not quiet:
        log.warning(
            "%s has several transcripts; read is %s, not %s",
            audio,
            transcripts[0].name,
            transcripts[1].name,
        )
    return transcripts[0] if transcripts else None


def _stem_path(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path.with_suffix("")))


def _speakers(paths: Sequence[Path]) -> list[str | None]:
    """Return each recording's speaker, which is one of the folders in its relative path.

    If every file's name starts with a folder's name, as in LibriSpeech and VCTK, it is that folder.
    Otherwise it is the first folder that is neither a split nor common to all the files.
    """
    folders = [
        [name for name in path.parts[:-1] if not _SPLIT_NAME.fullmatch(name)] for path in paths
    ]

    speakers = [
        _folder_prefixing(path.name, names) for path, names in zip(paths, folders, strict=True)
    ]
    if all(speakers):
        return speakers

    # Each file keeps at least its innermost folder.
    depth = 0
    while (
        all(len(names) > depth + 1 for names in folders)
        and len({names[depth] for names in folders}) == 1
    ):
        depth += 1
    return [names[depth] if names else None for names in folders]


def _folder_prefixing(file_name: str, folders: list[str]) -> str | None:
    """Return the first folder that a file's name starts with, as `84-12-0000` starts with `84`."""
    for folder in folders:
        if file_name.startswith((f"{folder}-", f"{folder}_")):
            return folder
    return None


def _match_transcripts(recordings: Sequence[Path], texts: Sequence[Path]) -> dict[Path, list[Path]]:
    """Return the transcripts of each recording that has any, with the preferred format first."""
    texts = sorted(texts, key=lambda path: TRANSCRIPT_SUFFIXES.index(path.suffix.lower()))
    name_counts = Counter(path.stem for path in recordings)
    transcripts = _match_by_name(recordings, texts, name_counts)

    # An ELAN or STM file of another name says inside which recordings it describes.
    unmatched = {
        path.stem: path
        for path in recordings
        if path not in transcripts and name_counts[path.stem] == 1
    }
    if not unmatched:
        return transcripts
    used = set(itertools.chain.from_iterable(transcripts.values()))
    for text in texts:
        if text not in used and text.suffix not in REFUSED_SUFFIXES:
            for name in unmatched.keys() & _recordings_named_in(text):
                transcripts.setdefault(unmatched[name], []).append(text)
    return transcripts


def _match_by_name(
    recordings: Sequence[Path], texts: Sequence[Path], name_counts: Counter[str]
) -> dict[Path, list[Path]]:
    """Match recordings with the texts of the same name beside them, or else in another folder."""
    recording_stems = set(map(_stem_path, recordings))
    texts_by_stem = defaultdict(list)
    for text in texts:
        stem = _stem_path(text)
        if stem not in recording_stems:
            stem = _QUALIFIER.sub("", stem)
        texts_by_stem[stem].append(text)

    distant_stems = defaultdict(list)
    for stem in texts_by_stem.keys() - recording_stems:
        distant_stems[os.path.basename(stem)].append(stem)

    transcripts = {}
    for recording in recordings:
        stem = _stem_path(recording)
        if stem in texts_by_stem:
            transcripts[recording] = texts_by_stem[stem]
            continue

        candidates = distant_stems[_MICROPHONE.sub("", os.path.basename(stem))]
        # Where the name is ambiguous, the speaker's folder must agree too.
        if name_counts[recording.stem] > 1 or len(candidates) > 1:
            speaker = recording.parent.name
            candidates = [other for other in candidates if Path(other).parent.name == speaker]
        if len(candidates) == 1:
            transcripts[recording] = texts_by_stem[candidates[0]]
    return transcripts


def _recordings_named_in(path: Path) -> set[str]:
    """Return the base names of the recordings that an STM or ELAN file describes."""
    with suppress(HsmmasrError):  # The file is then reported as a text without audio.
        if path.suffix.lower() == ".stm":
            return {line.recording for line in parse_stm(path, read_text(path))}
        if linked := linked_recording(path):
            return {linked.stem}
    return set()


def _read_transcript_lists(
    texts: Sequence[Path], recordings: Sequence[Path]
) -> dict[Path, _ListedTranscript]:
    """Return the transcripts of the recordings that text files list, in lines of `name words`."""
    if not recordings:
        return {}
    recordings_by_name = defaultdict(list)
    for recording in recordings:
        recordings_by_name[os.path.basename(_stem_path(recording))].append(recording)

    listed: dict[Path, _ListedTranscript] = {}
    for path in texts:
        rows = _transcript_list_rows(path, recordings_by_name)
        for name, text in rows:
            # Of several recordings with one name, a list describes those below its own folder.
            namesakes = recordings_by_name.get(name, [])
            for recording in namesakes:
                if len(namesakes) == 1 or path.parent in recording.parents:
                    listed.setdefault(recording, _ListedTranscript(path, split_words(text)))

        if absent := [name for name, _ in rows if name not in recordings_by_name]:
            names = abridged_list(absent, MAX_NAMED_FILES)
            log.warning("%s: %d of its lines have no recording: %s", path, len(absent), names)
    return listed


def _transcript_list_rows(path: Path, recording_names: Container[str]) -> list[tuple[str, str]]:
    """Return each line's name and text, or nothing if the file is no list of transcripts.

    In such a list every line names a recording. One line is enough if the file is named like one.
    """
    if path.suffix.lower() != ".txt":
        return []
    try:
        lines = read_lines(path)
    except HsmmasrError:
        return []

    rows = []
    for _, line in lines:
        # A bar or white space ends the name. The added space lets a name stand alone.
        name, text = re.split(r"\s*\|\s*|\s+", f"{line} ", maxsplit=1)
        if name not in recording_names:
            name = os.path.splitext(name)[0]
        rows.append((name, text))

    matches = [name in recording_names for name, _ in rows]
    is_named_as_list = _TRANSCRIPT_LIST_NAME.search(path.name.lower()) is not None
    if all(matches) or (is_named_as_list and any(matches)):
        return rows
    return []


def _attach_or_mark(recording: Utterance, path: Path, selection: Selection) -> list[Utterance]:
    """Attach a transcript, or mark the recording as faulty so that the others can go on."""
    try:
        return attach_transcript(recording, path, selection)
    except HsmmasrError as error:
        log.warning("%s", error)
        return [replace(recording, transcript=path, origin=Origin(fault=str(error)))]


def _announce_splits(root: Path, recordings: Sequence[Path]) -> None:
    folders: set[str] = set()
    for recording in recordings:
        folders.update(recording.relative_to(root).parts[:-1])
    if splits := sorted(filter(_SPLIT_NAME.fullmatch, folders)):
        log.info(
            "%s: all its splits are taken: %s; name a folder to take one",
            root,
            abridged_list(splits),
        )


def _warn_of_second_transcripts(transcripts: dict[Path, list[Path]]) -> None:
    choices = [
        f"{paths[0]}, not {paths[1].name}" for paths in transcripts.values() if len(paths) > 1
    ]
    if choices:
        names = abridged_list(choices, MAX_NAMED_FILES)
        log.warning("%d recordings have several transcripts; read is %s", len(choices), names)


def _warn_of_unused_texts(texts: set[Path]) -> None:
    """Warn of texts that match no recording. Tables are passed over, as they may be metadata."""
    unused = [str(path) for path in sorted(texts) if path.suffix.lower() not in (".csv", ".tsv")]
    if unused:
        names = abridged_list(unused, MAX_NAMED_FILES)
        log.warning("%d text files have no audio of the same name: %s", len(unused), names)
