"""Subtitles in SubRip (SRT) and in WebVTT, which grew from it.

    1                                       WEBVTT
    00:00:01,200 --> 00:00:03,400
    - <i>Hello.</i>                         00:01.200 --> 00:03.400 align:start
    - Hi!                                   <v Ann>Hello. <v Bob>Hi!

A *cue* is one subtitle: a line of times, and the text below it.
"""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Voice
from ...types.words import FORMAT_MARKS, clean_text
from ..times import parse_time
from .roll_up import SCROLL_SECONDS, repeated_line_counts
from .timeline import Tier, check_span, make_turn, speaker_tiers

TIMING_LINE = re.compile(
    r"""
    ^ [^\S\n]* (?P<start>\d[\d:.,]*)
      [^\S\n]* --?>
      [^\S\n]* (?P<end>\d[\d:.,]*)
      (?P<settings>.*) $
    """,
    re.MULTILINE | re.VERBOSE,
)
# A line of times whose arrow was damaged, such as `00:01:02,500 → 00:01:04,000`.
_TIMES_WITHOUT_ARROW = re.compile(r"^(\d+:)?\d\d:\d\d[,.]\d{3}\b.*\d:\d\d", re.MULTILINE)

_TAG = re.compile(
    r"""
      </?(?:[ibusvc]|font|lang|ruby|span) (?:[ .][^<>]*)? >  # <i>, <font color=red>, <c.loud>
    | <[\d:.]+>                                              # a word's time, from YouTube
    | \{\\[^{}]*\}                                           # SubStation Alpha's {\an8}
    | \{[yY]:\w+\}                                           # MicroDVD's {y:i}
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Italics, bold and underlining are all the markup that the two formats share.
_SHARED_STYLE_TAG = re.compile(r"(</?[ibu]>)")
# Captures the speaker in `<v Ann>` or `<v.loud Ann>`.
_VOICE_TAG = re.compile(r"<v(?:\.[^ <>]*)? +([^<>]*)>")
_UNSPOKEN = re.compile(
    rf"""
      <rt>[^<]*(</rt>)?                         # ruby text, which repeats a word as its reading
    | ^[ {FORMAT_MARKS}]* (?:[-–—]+|>>+) (?!\d) # a change of speaker, but not a minus
    | [♪♫]
    """,
    re.MULTILINE | re.VERBOSE,
)
# HTML's line break, and SubStation Alpha's line break and hard space.
_LINE_BREAK = re.compile(r"<br ?/?>|\\[Nh]")


@dataclass(frozen=True)
class Cue:
    """One subtitle.

    Attributes:
        text: Its lines, with their markup.
        start: In seconds.
        end: In seconds.
        line: The number of the file's line that has its times.
        settings: What follows the times on that line.
    """

    text: str
    start: float
    end: float
    line: int = 0
    settings: str = ""


def parse_subtitles(path: Path, text: str) -> list[Tier]:
    """Return a tier of speech for each speaker, with a turn for each cue that has words.

    Of roll-up captions, a line that later cues repeat is read once.
    """
    cues = parse_cues(path, text)
    repeats = _repeated_line_counts(cues)

    turns = []
    for index, (cue, repeated) in enumerate(zip(cues, repeats, strict=True)):
        new_text = "\n".join(_spoken_lines(cue)[repeated:]) if repeated else cue.text
        if voices := _split_voices(new_text):
            first_speaker, _ = voices[0]
            turns.append((first_speaker, make_turn(voices, cue.start, cue.end, cue=index)))
    return speaker_tiers(turns)


def parse_cues(path: Path, text: str) -> list[Cue]:
    """Return the cues of either format.

    Times and numbers are read from the cleaned lines, and each cue's text from the lines as they
    were written.
    """
    written_lines = text.split("\n")
    lines = [clean_text(line) for line in written_lines]
    webvtt = _is_webvtt(text)
    timing_indices = [
        index for index, line in enumerate(lines) if _is_meant_as_timing(line, webvtt=webvtt)
    ]

    cues = []
    for index, next_index in itertools.pairwise([*timing_indices, len(lines)]):
        line_number = index + 1
        start, end, settings = _parse_timing(path, line_number, lines[index])

        is_last = next_index == len(lines)
        body = _cue_body(lines[index + 1 : next_index], webvtt=webvtt, is_last=is_last)
        for body_line_number, line in enumerate(body, line_number + 1):
            if _TIMES_WITHOUT_ARROW.match(line):
                raise file_error(path, "expected --> between two times", body_line_number)

        written_body = [line.rstrip() for line in written_lines[index + 1 : index + 1 + len(body)]]
        cue_text = "\n".join(filter(None, written_body))
        cues.append(Cue(text=cue_text, start=start, end=end, line=line_number, settings=settings))

    if not cues and not webvtt and text.strip():
        raise file_error(path, "holds no subtitle with times such as 00:01:02,500 --> 00:01:04,000")
    return cues


def format_subtitles(cues: Iterable[Cue], webvtt: bool) -> str:
    """Return the text of a WebVTT or SubRip file. The cues' texts must be markup already."""
    blocks = ["WEBVTT\n\n"] if webvtt else []
    for number, cue in enumerate(cues, 1):
        blocks.append(f"{number}\n{_format_timing(cue, webvtt=webvtt)}\n{cue.text}\n\n")
    return "".join(blocks)


def as_cue_markup(text: str, webvtt: bool, speaker: str | None = None) -> str:
    """Return plain text as a cue's markup, on one line. Only WebVTT can name the speaker."""
    text = " ".join(text.split())
    if webvtt:
        voice_tag = f"<v {as_cue_markup(speaker, webvtt=True)}>" if speaker else ""
        return voice_tag + html.escape(text, quote=False)

    # SubRip has no escapes, and players obey or hide tags, so what looks like markup is changed.
    text = re.sub(r"<([^<>]*)>", r"[\1]", text)
    text = text.replace("-->", "→")
    text = re.sub(r"<(?=\S)", "‹", text)
    return text.replace("{\\", "{ \\")


def retime_subtitles(
    path: Path, text: str, spans: Mapping[int, tuple[float, float]], webvtt: bool
) -> str:
    """Return a user's subtitles with new times. In their own format, nothing else changes.

    Args:
        path: The file, for messages.
        text: Its content.
        spans: The new start and end of cues, by their indices.
        webvtt: Write WebVTT, and otherwise SubRip.
    """
    cues = parse_cues(path, text)
    repeats = _repeated_line_counts(cues)
    for index, cue in enumerate(cues):
        seconds = cue.end - cue.start
        if index in spans:
            start, end = spans[index]
            cues[index] = replace(cue, start=start, end=end)
        elif repeats[index] and seconds < SCROLL_SECONDS:
            # A cue that only scrolls has no words of its own, and follows the cue that it repeats.
            start = cues[index - 1].end
            cues[index] = replace(cue, start=start, end=start + seconds)

    if _is_webvtt(text) != webvtt:
        converted = [replace(cue, text=_convert_markup(cue.text, webvtt=webvtt)) for cue in cues]
        return format_subtitles(converted, webvtt=webvtt)

    lines = text.split("\n")
    for cue in cues:
        lines[cue.line - 1] = _format_timing(cue, webvtt=webvtt) + cue.settings
    return "\n".join(lines).rstrip("\n") + "\n"


def _is_webvtt(text: str) -> bool:
    return clean_text(text).lstrip().startswith("WEBVTT")


def _is_meant_as_timing(line: str, *, webvtt: bool) -> bool:
    """Tell whether a line should have a cue's times, even if they turn out to be faulty."""
    # WebVTT forbids an arrow in a cue's text. In SubRip, something like an hour must precede it.
    if "-->" in line and (webvtt or ":" in line[:4]):
        return True
    return not webvtt and re.match(r"\s*\d+:\d\d\S*\s*--?>", line) is not None


def _parse_timing(path: Path, line_number: int, line: str) -> tuple[float, float, str]:
    """Return a cue's start and end in seconds, and the settings after them."""
    if match := TIMING_LINE.match(line):
        start = parse_time(match["start"])
        end = parse_time(match["end"])
        if start is not None and end is not None:
            check_span(path, start, end, line_number)
            return start, end, match["settings"]
    raise file_error(path, "expected times such as 00:01:02,500 --> 00:01:04,000", line_number)


def _cue_body(lines: list[str], *, webvtt: bool, is_last: bool) -> list[str]:
    """Return those of the lines between two timings that belong to the first cue."""
    body = [line.rstrip() for line in lines]
    if not webvtt:
        if not is_last and body and body[-1].strip().isdecimal():
            body.pop()  # the next cue's number
        return body

    if not is_last and len(body) > 1 and not body[-2]:
        body.pop()  # the next cue's name
    for index, (line, next_line) in enumerate(itertools.pairwise(body)):
        if not line and re.match(r"(?:NOTE|STYLE|REGION)\b", next_line):
            return body[:index]
    return body


def _split_voices(text: str) -> list[Voice]:
    """Return what each speaker says in a cue. Text before the first voice tag has no speaker."""
    untagged, *names_and_texts = _VOICE_TAG.split(text)
    speakers = [None, *(html.unescape(name).strip() for name in names_and_texts[::2])]
    texts = [untagged, *names_and_texts[1::2]]

    voices = []
    for speaker, marked_up in zip(speakers, texts, strict=True):
        if words := _spoken_text(marked_up).strip():
            voices.append((speaker, words))
    return voices


def _spoken_lines(cue: Cue) -> list[str]:
    """Return the cue's lines that hold more than markup, with that markup."""
    lines = _LINE_BREAK.sub("\n", cue.text).split("\n")
    return [line for line in lines if _comparable_line(line)]


def _comparable_line(line: str) -> str:
    return " ".join(clean_text(_spoken_text(line)).split())


def _repeated_line_counts(cues: list[Cue]) -> list[int]:
    lines = [list(map(_comparable_line, _spoken_lines(cue))) for cue in cues]
    return repeated_line_counts(lines, [cue.end - cue.start for cue in cues])


def _spoken_text(text: str) -> str:
    """Return a cue's text without its tags, dialogue dashes and music signs."""
    without_tags = _TAG.sub("", _LINE_BREAK.sub("\n", text))
    return _UNSPOKEN.sub("", _unescape(without_tags))


def _unescape(text: str) -> str:
    """Replace only whole entities, so that `R&amp;B` and `this&not that` both come out right."""
    return re.sub(r"&#?\w{1,8};", lambda entity: html.unescape(entity[0]), text)


def _convert_markup(text: str, *, webvtt: bool) -> str:
    """Return a cue's text in the other format, with only the tags that both have."""

    def escape(line: re.Match[str]) -> str:
        return as_cue_markup(line[0], webvtt=webvtt)

    # The tags are at the odd indices. Line breaks and the spaces beside tags stay as they are.
    pieces = _SHARED_STYLE_TAG.split(text)
    for index in range(0, len(pieces), 2):
        plain = _unescape(_TAG.sub("", pieces[index]))
        pieces[index] = re.sub(r"\S(?:.*\S)?", escape, plain)
    return "".join(pieces)


def _format_timing(cue: Cue, *, webvtt: bool) -> str:
    decimal_mark = "." if webvtt else ","
    return f"{_format_time(cue.start, decimal_mark)} --> {_format_time(cue.end, decimal_mark)}"


def _format_time(time: float, decimal_mark: str) -> str:
    seconds, milliseconds = divmod(round(1000 * time), 1000)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}{decimal_mark}{milliseconds:03}"
