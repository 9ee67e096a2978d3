"""CMU Sphinx's pairs of index files, as AN4 has them.

    etc/an4_train.fileids           an4_clstk/fash/an251-fash-b
    etc/an4_train.transcription     <s> YES </s> (an251-fash-b)

The audio is then `wav/an4_clstk/fash/an251-fash-b.sph`, and its folder names the speaker.
"""

from __future__ import annotations

import os
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...errors import file_error
from ...types.utterance import Utterance
from ...types.words import split_words
from ..audio.media_types import AUDIO_SUFFIXES
from ..text import read_lines
from .naming import locate, make_id

SPHINX_SUFFIXES = (".fileids", ".transcription")
# A line of `words (id)`, which NIST's trn files have too.
TRN_LINE = re.compile(r"(.*?)\s*\(([^()]+)\)")


class _TranscriptionLine(NamedTuple):
    line_number: int
    name: str
    words: tuple[str, ...]


def read_sphinx(path: Path) -> list[Utterance]:
    """Return the utterances of a pair of index files, given either of the two.

    Ids are the files' base names, as in the transcription, unless those repeat.
    """
    fileids = path.with_suffix(".fileids")
    transcription = path.with_suffix(".transcription")
    entries = [PurePosixPath(line.replace("\\", "/")) for _, line in read_lines(fileids)]
    if transcription.exists():
        transcripts = _read_transcription(transcription, [entry.name for entry in entries])
    else:
        transcripts = [None] * len(entries)

    names_are_distinct = len({entry.name for entry in entries}) == len(entries)
    index_folder = fileids.resolve().parent
    return [
        Utterance(
            id=make_id(entry.name if names_are_distinct else str(entry)),
            path=_find_audio(str(entry), index_folder),
            words=words,
            speaker=entry.parent.name or None,
        )
        for entry, words in zip(entries, transcripts, strict=True)
    ]


def find_fileids(folder: Path) -> list[Path]:
    """Return the `.fileids` files in a folder and in its subfolder `etc`."""
    return sorted([*folder.glob("etc/*.fileids"), *folder.glob("*.fileids")])


def dictionary_beside(path: Path) -> Path | None:
    """Return the dictionary of a Sphinx corpus, given its folder or an index file, if it has one.

    By convention, `etc/NAME_train.fileids` goes with `etc/NAME.dic`.
    """
    if path.is_dir() and (fileids := find_fileids(path)):
        path = fileids[0]
    if path.suffix not in SPHINX_SUFFIXES:
        return None

    corpus_name = path.stem.rpartition("_")[0] or path.stem
    dictionary = path.parent / f"{corpus_name}.dic"
    return dictionary if dictionary.is_file() else None


def without_variants(text: str) -> tuple[str, ...]:
    """Return the words of a transcript without the `(2)` that only picks a pronunciation."""
    return tuple(re.sub(r"(?<=.)\(\d+\)$", "", word) for word in split_words(text))


def _read_transcription(path: Path, names: list[str]) -> list[tuple[str, ...] | None]:
    """Return the words of each of the recordings `names`, or None where one has no line."""
    lines = []
    for line_number, text in read_lines(path):
        match = TRN_LINE.fullmatch(text)
        if not match:
            raise file_error(path, "expected: words (id)", line_number)
        name = PurePosixPath(match[2].strip()).name
        lines.append(_TranscriptionLine(line_number, name, without_variants(match[1])))

    if [line.name for line in lines] == names:
        return [line.words for line in lines]

    # Lines in any other order are matched by name, which needs names to be distinct.
    distinct_names = set(names)
    words_by_name = {}
    for line in lines:
        if line.name not in distinct_names:
            raise file_error(path, f"'{line.name}' is not in {path.stem}.fileids", line.line_number)
        if line.name in words_by_name or len(distinct_names) < len(names):
            cause = f"ids repeat, so lines must be in the order of {path.stem}.fileids"
            raise file_error(path, cause, line.line_number)
        words_by_name[line.name] = line.words
    return [words_by_name.get(name) for name in names]


def _find_audio(entry: str, index_folder: Path) -> Path:
    """Return an entry's audio file. A missing one gets its conventional path, for messages."""
    conventional_folder = index_folder.parent / "wav"
    folders = (conventional_folder, index_folder, index_folder / "wav", index_folder.parent)
    for suffix in (*AUDIO_SUFFIXES, *map(str.upper, AUDIO_SUFFIXES), ""):
        path = locate(entry + suffix, *folders)
        if os.path.isfile(path):
            return path
    return conventional_folder / f"{entry}.wav"
