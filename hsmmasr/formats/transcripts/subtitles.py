"""Subtitles in SubRip (SRT) and in WebVTT, which grew from it."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Voice
from ...types.words import FORMAT_MARKS, clean_text
from ..times import parse_time
from .roll_up import SCROLL_SECONDS, repeated_line_counts
from .timeline import Tier, check_span, speaker_tiers, turn_of

TIMING = re.compile(r"^[^\S\n]*(\d[\d:.,]*)[^\S\n]*--?>[^\S\n]*(\d[\d:.,]*)(.*)$", re.MULTILINE)
_TAG = re.compile(
    r"</?(?:[ibusvc]|font|lang|ruby|span)(?:[ .][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}|\{[yY]:\w+\}", re.I
)
_STYLE = re.compile(r"(</?[ibu]>)")
_VOICE = re.compile(r"<v(?:\.[^ <>]*)? +([^<>]*)>")
_UNSPOKEN = re.compile(
    rf"<rt>[^<]*(</rt>)?|^[ {FORMAT_MARKS}]*(?:[-–—]+|>>+)(?!\d)|[♪♫]", re.MULTILINE
)
_BREAK = re.compile(r"<br ?/?>|\\[Nh]")


@dataclass(frozen=True)
class Cue:
    """`text` has its markup. `line` is that of the times, and `settings` what follows them."""

    text: str
    start: float
    end: float
    line: int = 0
    settings: str = ""


def is_webvtt(text: str) -> bool:
    return clean_text(text).lstrip().startswith("WEBVTT")


def parse_cues(path: Path, text: str) -> list[Cue]:
    """Times and numbers are read from the cleaned lines, and each cue's text from the lines as they were written."""
    written = text.split("\n")
    lines = [clean_text(line) for line in written]
    webvtt = is_webvtt(text)
    cues = []
    stamp = re.compile(r"\s*\d+:\d\d\S*\s*--?>" if not webvtt else r".*-->")
    timings = [
        index
        for index, line in enumerate(lines)
        if stamp.match(line) or ("-->" in line and ":" in line[:4])
    ]
    for index, following in zip(timings, [*timings[1:], len(lines)], strict=False):
        match = TIMING.match(lines[index])
        start, end = (parse_time(match[1]), parse_time(match[2])) if match else (None, None)
        if not match or start is None or end is None:
            raise file_error(
                path, "expected times such as 00:01:02,500 --> 00:01:04,000", index + 1
            )
        check_span(path, start, end, index + 1)
        body = [line.rstrip() for line in lines[index + 1 : following]]
        if not webvtt and following < len(lines) and body and body[-1].strip().isdecimal():
            body.pop()  # the next cue's number
        if webvtt and following < len(lines) and len(body) > 1 and not body[-2]:
            body.pop()  # the next cue's name
        own = "\n".join(["", *body])
        if webvtt:
            own = re.split(r"\n\n(?:NOTE|STYLE|REGION)\b", own, maxsplit=1)[0]
        if lost := re.search(r"^(\d+:)?\d\d:\d\d[,.]\d{3}\b.*\d:\d\d", own, re.MULTILINE):
            raise file_error(
                path, "expected --> between two times", index + 1 + own.count("\n", 0, lost.start())
            )
        shown = (line.rstrip() for line in written[index + 1 : index + 1 + own.count("\n")])
        cues.append(Cue("\n".join(filter(None, shown)), start, end, index + 1, match[3]))
    if not cues and not webvtt and text.strip():
        raise file_error(path, "holds no subtitle with times such as 00:01:02,500 --> 00:01:04,000")
    return cues


def parse_subtitles(path: Path, text: str) -> list[Tier]:
    """Of roll-up captions, a line that later cues repeat is read once."""
    cues = parse_cues(path, text)
    repeats = _repeated_line_counts(cues)

    turns = []
    for number, cue in enumerate(cues):
        new_lines = _spoken_lines(cue)[repeats[number] :] if repeats[number] else [cue.text]
        first, *rest = _VOICE.split("\n".join(new_lines))
        marked = [
            (None, first),
            *zip((html.unescape(name).strip() for name in rest[::2]), rest[1::2], strict=True),
        ]
        voices: list[Voice] = [
            (speaker, said) for speaker, each in marked if (said := _spoken(each).strip())
        ]
        if voices:
            turns.append((voices[0][0], turn_of(voices, cue.start, cue.end, number)))
    return speaker_tiers(turns)


def _spoken_lines(cue: Cue) -> list[str]:
    """Return the cue's lines that hold more than markup, with that markup."""
    return [
        line for line in _BREAK.sub("\n", cue.text).split("\n") if clean_text(_spoken(line)).strip()
    ]


def _repeated_line_counts(cues: list[Cue]) -> list[int]:
    lines = [
        [" ".join(clean_text(_spoken(line)).split()) for line in _spoken_lines(cue)] for cue in cues
    ]
    return repeated_line_counts(lines, [cue.end - cue.start for cue in cues])


def _spoken(text: str) -> str:
    plain = _unescaped(_TAG.sub("", _BREAK.sub("\n", text)))
    return _UNSPOKEN.sub("", plain)


def _unescaped(text: str) -> str:
    """Only whole entities, so that `R&amp;B` and `this&not that` both stay what they are."""
    return re.sub(r"&#?\w{1,8};", lambda match: html.unescape(match[0]), text)


def as_markup(text: str, webvtt: bool, speaker: str | None = None) -> str:
    """Plain text as a cue's. SubRip has no escapes, and players obey or hide tags, so these get other brackets."""
    text = " ".join(text.split())
    if webvtt:
        return (f"<v {as_markup(speaker, True)}>" if speaker else "") + html.escape(
            text, quote=False
        )
    bracketed = re.sub(r"<([^<>]*)>", r"[\1]", text).replace("-->", "→")
    return re.sub(r"<(?=\S)", "‹", bracketed).replace("{\\", "{ \\")


def retimed(path: Path, text: str, spans: Mapping[int, tuple[float, float]], webvtt: bool) -> str:
    """The user's subtitles with new times for the cues in `spans`. In their own format nothing else changes."""
    cues = parse_cues(path, text)
    repeats = _repeated_line_counts(cues)
    for number, cue in enumerate(cues):
        seconds = cue.end - cue.start
        if number in spans:
            cues[number] = replace(cue, start=spans[number][0], end=spans[number][1])
        elif repeats[number] and seconds < SCROLL_SECONDS:
            # A cue that only scrolls has no words of its own, and follows the cue that it repeats.
            start = cues[number - 1].end
            cues[number] = replace(cue, start=start, end=start + seconds)

    if is_webvtt(text) != webvtt:
        return format_subtitles(
            (Cue(_converted(cue.text, webvtt), cue.start, cue.end) for cue in cues), webvtt
        )
    lines = text.split("\n")
    for cue in cues:
        lines[cue.line - 1] = _timing(cue, webvtt) + cue.settings
    return "\n".join(lines).rstrip("\n") + "\n"


def _converted(text: str, webvtt: bool) -> str:
    """Italics, bold and underlining are all that the two formats share."""

    def plain(piece: str) -> str:
        words = _unescaped(_TAG.sub("", piece))
        return re.sub(r"\S(?:.*\S)?", lambda line: as_markup(line[0], webvtt), words)

    return "".join(
        piece if index % 2 else plain(piece) for index, piece in enumerate(_STYLE.split(text))
    )


def format_subtitles(cues: Iterable[Cue], webvtt: bool) -> str:
    blocks = (
        f"{number}\n{_timing(cue, webvtt)}\n{cue.text}\n\n" for number, cue in enumerate(cues, 1)
    )
    return ("WEBVTT\n\n" if webvtt else "") + "".join(blocks)


def _timing(cue: Cue, webvtt: bool) -> str:
    def stamp(seconds: float) -> str:
        whole, thousandths = divmod(round(1000 * seconds), 1000)
        return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{'.' if webvtt else ','}{thousandths:03}"

    return f"{stamp(cue.start)} --> {stamp(cue.end)}"
