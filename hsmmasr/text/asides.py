"""Finding what a transcript holds besides speech: speaker labels, time stamps and notes.

    INTERVIEWER: [00:01:02] where were you born? (laughs)
    Ann (01:05): in {L AE S} Vegas [door slams] (I think)

Labels are told by their place at the start of a line, and notes by their brackets.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .words import trim_punctuation

# The kinds of token.
WORD = "word"
OPTIONAL = "optional"  # a word that may or may not have been spoken
NOTE = "note"  # a transcriber's remark, such as [laughter]
LABEL = "label"  # a speaker's label, a time stamp or other markup
PHONES = "phones"  # one word that is written as its phones, such as {M IH S T}

_TIME = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:-]\d{1,3})?"
# These can only be time stamps.
_CERTAIN_STAMP = re.compile(
    rf"""
      [\[(<{{\#] {_TIME} (?:[-–]{_TIME})? [\])>}}\#] \W?  # [1:02], (1:02-1:05):, #00:01:02-3#
    | \d\d:\d\d:\d\d (?:[.,]\d+)?                         # 00:01:02.5
    | \(\d*\.\d*\)                                        # a pause's length: (0.5) or (.)
    | -->                                                 # between a subtitle's two times
    """,
    re.VERBOSE,
)
# `1:02` may also be a time of day that was spoken.
_POSSIBLE_STAMP = re.compile(rf"{_TIME}:?")
# Captions mark a change of speaker with these.
_SPEAKER_CHANGE_MARKS = (">>", "-", "–")
_SPEAKER_ROLE = re.compile(
    r"""
      (speaker|spk|interviewer|interviewee|respondent|participant|moderator|narrator|host|guest
      |caller|operator|agent|customer|sprecher(in)?|locuteur|hablante|unknown)
      ([ _-]?(\d+|[A-Z]))?  # Speaker 2, speaker_B
    | [A-Z]{1,3}\d{1,3}     # S1, INT02
    """,
    re.IGNORECASE | re.VERBOSE,
)
_LABEL_IN_CAPITALS = re.compile(r"[A-Z][A-Z\d_]+:")
# The words of notes such as (laughs) or *clears throat*.
_SOUND_NAME = re.compile(
    r"""
      (laugh|chuckl|giggl|cough|sigh|sneez|sniff|gasp|groan|inhal|exhal|clap|cheer|paus|mumbl
      |whisper) (e|es|s|ed|ing|ter)?
    | applause|music|noises?|silence|breath(s|es|ing)?|clears|throat|crosstalk|inaudible
    | unintelligible|indistinct|unclear|sic|beep|long|short|background|x{2,3}
    | lacht|lachen|rires?|risas|смех|笑  # laughter in other languages
    """,
    re.VERBOSE,
)
# An opening bracket, perhaps after quotation marks or dashes.
_OPENING_BRACKET = re.compile(r"[\"'“‘«—–-]*([\[{<(【（*])")
_CLOSING_BRACKETS = {"[": "]", "{": "}", "<": ">", "(": ")", "【": "】", "（": "）", "*": "*"}
# These close a note whatever it says. Round brackets and stars also enclose speech.
_NOTE_BRACKETS = "]}>】"

# More words before a colon are taken for the start of a sentence.
_MAX_LABEL_WORDS = 3
# A bracket that is not closed within this many words is taken for stray punctuation.
_MAX_NOTE_WORDS = 40
# A longer parenthesis is part of the text.
_MAX_OPTIONAL_WORDS = 5


class Token(NamedTuple):
    """A piece of a transcript as it was written, and its kind: `WORD`, `NOTE` and so on."""

    text: str
    kind: str = WORD


class _LinePrefix(NamedTuple):
    """The words at the start of a line that may be a speaker's label and time stamps."""

    length: int = 0  # in words
    speaker: str = ""
    has_stamp: bool = False
    is_certain: bool = False  # It is markup, whatever the other lines look like.


class _Aside(NamedTuple):
    """A run of `length` tokens that are not plain words, and the tokens that replace them."""

    length: int
    tokens: list[Token]


def mark_asides(
    lines: Sequence[Sequence[str]],
    knows: Callable[[str], bool],
    are_phones: Callable[[list[str]], bool],
) -> list[Token]:
    """Return the words of a transcript's lines as tokens, with labels and notes marked as such.

    Args:
        lines: Each line's words.
        knows: Tells whether the lexicon has a word with its brackets or its colon. Such a word is
            never an aside.
        are_phones: Tells whether the symbols between two braces are the model's phones.
    """
    tokens = _mark_line_prefixes(lines, knows)

    marked = []
    position = 0
    while position < len(tokens):
        aside = _aside_at(tokens, position, knows, are_phones)
        if aside is None:
            marked.append(tokens[position])
            position += 1
        else:
            marked += aside.tokens
            position += aside.length
    return marked


def _mark_line_prefixes(
    lines: Sequence[Sequence[str]], knows: Callable[[str], bool]
) -> list[Token]:
    """Return all the words as tokens, with the labels at the starts of lines marked.

    A prefix such as `Ann:` or `1:02` is a label if other lines have the like. Otherwise it may have
    been spoken, and is optional.
    """
    prefixes = [_line_prefix(line, knows) for line in lines]
    speaker_counts = Counter(prefix.speaker for prefix in prefixes if prefix.speaker)
    named_lines = speaker_counts.total()
    is_dialogue = named_lines > 1 and named_lines > len(lines) / 2
    stamped_lines = sum(prefix.has_stamp for prefix in prefixes)

    tokens = []
    for line, prefix in zip(lines, prefixes, strict=True):
        if prefix.speaker:
            is_habit = speaker_counts[prefix.speaker] > 1 or is_dialogue
        else:
            is_habit = stamped_lines > 1
        kind = LABEL if prefix.is_certain or is_habit else OPTIONAL
        tokens += [Token(word, kind) for word in line[: prefix.length]]
        tokens += [Token(word) for word in line[prefix.length :]]
    return tokens


def _line_prefix(line: Sequence[str], knows: Callable[[str], bool]) -> _LinePrefix:
    """Return the time stamps and the speaker's label that a line seems to start with."""
    start = 0
    while start < len(line) and (_is_stamp(line[start]) or line[start] in _SPEAKER_CHANGE_MARKS):
        start += 1
    has_stamp = any(map(_is_stamp, line[:start]))

    if label := _speaker_label(line, start, knows, after_stamp=has_stamp):
        return label
    if has_stamp:
        is_certain = any(map(_CERTAIN_STAMP.fullmatch, line[:start]))
        return _LinePrefix(length=start, has_stamp=True, is_certain=is_certain)
    return _LinePrefix()


def _speaker_label(
    line: Sequence[str], start: int, knows: Callable[[str], bool], *, after_stamp: bool
) -> _LinePrefix | None:
    """Return the line's prefix if a speaker's name begins at the word `start`."""
    for end in range(start + 1, min(start + _MAX_LABEL_WORDS, len(line)) + 1):
        name = " ".join(line[start:end]).rstrip(":： ")
        last_word = line[end - 1]
        next_word = line[end] if end < len(line) else ""
        is_role = bool(_SPEAKER_ROLE.fullmatch(name))

        # Names are capitalized, unless they are roles such as `speaker 2`.
        if last_word.lstrip("*")[:1].islower() and not is_role:
            return None

        # A stamp may follow the name: `Ann (00:12):`, or `Ann 0:12` on a line of its own.
        stamp_ends_line = end + 1 == len(line) and last_word[-1] != "."
        if _is_stamp(next_word) and (next_word[-1] == ":" or stamp_ends_line):
            is_certain = is_role or bool(_CERTAIN_STAMP.fullmatch(next_word))
            return _LinePrefix(length=end + 1, speaker=name, has_stamp=True, is_certain=is_certain)

        # Otherwise a colon ends it: `Ann:` or `Ann :`.
        has_colon = last_word[-1] in ":：" and any(map(str.isalpha, name))
        if has_colon and (last_word == ":" or not knows(last_word)):
            speech = " ".join(line[end:])
            stands_out = name.isupper() and " " not in name and not speech.isupper()
            return _LinePrefix(
                length=end,
                speaker=name,
                has_stamp=after_stamp,
                is_certain=after_stamp or stands_out or is_role,
            )

        if last_word[-1] in ",;?!":
            return None
    return None


def _is_stamp(word: str) -> bool:
    return bool(_CERTAIN_STAMP.fullmatch(word) or _POSSIBLE_STAMP.fullmatch(word))


def _aside_at(
    tokens: list[Token],
    position: int,
    knows: Callable[[str], bool],
    are_phones: Callable[[list[str]], bool],
) -> _Aside | None:
    """Return the time stamp, label or bracketed passage that starts at a token, if one does."""
    word, kind = tokens[position]
    if word.isalpha() or kind == LABEL or knows(word):
        return None

    # Where lines were joined, their labels stand between sentences.
    is_label = _starts_sentence(tokens, position) and _LABEL_IN_CAPITALS.fullmatch(word)
    if is_label or _CERTAIN_STAMP.fullmatch(word):
        return _Aside(1, [Token(word, LABEL)])

    opening = _OPENING_BRACKET.match(word)
    if not opening:
        return None
    words = [token.text for token in tokens[position : position + _MAX_NOTE_WORDS]]
    return _bracketed_aside(words, opening, knows, are_phones)


def _starts_sentence(tokens: list[Token], position: int) -> bool:
    """Tell whether a token follows a label, the end of a sentence or a closing bracket."""
    if position == 0:
        return False
    previous = tokens[position - 1]
    return previous.kind == LABEL or previous.text[-1] in ".?!…)]"


def _bracketed_aside(
    words: list[str],
    opening: re.Match[str],
    knows: Callable[[str], bool],
    are_phones: Callable[[list[str]], bool],
) -> _Aside | None:
    """Classify the passage that starts with the `opening` bracket. None means plain text."""
    closer = _CLOSING_BRACKETS[opening[1]]
    after_opening = [words[0][opening.end() :], *words[1:]]
    length = next((count for count, word in enumerate(after_opening, 1) if closer in word), None)
    if length is None:
        return None

    text = " ".join(words[:length])
    inside, _, after_closer = text[opening.end() :].rpartition(closer)
    if trim_punctuation(after_closer):  # The brackets are part of a word, as in `(un)likely`.
        return None

    if closer == "}" and "/" in inside:
        return _Aside(length, _first_alternative(inside))
    if closer == "}" and are_phones(inside.split()):
        return _Aside(length, [Token(text, PHONES)])
    if closer == ">" and length == 1:  # `<unk>` stands for speech.
        return None
    if knows(text):
        return _Aside(length, [Token(text, WORD)])
    if closer in _NOTE_BRACKETS or _names_only_sounds(inside):
        return _Aside(length, [Token(text, NOTE)])
    if closer != "*" and length <= _MAX_OPTIONAL_WORDS:
        return _Aside(length, [Token(word, OPTIONAL) for word in words[:length]])
    return None


def _names_only_sounds(text: str) -> bool:
    """Tell whether a text has only the names of sounds and times, as `inaudible 1:02` has."""
    words = filter(None, map(trim_punctuation, text.lower().split()))
    return all(_SOUND_NAME.fullmatch(word) or _POSSIBLE_STAMP.fullmatch(word) for word in words)


def _first_alternative(inside: str) -> list[Token]:
    """Return the words of the first alternative in `want to / wanna / @`.

    This is the notation of references for scoring. An `@` is no word at all, so it makes the words
    optional.
    """
    alternatives = [alternative.split() for alternative in inside.split("/")]
    words = next((alternative for alternative in alternatives if alternative != ["@"]), [])
    kind = OPTIONAL if ["@"] in alternatives else WORD
    return [Token(word, kind) for word in words]
