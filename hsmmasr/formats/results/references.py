"""Transcripts to score, in any format that recognition writes or that a corpus comes in."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import file_error
from ..corpora.corpus import is_corpus, read_corpus
from ..corpora.manifest import SUFFIXES as MANIFEST_SUFFIXES
from ..corpora.manifest import names_audio
from ..corpora.sphinx import TRN_LINE, without_variants
from ..corpora.utterance import split_words
from ..text import read_lines

_CTM_LINE = re.compile(r"(\S+)\s+\S+\s+(\d*\.\d+|\d+)\s+(?:\d*\.\d+|\d+)\s+(\S+)(?:\s+\S+)?")
Row = tuple[int, str, tuple[str, ...]]


@dataclass(frozen=True)
class Transcripts:
    """Words by utterance id, and speakers where the source names them. `nist` says that it is trn or STM."""

    words: dict[str, tuple[str, ...]]
    speakers: dict[str, str] = field(default_factory=dict)
    source: str = "the transcripts"
    nist: bool = False


def read_transcripts(path: Path) -> Transcripts:
    """Lines of `id words`, of `words (id)`, of CTM or of JSON; or a corpus."""
    if _is_corpus_of_recordings(path):
        corpus = read_corpus(path)
        words = {each.id: each.words for each in corpus if each.words is not None}
        return Transcripts(words, {each.id: each.speaker for each in corpus if each.speaker}, str(path))
    lines = [(number, line) for number, line in read_lines(path) if not _is_comment(line)]
    nist = False
    if lines and re.match(r'\{\s*"', lines[0][1]):
        rows = [_json_row(path, *line) for line in lines]
    elif path.suffix.lower() == ".ctm" or all(
        _CTM_LINE.fullmatch(line) and "." in line.split()[2] for _, line in lines
    ):
        rows = _ctm_rows(path, lines)
    elif path.suffix.lower() == ".trn" or all(re.search(r"(^|\s)\([^()]+\)$", line) for _, line in lines):
        rows, nist = [_trn_row(path, *line) for line in lines], True
    else:
        rows = [(number, line.split()[0], split_words(line.removeprefix(line.split()[0]))) for number, line in lines]
    words = {}
    for number, name, text in rows:
        if name in words:
            raise file_error(path, f"the id '{name}' occurs twice", number)
        words[name] = text
    return Transcripts(words, source=str(path), nist=nist)


def _is_comment(line: str) -> bool:
    return line.startswith(";;") and not re.search(r"\s\(\S+\)$", line)


def _json_row(path: Path, number: int, line: str) -> Row:
    try:
        record = json.loads(line)
        return number, str(record["id"]), split_words(record["text"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise file_error(path, 'expected a JSON object with "id" and "text"', number) from None


def _trn_row(path: Path, number: int, line: str) -> Row:
    match = TRN_LINE.fullmatch(line)
    if not match or not match[2].split():
        raise file_error(path, "expected: words (id)", number)
    return number, match[2].split()[0], without_variants(match[1])  # Sphinx puts a score after the id


def _ctm_rows(path: Path, lines: list[tuple[int, str]]) -> list[Row]:
    timed = defaultdict(list)
    for number, line in lines:
        match = _CTM_LINE.fullmatch(line)
        if not match:
            raise file_error(path, "expected: id channel start duration word", number)
        timed[match[1]].append((float(match[2]), number, match[3]))
    return [
        (words[0][1], name, split_words(" ".join(each[2] for each in sorted(words)))) for name, words in timed.items()
    ]


def _is_corpus_of_recordings(path: Path) -> bool:
    """A Sphinx transcription without its index, and recognition's JSON, only look like corpora."""
    if path.suffix == ".transcription":
        return path.with_suffix(".fileids").exists()
    if path.suffix.lower() in MANIFEST_SUFFIXES and path.is_file():
        return names_audio(path)
    return is_corpus(path)
