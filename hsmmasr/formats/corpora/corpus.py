"""Recognize a corpus by its looks and read it."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log, some
from ...types.utterance import Utterance
from ..audio.in_memory import AudioData
from ..audio.media_types import is_media
from ..selection import Selection
from ..transcripts.transcript import TIMED_SUFFIXES
from .folder import (
    has_transcripts_beside,
    read_folder,
    recordings_among,
    transcript_beside,
    untranscribed,
    walk,
)
from .indices import find_indices, metadata_in
from .kaldi import read_kaldi
from .lhotse import lhotse_kind, read_lhotse
from .manifest import is_manifest, read_manifest
from .recording import read_timed, transcribed, whole
from .sphinx import index_files, read_sphinx
from .utterance import make_id, with_distinct_ids

PathLike = str | os.PathLike[str]
CorpusLike = PathLike | Iterable[Utterance]
AudioLike = PathLike | Utterance | AudioData


def read_corpus(
    path: PathLike, *, tiers: str | Iterable[str] = (), channel: int | None = None
) -> list[Utterance]:
    """Read a corpus's index and transcripts, but none of its audio.

    Args:
        path: A Kaldi folder, a Sphinx index file, a manifest, a folder of recordings with their transcripts, or one
            such recording or timed transcript.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.
        channel: The channel to use, counted from 0, where the corpus names none; by default, all are mixed.

    Returns:
        Its utterances, with distinct ids. A timed transcript gives one for each turn.

    Raises:
        HsmmasrError: It is no corpus, holds no recordings, or has a faulty index.
    """
    return read_corpus_or_recording(Path(path), None, Selection.of(tiers, channel))


def listed_utterances(corpus: CorpusLike, selection: Selection | None = None) -> list[Utterance]:
    if isinstance(corpus, str | os.PathLike):
        return read_corpus_or_recording(Path(corpus), None, selection)

    utterances = _as_list(corpus)
    for item in utterances:
        if not isinstance(item, Utterance):
            raise HsmmasrError(
                f"a corpus is a path or a list of Utterance, not a list of {type(item).__name__}"
            )
    return with_distinct_ids(utterances)


def as_utterances(inputs: PathLike | Utterance | Iterable[PathLike | Utterance]) -> list[Utterance]:
    """Return the recordings in any mix of audio files, folders, corpora and utterances."""
    items = [inputs] if isinstance(inputs, str | os.PathLike) else _as_list(inputs)
    for item in items:
        if not isinstance(item, str | os.PathLike | Utterance):
            raise HsmmasrError(
                f"expected paths or utterances, not {type(item).__name__}; "
                "samples go to `recognize(samples, sample_rate)`, one recording at a time"
            )
    return read_inputs([item if isinstance(item, Utterance) else Path(item) for item in items])


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) else [items]


def as_corpus(corpus: CorpusLike) -> list[Utterance]:
    """Speakers of timed transcripts are kept apart by recording: `A` or `MOT` may be another voice in each."""
    return [
        dataclasses.replace(each, speaker=f"{each.speaker or 'all'} in {each.recording}")
        if each.origin.turn and each.speaker == each.origin.speaker and each.id != each.recording
        else each
        for each in listed_utterances(corpus)
    ]


def is_corpus(path: Path) -> bool:
    return (
        path.is_dir()
        or path.suffix.lower() in (".fileids", ".transcription", *TIMED_SUFFIXES)
        or is_manifest(path)
        or path.name == "wav.scp"
    )


def read_corpus_or_recording(
    path: Path, text: Path | None, selection: Selection | None = None
) -> list[Utterance]:
    """A corpus, or one audio file with its transcript in `text` or beside it."""
    selection = dataclasses.replace(selection or Selection(), found=set())
    if not path.exists():
        raise file_error(path, "no such file or folder")
    if is_corpus(path):
        if text is not None:
            raise file_error(path, "is a corpus, which has its own transcripts")
        utterances = _read(path, selection, transcripts=True)
    elif text is None and not is_media(path):
        raise file_error(
            path,
            "is not a corpus: give a Kaldi folder, a Sphinx .fileids file, a manifest or a folder of audio",
        )
    elif (text := text or transcript_beside(path)) is None:
        raise file_error(path, "has no transcript beside it; name one after it")
    else:
        utterances = transcribed(whole(path), text, selection)
    if absent := [
        name for name in selection.tiers if selection.required and name not in selection.found
    ]:
        if selection.found or any(each.origin.fault for each in utterances):
            raise HsmmasrError(
                f"{text or path}: no transcript has the tier {some(list(map(repr, absent)))}"
            )
        log.warning("%s: has no tiers, so --tier does not apply to it", text or path)
    return _on_channel(utterances, selection.channel)


def _on_channel(utterances: list[Utterance], channel: int | None) -> list[Utterance]:
    if channel is None:
        return utterances
    return [
        dataclasses.replace(each, channel=channel) if each.channel is None else each
        for each in utterances
    ]


def read_inputs(
    paths: Sequence[Path | Utterance], selection: Selection | None = None
) -> list[Utterance]:
    """Audio files, folders and corpora as one list with distinct ids."""
    selection = selection or Selection()
    utterances = []
    for path in paths:
        if isinstance(path, Utterance):
            utterances.append(path)
        else:
            utterances += (
                _read(path, selection, transcripts=False) if is_corpus(path) else [whole(path)]
            )
    utterances = _on_channel(utterances, selection.channel)
    uses = Counter(utterance.id for utterance in utterances)
    return with_distinct_ids(
        [
            dataclasses.replace(each, id=make_id(each.path.with_name(each.path.stem).as_posix()))
            if uses[each.id] > 1 and each.id == make_id(each.path.stem)
            else each
            for each in utterances
        ]
    )


def _read(path: Path, selection: Selection, *, transcripts: bool) -> list[Utterance]:
    if not path.exists():
        raise file_error(path, "no such file or folder")
    utterances = (
        _read_tree(path, selection, transcripts) if path.is_dir() else _read_index(path, selection)
    )
    if not utterances:
        raise file_error(path, "holds no recordings")
    return with_distinct_ids(utterances)


def _read_index(path: Path, selection: Selection) -> list[Utterance]:
    if path.name == "wav.scp":
        return read_kaldi(path.parent)
    if path.suffix.lower() in TIMED_SUFFIXES:
        return read_timed(path, selection)
    if not is_manifest(path):
        return read_sphinx(path)
    return read_lhotse(path, kind) if (kind := lhotse_kind(path)) else read_manifest(path)


def _read_tree(root: Path, selection: Selection, transcripts: bool) -> list[Utterance]:
    if (root / "wav.scp").exists():
        return read_kaldi(root)
    if not (metadata := metadata_in(root)) and (sphinx := index_files(root)):
        if len(sphinx) > 1:
            raise file_error(
                root, f"has several index files; name one of {', '.join(map(str, sphinx))}"
            )
        return read_sphinx(sphinx[0])
    files = walk(root)
    recordings = recordings_among(files)
    indices = (
        [metadata]
        if metadata
        else []
        if has_transcripts_beside(files, recordings)
        else find_indices(root, files)
    )
    if not indices:
        return read_folder(root, files, recordings, selection, transcripts=transcripts)
    utterances = _joined(root, {index: _read_index(index, selection) for index in indices})
    listed = {os.path.abspath(each.path) for each in utterances}
    unlisted = [path for path in recordings if os.path.abspath(path) not in listed]
    if not transcripts and not metadata:
        return utterances + untranscribed(root, unlisted)
    if unlisted:
        names = some(list(map(str, unlisted)), 5)
        log.warning(
            "%d recordings are not in %s and are left out: %s",
            len(unlisted),
            indices[0].name,
            names,
        )
    return utterances


def _joined(root: Path, splits: dict[Path, list[Utterance]]) -> list[Utterance]:
    """A clip that several splits list is taken once. An id that several use gets its split's name before it."""
    owners: dict[tuple[object, ...], Path] = {}
    kept = [
        (index, each)
        for index, own in splits.items()
        for each in own
        if owners.setdefault(
            (os.path.abspath(each.path), each.start, each.end, each.channel), index
        )
        == index
    ]
    users = Counter(name for _, name in {(index, each.id) for index, each in kept})
    names = {
        index: make_id(
            index.parent.relative_to(root).as_posix()
            if index.parent != root
            else index.name.split(".")[0]
        )
        for index in splits
    }
    return [
        dataclasses.replace(each, id=f"{names[index]}/{each.id}") if users[each.id] > 1 else each
        for index, each in kept
    ]


def utterance_of(audio: AudioLike) -> Utterance:
    if isinstance(audio, Utterance):
        return audio
    return whole(Path(audio if isinstance(audio, str | os.PathLike) else "audio"))
