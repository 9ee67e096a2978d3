"""Sphinx index files: NAME.fileids with NAME.transcription."""

from __future__ import annotations

import os
import re
from pathlib import Path, PurePosixPath

from ...errors import file_error
from ...types.utterance import Utterance
from ...types.words import split_words
from ..audio.media_types import AUDIO_SUFFIXES
from ..text import read_lines
from .utterance import locate, make_id

TRN_LINE = re.compile(r"(.*?)\s*\(([^()]+)\)")


def without_variants(text: str) -> tuple[str, ...]:
    """The words of a transcript, where `word(2)` only picks a pronunciation."""
    return tuple(re.sub(r"(?<=.)\(\d+\)$", "", word) for word in split_words(text))


def read_sphinx(path: Path) -> list[Utterance]:
    """Ids are the files' base names, as in the transcription, unless those repeat."""
    index, transcription = path.with_suffix(".fileids"), path.with_suffix(".transcription")
    entries = [PurePosixPath(line.replace("\\", "/")) for _, line in read_lines(index)]
    texts = (
        _read_transcription(transcription, entries)
        if transcription.exists()
        else [None] * len(entries)
    )
    distinct = len({entry.name for entry in entries}) == len(entries)
    return [
        Utterance(
            make_id(entry.name if distinct else str(entry)),
            _find_audio(str(entry), index.resolve().parent),
            words,
            entry.parent.name or None,
        )
        for entry, words in zip(entries, texts, strict=True)
    ]


def index_files(folder: Path) -> list[Path]:
    return sorted([*folder.glob("etc/*.fileids"), *folder.glob("*.fileids")])


def dictionary_beside(path: Path) -> Path | None:
    """By convention, etc/NAME_train.fileids goes with etc/NAME.dic."""
    if path.is_dir():
        path = next(iter(index_files(path)), path)
    dictionary = path.parent / f"{path.stem.rpartition('_')[0] or path.stem}.dic"
    return (
        dictionary
        if path.suffix in (".fileids", ".transcription") and dictionary.is_file()
        else None
    )


def _read_transcription(path: Path, entries: list[PurePosixPath]) -> list[tuple[str, ...] | None]:
    lines = []
    for number, line in read_lines(path):
        match = TRN_LINE.fullmatch(line)
        if not match:
            raise file_error(path, "expected: words (id)", number)
        lines.append((number, PurePosixPath(match[2].strip()).name, without_variants(match[1])))
    if [name for _, name, _ in lines] == [entry.name for entry in entries]:
        return [words for _, _, words in lines]
    names, by_name = {entry.name for entry in entries}, {}
    for number, name, words in lines:
        if name not in names:
            raise file_error(path, f"'{name}' is not in {path.stem}.fileids", number)
        if name in by_name or len(names) < len(entries):
            raise file_error(
                path, f"ids repeat, so lines must be in the order of {path.stem}.fileids", number
            )
        by_name[name] = words
    return [by_name.get(entry.name) for entry in entries]


def _find_audio(entry: str, etc: Path) -> Path:
    folders = (etc.parent / "wav", etc, etc / "wav", etc.parent)
    for suffix in (*AUDIO_SUFFIXES, *map(str.upper, AUDIO_SUFFIXES), ""):
        if os.path.isfile(path := locate(entry + suffix, *folders)):
            return path
    return folders[0] / f"{entry}.wav"
