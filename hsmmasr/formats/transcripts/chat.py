"""CHAT, the transcripts of CLAN, CHILDES and TalkBank.

    @Begin
    *MOT:   &-um do you want (a)nother cookie ? •1200_3400•
    %com:   holds up the jar
    *CHI:   yes [!] xxx .

A line with `*` is an utterance, and one with `%` annotates the utterance before it. The *bullet* at
the end of a line gives its times in milliseconds.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Turn, Voice
from .timeline import Tier, check_span, make_turn, speaker_tiers

# CLAN puts the control character 0x15 around the times. An editor may have shown that as a bullet,
# or dropped it.
_BULLET = re.compile(
    r"""
      [\x15•·] (?:%\w+:"[^"]*"_)? (\d{1,12})_(\d{1,12}) -? [\x15•·]  # perhaps after %snd:"file"_
    | (?<!\S) (\d{1,12})_(\d{1,12}) \s*$
    """,
    re.VERBOSE,
)
_UNSPOKEN_CODE = re.compile(
    r"""
      \[[^\[\]]*\]      # a code or a comment: [//], [= points]
    | \x15[^\x15]*\x15  # any other link to media
    | ↫[^↫]*↫           # a stuttered sound
    | \([^()\s]*\)      # an omitted sound or a pause: (be)cause, (.)
    """,
    re.VERBOSE,
)
# Marks of scope, length, stress, pitch, overlap and voice quality, which may stand inside a word.
_PROSODY = re.compile('[<>‹›“”"^:ˈˌ↑↓⇗↗→↘⇘∞≈≋≡∙⌈⌉⌊⌋∆∇⁎⁇°◉▁▔☺♋Ϋ∬∮§∾↻Ἡ≠‡„\x01\x02]')
# These start events, others' interposed words, terminators and omitted words.
_UNSPOKEN_PREFIXES = ("&=", "&*", "&{", "&}", "+", "0")
# The mark before a filler or a fragment, as in `&-um`, and a suffix as in `doggie@c`.
_WORD_MARKUP = re.compile(r"^&[-+~]?|[@$].*")
_UNINTELLIGIBLE = ("xxx", "yyy", "www", "xx", "yy")

# Untimed lines with words need this many seconds between their timed neighbours to stand alone.
_MIN_UNTIMED_SECONDS = 0.1


@dataclass
class _LineGroup:
    """Utterance lines that share their times.

    Attributes:
        start: In seconds.
        end: In seconds. It is infinite for untimed lines until a timed one follows.
        voices: Each line's speaker and words.
        notes: The name and text of each dependent line.
    """

    start: float
    end: float
    voices: list[Voice] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)


def parse_chat(path: Path, text: str) -> list[Tier]:
    """Return a tier of speech for each speaker, and then the dependent tiers such as `%com@MOT`.

    Lines without times lie between their timed neighbours.
    """
    groups: list[_LineGroup] = []
    for line_number, name, content in _logical_lines(path, text):
        if name.startswith("*"):
            span = _bullet_span(path, line_number, content)
            _add_utterance(groups, (name[1:], _spoken_text(content)), span)
        elif name.startswith("%") and groups:
            last_speaker, _ = groups[-1].voices[-1]
            note = _BULLET.sub("", content).strip()
            groups[-1].notes.append((f"{name}@{last_speaker}", note))
    if not groups:
        raise file_error(path, "has no CHAT line such as *MOT: and its words")

    speech = []
    notes: dict[str, list[Turn]] = {}
    for group in groups:
        first_speaker, _ = group.voices[0]
        speech.append((first_speaker, make_turn(group.voices, group.start, group.end)))
        for name, note in group.notes:
            notes.setdefault(name, []).append(Turn(note, group.start, group.end))

    dependent_tiers = [Tier(name, tuple(turns), speech=False) for name, turns in notes.items()]
    return speaker_tiers(speech) + dependent_tiers


def _logical_lines(path: Path, text: str) -> Iterator[tuple[int, str, str]]:
    """Yield each line's number, name and content. An indented line continues the one before."""
    entries: list[tuple[int, list[str]]] = []
    for line_number, line in enumerate(text.split("\n"), 1):
        if re.match(r"\s*(@[A-Z]|[*%][^\s:]+:)", line):  # @Begin, *MOT: or %com:
            entries.append((line_number, [line.strip()]))
        elif line[:1].isspace() and entries:
            _, lines = entries[-1]
            lines.append(line.strip())
        elif line.strip():
            cause = "expected a CHAT line that starts with @, *SPEAKER:, % or a tab"
            raise file_error(path, cause, line_number)

    for line_number, lines in entries:
        name, _, content = " ".join(lines).partition(":")
        yield line_number, name, content


def _bullet_span(path: Path, line_number: int, content: str) -> tuple[float, float] | None:
    """Return the seconds at which a line's first bullet starts and its last one ends."""
    times = []
    for bullet in _BULLET.findall(content):
        times += [int(milliseconds) / 1000 for milliseconds in bullet if milliseconds]
    if not times:
        return None
    check_span(path, times[0], times[-1], line_number)
    return times[0], times[-1]


def _add_utterance(
    groups: list[_LineGroup], voice: Voice, span: tuple[float, float] | None
) -> None:
    """Add an utterance's line to the last group, or to a new one if it has times of its own."""
    follows_untimed = bool(groups) and groups[-1].end == math.inf

    if span is None:
        if not follows_untimed:
            start = groups[-1].end if groups else 0.0
            groups.append(_LineGroup(start, math.inf))
    elif follows_untimed:
        untimed = groups[-1]
        has_words = any(text for _, text in untimed.voices)
        earliest_end = untimed.start + _MIN_UNTIMED_SECONDS if has_words else untimed.start
        start, end = span
        if start < earliest_end:
            # The neighbours leave no room, so the untimed lines must share this one's time.
            untimed.start = start
            untimed.end = end
        else:
            untimed.end = start
            groups.append(_LineGroup(start, end))
    else:
        start, end = span
        groups.append(_LineGroup(start, end))

    groups[-1].voices.append(voice)


def _spoken_text(content: str) -> str:
    """Return the words of an utterance's line that were said.

    Repeated and abandoned words and fillers were said. Omitted words and sounds, events and codes
    were not.
    """
    text = _BULLET.sub(" ", content)
    text = _UNSPOKEN_CODE.sub("", text)
    text = _PROSODY.sub("", text)

    words = []
    for token in text.split():
        if token.startswith(_UNSPOKEN_PREFIXES):
            continue
        word = _WORD_MARKUP.sub("", token)
        if word not in _UNINTELLIGIBLE and any(map(str.isalnum, word)):
            words += re.split("[+_]", word)  # compounds, such as ice+cream
    return " ".join(words)
