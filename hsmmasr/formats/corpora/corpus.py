"""Recognize a corpus by its looks and read it."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...errors import file_error
from .folder import read_folder, read_transcript, transcript_beside
from .kaldi import read_kaldi
from .manifest import SUFFIXES as MANIFEST_SUFFIXES
from .manifest import read_manifest
from .sphinx import index_files, read_sphinx
from .utterance import Utterance, make_id

PathLike = str | os.PathLike[str]
CorpusLike = PathLike | Iterable[Utterance]
AudioLike = PathLike | Utterance | np.ndarray


def read_corpus(path: PathLike) -> list[Utterance]:
    """Read a corpus's index and transcripts, but none of its audio.

    Args:
        path: A Kaldi folder, a Sphinx index file, a manifest, or a folder of audio with text files.

    Returns:
        Its utterances, with distinct ids.

    Raises:
        HsmmasrError: It is no corpus, holds no recordings, or has a faulty index.
    """
    return _read(Path(path), transcripts=True)


def as_corpus(corpus: CorpusLike) -> list[Utterance]:
    return read_corpus(corpus) if isinstance(corpus, str | os.PathLike) else _numbered_repeats(list(corpus))


def is_corpus(path: Path) -> bool:
    return (
        path.is_dir()
        or path.suffix.lower() in (".fileids", ".transcription", *MANIFEST_SUFFIXES)
        or path.name == "wav.scp"
    )


def read_corpus_or_recording(path: Path, text: Path | None) -> list[Utterance]:
    """A corpus, or one audio file with its transcript in `text` or beside it."""
    if is_corpus(path) or not path.exists():
        if text is not None and path.exists():
            raise file_error(path, "is a corpus, which has its own transcripts")
        return read_corpus(path)
    text = text or transcript_beside(path)
    if text is None:
        raise file_error(path, "has no transcript beside it; name one after it")
    return [Utterance(make_id(path.stem), path, read_transcript(text), transcript=text)]


def read_inputs(paths: Sequence[Path | Utterance]) -> list[Utterance]:
    """Audio files, folders and corpora as one list with distinct ids."""
    utterances = []
    for path in paths:
        if isinstance(path, Utterance):
            utterances.append(path)
        else:
            utterances += _read(path, transcripts=False) if is_corpus(path) else [Utterance(make_id(path.stem), path)]
    uses = Counter(utterance.id for utterance in utterances)
    return _numbered_repeats(
        [
            dataclasses.replace(each, id=make_id(each.path.with_name(each.path.stem).as_posix()))
            if uses[each.id] > 1 and each.id == make_id(each.path.stem)
            else each
            for each in utterances
        ]
    )


def _read(path: Path, *, transcripts: bool) -> list[Utterance]:
    if not path.exists():
        raise file_error(path, "no such file or folder")
    if not is_corpus(path):
        raise file_error(
            path, "is not a corpus: give a Kaldi folder, a Sphinx .fileids file, a manifest or a folder of audio"
        )
    if path.name == "wav.scp" or (path / "wav.scp").exists():
        utterances = read_kaldi(path if path.is_dir() else path.parent)
    elif path.is_file():
        utterances = read_manifest(path) if path.suffix.lower() in MANIFEST_SUFFIXES else read_sphinx(path)
    elif manifest := next(filter(Path.is_file, (path / f"metadata{suffix}" for suffix in MANIFEST_SUFFIXES)), None):
        utterances = read_manifest(manifest)
    elif indices := index_files(path):
        if len(indices) > 1:
            raise file_error(path, f"has several index files; name one of {', '.join(map(str, indices))}")
        utterances = read_sphinx(indices[0])
    else:
        utterances = read_folder(path, transcripts=transcripts)
    if not utterances:
        raise file_error(path, "holds no recordings")
    return _numbered_repeats(utterances)


def _numbered_repeats(utterances: list[Utterance]) -> list[Utterance]:
    taken, seen, result = {each.id for each in utterances}, set(), []
    for utterance in utterances:
        name, copy = utterance.id, 1
        while name in seen or (copy > 1 and name in taken):
            copy += 1
            name = f"{utterance.id}-{copy}"
        seen.add(name)
        result.append(dataclasses.replace(utterance, id=name) if copy > 1 else utterance)
    return result


def utterance_of(audio: AudioLike) -> Utterance:
    if isinstance(audio, Utterance):
        return audio
    path = Path("audio" if isinstance(audio, np.ndarray) else audio)
    return Utterance(make_id(path.stem), path)
