"""Reading transcripts to score, in any format that recognition writes or that a corpus comes in."""

from __future__ import annotations

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import file_error
from ...types.utterance import Utterance
from ...types.words import split_words
from ..corpora.corpus import is_corpus, listed_utterances
from ..corpora.lhotse import lhotse_kind
from ..corpora.manifest import is_manifest, lists_audio_files
from ..corpora.recording import attach_transcript, whole_recording
from ..corpora.sphinx import TRN_LINE, without_variants
from ..selection import Selection
from ..text import read_lines, read_text
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import is_timed_transcript
from .groups import ctm_channel
from .sentences import surely_have_ids

# The lines of a file that are not blank, each with its number.
NumberedLines = list[tuple[int, str]]
# The middle of a word, in seconds on its recording's clock, and its speaker if that is known.
WordTime = tuple[float, str | None]

_CTM_LINE = re.compile(
    r"""
    (?P<recording>\S+) \s+
    (?P<channel>\S+) \s+
    (?P<start>\d*\.\d+|\d+) \s+
    (?P<duration>\d*\.\d+|\d+) \s+
    (?P<word>\S+)
    (?: \s+ \S+ )?      # a confidence
    """,
    re.VERBOSE,
)
# The start of a JSON object, as in `{"id": ...`.
_JSON_START = re.compile(r'\{\s*"')
# The end of a line of trn, as in `good morning (utterance-1)`.
_TRN_END = re.compile(r"(^|\s)\([^()]+\)$")


class RecordingSpan(NamedTuple):
    """Where an utterance lies. By default it is all of its recording.

    Attributes:
        recording: The id of the recording.
        channel: The name of the channel in CTM or STM, if it is known.
        start: The utterance's start, in seconds.
        end: Its end, which is infinite if it is not known.
    """

    recording: str
    channel: str | None = None
    start: float = 0.0
    end: float = math.inf


@dataclass(frozen=True)
class Transcripts:
    """One side of a comparison: the reference, or the hypotheses of one system.

    Each dictionary is keyed by utterance id. Only `words` need have every utterance.

    Attributes:
        words: The words of each utterance.
        speakers: The speaker of each utterance.
        source: What messages call this side, which is mostly its file.
        is_nist: Whether the file is NIST's trn or STM, whose words may carry sclite's markup.
        spans: Where each utterance lies in its recording.
        times: The time and the speaker of each of an utterance's words.
        ignored_spans: The spans in which a hypothesis's words do not count.
        is_single_recording: Whether this is one recording's timed transcript. Such a file does not
            name its recording.
        lines: For a file that was read as `id words`, all its lines, with the blank ones. They are
            kept since the other side may yet show that they have no ids.
    """

    words: dict[str, tuple[str, ...]]
    speakers: dict[str, str] = field(default_factory=dict)
    source: str = "the transcripts"
    is_nist: bool = False
    spans: dict[str, RecordingSpan] = field(default_factory=dict)
    times: dict[str, tuple[WordTime, ...]] = field(default_factory=dict)
    ignored_spans: tuple[RecordingSpan, ...] = ()
    is_single_recording: bool = False
    lines: tuple[str, ...] = ()


class _TranscriptLine(NamedTuple):
    """A parsed line of a format that has one utterance on each line."""

    number: int
    id: str
    words: tuple[str, ...]


class _CtmWord(NamedTuple):
    """A word of a CTM file, with its times in seconds."""

    text: str
    start: float
    middle: float


def corpus_transcripts(corpus: Iterable[Utterance], source: str = "the transcripts") -> Transcripts:
    """Return the transcripts of those utterances that have one."""
    transcripts = Transcripts(words={}, source=source)
    for utterance in corpus:
        if utterance.words is None:
            continue

        transcripts.words[utterance.id] = utterance.words
        if utterance.speaker:
            transcripts.speakers[utterance.id] = utterance.speaker
        transcripts.spans[utterance.id] = RecordingSpan(
            recording=utterance.recording,
            channel=ctm_channel(utterance),
            start=utterance.start,
            end=utterance.end or math.inf,
        )
    return transcripts


def read_transcripts(path: Path, selection: Selection | None = None) -> Transcripts:
    """Read the transcripts in a file or a folder, and tell the format by its name and contents.

    It may be STM, another timed transcript or a corpus. Or it may have lines of JSON, of CTM, of
    `words (id)` as in trn, or of `id words`.
    """
    if path.name.lower().removesuffix(".gz").endswith(".stm"):
        return _read_stm(path)
    if is_timed_transcript(path):
        utterances = attach_transcript(whole_recording(path), path, selection or Selection())
        return replace(corpus_transcripts(utterances, str(path)), is_single_recording=True)
    if _is_corpus_of_recordings(path):
        return corpus_transcripts(listed_utterances(path, selection), str(path))

    lines = [(number, line) for number, line in read_lines(path) if not _is_comment(line)]
    texts = [line for _, line in lines]
    suffix = path.suffix.lower()

    if texts and _JSON_START.match(texts[0]):
        return _read_json(path, lines)
    if suffix == ".ctm" or all(_looks_like_ctm(line) for line in texts):
        return _read_ctm(path, lines)
    if suffix == ".trn" or all(_TRN_END.search(line) for line in texts):
        return _read_trn(path, lines)
    return _read_plain(path, lines)


def _is_corpus_of_recordings(path: Path) -> bool:
    # A Sphinx transcription without its index, and recognition's JSON, only look like corpora.
    if path.suffix == ".transcription":
        return path.with_suffix(".fileids").exists()
    if is_manifest(path) and path.is_file():
        return lists_audio_files(path) or lhotse_kind(path) is not None
    return is_corpus(path)


def _is_comment(line: str) -> bool:
    """Return whether a line is one of NIST's comments, unless it ends in an id as trn does."""
    return line.startswith(";;") and not re.search(r"\s\(\S+\)$", line)


def _looks_like_ctm(line: str) -> bool:
    # Without a decimal point, the line could as well be an id and some spoken numbers.
    match = _CTM_LINE.fullmatch(line)
    return match is not None and "." in match["start"]


def _words_by_id(path: Path, lines: Iterable[_TranscriptLine]) -> dict[str, tuple[str, ...]]:
    """Return each utterance's words, and refuse an id that occurs twice."""
    words = {}
    for line in lines:
        if line.id in words:
            raise file_error(path, f"the id '{line.id}' occurs twice", line.number)
        words[line.id] = line.words
    return words


def _read_plain(path: Path, lines: NumberedLines) -> Transcripts:
    """Read lines of `id words`, which may yet turn out to be sentences without ids."""
    last_number, _ = lines[-1]
    all_lines = [""] * last_number
    parsed_lines = []
    for number, line in lines:
        all_lines[number - 1] = line
        first_field = line.split()[0]
        other_fields = split_words(line.removeprefix(first_field))
        parsed_lines.append(_TranscriptLine(number, first_field, other_fields))

    if surely_have_ids(all_lines):
        words = _words_by_id(path, parsed_lines)
    else:
        # Sentences may well begin with the same word, so that is no error yet.
        words = {parsed.id: parsed.words for parsed in parsed_lines}
    return Transcripts(words=words, source=str(path), lines=tuple(all_lines))


def _read_trn(path: Path, lines: NumberedLines) -> Transcripts:
    parsed_lines = [_parse_trn_line(path, number, line) for number, line in lines]
    return Transcripts(words=_words_by_id(path, parsed_lines), source=str(path), is_nist=True)


def _parse_trn_line(path: Path, number: int, line: str) -> _TranscriptLine:
    match = TRN_LINE.fullmatch(line)
    if not match or not match[2].split():
        raise file_error(path, "expected: words (id)", number)

    # Sphinx puts a score after the id, within the brackets.
    utterance_id = match[2].split()[0]
    return _TranscriptLine(number, utterance_id, without_variants(match[1]))


def _read_json(path: Path, lines: NumberedLines) -> Transcripts:
    """Read JSON Lines with `id` and `text`, and with the words' times where those are listed."""
    parsed_lines = [_parse_json_line(path, number, line) for number, line in lines]
    transcripts = Transcripts(words=_words_by_id(path, parsed_lines), source=str(path))

    for parsed, (_, line) in zip(parsed_lines, lines, strict=True):
        record = json.loads(line)
        # Times are optional, so a record without usable ones is no error.
        with suppress(KeyError, TypeError, ValueError, AttributeError, OverflowError):
            word_times = _json_word_times(record["words"])
            if len(word_times) == len(parsed.words):
                recording = str(record.get("recording", parsed.id))
                transcripts.times[parsed.id] = word_times
                transcripts.spans[parsed.id] = RecordingSpan(recording)
    return transcripts


def _parse_json_line(path: Path, number: int, line: str) -> _TranscriptLine:
    try:
        record = json.loads(line)
        return _TranscriptLine(number, str(record["id"]), split_words(record["text"]))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise file_error(path, 'expected a JSON object with "id" and "text"', number) from None


def _json_word_times(entries: Iterable[dict[str, Any]]) -> tuple[WordTime, ...]:
    word_times = []
    for entry in entries:
        # An entry whose text has several words gives its time to each of them.
        for _ in split_words(entry["text"]):
            middle = (float(entry["start"]) + float(entry["end"])) / 2
            word_times.append((middle, entry.get("speaker")))
    return tuple(word_times)


def _read_ctm(path: Path, lines: NumberedLines) -> Transcripts:
    """Read CTM as one utterance for each channel of each recording.

    The id is the recording's, or one such as `call-A` if the recording has several channels.
    """
    words_by_channel: dict[tuple[str, str], list[_CtmWord]] = defaultdict(list)
    for number, line in lines:
        match = _CTM_LINE.fullmatch(line)
        if not match:
            raise file_error(path, "expected: id channel start duration word", number)

        start = float(match["start"])
        middle = start + float(match["duration"]) / 2
        line_words = [_CtmWord(text, start, middle) for text in split_words(match["word"])]
        words_by_channel[match["recording"], match["channel"]].extend(line_words)

    transcripts = Transcripts(words={}, source=str(path))
    channel_counts = Counter(recording for recording, _ in words_by_channel)
    for (recording, channel), words in words_by_channel.items():
        utterance_id = recording if channel_counts[recording] == 1 else f"{recording}-{channel}"
        words.sort(key=lambda word: word.start)
        transcripts.words[utterance_id] = tuple(word.text for word in words)
        transcripts.times[utterance_id] = tuple((word.middle, None) for word in words)
        transcripts.spans[utterance_id] = RecordingSpan(recording, channel)
    return transcripts


def _read_stm(path: Path) -> Transcripts:
    """Read STM, and number each recording's utterances in order of time, as in `call-0001`.

    The words keep their alternations, such as `{ ok / okay }`.
    """
    scored_lines = []
    ignored_spans = []
    for line in sorted(parse_stm(path, read_text(path)), key=lambda line: line.start):
        span = RecordingSpan(
            recording=line.recording, channel=line.channel, start=line.start, end=line.end
        )
        if line.ignored:
            ignored_spans.append(span)
        else:
            scored_lines.append((line, span))

    transcripts = Transcripts(
        words={}, source=str(path), is_nist=True, ignored_spans=tuple(ignored_spans)
    )
    utterance_counts = Counter[str]()
    for line, span in sorted(scored_lines, key=lambda pair: pair[0].recording):
        utterance_counts[line.recording] += 1
        utterance_id = f"{line.recording}-{utterance_counts[line.recording]:04}"
        transcripts.words[utterance_id] = split_words(line.text)
        transcripts.speakers[utterance_id] = line.speaker
        transcripts.spans[utterance_id] = span
    return transcripts
