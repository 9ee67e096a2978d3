"""Recognize a transcript's format by its content, and read it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log
from ...types.utterance import Turn
from ...types.words import clean_text
from ..selection import Selection
from ..spellings import Spellings
from ..text import read_as_written, read_text
from .chat import parse_chat
from .elan import DECLARATION, parse_elan
from .labels import parse_timed_labels
from .speech_tiers import speaker_of, speech_tiers
from .stm import parse_stm, stm_tiers
from .subtitles import TIMING, parse_subtitles
from .textgrid import parse_textgrid
from .time_table import parse_time_table
from .timeline import MAX_TIERS, Tier, turn_of

TIMED_SUFFIXES = (".eaf", ".textgrid", ".cha", ".stm", ".vtt", ".srt")
# Found so that the user is told to save them as text.
REFUSED_SUFFIXES = (".rtf", ".docx", ".doc", ".odt", ".trs", ".exb", ".ass", ".ssa")
_DOCUMENTS = {
    b"{\\rtf": "an RTF document",
    b"PK\3\4": "a Word or other office document",
    b"\xd0\xcf\x11\xe0": "a Word or other office document",
    b"%PDF-": "a PDF document",
    b"ooBinaryFile": "a binary Praat file",
    b"[Script Info]": "a SubStation Alpha script",
}
_SIGNS = {
    ".textgrid": re.compile(r'\s*(File type\s*=\s*)?"ooTextFile'),
    ".eaf": re.compile(r"\s*<(\?xml|ANNOTATION_DOCUMENT)"),
    ".vtt": re.compile(r"\s*WEBVTT"),
    ".srt": re.compile(r"\s*(\d+\s*\n\s*)?\d+:\d\d[\d:.,]* *--?>"),
    ".cha": re.compile(r"\s*@(UTF8|Begin|PID|Font|Window|Languages|Participants)\b"),
}
# A tier of single words is read as one text up to this length, and beyond it is cut at pauses.
_WHOLE_SECONDS = 30.0
_PAUSE_SECONDS = 0.3


@dataclass(frozen=True)
class Transcript:
    """`source` is the decoded file, and `form` its format's usual suffix. One without `tiers` is plain text.

    The source and the tiers' labels have the code points that the user wrote. `split_words` cleans them.
    """

    path: Path
    source: str
    form: str
    tiers: tuple[Tier, ...] = ()

    def speech(self, selection: Selection | None = None) -> str | list[tuple[str | None, Turn]]:
        """All that is said, or else each turn with its speaker, in order of time."""
        if self.form == ".txt":
            labels = (
                parse_timed_labels(clean_text(self.source))
                if self.path.suffix.lower() == ".lab"
                else None
            )
            return self.source if labels is None else " ".join(each.text for each in labels)
        tiers, single = speech_tiers(self.path, self.tiers, selection or Selection())
        if single and len(tiers) == 1 and tiers[0].turns[-1].end <= _WHOLE_SECONDS:
            return " ".join(each.text for each in tiers[0].turns)
        turns = []
        for tier in tiers:
            for turn in _phrases(tier) if single else tier.turns:
                if turn.end > max(turn.start, 0):
                    turns.append(
                        (
                            speaker_of(tier, len(tiers) == 1),
                            replace(turn, start=max(turn.start, 0.0)),
                        )
                    )
                else:
                    log.warning(
                        "%s: '%s' at %g s has no length and is left out",
                        self.path,
                        turn.text,
                        turn.start,
                    )
        if not turns:
            raise file_error(
                self.path, "none of its labels has a length; each needs a start and a later end"
            )
        return sorted(turns, key=lambda each: each[1].start)


def is_timed(path: Path) -> bool:
    """Whether a file is one recording's timed transcript, and neither a manifest nor lines of `id words`."""
    if path.suffix.lower() in TIMED_SUFFIXES:
        return True
    if path.suffix.lower() not in (".txt", ".tsv", ".csv") or not path.is_file():
        return False
    _refuse_documents(path)
    text = read_text(path)
    head = text[:2000]
    if any(sign.match(head) for sign in _SIGNS.values()):
        return True
    if re.search(r"(?im)\.(wav|flac|mp3|ogg|opus|sph|m4a)\b|^\W*(path|audio|file_?name)", head):
        return False
    return bool(
        re.search(r"\d[.:]\d+\t\d+[.:]\d|(?i:(start|begin).*[\t,;].*end)", head)
        and parse_time_table(path, text)
    )


def open_transcript(path: Path, audio: Path | None = None) -> Transcript:
    """`audio` is the recording, which matters where a file describes several."""
    _refuse_documents(path)
    written = read_as_written(path, DECLARATION)
    text = clean_text(written)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    form = next((name for name, sign in _SIGNS.items() if sign.match(text)), suffix)
    if form == ".textgrid":
        tiers = parse_textgrid(path, written)
    elif form == ".eaf":
        tiers = parse_elan(path, written, audio)
    elif form == ".cha":
        tiers = _as_written(parse_chat(path, text), written)
    elif form == ".stm":
        tiers = _as_written(_own_lines(path, text, audio), written)
    elif form in (".srt", ".vtt") or len(TIMING.findall(text)) > 1:
        form, tiers = ".srt", parse_subtitles(path, written)
    elif (table := parse_time_table(path, text) if _may_be_table(path, text) else None) is not None:
        form, tiers = ".tsv", _as_written(table, written)
    elif form in (".csv", ".tsv"):
        raise file_error(path, "has no columns of times, such as: start,end,text")
    else:
        return Transcript(path, written, ".txt")
    if len(tiers) > MAX_TIERS:
        raise file_error(path, f"has more than the limit of {MAX_TIERS:,} tiers or speakers")
    if any(not math.isfinite(turn.start) for tier in tiers for turn in tier.turns):
        raise file_error(path, "holds a time that is not a number")
    return Transcript(path, written, form, tuple(tiers))


def _as_written(tiers: list[Tier], written: str) -> list[Tier]:
    """Give labels their own code points back, in formats whose fields can only be told apart in cleaned text."""
    spellings = Spellings(written)
    if spellings.cleaned == written:
        return tiers

    restored = []
    for tier in tiers:
        labels = spellings.restored(turn.text for turn in tier.turns)
        turns = (replace(turn, text=label) for turn, label in zip(tier.turns, labels, strict=True))
        # The offsets of a turn's voices count in its cleaned text, so a turn with several stays as it is.
        kept = tuple(old if old.voices else new for old, new in zip(tier.turns, turns, strict=True))
        restored.append(replace(tier, turns=kept))
    return restored


def _may_be_table(path: Path, text: str) -> bool:
    """HTK's labels are none, nor is a sentence that happens to read `from, to`."""
    if path.suffix.lower() == ".lab" and not re.match(r"\s*\d+[.,]\d+\s", text):
        return False
    return bool(re.search(r'\d"?[^\S\n]*[\t,;| ][^\S\n]*"?[\d.]', text))


def _refuse_documents(path: Path) -> None:
    if not path.is_file():  # a pipe can be read only once
        return
    try:
        with open(path, "rb") as file:
            head = file.read(32).removeprefix(b"\xef\xbb\xbf").lstrip()
    except OSError as error:
        raise file_error(path, error) from None
    if kind := next((name for sign, name in _DOCUMENTS.items() if head.startswith(sign)), None):
        raise file_error(
            path, f"is {kind}, which is not read; save it as plain text, TextGrid or SRT"
        )


def _own_lines(path: Path, text: str, audio: Path | None) -> list[Tier]:
    lines = parse_stm(path, text)
    if audio and len({each.recording for each in lines}) > 1:
        lines = [each for each in lines if each.recording in (audio.stem, audio.name)]
        if not lines:
            raise file_error(path, f"has no line for the recording '{audio.stem}'")
    return stm_tiers(lines)


def _phrases(tier: Tier) -> Iterator[Turn]:
    """Words joined into utterances, each with some of the pause around it."""
    groups: list[list[Turn]] = []
    for turn in tier.turns:
        if not groups or turn.start - groups[-1][-1].end >= _PAUSE_SECONDS:
            groups.append([])
        groups[-1].append(turn)
    for group in groups:
        start, end = group[0].start - _PAUSE_SECONDS / 2, group[-1].end + _PAUSE_SECONDS / 2
        yield turn_of([(None, each.text) for each in group], round(start, 6), round(end, 6))
