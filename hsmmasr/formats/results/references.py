"""Transcripts to score, in any format that recognition writes or that a corpus comes in."""

from __future__ import annotations

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...errors import file_error
from ...types.utterance import Utterance
from ...types.words import split_words
from ..corpora.corpus import is_corpus, listed_utterances
from ..corpora.lhotse import lhotse_kind
from ..corpora.manifest import is_manifest, names_audio
from ..corpora.recording import transcribed, whole
from ..corpora.sphinx import TRN_LINE, without_variants
from ..selection import Selection
from ..text import read_lines, read_text
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import is_timed
from .document import side_of
from .sentences import surely_have_ids

_CTM_LINE = re.compile(r"(\S+)\s+(\S+)\s+(\d*\.\d+|\d+)\s+(\d*\.\d+|\d+)\s+(\S+)(?:\s+\S+)?")
_JSON = re.compile(r'\{\s*"')
Row = tuple[int, str, tuple[str, ...]]


class Place(NamedTuple):
    recording: str
    channel: str | None = None
    start: float = 0.0
    end: float = math.inf


@dataclass(frozen=True)
class Transcripts:
    """Words by utterance id and, where the source tells, speakers and `places` in recordings.

    `times` has the middle and the speaker of each word. Words in `ignored` places do not count. A `single` recording's
    transcript does not name it. `nist` says that it is trn or STM. A file that was read as `id words` keeps its
    `lines`, blank ones too, since the other side may yet show that they have no ids.
    """

    words: dict[str, tuple[str, ...]]
    speakers: dict[str, str] = field(default_factory=dict)
    source: str = "the transcripts"
    nist: bool = False
    places: dict[str, Place] = field(default_factory=dict)
    times: dict[str, tuple[tuple[float, str | None], ...]] = field(default_factory=dict)
    ignored: tuple[Place, ...] = ()
    single: bool = False
    lines: tuple[str, ...] = ()


def transcripts_of(corpus: Iterable[Utterance], source: str = "the transcripts") -> Transcripts:
    spoken = [each for each in corpus if each.words is not None]
    return Transcripts(
        {each.id: each.words or () for each in spoken},
        {each.id: each.speaker for each in spoken if each.speaker},
        source,
        places={
            each.id: Place(each.recording, side_of(each), each.start, each.end or math.inf)
            for each in spoken
        },
    )


def read_transcripts(path: Path, selection: Selection | None = None) -> Transcripts:
    """Lines of `id words`, of `words (id)`, of CTM or of JSON; STM or another timed transcript; or a corpus."""
    if path.name.lower().removesuffix(".gz").endswith(".stm"):
        return _read_stm(path)
    if is_timed(path):
        return replace(
            transcripts_of(transcribed(whole(path), path, selection or Selection()), str(path)),
            single=True,
        )
    if _is_corpus_of_recordings(path):
        return transcripts_of(listed_utterances(path, selection), str(path))
    lines = [(number, line) for number, line in read_lines(path) if not _is_comment(line)]
    nist = False
    if lines and _JSON.match(lines[0][1]):
        rows = [_json_row(path, *line) for line in lines]
    elif path.suffix.lower() == ".ctm" or all(
        _CTM_LINE.fullmatch(line) and "." in line.split()[2] for _, line in lines
    ):
        return _read_ctm(path, lines)
    elif path.suffix.lower() == ".trn" or all(
        re.search(r"(^|\s)\([^()]+\)$", line) for _, line in lines
    ):
        rows, nist = [_trn_row(path, *line) for line in lines], True
    else:
        return _read_plain(path, lines)
    found = Transcripts(_by_id(path, rows), source=str(path), nist=nist)
    if lines and _JSON.match(lines[0][1]):
        _add_times(found, lines)
    return found


def _by_id(path: Path, rows: list[Row]) -> dict[str, tuple[str, ...]]:
    words = {}
    for number, name, text in rows:
        if name in words:
            raise file_error(path, f"the id '{name}' occurs twice", number)
        words[name] = text
    return words


def _read_plain(path: Path, lines: list[tuple[int, str]]) -> Transcripts:
    """Read lines of `id words`. Their first words may repeat only if they can be sentences without ids."""
    by_number = dict(lines)
    with_blanks = tuple(by_number.get(number, "") for number in range(1, lines[-1][0] + 1))
    rows = [
        (number, line.split()[0], split_words(line.removeprefix(line.split()[0])))
        for number, line in lines
    ]
    if surely_have_ids(with_blanks):
        return Transcripts(_by_id(path, rows), source=str(path), lines=with_blanks)
    return Transcripts({name: text for _, name, text in rows}, source=str(path), lines=with_blanks)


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
    return (
        number,
        match[2].split()[0],
        without_variants(match[1]),
    )  # Sphinx puts a score after the id


def _add_times(found: Transcripts, lines: list[tuple[int, str]]) -> None:
    """From JSON that lists its words with their times."""
    for (name, words), (_, line) in zip(found.words.items(), lines, strict=True):
        record = json.loads(line)
        with suppress(KeyError, TypeError, ValueError, AttributeError, OverflowError):
            times = tuple(
                ((float(each["start"]) + float(each["end"])) / 2, each.get("speaker"))
                for each in record["words"]
                for _ in split_words(each["text"])
            )
            if len(times) == len(words):
                found.times[name], found.places[name] = (
                    times,
                    Place(str(record.get("recording", name))),
                )


def _read_ctm(path: Path, lines: list[tuple[int, str]]) -> Transcripts:
    """The channels of a recording are kept apart, with ids such as `call-A`."""
    timed: dict[tuple[str, str], list[tuple[float, int, float, str]]] = defaultdict(list)
    for number, line in lines:
        match = _CTM_LINE.fullmatch(line)
        if not match:
            raise file_error(path, "expected: id channel start duration word", number)
        start, length = float(match[3]), float(match[4])
        timed[match[1], match[2]] += [
            (start, number, start + length / 2, word) for word in split_words(match[5])
        ]
    found, channels = (
        Transcripts({}, source=str(path)),
        Counter(recording for recording, _ in timed),
    )
    for (recording, channel), rows in timed.items():
        name = recording if channels[recording] == 1 else f"{recording}-{channel}"
        rows.sort(key=lambda row: row[:2])
        found.words[name], found.times[name] = (
            tuple(row[3] for row in rows),
            tuple((row[2], None) for row in rows),
        )
        found.places[name] = Place(recording, channel)
    return found


def _read_stm(path: Path) -> Transcripts:
    """The words keep their alternations."""
    lines = sorted(parse_stm(path, read_text(path)), key=lambda each: each.start)
    ignored = tuple(
        Place(each.recording, each.channel, each.start, each.end) for each in lines if each.ignored
    )
    found, lines = (
        Transcripts({}, source=str(path), nist=True, ignored=ignored),
        [each for each in lines if not each.ignored],
    )
    numbers = Counter[str]()
    for line in sorted(lines, key=lambda each: each.recording):
        numbers[line.recording] += 1
        name = f"{line.recording}-{numbers[line.recording]:04}"
        found.words[name], found.speakers[name] = split_words(line.text), line.speaker
        found.places[name] = Place(line.recording, line.channel, line.start, line.end)
    return found


def _is_corpus_of_recordings(path: Path) -> bool:
    """A Sphinx transcription without its index, and recognition's JSON, only look like corpora."""
    if path.suffix == ".transcription":
        return path.with_suffix(".fileids").exists()
    if is_manifest(path) and path.is_file():
        return names_audio(path) or lhotse_kind(path) is not None
    return is_corpus(path)
