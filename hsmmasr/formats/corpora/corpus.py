"""Recognizing a corpus's format from its files, and reading it as a list of utterances."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import HsmmasrError, file_error
from ...runtime.progress import abridged_list, log
from ...types.utterance import Utterance
from ..audio.in_memory import AudioData
from ..audio.media_types import is_media
from ..selection import Selection
from ..transcripts.transcript import TIMED_SUFFIXES
from .folder import (
    MAX_NAMED_FILES,
    has_transcripts_beside,
    list_files,
    read_folder,
    recordings_among,
    transcript_beside,
    untranscribed_utterances,
)
from .indices import find_indices, metadata_in
from .kaldi import read_kaldi
from .lhotse import lhotse_kind, read_lhotse
from .manifest import is_manifest, read_manifest
from .naming import make_id, with_distinct_ids
from .recording import attach_transcript, read_timed_transcript, whole_recording
from .sphinx import SPHINX_SUFFIXES, find_fileids, read_sphinx

PathLike = str | os.PathLike[str]
CorpusLike = PathLike | Iterable[Utterance]
AudioLike = PathLike | Utterance | AudioData


def read_corpus(
    path: PathLike, *, tiers: str | Iterable[str] = (), channel: int | None = None
) -> list[Utterance]:
    """Read a corpus's index and transcripts, but none of its audio.

    Args:
        path: A Kaldi folder, a Sphinx index file, a manifest, a folder of recordings with their
            transcripts, or one such recording or timed transcript.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.
        channel: The channel to use, counted from 0, where the corpus names none; by default, all
            are mixed.

    Returns:
        Its utterances, with distinct ids. A timed transcript gives one for each turn.

    Raises:
        HsmmasrError: It is no corpus, holds no recordings, or has a faulty index.
    """
    return read_corpus_or_recording(Path(path), None, Selection.of(tiers, channel))


def listed_utterances(corpus: CorpusLike, selection: Selection | None = None) -> list[Utterance]:
    """Return the utterances of a corpus that is a path or a list already, with distinct ids."""
    if isinstance(corpus, str | os.PathLike):
        return read_corpus_or_recording(Path(corpus), None, selection)

    utterances = _as_list(corpus)
    for item in utterances:
        if not isinstance(item, Utterance):
            raise HsmmasrError(
                f"a corpus is a path or a list of Utterance, not a list of {type(item).__name__}"
            )
    return with_distinct_ids(utterances)


def as_corpus(corpus: CorpusLike) -> list[Utterance]:
    """Return a corpus's utterances, with the speakers of timed transcripts apart by recording.

    A name such as `A` or `MOT` may stand for another voice in each recording.
    """
    utterances = []
    for utterance in listed_utterances(corpus):
        origin = utterance.origin
        is_one_of_several_turns = origin.turn is not None and utterance.id != utterance.recording
        if is_one_of_several_turns and utterance.speaker == origin.speaker:
            speaker = f"{utterance.speaker or 'all'} in {utterance.recording}"
            utterance = replace(utterance, speaker=speaker)
        utterances.append(utterance)
    return utterances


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


def utterance_of(audio: AudioLike) -> Utterance:
    """Return the utterance for one recording. Samples in memory get the id `audio`."""
    if isinstance(audio, Utterance):
        return audio
    if isinstance(audio, str | os.PathLike):
        return whole_recording(Path(audio))
    return whole_recording(Path("audio"))


def is_corpus(path: Path) -> bool:
    """Tell whether a path is a folder, an index file or a timed transcript, and so not audio."""
    return (
        path.is_dir()
        or path.suffix.lower() in (*SPHINX_SUFFIXES, *TIMED_SUFFIXES)
        or is_manifest(path)
        or path.name == "wav.scp"
    )


def read_corpus_or_recording(
    path: Path, text: Path | None, selection: Selection | None = None
) -> list[Utterance]:
    """Read a corpus, or one audio file whose transcript is the file `text` or lies beside it."""
    # The readers note the tiers that they meet in this copy.
    selection = replace(selection or Selection(), seen_tiers=set())
    if not path.exists():
        raise file_error(path, "no such file or folder")

    if is_corpus(path):
        if text is not None:
            raise file_error(path, "is a corpus, which has its own transcripts")
        utterances = _read_any_format(path, selection, with_transcripts=True)
    else:
        text = text or _require_transcript_beside(path)
        utterances = attach_transcript(whole_recording(path), text, selection)

    _check_tiers_exist(text or path, selection, utterances)
    return _with_default_channel(utterances, selection.channel)


def read_inputs(
    paths: Sequence[Path | Utterance], selection: Selection | None = None
) -> list[Utterance]:
    """Return audio files, folders and corpora as one list of utterances with distinct ids."""
    selection = selection or Selection()
    utterances = []
    for path in paths:
        if isinstance(path, Utterance):
            utterances.append(path)
        elif is_corpus(path):
            utterances += _read_any_format(path, selection, with_transcripts=False)
        else:
            utterances.append(whole_recording(path))

    # Files of the same name in different folders are told apart by their paths.
    id_counts = Counter(utterance.id for utterance in utterances)
    renamed = []
    for utterance in _with_default_channel(utterances, selection.channel):
        audio = utterance.path
        if id_counts[utterance.id] > 1 and utterance.id == make_id(audio.stem):
            utterance = replace(utterance, id=make_id(audio.with_name(audio.stem).as_posix()))
        renamed.append(utterance)
    return with_distinct_ids(renamed)


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) else [items]


def _require_transcript_beside(audio: Path) -> Path:
    if not is_media(audio):
        raise file_error(
            audio,
            "is not a corpus: give a Kaldi folder, a Sphinx .fileids file, a manifest "
            "or a folder of audio",
        )
    transcript = transcript_beside(audio)
    if transcript is None:
        raise file_error(audio, "has no transcript beside it; name one after it")
    return transcript


def _check_tiers_exist(source: Path, selection: Selection, utterances: list[Utterance]) -> None:
    """Refuse a tier that no transcript has. If the corpus has no tiers at all, only warn."""
    missing = [name for name in selection.tiers if name not in selection.seen_tiers]
    if not missing or not selection.required:
        return

    if selection.seen_tiers or any(utterance.origin.fault for utterance in utterances):
        names = abridged_list([repr(name) for name in missing])
        raise HsmmasrError(f"{source}: no transcript has the tier {names}")
    log.warning("%s: has no tiers, so --tier does not apply to it", source)


def _with_default_channel(utterances: list[Utterance], channel: int | None) -> list[Utterance]:
    """Give a channel to the utterances that name none."""
    if channel is None:
        return utterances
    return [
        replace(utterance, channel=channel) if utterance.channel is None else utterance
        for utterance in utterances
    ]


def _read_any_format(
    path: Path, selection: Selection, *, with_transcripts: bool
) -> list[Utterance]:
    """Read a folder or an index. Without `with_transcripts`, only the recordings are needed."""
    if not path.exists():
        raise file_error(path, "no such file or folder")

    if path.is_dir():
        utterances = _read_tree(path, selection, with_transcripts=with_transcripts)
    else:
        utterances = _read_index(path, selection)
    if not utterances:
        raise file_error(path, "holds no recordings")
    return with_distinct_ids(utterances)


def _read_index(path: Path, selection: Selection) -> list[Utterance]:
    if path.name == "wav.scp":
        return read_kaldi(path.parent)
    if path.suffix.lower() in TIMED_SUFFIXES:
        return read_timed_transcript(path, selection)
    if not is_manifest(path):
        return read_sphinx(path)
    if kind := lhotse_kind(path):
        return read_lhotse(path, kind)
    return read_manifest(path)


def _read_tree(root: Path, selection: Selection, *, with_transcripts: bool) -> list[Utterance]:
    """Read a folder through its index files or, if it has none, by its files' names."""
    if (root / "wav.scp").exists():
        return read_kaldi(root)

    metadata = metadata_in(root)
    if not metadata and (fileids := find_fileids(root)):
        if len(fileids) > 1:
            names = ", ".join(map(str, fileids))
            raise file_error(root, f"has several index files; name one of {names}")
        return read_sphinx(fileids[0])

    files = list_files(root)
    recordings = recordings_among(files)
    if metadata:
        indices = [metadata]
    elif has_transcripts_beside(files, recordings):
        indices = []
    else:
        indices = find_indices(root, files)
    if not indices:
        return read_folder(root, files, recordings, selection, with_transcripts=with_transcripts)

    splits = {index: _read_index(index, selection) for index in indices}
    utterances = _merge_splits(root, splits)

    listed = {os.path.abspath(utterance.path) for utterance in utterances}
    unlisted = [path for path in recordings if os.path.abspath(path) not in listed]
    if not with_transcripts and not metadata:
        return utterances + untranscribed_utterances(root, unlisted)
    if unlisted:
        log.warning(
            "%d recordings are not in %s and are left out: %s",
            len(unlisted),
            indices[0].name,
            abridged_list(list(map(str, unlisted)), MAX_NAMED_FILES),
        )
    return utterances


def _merge_splits(root: Path, splits: dict[Path, list[Utterance]]) -> list[Utterance]:
    """Join the utterances of several index files.

    A clip that several splits list is taken from the first, as Common Voice needs. An id that
    several splits use gets its split's name before it: `dev/0001`.
    """
    first_index_of: dict[tuple[object, ...], Path] = {}
    kept = []
    for index, utterances in splits.items():
        for utterance in utterances:
            audio = os.path.abspath(utterance.path)
            clip = (audio, utterance.start, utterance.end, utterance.channel)
            if first_index_of.setdefault(clip, index) == index:
                kept.append((index, utterance))

    ids_by_split = {(index, utterance.id) for index, utterance in kept}
    split_counts = Counter(utterance_id for _, utterance_id in ids_by_split)
    split_names = {index: _split_name(root, index) for index in splits}

    merged = []
    for index, utterance in kept:
        if split_counts[utterance.id] > 1:
            utterance = replace(utterance, id=f"{split_names[index]}/{utterance.id}")
        merged.append(utterance)
    return merged


def _split_name(root: Path, index: Path) -> str:
    """Return `dev` for either `dev.tsv` or `dev/metadata.csv`."""
    if index.parent == root:
        return make_id(index.name.split(".")[0])
    return make_id(index.parent.relative_to(root).as_posix())
