"""Recognizing a transcript's format by its content, and reading it."""

from __future__ import annotations

import codecs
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
from .elan import XML_ENCODING, parse_elan
from .labels import parse_timed_labels
from .speech_tiers import select_speech_tiers, tier_speaker
from .stm import parse_stm, stm_tiers
from .subtitles import TIMING_LINE, parse_subtitles
from .textgrid import parse_textgrid
from .time_table import parse_time_table
from .timeline import Tier, make_turn

TIMED_SUFFIXES = (".eaf", ".textgrid", ".cha", ".stm", ".vtt", ".srt")
# Files with these count as transcripts only so that the user is told to save them as text.
REFUSED_SUFFIXES = (".rtf", ".docx", ".doc", ".odt", ".trs", ".exb", ".ass", ".ssa")
# Finding the tiers of speech compares tiers in pairs, so their number is limited.
MAX_TIERS = 1000

# The first bytes of files that are not read, and what the message calls them.
_REFUSED_SIGNATURES = {
    b"{\\rtf": "an RTF document",
    b"PK\3\4": "a Word or other office document",
    b"\xd0\xcf\x11\xe0": "a Word or other office document",
    b"%PDF-": "a PDF document",
    b"ooBinaryFile": "a binary Praat file",
    b"[Script Info]": "a SubStation Alpha script",
}
# Enough for the longest of those, after a byte-order mark and some white space.
_SIGNATURE_BYTES = 32
# How each format starts, by its usual suffix. This overrules the suffix that a file has.
_SIGNATURES = {
    ".textgrid": re.compile(r'\s*(File type\s*=\s*)?"ooTextFile'),
    ".eaf": re.compile(r"\s*<(\?xml|ANNOTATION_DOCUMENT)"),
    ".vtt": re.compile(r"\s*WEBVTT"),
    ".srt": re.compile(r"\s*(\d+\s*\n\s*)?\d+:\d\d[\d:.,]* *--?>"),  # a cue's number and start
    ".cha": re.compile(r"\s*@(UTF8|Begin|PID|Font|Window|Languages|Participants)\b"),
}

# What kind of text a file holds is judged from this many characters at its start.
_SNIFFED_CHARACTERS = 2000
_SIGN_OF_MANIFEST = re.compile(
    r"""
      \.(wav|flac|mp3|ogg|opus|sph|m4a)\b  # an audio file
    | ^\W*(path|audio|file_?name)          # a column of them
    """,
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_SIGN_OF_TIME_TABLE = re.compile(
    r"""
      \d[.:]\d+ \t \d+[.:]\d                # two times with a tab between them
    | (?i: (start|begin) .* [\t,;] .* end)  # a header
    """,
    re.VERBOSE,
)
# Two numbers with only a delimiter, and perhaps quotation marks and spaces, between them.
_ADJACENT_NUMBERS = re.compile(r'\d"?[^\S\n]*[\t,;| ][^\S\n]*"?[\d.]')

# A tier of single words is read as one text if it ends within this many seconds.
_MAX_UNCUT_SECONDS = 30.0
# A longer one is cut into utterances at pauses of at least this many seconds.
_MIN_PAUSE_SECONDS = 0.3
# Those utterances' times are rounded to microseconds.
_TIME_DECIMALS = 6


@dataclass(frozen=True)
class Transcript:
    """A transcript's file, parsed.

    The source and the tiers' labels have the code points that the user wrote. `split_words` cleans
    them.

    Attributes:
        path: The file.
        source: Its decoded text.
        form: Its format's usual suffix. That is `.srt` for all subtitles, `.tsv` for all tables,
            and `.txt` for plain text.
        tiers: Its tiers, of which plain text has none.
    """

    path: Path
    source: str
    form: str
    tiers: tuple[Tier, ...] = ()

    def speech(self, selection: Selection | None = None) -> str | list[tuple[str | None, Turn]]:
        """Return each turn with its speaker, in order of time, or else all the words as one text.

        It is one text for a plain transcript, and for a short one that only times single words.
        """
        if self.form == ".txt":
            return self._plain_text()

        tiers, holds_tokens = select_speech_tiers(self.path, self.tiers, selection or Selection())
        is_only_tier = len(tiers) == 1
        if holds_tokens and is_only_tier and tiers[0].turns[-1].end <= _MAX_UNCUT_SECONDS:
            return " ".join(turn.text for turn in tiers[0].turns)

        speech = []
        for tier in tiers:
            speaker = tier_speaker(tier, is_only_tier=is_only_tier)
            turns = _join_into_utterances(tier) if holds_tokens else tier.turns
            for turn in turns:
                start = max(turn.start, 0.0)
                if turn.end > start:
                    speech.append((speaker, replace(turn, start=start)))
                else:
                    message = "%s: '%s' at %g s has no length and is left out"
                    log.warning(message, self.path, turn.text, turn.start)

        if not speech:
            cause = "none of its labels has a length; each needs a start and a later end"
            raise file_error(self.path, cause)
        return sorted(speech, key=lambda pair: pair[1].start)

    def _plain_text(self) -> str:
        """Return the source, or only its labels if it is a `.lab` file with times."""
        if self.path.suffix.lower() == ".lab":
            labels = parse_timed_labels(clean_text(self.source))
            if labels is not None:
                return " ".join(label.text for label in labels)
        return self.source


def open_transcript(path: Path, audio: Path | None = None) -> Transcript:
    """Read a transcript in any format.

    `audio` is the recording, which matters where a file describes several.
    """
    _refuse_documents(path)
    source = read_as_written(path, XML_ENCODING)
    form, tiers = _parse(path, source, audio)

    if len(tiers) > MAX_TIERS:
        raise file_error(path, f"has more than the limit of {MAX_TIERS:,} tiers or speakers")
    for tier in tiers:
        if not all(math.isfinite(turn.start) for turn in tier.turns):
            raise file_error(path, "holds a time that is not a number")
    return Transcript(path=path, source=source, form=form, tiers=tuple(tiers))


def is_timed_transcript(path: Path) -> bool:
    """Tell whether a file is a timed transcript, and neither a manifest nor lines of `id words`."""
    suffix = path.suffix.lower()
    if suffix in TIMED_SUFFIXES:
        return True
    if suffix not in (".txt", ".tsv", ".csv") or not path.is_file():
        return False

    _refuse_documents(path)
    text = read_text(path)
    head = text[:_SNIFFED_CHARACTERS]
    if _form_by_signature(head):
        return True
    if _SIGN_OF_MANIFEST.search(head) or not _SIGN_OF_TIME_TABLE.search(head):
        return False
    return bool(parse_time_table(path, text))


def _parse(path: Path, source: str, audio: Path | None) -> tuple[str, list[Tier]]:
    """Return a transcript's form, as `Transcript` names it, and its tiers."""
    text = clean_text(source)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    form = _form_by_signature(text) or suffix

    if form == ".textgrid":
        return form, parse_textgrid(path, source)
    if form == ".eaf":
        return form, parse_elan(path, source, audio)
    if form == ".cha":
        return form, _restore_spellings(parse_chat(path, text), source)
    if form == ".stm":
        return form, _restore_spellings(_parse_stm_for(path, text, audio), source)
    if form in (".srt", ".vtt") or len(TIMING_LINE.findall(text)) > 1:
        return ".srt", parse_subtitles(path, source)

    table = parse_time_table(path, text) if _may_be_table(path, text) else None
    if table is not None:
        return ".tsv", _restore_spellings(table, source)
    if form in (".csv", ".tsv"):
        raise file_error(path, "has no columns of times, such as: start,end,text")
    return ".txt", []


def _form_by_signature(text: str) -> str | None:
    return next((form for form, signature in _SIGNATURES.items() if signature.match(text)), None)


def _refuse_documents(path: Path) -> None:
    """Raise an error that names the kind of file, if it is a document and not plain text."""
    if not path.is_file():  # A pipe can be read only once.
        return
    try:
        with open(path, "rb") as file:
            head = file.read(_SIGNATURE_BYTES).removeprefix(codecs.BOM_UTF8).lstrip()
    except OSError as error:
        raise file_error(path, error) from None

    for signature, description in _REFUSED_SIGNATURES.items():
        if head.startswith(signature):
            cause = f"is {description}, which is not read; save it as plain text, TextGrid or SRT"
            raise file_error(path, cause)


def _may_be_table(path: Path, text: str) -> bool:
    """Rule out HTK's labels, and a sentence that happens to read `from, to`."""
    # A `.lab` file with fractions of seconds is a table, as Audacity writes them.
    if path.suffix.lower() == ".lab" and not re.match(r"\s*\d+[.,]\d+\s", text):
        return False
    return _ADJACENT_NUMBERS.search(text) is not None


def _parse_stm_for(path: Path, text: str, audio: Path | None) -> list[Tier]:
    """Return the tiers of an STM file, or only those of `audio` if it has several recordings."""
    lines = parse_stm(path, text)
    if audio and len({line.recording for line in lines}) > 1:
        lines = [line for line in lines if line.recording in (audio.stem, audio.name)]
        if not lines:
            raise file_error(path, f"has no line for the recording '{audio.stem}'")
    return stm_tiers(lines)


def _restore_spellings(tiers: list[Tier], source: str) -> list[Tier]:
    """Give labels their own code points back, in formats that must be parsed as cleaned text."""
    spellings = Spellings(source)
    if spellings.cleaned == source:
        return tiers

    restored = []
    for tier in tiers:
        labels = spellings.restored(turn.text for turn in tier.turns)
        # The offsets of a turn's voices count in its cleaned text, so a turn with several stays.
        turns = tuple(
            turn if turn.voices else replace(turn, text=label)
            for turn, label in zip(tier.turns, labels, strict=True)
        )
        restored.append(replace(tier, turns=turns))
    return restored


def _join_into_utterances(tier: Tier) -> Iterator[Turn]:
    """Join a tier's words into utterances at its pauses. Each gets some of the pause around it."""
    groups: list[list[Turn]] = []
    for word in tier.turns:
        if not groups or word.start - groups[-1][-1].end >= _MIN_PAUSE_SECONDS:
            groups.append([])
        groups[-1].append(word)

    margin = _MIN_PAUSE_SECONDS / 2
    for words in groups:
        start = round(words[0].start - margin, _TIME_DECIMALS)
        end = round(words[-1].end + margin, _TIME_DECIMALS)
        yield make_turn([(None, word.text) for word in words], start, end)
