"""What a transcript holds besides speech: speaker labels, time stamps and notes."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .words import trim

# An optional word may or may not have been spoken. A label is a speaker's, a time stamp or other markup.
WORD, OPTIONAL, NOTE, LABEL, PHONES = "word", "optional", "note", "label", "phones"


class Token(NamedTuple):
    text: str
    kind: str = WORD


_TIME = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:-]\d{1,3})?"
_STAMP = re.compile(
    rf"[\[(<{{#]{_TIME}(?:[-–]{_TIME})?[\])>}}#]\W?|\d\d:\d\d:\d\d(?:[.,]\d+)?|\(\d*\.\d*\)|-->"
)
_BARE_STAMP = re.compile(rf"{_TIME}:?")
_ROLE = re.compile(
    r"(speaker|spk|interviewer|interviewee|respondent|participant|moderator|narrator|host|guest|caller|operator|agent"
    r"|customer|sprecher(in)?|locuteur|hablante|unknown)([ _-]?(\d+|[A-Z]))?|[A-Z]{1,3}\d{1,3}",
    re.IGNORECASE,
)
_SOUND = re.compile(
    r"(laugh|chuckl|giggl|cough|sigh|sneez|sniff|gasp|groan|inhal|exhal|clap|cheer|paus|mumbl|whisper)"
    r"(e|es|s|ed|ing|ter)?|applause|music|noises?|silence|breath(s|es|ing)?|clears|throat|crosstalk|inaudible"
    r"|unintelligible|indistinct|unclear|sic|beep|long|short|background|x{2,3}|lacht|lachen|rires?|risas|смех|笑"
)
_CLOSERS = {"[": "]", "{": "}", "<": ">", "(": ")", "【": "】", "（": "）", "*": "*"}
_OPENING = re.compile(r"[\"'“‘«—–-]*([\[{<(【（*])")
_MAX_LABEL_WORDS = 3
_MAX_NOTE_WORDS = 40
# A longer parenthesis is part of the text.
_MAX_OPTIONAL_WORDS = 5


def mark_asides(
    lines: Sequence[Sequence[str]],
    knows: Callable[[str], bool],
    are_phones: Callable[[list[str]], bool],
) -> list[Token]:
    """Whatever the lexicon `knows` with its brackets or its colon is a word."""
    heads = [_head(line, knows) for line in lines]
    names = Counter(head.name for head in heads if head.name)
    timed = sum(head.stamped for head in heads) > 1
    tokens = []
    for line, head in zip(lines, heads, strict=True):
        sure = head.sure or (names.total() > 1 if head.name else timed)
        sure = sure and (
            head.sure or not head.name or names[head.name] > 1 or names.total() > len(lines) / 2
        )
        tokens += [Token(word, LABEL if sure else OPTIONAL) for word in line[: head.length]]
        tokens += [Token(word) for word in line[head.length :]]
    at, marked = 0, []
    while at < len(tokens):
        length, found = (
            _aside(tokens, at, knows, are_phones) if not tokens[at].text.isalpha() else (0, [])
        )
        marked += found if length else [tokens[at]]
        at += length or 1
    return marked


class _Head(NamedTuple):
    """The words at the start of a line that may be a label and time stamps."""

    length: int = 0
    name: str = ""
    stamped: bool = False
    sure: bool = False


def _head(line: Sequence[str], knows: Callable[[str], bool]) -> _Head:
    def is_stamp(word: str) -> bool:
        return bool(_STAMP.fullmatch(word) or _BARE_STAMP.fullmatch(word))

    first = len(
        list(itertools.takewhile(lambda word: is_stamp(word) or word in (">>", "-", "–"), line))
    )
    stamped = any(map(is_stamp, line[:first]))
    for end in range(first + 1, min(first + _MAX_LABEL_WORDS, len(line)) + 1):
        name = " ".join(line[first:end]).rstrip(":： ")
        word, following = line[end - 1], line[end] if end < len(line) else ""
        if word != ":" and word.lstrip("*")[:1].islower() and not _ROLE.fullmatch(name):
            break
        # As in "Ann (00:12):", or "Ann 0:12" on a line of its own.
        if is_stamp(following) and (
            following[-1] == ":" or (end + 1 == len(line) and word[-1] != ".")
        ):
            return _Head(
                end + 1, name, True, bool(_STAMP.fullmatch(following) or _ROLE.fullmatch(name))
            )
        if word[-1] in ":：" and any(map(str.isalpha, name)) and (word == ":" or not knows(word)):
            shouted = name.isupper() and " " not in name and not " ".join(line[end:]).isupper()
            return _Head(end, name, stamped, stamped or shouted or bool(_ROLE.fullmatch(name)))
        if word[-1] in ",;?!":
            break
    return _Head(first, "", True, any(map(_STAMP.fullmatch, line[:first]))) if stamped else _Head()


def _aside(
    tokens: list[Token],
    at: int,
    knows: Callable[[str], bool],
    are_phones: Callable[[list[str]], bool],
) -> tuple[int, list[Token]]:
    """How many tokens from `at` are something other than plain words, and what they become."""
    word = tokens[at].text
    if tokens[at].kind == LABEL or knows(word):
        return 0, []
    after_stop = at > 0 and (tokens[at - 1].kind == LABEL or tokens[at - 1].text[-1] in ".?!…)]")
    # Lines that were joined keep their labels.
    if _STAMP.fullmatch(word) or (after_stop and re.fullmatch(r"[A-Z][A-Z\d_]+:", word)):
        return 1, [Token(word, LABEL)]
    opening = _OPENING.match(word)
    if not opening:
        return 0, []
    closer, words = (
        _CLOSERS[opening[1]],
        [token.text for token in tokens[at : at + _MAX_NOTE_WORDS]],
    )
    length = next(
        (k for k, each in enumerate([word[opening.end() :], *words[1:]], 1) if closer in each), 0
    )
    text = " ".join(words[:length])
    inside, _, after = text[opening.end() :].rpartition(closer)
    if not length or trim(after):
        return 0, []
    if closer == "}" and "/" in inside:
        return length, _first_alternative(inside)
    if closer == "}" and are_phones(inside.split()):
        return length, [Token(text, PHONES)]
    if closer == ">" and length == 1:  # <unk> stands for speech
        return 0, []
    named = [
        each
        for word in inside.lower().split()
        if (each := trim(word)) and not _BARE_STAMP.fullmatch(each)
    ]
    if closer in "]}>】" or knows(text) or all(map(_SOUND.fullmatch, named)):
        return length, [Token(text, WORD if knows(text) else NOTE)]
    if closer != "*" and length <= _MAX_OPTIONAL_WORDS:
        return length, [Token(each, OPTIONAL) for each in words[:length]]
    return 0, []


def _first_alternative(inside: str) -> list[Token]:
    """Of a reference for scoring, where @ is no word at all."""
    alternatives = [each.split() for each in inside.split("/")]
    words = next((each for each in alternatives if each != ["@"]), [])
    return [Token(word, OPTIONAL if ["@"] in alternatives else WORD) for word in words]
