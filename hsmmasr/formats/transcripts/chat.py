"""CHAT, the transcripts of CLAN, CHILDES and TalkBank."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Turn, Voice
from .timeline import Tier, check_span, speaker_tiers, turn_of

# An editor may have dropped the control characters around the times, or shown them as bullets.
_BULLET = re.compile(
    r'[\x15•·](?:%\w+:"[^"]*"_)?(\d{1,12})_(\d{1,12})-?[\x15•·]|(?<!\S)(\d{1,12})_(\d{1,12})\s*$'
)
_CODE = re.compile(r"\[[^\[\]]*\]|\x15[^\x15]*\x15|↫[^↫]*↫|\([^()\s]*\)")
_PROSODY = re.compile('[<>‹›“”"^:ˈˌ↑↓⇗↗→↘⇘∞≈≋≡∙⌈⌉⌊⌋∆∇⁎⁇°◉▁▔☺♋Ϋ∬∮§∾↻Ἡ≠‡„\x01\x02]')
_UNINTELLIGIBLE = ("xxx", "yyy", "www", "xx", "yy")


@dataclass
class _Stretch:
    """Lines that share their times."""

    start: float
    end: float
    voices: list[Voice] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)


def parse_chat(path: Path, text: str) -> list[Tier]:
    """Lines without times lie between their timed neighbours. Dependent tiers, such as %com, are not speech."""
    stretches: list[_Stretch] = []
    for number, name, content in _entries(path, text):
        if name[0] == "%" and stretches:
            stretches[-1].notes.append(
                (f"{name}@{stretches[-1].voices[-1][0]}", _BULLET.sub("", content).strip())
            )
        elif name[0] == "*":
            times = [
                int(each) / 1000 for bullet in _BULLET.findall(content) for each in bullet if each
            ]
            if times:
                check_span(path, times[0], times[-1], number)
            _add(stretches, (name[1:], _spoken(content)), times)
    if not stretches:
        raise file_error(path, "has no CHAT line such as *MOT: and its words")
    spoken = [(each.voices[0][0], turn_of(each.voices, each.start, each.end)) for each in stretches]
    notes: dict[str, list[Turn]] = {}
    for each in stretches:
        for name, note in each.notes:
            notes.setdefault(name, []).append(Turn(note, each.start, each.end))
    return speaker_tiers(spoken) + [
        Tier(name, tuple(turns), speech=False) for name, turns in notes.items()
    ]


def _add(stretches: list[_Stretch], voice: Voice, times: list[float]) -> None:
    is_open = bool(stretches) and stretches[-1].end == math.inf
    if (
        times
        and is_open
        and times[0] < stretches[-1].start + 0.1 * any(said for _, said in stretches[-1].voices)
    ):
        # The neighbours leave no room, so the untimed lines must share this one's time.
        stretches[-1].start, stretches[-1].end = times[0], times[-1]
    elif times:
        if is_open:
            stretches[-1].end = times[0]
        stretches.append(_Stretch(times[0], times[-1]))
    elif not is_open:
        stretches.append(_Stretch(stretches[-1].end if stretches else 0.0, math.inf))
    stretches[-1].voices.append(voice)


def _entries(path: Path, text: str) -> Iterator[tuple[int, str, str]]:
    """A line that starts with white space continues the one before."""
    entries: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r"\s*(@[A-Z]|[*%][^\s:]+:)", line):
            entries.append((number, [line.strip()]))
        elif line[:1].isspace() and entries:
            entries[-1][1].append(line.strip())
        elif line.strip():
            raise file_error(
                path, "expected a CHAT line that starts with @, *SPEAKER:, % or a tab", number
            )
    for number, lines in entries:
        name, _, content = " ".join(lines).partition(":")
        yield number, name, content


def _spoken(content: str) -> str:
    """Repeated and abandoned words and fillers were said. Omitted words and sounds, events and codes were not."""
    words = []
    for token in _PROSODY.sub("", _CODE.sub("", _BULLET.sub(" ", content))).split():
        if token.startswith(("&=", "&*", "&{", "&}", "+", "0")):
            continue
        word = re.sub(r"^&[-+~]?|[@$].*", "", token)
        if word not in _UNINTELLIGIBLE and any(map(str.isalnum, word)):
            words += re.split("[+_]", word)
    return " ".join(words)
